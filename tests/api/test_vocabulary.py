"""One name for a thing, on the command line, in Python and in results."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import _loading
from adjointdiag._cli import main
from adjointdiag.data import CHANNEL
from tests.volumes import channel, part, planted_channel, smooth

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry the eddies")

RELEASED = {"sqrt-e": ad.MixingLength, "e": ad.TimeScale, "gen": ad.GEN, "pos": ad.POS}


@pytest.mark.parametrize(
    "name", [*_loading.CLOSURES, "gm-pos", "gm-sqrt-e", "gm-geometric", "gm-geometric-field"]
)
def test_the_name_in_a_result_finds_the_same_closure(name):
    closure = _loading.closure(name)
    again = _loading.closure(closure.name)
    assert (type(again), again.name, again.controls) == (type(closure), closure.name, closure.controls)


def test_released_spellings_keep_their_meaning():
    assert {name: type(_loading.closure(name)) for name in RELEASED} == RELEASED
    for name, norm in {"l2": ad.L2(), "h1": ad.H10(), "h-1": ad.Hminus1()}.items():
        assert type(_loading.norm(name)) is type(_loading.norm(norm.name)) is type(norm)


def test_inspect_and_report_give_in_python_what_the_commands_do(tmp_path, capsys):
    assert main(["inspect", str(CHANNEL)]) == 0
    assert capsys.readouterr().out.strip() == repr(ad.inspect(CHANNEL)).strip()
    result = ad.invert(part(channel(), time=[0]), layers=2, output=tmp_path / "r.nc", uncertainty=False)
    ad.report(result, tmp_path / "python.html")
    assert main(["report", str(tmp_path / "r.nc"), "-o", str(tmp_path / "command.html")]) == 0
    page = (tmp_path / "python.html").read_text()
    assert page == (tmp_path / "command.html").read_text()
    assert page.index("Converged: the one level") < page.index("<img") and "Mean tracer" in page


def test_the_file_of_a_scored_kappa_has_its_own_variable_and_units(tmp_path, capsys):
    data = planted_channel(smooth())
    data.to_netcdf(path := tmp_path / "in.nc")
    xr.Dataset({"KHTR": (("YC", "XC"), 1e4 * smooth())}, {"YC": data.YC, "XC": data.XC}).to_netcdf(
        tmp_path / "k.nc"
    )
    command = [
        "score",
        str(path),
        "--layer",
        "2",
        "--kappa",
        str(tmp_path / "k.nc"),
        "-o",
        str(tmp_path / "s.nc"),
    ]
    assert main(command) == 2 and "--var kappa=NAME" in capsys.readouterr().err
    assert main([*command, "--var", "kappa=KHTR", "--units", "kappa=cm2/s"]) == 0
    assert xr.load_dataset(tmp_path / "s.nc")["relative_error"].item() < 1e-9
    with pytest.raises(ad.InputError, match="only score"):
        ad.invert(data, reading=ad.ReadOptions(variables={"kappa": "KHTR"}))


def test_a_tensor_is_scored_with_all_its_fields():
    parts = smooth(1.3), smooth(-0.4, 2), smooth(0.5, 1), smooth(0.7, 3)
    data = planted_channel(parts)
    names = "kappa_xx", "kappa_xy", "kappa_yx", "kappa_yy"
    tensor = xr.Dataset(
        {n: (("YC", "XC"), k) for n, k in zip(names, parts, strict=True)}, {"YC": data.YC, "XC": data.XC}
    )
    assert ad.score(data, tensor, layers=2)["flux_error"].item() < 1e-9
    assert ad.score(data, (tensor.kappa_xx + tensor.kappa_yy) / 2, layers=2)["flux_error"].item() > 0.1


def test_a_plot_takes_its_colours_and_limits_as_xarrays_do():
    from matplotlib.figure import Figure

    result = ad.invert(part(channel(), time=[0]), layers=2)
    for plot in (ad.plots.kappa, ad.plots.mismatch, ad.plots.resolution):
        ax = Figure().subplots()
        assert plot(result, ax=ax, cmap="magma", vmin=1, vmax=7) is ax
        drawn = next(each for each in [*ax.collections, *ax.images] if each.get_cmap().name == "magma")
        np.testing.assert_array_equal(drawn.get_clim(), (1, 7))
