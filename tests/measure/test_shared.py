"""Controls that the levels share, and the schemes that models offer."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._measure.inverse import data_term
from adjointdiag.data import CHANNEL, CHANNEL_TRACERS, THREE_LAYER
from tests.stratified import DEPTH, SCHEMES, SMOOTH, THICKNESS, WET, basin
from tests.volumes import error

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry")
PROFILE = np.exp(-DEPTH / 1500)[:, None, None]


class Separable(ad.Closure):
    controls = (ad.Control("map", varies="xy"), ad.Control("profile", varies="z"))

    def diffusivity(self, xi, fields):
        return xi[0] * xi[1]


class MapWithScale(ad.Closure):
    controls = (ad.Control("map", varies="xy"), ad.Control("scale", units="m", varies="none", initial=800.0))

    def diffusivity(self, xi, fields):
        return xi[0] * ad.ufl.exp(-fields["level_depth"] / xi[1])


@pytest.mark.parametrize("prefix", ["gm-", ""])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_schemes_constant_is_recovered_under_a_strong_curl_and_it_ranks_first(scheme, prefix):
    constant, shape = SCHEMES[scheme]
    ranking = ad.compare(basin(constant * shape(), 30), [prefix + name for name in SCHEMES], progress=False)
    result = ad.invert(basin(constant * shape(), 30), closure=prefix + scheme)
    (found,) = (float(result[name]) for name in result if name.startswith("parameter_"))
    print(scheme, found / constant - 1, ranking["score"].values)
    assert found == pytest.approx(constant, rel=0.02)
    assert ranking["closure"][0] == result.attrs["closure"] and ranking["score"][0] < ranking["score"][1] / 3
    assert sum("one constant" in name for name in ranking["closure"].values) == 1
    np.testing.assert_allclose(ranking["free_parameters"], 1)


def test_one_constant_is_the_least_squares_fit_of_the_levels_by_their_thickness():
    data = basin(700 * PROFILE)
    each = ad.invert(data, closure="constant")
    sizes = (each["force_function_fit"] ** 2 * each["cell_area"]).sum(["YC", "XC"]) / each["kappa_mean"] ** 2
    expected = np.average(each["kappa_mean"], weights=sizes * THICKNESS)
    assert ad.invert(data, vary="none")["parameter_xi"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("budget", [1, 10**6], ids=["levels summed", "levels apart"])
@pytest.mark.parametrize("optimiser", ["newton-cg", "l-bfgs-b"])
def test_one_map_is_recovered_in_every_wet_cell(optimiser, budget, monkeypatch):
    monkeypatch.setattr(data_term, "_BUDGET", budget)
    layers = [1, 8, 15, 16]
    result = ad.invert(basin(SMOOTH, 30), vary="xy", resolution="2cells", optimiser=optimiser, layers=layers)
    assert result["converged"].all()
    assert (error(result["kappa"], SMOOTH, WET[np.subtract(layers, 1)]) < 0.005).all()
    assert result["free_parameters"].sum() == pytest.approx(18 * 24 / 4, rel=0.05)


@pytest.mark.parametrize("closure", [Separable(), ad.GM(Separable())], ids=["tracer", "GM"])
def test_a_map_times_a_profile_is_recovered(closure):
    result = ad.invert(basin(SMOOTH * PROFILE, 30), closure=closure, resolution="2cells", uncertainty=False)
    truth, wet = SMOOTH * PROFILE, WET
    if "interface" in result.dims:
        truth, wet = (truth[1:] + truth[:-1]) / 2, WET[1:]
    assert result["converged"].all() and (error(result["kappa"], truth, wet) < 0.02).all()
    assert "held at 1" in result["message"][0].item()
    assert result["xi_map"].std(result["kappa"].dims[0]).max() < 1e-9


def test_a_scale_of_depth_is_fitted_beside_a_map_and_is_not_normalised():
    result = ad.invert(basin(SMOOTH * PROFILE, 30), closure=MapWithScale(), resolution="2cells")
    assert result["converged"].all() and result["parameter_scale"] == pytest.approx(1500, rel=0.01)


def test_a_bound_holds_on_a_shared_map():
    result = ad.invert(basin(SMOOTH), vary="xy", lower_bound=900, resolution="3cells", layers=[1, 2, 3])
    assert result["converged"].all() and result["kappa"].min() == 900 and result["kappa"].max() > 1300


def test_the_gradient_and_the_hessian_of_shared_controls_pass_the_taylor_test():
    problem = ad.Problem(basin(SMOOTH * PROFILE).isel(Z=slice(11, 16)), closure=Separable(), epsilon=1e5)
    cost, x = problem.reduced_functional, np.asarray(problem.control())
    step = x * np.random.default_rng(0).normal(size=x.size)
    value, slope = float(cost(problem.control(x))), np.asarray(cost.derivative()) @ step
    curvature = np.asarray(cost.hessian(problem.control(step))) @ step
    sizes = np.array([0.02, 0.01, 0.005])
    rest = [
        float(cost(problem.control(x + h * step))) - value - h * slope - h**2 * curvature / 2 for h in sizes
    ]
    assert (np.diff(np.log(np.abs(rest))) / np.diff(np.log(sizes)) > 2.8).all()


def test_the_error_bar_of_a_shared_constant_is_the_jackknife_of_fits_without_each_mean():
    data = xr.load_dataset(CHANNEL, decode_times=False)
    options = {"closure": "gm-visbeck", "layers": [2, 5]}
    result = ad.invert(data, **options)
    others = [ad.invert(data.drop_isel(time=k), uncertainty=False, **options) for k in range(5)]
    spread = np.std([each["parameter_alpha"] for each in others]) * 4**0.5
    assert result["parameter_alpha_standard_error"] == pytest.approx(spread, rel=1e-3)
    assert result["test_error"].notnull().all()
    assert result["parameter_alpha"].attrs["published"] == 0.015


def test_levels_that_cannot_be_fitted_are_reported_and_the_rest_go_on():
    data = basin(800.0).copy(deep=True)
    data["hFacC"][15] = 0
    data["THETA"][1] = 5.0
    with pytest.warns(ad.ConvergenceWarning, match="constant in level 2"):
        result = ad.invert(data, vary="none", layers=[1, 2, 3, 16])
    assert list(result["status"].values) == ["converged", "failed", "converged", "dry"]
    assert result["parameter_xi"] == pytest.approx(800) and result["kappa"][[1, 3]].isnull().all()


def test_several_tracers_share_one_map_across_levels():
    tracers = ["TRAC01", "TRAC02", "TRAC03"]
    result = ad.invert(
        CHANNEL_TRACERS, tracer=tracers, vary="xy", resolution="4cells", coarsen=3, layers=[1, 4]
    )
    assert result["converged"].all() and result["kappa"].std("layer").max() < 1e-9
    assert result["left_out_error"].dims == ("layer", "tracer")
    assert (result["left_out_error"][0] > result["relative_error"][0]).all()


def test_layered_gm_shares_a_constant_between_its_interfaces():
    one = ad.invert(THREE_LAYER, closure="gm-geometric", vary="none", coarsen=8, uncertainty=False)
    each = ad.invert(THREE_LAYER, closure="gm-geometric", coarsen=8, uncertainty=False)
    assert one["parameter_alpha"].ndim == 0 and each["parameter_alpha"].dims == ("interface",)
    assert one["converged"].all() and one["cost"][0] > each["cost"][0]


def test_the_command_line_names_the_setting_and_logs_each_fit(tmp_path, capsys):
    basin(0.012 * SCHEMES["visbeck"][1]()).to_netcdf(data := tmp_path / "basin.nc")
    assert main(["invert", str(data), "--closure", "gm-visbeck", "-o", str(tmp_path / "r.nc")]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "alpha = 0.0120" in said and "GM_Visbeck_alpha in MITgcm" in said and "0.015" in said

    flags = ["--closure", "gen", "--vary", "X,Y", "--lower-bound", "0", "--layer", "1-2", "--no-uncertainty"]
    assert main(["compare", str(data), *flags, "-o", str(tmp_path / "c")]) == 0
    out, err = capsys.readouterr()
    assert "parameters" in out and "Finished GEN: 1 of 2" in err and "Finished one constant: 2 of 2" in err


@pytest.mark.parametrize("vary", ["x", "yz", "", 3])
def test_other_axes_are_refused(vary):
    with pytest.raises(ad.InputError, match="vary must be xyz"):
        ad.invert(basin(1.0), vary=vary)


def test_a_checkpoint_is_not_resumed_for_other_axes(tmp_path, monkeypatch):
    from adjointdiag._measure.jobs.checkpoint import Checkpoint

    monkeypatch.setattr(Checkpoint, "discard", lambda self: None)
    ad.invert(basin(800.0), vary="none", layers=[1, 2], output=tmp_path / "r.nc")
    with pytest.raises(ad.InputError, match="settings have changed"):
        ad.invert(basin(800.0), vary="z", layers=[1, 2], output=tmp_path / "r.nc", resume=True)
