"""The linear model against conservation laws, symmetries and an analytic solution."""

from contextvars import ContextVar
from dataclasses import fields, replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.ndimage import convolve
from scipy.sparse.linalg import spsolve

from adjointdiag._grid import CellGrid
from adjointdiag._solve.sparse import subtrees
from adjointdiag._tune.dynamics import momentum, transports
from adjointdiag._tune.dynamics import tracers as mixing
from adjointdiag._tune.dynamics.dual import unknowns
from adjointdiag._tune.dynamics.grid import OceanGrid
from adjointdiag._tune.dynamics.linear import LinearModel
from adjointdiag._tune.dynamics.physics import MeanState, Physics
from adjointdiag._tune.dynamics.slopes import Isopycnals

TIME = 1e8


def grid_of(thickness, dx, dy, fold=None):
    nz, ny, nx = thickness.shape
    dx = dx * np.ones((ny, nx))
    plane = CellGrid(np.stack([dx, dy + 0 * dx]), np.stack([dy + 0 * dx, dx]), dx * dy, (False, True), fold)
    beyond = plane.beyond()
    faces = np.minimum(thickness[:, None], thickness.reshape(nz, -1)[:, beyond]) * (beyond >= 0)
    full = thickness.max(axis=(1, 2))
    return OceanGrid(plane, full.cumsum() - full / 2, thickness, faces)


def physics_of(grid, **given):
    values = {setting.name: 0.0 for setting in fields(Physics)}
    values |= {"taper": "gkw91", "max_slope": 1e-2, "taper_width": 1e-3, "advection": "third-order"}
    values |= {
        "adjustment_time": TIME,
        "acceleration": 1.0,
        "gm_structure": 1.0,
        "gm_form": "advective",
    } | given
    values |= {
        f"salinity_{kind}_diffusivity": values[f"{kind}_diffusivity"] for kind in ("horizontal", "vertical")
    }
    arrays = [setting.name for setting in fields(Physics) if setting.type not in (str, float, bool)]
    return Physics(**values | {name: values[name] * np.ones(grid.size) for name in arrays})


def response(model, changes):
    return model.response(sum(model.forcing(name) @ change for name, change in changes.items()))


