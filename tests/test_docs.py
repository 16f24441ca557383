"""The manual's examples run, its links lead somewhere, and its reference matches the code."""

import inspect
import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._results.schema import TUNING_FILES, VARIABLES
from adjointdiag._tune.settings import SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry the eddies")

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
EXAMPLE = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=name)
@pytest.mark.filterwarnings("error::adjointdiag.ConvergenceWarning")
def test_the_examples_run(page, gyre_with_blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gyre_with_blocks.to_netcdf("means.nc")
    namespace = {"__name__": "example"}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, namespace)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


def test_the_notebook_has_the_cells_of_the_tutorial_that_is_run_above():
    made = runpy.run_path(str(ROOT / "scripts/notebook"))["notebook"]((ROOT / "docs/tutorial.md").read_text())
    assert json.loads((ROOT / "docs/tutorial.ipynb").read_text()) == made
    code = ["".join(cell["source"]) + "\n" for cell in made["cells"] if cell["cell_type"] == "code"]
    assert code == [block for _, block in EXAMPLE.findall((ROOT / "docs/tutorial.md").read_text())]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings}, anchor


@pytest.mark.parametrize("public", ad.__all__)
def test_the_reference_gives_each_public_name_with_its_arguments(public):
    documented = re.search(rf"`ad\.{public}(?:\((.*?)\))?`", (ROOT / "docs/reference/api.md").read_text())
    assert documented
    if documented[1] is not None:
        assert re.findall(r"\w+", documented[1]) == list(inspect.signature(getattr(ad, public)).parameters)


def test_every_variable_of_a_result_is_documented():
    text = (ROOT / "docs/reference/result-file.md").read_text()
    families = {re.sub("^(history|sweep)_.*", r"\1_NAME", variable) for variable in VARIABLES}
    assert [variable for variable in families if f"`{variable}`" not in text] == []


def test_every_setting_and_every_variable_of_tuning_is_documented():
    text = (ROOT / "docs/reference/tuning.md").read_text()
    samples = (path for kind in TUNING_FILES for path in ROOT.glob(f"tests/samples/{kind}_v*.nc"))
    stored = [name for path in samples for name in ad.open_result(path)]
    plain = {
        re.sub(r"_by_level|_after$|(?<=bias_rms)_after|(?<=bias_mean)_after", "", name) for name in stored
    }
    names = [*SETTINGS, *(name.replace("salinity_", "temperature_") for name in plain)]
    assert [name for name in names if f"`{name}`" not in text and f"`{name}_after`" not in text] == []
