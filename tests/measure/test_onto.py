"""The flux that a coarse grid cannot carry."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._measure.fluxes import subgrid
from adjointdiag.data import CHANNEL
from tests.volumes import SHARED, STEP, channel, needs_shared, planted_channel, smooth, south, west

pytestmark = pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")


def blocks(values):
    """The 60 km grid begins two fine rows early, and ends two late."""
    return np.pad(values, [(0, 0), (2, 2), (0, 0)]).reshape(8, 20, 3, 32, 3)


def coarse_grid(step=60e3, shape=(20, 32), origin=-40e3):
    """As a modeller would make it: a cell is sea if most of it is, so the two grids disagree about land."""
    fine = channel()
    fraction = blocks(fine.hFacC.values).mean(axis=(2, 4)) if shape == (20, 32) else np.ones((8, *shape))
    fraction = np.where(fraction > 0.6, fraction, 0)
    x, y, metres = step * np.arange(shape[1]), origin + step * np.arange(shape[0]), {"units": "m"}
    variables = {
        "hFacC": (("Z", "YC", "XC"), fraction),
        "drF": fine.drF.variable,
        "rA": (("YC", "XC"), np.full(shape, step**2), {"units": "m2"}),
    }
    for opening, shift, dims, metrics in (
        ("hFacW", west, ("YC", "XG"), ("dxC", "dyG")),
        ("hFacS", south, ("YG", "XC"), ("dyC", "dxG")),
    ):
        variables[opening] = ("Z", *dims), np.minimum(fraction, shift(fraction))
        variables |= dict.fromkeys(metrics, (dims, np.full(shape, step), metres))
    lines = {"XC": x + step / 2, "XG": x, "YC": y + step / 2, "YG": y}
    return xr.Dataset(
        variables, {name: (name, line, metres) for name, line in lines.items()} | {"Z": fine.Z.variable}
    )


def northward(kappa, opening):
    """Across each coarse row: the sub-grid heat transport, and κ's on faces with that open fraction."""
    data = channel()
    theta, flow, total = (data[name].values.mean(axis=0) for name in ("THETA", "VVEL", "VVELTH"))
    volume = blocks(data.hFacC.values).sum(axis=(2, 4))
    mean = blocks(theta * data.hFacC.values).sum(axis=(2, 4)) / np.where(volume > 0, volume, 1)
    total, flow = (
        blocks(values * data.hFacS.values * STEP)[:, :, 0].sum(axis=-1) for values in (total, flow)
    )
    kappa = np.nan_to_num(kappa)
    fitted = -(kappa + south(kappa)) / 2 * (mean - south(mean)) * opening
    return (total - flow * (mean + south(mean)) / 2).sum(axis=-1), fitted.sum(axis=-1)


@pytest.mark.parametrize("source", ["shipped", pytest.param("run folder", marks=needs_shared)])
def test_kappa_on_the_coarse_models_grid_carries_the_sub_grid_heat_transport(source, tmp_path):
    if source == "shipped":
        coarse_grid().to_netcdf(grid := tmp_path / "grid.nc")
        given, opening = [CHANNEL], coarse_grid().hFacS.values
    else:
        grid = SHARED / "channel/coarse"
        given = [SHARED / "channel/run", "--var", "q=THETA", "--periodic", "x"]
        opening = np.fromfile(grid / "hFacS.data", ">f4").reshape(8, 20, 32)
    assert main(["invert", *map(str, [*given, "--onto", grid, "-o", tmp_path / "r.nc"])]) == 0
    result = ad.open_result(tmp_path / "r.nc")
    assert result["kappa"].shape == (8, 20, 32)
    subgrid, fitted = (rows[:6, 4:17].sum(axis=1) for rows in northward(result["kappa"].values, opening))
    print("Shares of the sub-grid transport:", fitted / subgrid)
    np.testing.assert_allclose(fitted / subgrid, 1, atol=0.1)
    scored = ad.score(given[0], result, reading=ad.ReadOptions(variables={"q": "THETA"}, periodic="x"))
    np.testing.assert_allclose(scored["relative_error"], result["relative_error"], rtol=1e-9)


def force_function(data, onto):
    return ad.score(data, 0, onto=onto, layers=[1, 8])["force_function"]


