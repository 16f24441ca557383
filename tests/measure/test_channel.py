"""An eddying run of MITgcm: what κ carries, and how it does on years that it has not seen."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag.data import CHANNEL
from tests.volumes import SHARED, STEP, channel, error, needs_shared, part, planted_channel, smooth, south

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry the eddies")

BETWEEN_SPONGES = np.s_[:, 8:48]


def northward(data, kappa):
    """The eddies' heat transport across each row of each level, and κ's, in K m² s⁻¹."""
    theta, flow, total = (data[name].values.mean(axis=0) for name in ("THETA", "VVEL", "VVELTH"))
    kappa, opening = np.nan_to_num(kappa), data.hFacS.values * STEP
    eddy = total - flow * (theta + south(theta)) / 2
    fitted = -(kappa + south(kappa)) / 2 * (theta - south(theta)) / STEP
    return (eddy * opening).sum(axis=-1), (fitted * opening).sum(axis=-1)


@pytest.mark.parametrize("source", ["shipped", pytest.param("run folder", marks=needs_shared)])
def test_kappa_carries_the_northward_eddy_heat_transport_on_every_level(source, tmp_path, capsys):
    given = (
        [str(CHANNEL)]
        if source == "shipped"
        else [str(SHARED / "channel/run"), "--var", "q=THETA", "--periodic", "x"]
    )
    assert main(["invert", *given, "-o", str(tmp_path / "channel.nc")]) == 0
    data, result = channel(), ad.open_result(tmp_path / "channel.nc")
    eddy, fitted = northward(data, result["kappa"].values)
    np.testing.assert_allclose(fitted[BETWEEN_SPONGES].sum(1) / eddy[BETWEEN_SPONGES].sum(1), 1, atol=0.07)

    assert (result.attrs["boundary"], result.attrs["target_resolution"]) == ("no-flux", "auto")
    np.testing.assert_array_equal(result["kappa"].notnull(), data.hFacC > 0)
    assert result["kappa_standard_error"].attrs["degrees_of_freedom"] == 4
    fraction = data.hFacC.where(data.hFacC > 0).mean(["YC", "XC"]).values[:, None]
    for name, own in (("eddy_transport_y", eddy), ("fitted_transport_y", fitted)):
        np.testing.assert_allclose(result[name] * fraction, np.roll(own, -1, 1), atol=2e-3 * abs(eddy).max())
    assert "% carried" in capsys.readouterr().out


def test_auto_is_nearly_as_good_on_unseen_years_as_the_best_resolution_and_beats_any_constant():
    fitted, unseen = channel().isel(time=[0, 1, 2]), channel().isel(time=[3, 4])

    def score(data=fitted, **options):
        return ad.score(unseen, ad.invert(data, uncertainty=False, **options))["relative_error"].values

    best = np.min([score(resolution=f"{cells}cells") for cells in (1.5, 3, 6, 12)], axis=0)
    auto = score()
    assert (auto < 1.2 * best).all()
    assert (auto < 0.9 * score(unseen, closure="constant")).all()


def test_a_planted_kappa_comes_back_in_every_wet_cell_under_a_curl_30_times_the_signal(tmp_path):
    data = planted_channel(smooth(), rotational=30)
    data.to_netcdf(tmp_path / "planted.nc")
    assert (
        main(["invert", str(tmp_path / "planted.nc"), "--resolution", "30km", "-o", str(tmp_path / "r.nc")])
        == 0
    )
    result = ad.open_result(tmp_path / "r.nc")
    assert (error(result["kappa"], smooth(), data.hFacC.values > 0) < 0.003).all()
    errors = abs(result["kappa"].values / smooth() - 1)
    assert (errors[data.hFacC.values > 0] < 0.03).all()
    np.testing.assert_allclose(result["resolution"], 30, rtol=0.01)
    np.testing.assert_allclose(result["transport_share"], 1, atol=1e-4)


def test_the_bulk_kappa_of_a_constant_is_that_constant_and_a_wrong_share_is_a_warning():
    data = planted_channel(np.full((56, 96), 700.0), rotational=30)
    scored = ad.score(data, 350, layers=[1, 8])
    np.testing.assert_allclose(scored["bulk_kappa"], 700, rtol=1e-8)
    np.testing.assert_allclose(
        scored[["transport_share", "relative_error", "flux_error"]].to_array(), 0.5, rtol=1e-8
    )
    with pytest.warns(ad.InputWarning, match="its share is 200%"):
        result = ad.invert(data, closure="constant", lower_bound=1400, layers=1)
    assert "WARNING" in result["message"].item()


def test_the_edge_of_a_region_is_open_and_a_curl_through_it_still_drops_out():
    data, reading = planted_channel(smooth(), rotational=30), ad.ReadOptions(region=(2e5, 1.2e6, 2e5, 9e5))
    result = ad.invert(data, reading=reading, resolution="2cells", layers=[2, 8], uncertainty=False)
    truth = xr.DataArray(smooth(), coords=[data.YC, data.XC]).sel(XC=result.XC, YC=result.YC)
    wet = data.hFacC.sel(XC=result.XC, YC=result.YC).values[[1, 7]] > 0
    assert (error(result["kappa"], truth.values, wet) < 0.01).all()
    np.testing.assert_allclose(result["transport_share"], 1, atol=1e-3)
    assert not result["force_function"].isel(XC=0).fillna(0).any()


def test_a_strait_one_cell_wide_gets_its_kappa():
    data = channel()
    data.hFacC[:, 20:24] = data.hFacC[:, 20:24].where(data.XC[10] == data.XC, 0)
    data.hFacW.values = np.minimum(data.hFacC.values, np.roll(data.hFacC.values, 1, -1))
    data.hFacS.values = np.minimum(data.hFacC.values, south(data.hFacC.values))
    result = ad.invert(planted_channel(smooth(), data=data), resolution="2cells", layers=2, uncertainty=False)
    np.testing.assert_allclose(result["kappa"][0, 20:24, 10], smooth()[20:24, 10], rtol=0.01)


def test_with_nothing_to_test_on_six_cells_are_assumed_and_the_user_is_told(tmp_path, capsys):
    channel().isel(time=[0]).to_netcdf(tmp_path / "one.nc")
    assert main(["invert", str(tmp_path / "one.nc"), "--layer", "3", "-o", str(tmp_path / "r.nc")]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "6cells was assumed" in said and "flatters" in said and "would score 100 %" in said
    assert ad.open_result(tmp_path / "r.nc")["resolution"].item() == pytest.approx(120, rel=0.01)


def test_auto_leaves_the_usual_resolution_when_the_data_clearly_want_another():
    clean = part(planted_channel(smooth()))
    other = part(planted_channel(smooth(), data=channel().isel(time=[0])))
    assert ad.invert(clean, test=other, layers=2, uncertainty=False)["resolution"].item() < 60

    def noisy(seed):
        data = planted_channel(np.full((56, 96), 1000.0))
        data["VVELTH"] += 0.02 * np.random.default_rng(seed).normal(size=data.VVELTH.shape) * (data.hFacS > 0)
        return data

    assert ad.invert(noisy(0), test=noisy(1), layers=2, uncertainty=False)["resolution"].item() > 200


@pytest.mark.filterwarnings("default::adjointdiag.ConvergenceWarning")
@pytest.mark.parametrize(("asked", "low", "high"), [("5km", 20, 27), ("5000km", 350, 480)])
def test_a_resolution_out_of_reach_names_the_nearest_which_can_then_be_had(asked, low, high):
    data = part(channel(), time=[0])
    with pytest.warns(ad.ConvergenceWarning, match="nearest"):
        result = ad.invert(data, resolution=asked, layers=2, uncertainty=False)
    assert result["status"].item() == "resolution not reached" and low < result["resolution"].item() < high
    nearest = result["message"].item().split("--resolution ")[1].split(". ")[0].rstrip(".")
    assert ad.invert(data, resolution=nearest, layers=2, uncertainty=False)["converged"].all()


@pytest.mark.parametrize("resolution", ["120", 120e3, "0km", "-3cells", "3,5cells", "nankm"])
def test_a_resolution_needs_a_positive_number_and_a_unit(resolution):
    with pytest.raises(ad.InputError, match="as in 120km or 3cells"):
        ad.invert(CHANNEL, resolution=resolution)


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
@pytest.mark.parametrize(
    "options", [{}, {"coarsen": 3}, {"onto": 2}, {"closure": "skew"}, {"closure": "pos"}], ids=str
)
def test_a_result_scores_its_own_error_on_its_own_data(options, tmp_path):
    data = part(channel(), time=[0, 1])
    result = ad.invert(
        data, resolution="3cells", layers=[2, 8], uncertainty=False, output=tmp_path / "r.nc", **options
    )
    np.testing.assert_allclose(
        ad.score(data, tmp_path / "r.nc")["relative_error"], result["relative_error"], rtol=1e-9
    )


def test_coarsened_cells_keep_a_planted_kappa():
    result = ad.invert(planted_channel(smooth(), rotational=30), coarsen=2, resolution="4cells", layers=2)
    assert result["kappa"].shape == (1, 28, 48)
    truth = smooth().reshape(28, 2, 48, 2).mean(axis=(1, 3))
    assert np.nanmedian(abs(result["kappa"] / truth - 1)) < 0.03


def test_workers_and_a_resumed_run_give_the_same_result(tmp_path, monkeypatch):
    part(channel(), time=[0, 1, 2]).to_netcdf(path := tmp_path / "in.nc")
    options = {"layers": [2, 3], "lower_bound": 0, "resolution": "4cells"}
    alone = ad.invert(path, **options)
    monkeypatch.setattr("adjointdiag._measure.jobs.checkpoint.Checkpoint.discard", lambda self: None)
    xr.testing.assert_allclose(ad.invert(path, jobs=2, output=tmp_path / "r.nc", **options), alone, rtol=1e-7)
    monkeypatch.setattr("adjointdiag._measure.jobs.running.perform", None)
    xr.testing.assert_allclose(
        ad.invert(path, resume=True, output=tmp_path / "r.nc", **options), alone, rtol=1e-7
    )
    assert alone["kappa"].min() == 0


@needs_shared
def test_a_kappa_planted_on_mitgcms_globe_comes_back():
    result = ad.invert(SHARED / "models/mitgcm/planted.nc", resolution="1.5cells", uncertainty=False)
    east, north = np.radians(result.XC.values), np.radians(result.YC.values)[:, None]
    truth = 1000 * (1 + 0.4 * np.cos(north) * np.cos(east) + 0.3 * np.sin(north))
    wet = xr.load_dataset(SHARED / "models/mitgcm/planted.nc", decode_timedelta=False).hFacC.values > 0
    beside = np.roll(wet, 1, -1) | np.roll(wet, -1, -1) | south(wet) | np.roll(wet, -1, -2)
    errors = error(result["kappa"], truth, wet & beside)
    print("Relative errors on MITgcm's globe:", errors)
    assert (errors[:9] < 0.01).all() and (errors < 0.03).all()  # the deepest water is in small basins


def test_an_island_in_a_region_is_a_wall_whether_the_coordinates_are_lines_or_maps():
    line = 1e4 * np.arange(20)
    x, y = np.meshgrid(line, line)
    land = np.where((abs(x - 9e4) < 2e4) & (abs(y - 9e4) < 2e4), np.nan, 0.0)
    maps = {"q": y / 1e5, "flux_x": np.cos(x / 3e4) / 100, "flux_y": np.sin(y / 5e4) / 100}
    data = xr.Dataset({name: (("j", "i"), values + land) for name, values in maps.items()})
    reading = ad.ReadOptions(region=(2e4, 17e4, 2e4, 17e4), units={"x": "m", "y": "m"})
    on_lines, on_maps = (
        ad.force_function(data.assign_coords(own), boundary="no-flux", reading=reading).force_function.values
        for own in ({"x": ("i", line), "y": ("j", line)}, {"x": (("j", "i"), x), "y": (("j", "i"), y)})
    )
    np.testing.assert_allclose(on_maps, on_lines)
    assert on_maps[0, 5, 7] != 0  # beside the island, where an open edge would hold it to zero
