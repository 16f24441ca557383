"""The report: what it says, and that a browser shows it from the file alone."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

from adjointdiag import InputError
from adjointdiag._results.drawing import maps
from adjointdiag._results.drawing.report import write_report
from adjointdiag._results.ranking import rank

# Run by a page that frames the report at a given width, since the report itself allows no script.
PROBE = """<!doctype html><pre id="found"></pre><script>
function measure(frame) {
  const page = frame.contentDocument, canvas = document.createElement("canvas").getContext("2d");
  const images = [...page.images].map(image => {
    canvas.drawImage(image, 0, 0, 100, 100);
    const colours = new Set(new Uint32Array(canvas.getImageData(0, 0, 100, 100).data.buffer)).size;
    return {colours, width: image.getBoundingClientRect().width};
  });
  found.textContent += JSON.stringify({
    frame: +frame.width, page: page.documentElement.scrollWidth, images,
    requests: frame.contentWindow.performance.getEntriesByType("resource").length,
    verdict: page.querySelector(".verdict").getBoundingClientRect().top,
  }) + "\\n";
}
</script>
<iframe src="report.html" width="1300" onload="measure(this)"></iframe>
<iframe src="report.html" width="360" onload="measure(this)"></iframe>
"""


@pytest.fixture
def page(tmp_path):
    def write(*results, **options):
        write_report(results, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text()

    return write


def words(source):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", source.split("<body>")[1])).split())


def test_flagged_levels_head_the_page_and_dry_ones_do_not_count(make_result, page):
    result = make_result()
    result.status[1:], result.converged[1:], result.message[1] = ["failed", "dry"], False, "q is constant."
    for name in ("kappa", "xi", "force_function", "force_function_fit", "history_epsilon", "kappa_mean"):
        result[name][1:] = np.nan
    source = page(result)
    start = "Eddy diffusivities Not converged: 1 of 2 levels are flagged. Layer 2: q is constant."
    assert words(source).startswith(start)
    assert re.findall(r'alt="Diffusivity, ([^"]*)', source) == ["layer 1"]


def test_fit_below_the_noise_is_stated_with_all_that_bears_on_trust(make_result, page):
    source = page(make_result(2, trust=True))
    text = words(source)
    assert text.startswith("Eddy diffusivities Converged: all 2 levels")
    assert "Layer 1: the fit is closer than the sampling noise" in text
    assert " 10.0 17.0 12.0 converged" in text
    assert " 1 -50 ± 12 50 " in text
    # The standard error is uniform, and the other two are the same on both levels.
    for figure, panels in {"Standard error": 0, "Resolution": 1, "The choice of smoothing": 2}.items():
        assert source.count(f'alt="{figure}, layer') == panels
    varied = make_result(2, trust=True)
    varied["kappa_standard_error"] += abs(varied["kappa"])
    assert page(varied).count('alt="Standard error, layer') == 2


def test_ranking_comes_before_the_results_and_names_stay_text(make_result, page):
    name = '<script>alert("κ")</script>'
    results = {
        name: make_result(1, closure=name, input=name, assumptions=name),
        "GM": make_result(1),
    }
    source = page(*results.values(), ranking=rank(results, {}))
    assert "<script" not in source
    assert f"1 {name} eddy flux" in words(source).split("Side by side")[0]


def test_anything_but_results_is_refused(page):
    with pytest.raises(InputError, match="nothing to report"):
        page()
    with pytest.raises(InputError, match="no kappa"):
        page(xr.Dataset({"q": ("x", [1.0])}))


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs chromium")
def test_browser_shows_every_figure_with_no_network_wide_and_narrow(make_result, page, tmp_path):
    source = page(make_result(2, gm=True, trust=True, input="a_long_name_" * 20))
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', source)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    command = ["chromium", *flags, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    views = [json.loads(line) for line in re.search(r'"found">(.*?)</pre>', dom, re.S)[1].splitlines()]
    assert sorted(view["frame"] for view in views) == [360, 1300]
    for view in views:
        assert view["requests"] == 0
        assert view["page"] <= view["frame"]
        assert view["verdict"] < 150
        assert len(view["images"]) == source.count("<img") > 10
        assert all(image["colours"] > 20 and image["width"] > 280 for image in view["images"])


def test_all_the_levels_of_kappa_have_one_scale_of_colours(make_result, page, monkeypatch):
    limits, draw = [], maps.kappa

    def noting(result, level, ax, **style):
        limits.append((style["vmin"], style["vmax"]))
        return draw(result, level, ax=ax, **style)

    monkeypatch.setattr(maps, "kappa", noting)
    page(make_result())
    assert len(limits) == 3 and len(set(limits)) == 1 and 2500 < limits[0][1] <= 3000