@pytest.mark.parametrize("onto", [5, coarse_grid()], ids=["blocks", "grid"])
def test_a_curl_drops_out_also_where_the_grids_disagree_about_land(onto):
    calm, swirling = (force_function(planted_channel(smooth(), rotational=size), onto) for size in (0, 100))
    xr.testing.assert_allclose(swirling, calm, rtol=0, atol=1e-9 * abs(calm).max().item())


def test_every_cells_outflow_is_kept_when_its_block_is_land_to_the_coarse_model():
    data, grid = channel().mean("time", keep_attrs=True).drop_vars("time_bounds"), coarse_grid()
    data["UVEL"] *= 0
    data["VVEL"] *= 0
    fluxes = data.UVELTH.values * data.hFacW.values * STEP, data.VVELTH.values * data.hFacS.values * STEP
    outflow = sum(np.roll(flux, -1, axis) - flux for flux, axis in zip(fluxes, (-1, -2), strict=True))
    outflow, sea = blocks(outflow).sum(axis=(2, 4))[0], grid.hFacC.values[0] > 0
    lost = ~sea & (outflow != 0)
    assert lost.sum() > 3

    psi = np.nan_to_num(force_function(data, grid).values[0]) * grid.hFacC.values[0][sea].mean()
    faces = [(psi - shift(psi)) * (sea & shift(sea)) for shift in (west, south)]
    kept = sum(flux - np.roll(flux, -1, axis) for flux, axis in zip(faces, (-1, -2), strict=True))
    hosts = west(lost) | south(lost) | np.roll(lost, -1, 0) | np.roll(lost, -1, 1)
    np.testing.assert_allclose(kept[sea & ~hosts], outflow[sea & ~hosts], atol=1e-9 * abs(outflow).max())
    assert kept[sea & hosts].sum() == pytest.approx(
        outflow[lost | hosts].sum(), abs=1e-9 * abs(outflow).sum()
    )


@pytest.mark.parametrize("onto", [4, coarse_grid()], ids=["blocks", "grid"])
def test_reading_in_strips_changes_nothing(onto, monkeypatch):
    options = {
        "onto": onto,
        "closure": "mixing-length",
        "layers": 7,
        "resolution": "3cells",
        "uncertainty": False,
    }
    whole = ad.invert(CHANNEL, **options)
    monkeypatch.setattr(subgrid, "STRIP_CELLS", 96 * 11)
    xr.testing.assert_allclose(ad.invert(CHANNEL, **options)["kappa"], whole["kappa"], rtol=0, atol=0.1)


def test_blocks_of_one_cell_are_the_grid_itself():
    xr.testing.assert_allclose(force_function(CHANNEL, 1), force_function(CHANNEL, None), atol=1e-5)


def test_closures_are_ranked_on_the_coarse_grid_with_error_bars():
    ranking = ad.compare(CHANNEL, ["constant", "gen", "gen"], onto=4, layers=[5, 6], resolution="2cells")
    assert ranking["closure"].values.tolist() == ["GEN", "GEN #2", "Constant", "one constant"]
    assert ranking["rank_best"].values.tolist()[:3] == [1, 1, 3]
    assert ranking["rank_worst"].values.tolist()[:2] == [2, 2]
    assert (ranking["score_standard_error"] > 0).all()


@pytest.mark.parametrize(
    "grid",
    [
        coarse_grid(50e3, (23, 39), 0.0),
        coarse_grid(origin=-30e3),
        coarse_grid(shape=(10, 32)),
        coarse_grid(10e3, (112, 192), 0.0),
        coarse_grid().isel(Z=slice(4)),
    ],
    ids=["50 km", "shifted", "smaller", "finer", "other levels"],
)
def test_a_grid_that_does_not_nest_is_sent_to_blocks_and_export(grid):
    with pytest.raises(ad.InputError, match=r"does not nest.*--onto N.*export RESULT.nc --grid"):
        ad.invert(CHANNEL, onto=grid)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"onto": 0}, "from 1 to 18"),
        ({"onto": 3, "coarsen": 2}, "not both"),
        ({"onto": 3, "boundary": "dirichlet"}, "no-flux"),
    ],
)
def test_what_cannot_go_onto_a_grid_is_refused(options, complaint):
    with pytest.raises(ad.InputError, match=complaint):
        ad.invert(CHANNEL, **options)
