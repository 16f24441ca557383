"""The linear model on lumps, against conservation laws and the direct solve."""

import numpy as np
import pytest

from adjointdiag._support.errors import InputError
from adjointdiag._tune.dynamics import lumped, transports
from adjointdiag._tune.dynamics.linear import LinearModel
from adjointdiag._tune.dynamics.lumped import LumpedModel, lumping_for
from adjointdiag._tune.dynamics.lumping import Lumping
from adjointdiag._tune.dynamics.physics import MeanState
from tests.tune.test_equations import grid_of, physics_of, response, rough_ocean


def smooth_ocean(folded, nz=6, ny=16, nx=24):
    """A front in a channel, or one that runs across the fold."""
    last = (ny - 1) * nx + np.arange(nx)
    grid = grid_of(
        np.full((nz, ny, nx), 300.0),
        1e5,
        1e5,
        (last[: nx // 2], last[: nx // 2 - 1 : -1]) if folded else None,
    )
    k, j, i = (grid.in_cells(index + 0.5) for index in np.indices(grid.wet.shape))
    front = np.sin(2 * np.pi * i / nx) * np.cos(np.pi * (1 - j / ny) / 2) * (1 - j / ny) + np.cos(
        2 * np.pi * i / nx
    )
    temperature = 20 - 12 * k / nz + (front if folded else 3 * np.cos(np.pi * j / ny))
    nothing = np.zeros(grid.size)
    mean = MeanState(
        {"temperature": temperature},
        {"temperature": nothing + 2e-3},
        np.zeros(len(grid.faces)),
        nothing + 1e-4 * (not folded),
        nothing,
    )
    physics = physics_of(
        grid,
        kappa_gm=1e3,
        viscosity=1e5,
        bottom_drag=1e-2,
        vertical_viscosity=1e-3 if not folded else 1e3,
        sst_restoring=3e6,
        advection="centred",
    )
    return (grid, mean, physics), 300 * (j / ny) ** 2 * (1 + 0.5 * np.cos(2 * np.pi * i / nx))


@pytest.mark.parametrize("folded", [False, True])
def test_lumps_give_the_direct_solves_response_to_a_smooth_change(folded):
    (grid, mean, physics), change = smooth_ocean(folded)
    exact, found = (
        response(model, {"gm": change})[0]["temperature"]
        for model in (LinearModel(grid, mean, physics), LumpedModel(Lumping(grid, 2, 1), mean, physics))
    )
    assert np.linalg.norm(found - exact) < 0.25 * np.linalg.norm(exact)


@pytest.mark.parametrize("across", [2, 3, 5])
def test_what_crosses_the_fold_crosses_it_between_the_lumps(across):
    (grid, *_), _ = smooth_ocean(True)
    lumping = Lumping(grid, across, 2)
    kept = (lumping.face_sum @ (grid.face_area * grid.folded))[lumping.grid.folded].sum()
    assert kept / grid.face_area[grid.folded].sum() > (0.999 if 12 % across == 0 else 0.6)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_on_any_coasts_heat_and_water_are_conserved_and_the_adjoint_is_the_transpose(seed, folded):
    grid, mean, physics = rough_ocean(seed, folded)
    lumping, random = Lumping(grid, 2, 1 + seed % 2), np.random.default_rng(seed)
    model, change = LumpedModel(lumping, mean, physics), random.normal(0, 300, grid.size)
    assert lumping.grid.volume.sum() == pytest.approx(grid.volume.sum())
    for name in ("gm", "redi"):
        heat = (model.forcing(name) @ change)[: lumping.grid.size] * lumping.grid.volume
        assert abs(heat.sum()) < 1e-10 * abs(heat).sum()
    flow = response(model, {"gm": change})[1]
    assert abs(transports.divergent_part(grid, flow)).max() < 1e-9 * abs(flow).max()
    load, weights = model.forcing("gm") @ change, random.standard_normal(2 * grid.size)
    assert weights @ model.solve(load) == pytest.approx(load @ model.solve_adjoint(weights), rel=1e-6)


def test_nothing_leaks_through_an_isthmus_within_a_lump():
    thickness = np.full((2, 8, 16), 100.0)
    thickness[..., [5, 15]] = 0
    grid = grid_of(thickness, 1e5, 1e5)
    lumping, west = Lumping(grid, 4, 1), grid.column % 16 < 5
    np.testing.assert_allclose(lumping.interpolation() @ (lumping.mean @ west), west, atol=1e-12)
    assert (
        np.ptp((lumping.mean @ west)[[lumping.grid.faces.start, lumping.grid.faces.end]], axis=0).max()
        < 1e-12
    )


def test_a_map_stays_a_map_over_a_rough_floor():
    grid = rough_ocean(1, False)[0]
    lumping = Lumping(grid, 2, 2)
    field = grid.as_field(lumping.interpolation(below_the_floor=True) @ np.sin(lumping.grid.column))
    assert np.nanmax(abs(field - field[0])) < 1e-12


def test_the_slabs_in_which_the_forcing_is_built_do_not_show(monkeypatch):
    (grid, mean, physics), change = smooth_ocean(False, nz=12, ny=8, nx=8)
    physics = physics_of(grid, kappa_gm=1e3, kappa_redi=1e3, viscosity=1e5)
    mean.tracers["temperature"] += np.random.default_rng(0).normal(0, 0.1, grid.size)
    loads = []
    for levels in (2, 12):
        monkeypatch.setattr(lumped, "_SLAB", levels)
        model = LumpedModel(Lumping(grid, 2, 2), mean, physics)
        loads.append([model.forcing(name) @ change for name in ("gm", "redi")])
    np.testing.assert_allclose(*loads, atol=1e-10 * abs(np.array(loads)).max())


def test_only_a_large_grid_is_lumped_and_its_factors_do_not_grow():
    assert lumping_for(grid_of(np.full((15, 30, 80), 100.0), 1e5, 1e5), 2) is None
    lumping = lumping_for(grid_of(np.full((50, 200, 360), 100.0), 1e5, 1e5), 2)
    assert lumping.across in (4, 5) and lumping.down == 4


def test_viscosity_is_raised_only_as_far_as_it_must_be(monkeypatch):
    grid, mean, physics = rough_ocean(0, False)
    lumping = Lumping(grid, 2, 1)
    plain = LumpedModel(lumping, mean, physics).amplification()
    monkeypatch.setattr(lumped, "_RESONANT", 1.01 * plain)
    assert LumpedModel.damped(lumping, mean, physics).amplification() == plain
    monkeypatch.setattr(lumped, "_RESONANT", 0.99 * plain)
    assert LumpedModel.damped(lumping, mean, physics).amplification() < 0.99 * plain
    monkeypatch.setattr(lumped, "_RESONANT", 1e-3)
    with pytest.raises(InputError, match="resonate at any viscosity"):
        LumpedModel.damped(lumping, mean, physics)


def test_clipped_slopes_in_a_mixed_layer_do_not_swamp_lumps_of_levels():
    (grid, mean, physics), change = smooth_ocean(False, nz=12, ny=8, nx=8)
    field = grid.as_field(mean.tracers["temperature"])
    field[:3] = field[2] - 1e-6 * np.arange(3)[::-1, None, None]
    mean.tracers["temperature"] = grid.in_cells(field)
    physics = physics_of(grid, taper="clipping", max_slope=1e-3, kappa_gm=1e3, kappa_redi=1e3, viscosity=1e5)
    exact, found = (
        np.linalg.norm(response(model, {"redi": change})[0]["temperature"])
        for model in (LinearModel(grid, mean, physics), LumpedModel(Lumping(grid, 1, 2), mean, physics))
    )
    assert found < 2 * exact