def rough_ocean(seed, folded, roll=0, **given):
    """Random coasts, partial cells, tracers and flow, on rows that narrow as on a sphere."""
    random, (nz, ny, nx) = np.random.default_rng(seed), (4, 7, 8)
    floor = np.roll(np.where(random.random((ny, nx)) < 0.15, 0, random.uniform(150, 500, (ny, nx))), roll, -1)
    thickness = np.clip(floor - 100 * np.arange(nz)[:, None, None], 0, 100)
    last = (ny - 1) * nx + np.arange(nx)
    fold = (last[: nx // 2], last[: nx // 2 - 1 : -1]) if folded else None
    grid = grid_of(thickness * (thickness > 10), 2e5 * np.cos(np.linspace(0, 1, ny))[:, None], 2e5, fold)

    def noise(shape):
        return np.roll(random.standard_normal(shape), roll, -1)

    tracers = {
        "temperature": 20 - 4.0 * grid.level + grid.in_cells(noise(thickness.shape)),
        "salinity": 35 + 0.1 * grid.in_cells(noise(thickness.shape)),
    }
    flow = 0.02 * grid.face_area * grid.on_faces(noise(grid.open.shape))
    by = {"temperature": np.full(grid.size, 2e-3), "salinity": np.full(grid.size, -7e-3)}
    coriolis = 1e-4 + 1e-6 * (grid.column // nx)
    mean = MeanState(tracers, by, flow - transports.divergent_part(grid, flow), coriolis, np.zeros(grid.size))
    usual = {
        "kappa_gm": 800.0,
        "kappa_redi": 500.0,
        "viscosity": 1e5,
        "biharmonic_viscosity": 1e14,
        "no_slip": True,
    }
    usual |= {"vertical_diffusivity": 1e-4, "horizontal_diffusivity": 50.0, "bottom_drag": 1e-3}
    return grid, mean, physics_of(grid, **usual | given)


@pytest.mark.parametrize(
    ("advection", "form"), [("centred", "skew"), ("third-order", "advective"), ("limited", "by-thickness")]
)
@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_no_change_of_kappa_makes_or_destroys_heat_or_salt(seed, folded, advection, form):
    grid, mean, physics = rough_ocean(
        seed, folded, advection=advection, gm_form=form, gm_feedback=400.0, eady_depth=250.0
    )
    random = np.random.default_rng(seed)
    changes, flow = response(
        LinearModel(grid, mean, physics), {name: random.normal(0, 300, grid.size) for name in ("gm", "redi")}
    )
    for change in changes.values():
        assert abs(grid.volume @ change) < 1e-7 * grid.volume @ abs(change)
    gains = np.bincount(grid.column, grid.faces.inflow @ flow)
    assert abs(gains).max() < 1e-7 * abs(flow).max()


def test_with_restoring_the_heat_that_is_stored_is_what_the_surface_supplies():
    grid, mean, physics = rough_ocean(0, False, sst_restoring=3e6)
    change = response(LinearModel(grid, mean, physics), {"gm": np.full(grid.size, 300.0)})[0]["temperature"]
    assert grid.volume @ change / TIME == pytest.approx(
        -(grid.volume * (grid.level == 0)) @ change / 3e6, rel=1e-6
    )


def test_the_seam_is_like_any_other_meridian():
    responses = []
    for roll in (0, 3):
        grid, mean, physics = rough_ocean(0, False, roll)
        change = response(LinearModel(grid, mean, physics), {"gm": np.full(grid.size, 300.0)})[0]
        responses.append(np.roll(grid.as_field(change["salinity"]), -roll, -1))
    np.testing.assert_allclose(*responses, atol=1e-8)


def test_the_solves_agree_with_superlu():
    model = LinearModel(*rough_ocean(1, True))
    load = model.forcing("gm") @ np.ones(model.grid.size)
    count = 2 * model.grid.size
    pairs = (
        (model.solve(load), spsolve(sp.csc_array(model.matrix), load)[:count]),
        (model.solve_adjoint(load[:count]), spsolve(sp.csc_array(model.matrix.T), load)),
    )
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-6 * abs(expected).max())


def test_across_the_fold_a_gradient_has_no_curl_and_rotation_does_no_work():
    grid = grid_of(np.full((2, 5, 8), 100.0), 1e5, 1e5, (32 + np.arange(4), 39 - np.arange(4)))
    random = np.random.default_rng(0)
    gradient = grid.faces.gradient @ random.standard_normal(grid.size)
    inner = 2 * grid.corners.mean.T @ np.ones(len(grid.faces)) == 4
    assert inner.sum() == 2 * (4 * 8 + 3)  # all but the two poles, and the southern coast
    assert abs(grid.corners.inflow @ gradient)[inner].max() < 1e-12 * abs(gradient).max()
    u = unknowns({"u": random.standard_normal(len(grid.faces))})["u"]
    assert abs(u.value @ momentum.coriolis(grid, random.random(grid.size), u).value) < 1e-12


def test_gm_acts_as_a_diffusion_of_the_interior_at_second_order():
    """With T = T_y y + T_z z, a change δκ(y) gives δT = t T_y ∂δκ/∂y away from the surface and the floor."""
    errors = []
    for ny in (20, 40):
        grid = grid_of(np.full((5, ny, 3), 200.0), 1e5, 1e6 / ny)
        y = (grid.column // 3 + 0.5) / ny
        tracers, nothing = {"temperature": 5 * y - 2.0 * grid.level}, np.zeros(grid.size)
        mean = MeanState(
            tracers, {"temperature": nothing + 2e-3}, np.zeros(len(grid.faces)), nothing + 1e-4, nothing
        )
        model = LinearModel(grid, mean, physics_of(grid))
        # The flow is held still, so that only GM acts.
        tracer_only = sp.csc_array(model.matrix[: grid.size, : grid.size])
        change = spsolve(tracer_only, (model.forcing("gm") @ (100 * np.sin(np.pi * y) ** 4))[: grid.size])
        exact = TIME * 5e-6 * 100 * np.pi / 1e6 * 4 * np.sin(np.pi * y) ** 3 * np.cos(np.pi * y)
        errors.append(abs(change - exact)[grid.level == 2].max() / abs(exact).max())
    assert errors[1] < 0.02 and np.log2(errors[0] / errors[1]) > 1.8


def test_a_change_of_density_brings_its_thermal_wind():
    grid = grid_of(np.full((5, 12, 3), 200.0), 1e5, 1e5)
    y, nothing = (grid.column // 3 + 0.5) / 12, np.zeros(grid.size)
    mean = MeanState(
        {"temperature": 5 * y - 2.0 * grid.level},
        {"temperature": nothing + 2e-3},
        np.zeros(len(grid.faces)),
        nothing - 1e-4,
        nothing,
    )
    changes, flow = response(
        LinearModel(grid, mean, physics_of(grid, bottom_drag=1e-4)), {"gm": 100 * np.sin(np.pi * y) ** 2}
    )
    u = grid.as_field((flow / grid.face_area)[~grid.northward])
    buoyancy = 2e-3 * grid.as_field(changes["temperature"])
    thermal_wind = -np.diff(buoyancy[1] + buoyancy[2], axis=0) / 2e5 / -1e-4
    shear = (u[1] - u[2]) / 200
    np.testing.assert_allclose(
        (shear[1:] + shear[:-1]) / 2, thermal_wind, atol=0.01 * abs(thermal_wind).max()
    )


def test_redi_leaves_the_density_alone_and_mixes_spice():
    grid = grid_of(np.full((6, 10, 3), 200.0), 1e5, 1e5)
    y, nothing = (grid.column // 3 + 0.5) / 10, np.zeros(grid.size)
    density, spice = 3 * y - 2.0 * grid.level, np.cos(np.pi * y)
    by = {"temperature": nothing + 1e-3, "salinity": nothing - 1e-3}
    mean = MeanState(
        {"temperature": density + spice, "salinity": spice}, by, np.zeros(len(grid.faces)), nothing, nothing
    )
    forcing = LinearModel(grid, mean, replace(physics_of(grid), taper="clipping")).forcing("redi") @ (
        nothing + 1
    )
    heat, salt = -forcing[: 2 * grid.size].reshape(2, -1)
    assert abs(heat - salt).max() < 1e-9 * abs(salt).max()
    np.testing.assert_allclose(
        salt[grid.level == 3], -((np.pi / 1e6) ** 2) * spice[grid.level == 3], rtol=0.02
    )


def test_gms_flow_leaves_no_water_in_any_cell():
    grid, mean, physics = rough_ocean(0, True)
    x = unknowns(mean.tracers | {"gm": physics.kappa_gm}, free=())
    isopycnals = Isopycnals(grid, {name: x[name] for name in mean.tracers}, mean, physics)
    flow = mixing.eddy_flow(grid, x["gm"], isopycnals)
    gains = grid.faces.inflow @ flow.across.value + grid.lids.inflow @ flow.up.value
    assert abs(gains).max() < 1e-12 * abs(flow.up.value).max()


def test_the_three_forms_of_gm_and_redi_agree_where_the_ocean_is_smooth():
    grid = grid_of(np.full((24, 40, 3), 50.0), 1e5, 2.5e4)
    y, z, nothing = (grid.column // 3 + 0.5) / 40, (grid.level + 0.5) / 24, np.zeros(grid.size)
    tracers = {"temperature": np.sin(2 * y) * np.exp(-z) - 10 * z, "salinity": 0.2 * np.cos(3 * y + z)}
    by = {"temperature": nothing + 2e-3, "salinity": nothing - 7e-3}
    mean = MeanState(tracers, by, np.zeros(len(grid.faces)), nothing, nothing)
    kappa = (np.sin(np.pi * y) * np.sin(np.pi * z)) ** 4
    for name in ("gm", "redi"):
        first, *others = (
            LinearModel(grid, mean, physics_of(grid, gm_form=form)).forcing(name) @ kappa
            for form in ("advective", "by-thickness", "skew")
        )
        assert all(np.linalg.norm(own - first) < 0.03 * np.linalg.norm(first) for own in others)


def test_the_growth_rate_follows_the_front_and_the_root_of_the_stratification():
    grid, mean, physics = rough_ocean(0, False, eady_depth=1e4, max_slope=1.0)
    profile, front = -4.0 * grid.level, 0.1 * (grid.column // 8)
    mean = replace(mean, tracers={"temperature": profile + front})
    rate = Isopycnals(grid, unknowns(mean.tracers), mean, physics).relative_growth_rate()
    assert np.median(rate.jacobian @ front) == pytest.approx(1.0)  # it is M²/N
    assert np.median(rate.jacobian @ profile) == pytest.approx(-0.5)


@pytest.mark.parametrize("cores", [2, 3])
def test_the_factors_are_the_same_however_they_are_shared_among_cores(cores, monkeypatch):
    monkeypatch.setattr(subtrees, "_SMALL", 0)
    monkeypatch.setattr(subtrees, "_CORES", ContextVar("cores", default=cores))
    model = LinearModel(*rough_ocean(0, True))
    load = np.pad(
        np.random.default_rng(0).random((model.grid.size, 2)), [(0, model.size - model.grid.size), (0, 0)]
    )
    for solve, matrix in (
        (model.factors.solve, model.matrix),
        (lambda load: model.factors.solve(load, transposed=True), model.matrix.T),
    ):
        exact = spsolve(sp.csc_array(matrix), load)[: model.grid.size]
        np.testing.assert_allclose(solve(load)[: model.grid.size], exact, atol=1e-4 * abs(exact).max())


def isopycnals_of(grid, mean, physics):
    return Isopycnals(grid, unknowns(mean.tracers, free=()), mean, physics)


def test_nemos_slopes_are_filtered_and_halved_along_a_wall():
    grid = grid_of(np.full((4, 7, 8), 100.0) * (np.arange(8) > 0), 1e5, 1e5)
    temperature, ones = np.random.default_rng(0).random(grid.size) - 4.0 * grid.level, np.ones(grid.size)
    mean = MeanState({"temperature": temperature}, {"temperature": ones}, np.zeros(0), 0 * ones, 0 * ones)
    physics = physics_of(grid, taper="none")
    plain, smoothed = (
        isopycnals_of(grid, mean, replace(physics, gm_form=form)).on_edges.tapered.value
        for form in ("advective", "smoothed")
    )
    present, slopes = grid.open[1:], np.zeros(grid.open[1:].shape)
    slopes[present] = plain
    far = np.array([[0, 0], [0, 0], [1, 1], [0, 0]])  # a row of land, so that only x wraps round

    def filtered(values, weights):
        return convolve(np.pad(1.0 * values, far), np.array(weights)[None, None], mode="wrap")[:, :, 1:-1]

    beside = [filtered(present, [[0.5], [0], [0.5]])[:, 0], filtered(present, [[0.5, 0, 0.5]])[:, 1]]
    expected = filtered(slopes, np.outer([1, 2, 1], [1, 2, 1]) / 16) * np.stack(beside, axis=1)
    np.testing.assert_allclose(smoothed, expected[present], atol=1e-12)


def test_redi_mixes_the_density_only_if_n2_is_taken_at_another_pressure():
    grid = grid_of(np.full((5, 6, 3), 100.0), 1e5, 1e5)
    temperature = 1e-6 * 1e5 * (grid.column // 3) - 0.01 * grid.depth[grid.level]
    ones, physics = np.ones(grid.size), physics_of(grid, taper="none")
    mean = MeanState(
        {"temperature": temperature}, {"temperature": 2e-3 * ones}, np.zeros(0), 0 * ones, 0 * ones
    )
    x = unknowns({"temperature": temperature, "none": 0 * ones, "kappa": 1e3 * ones}, free=())
    by_the_wall = (grid.level == 2) & (grid.column == 0)

    def gain(state):
        slopes = isopycnals_of(grid, state, physics)
        return mixing.skew_tensor(grid, x["temperature"], x["none"], x["kappa"], slopes).value[by_the_wall]

    diffusion = 1e3 * 1e-6 * 1e5 * 100
    assert abs(gain(mean)) < 1e-9 * diffusion
    deeper = replace(mean, thermobaric={"temperature": 2e-4 * ones})  # N² is 5 % greater
    assert gain(deeper) == pytest.approx(diffusion * (1 - 1 / 1.05), rel=0.1)
