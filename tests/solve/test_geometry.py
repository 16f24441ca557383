"""The whole inversion, on each kind of grid."""

import numpy as np
import pytest
from numpy import cos, pi, sin

import adjointdiag as ad
from adjointdiag._grid import Grid
from adjointdiag._solve.compat import ufl
from adjointdiag._solve.compat.elements import compiled, dolfin
from adjointdiag._solve.mesh.triangulation import Triangulation
from adjointdiag._solve.tape.elements import ElementSpace
from tests.synthetic import SIDE, dataset, distance, orders, planted, square, twin

pytestmark = pytest.mark.filterwarnings("ignore:.*looks like a fill value")

RADIUS = 6.371e6


def sphere(cells):
    longitude, latitude = np.arange(2 * cells) * 180 / cells, np.linspace(-20, 70, cells + 1)
    lon, lat = np.radians(np.meshgrid(longitude, latitude))
    phase = 2 * (lat + np.radians(20))
    q, qx, qy = cos(lon) * sin(phase), -sin(lon) * sin(phase) / cos(lat), 2 * cos(lon) * cos(phase)
    kappa = 1000 + 400 * sin(lon) * cos(phase)
    fluxes = {"flux_x": -kappa * qx / RADIUS, "flux_y": -kappa * qy / RADIUS}
    return dataset(longitude, latitude, ("degrees_east", "degrees_north"), q=q, **fluxes), kappa, None, RADIUS


def periodic(cells, both):
    s, t = np.meshgrid(np.arange(cells) / cells, np.arange(cells + (not both)) / cells)
    a, b = 2 * pi * s + 1, 2 * pi * t
    kappa = 1000 + 400 * sin(a + 1) * cos(b)
    fluxes = {"flux_x": 2 * pi * kappa * sin(a) / SIDE, "flux_y": 2 * pi * kappa * sin(b) / SIDE}
    return (
        dataset(SIDE * s[0], SIDE * t[:, 0], q=cos(a) + cos(b), **fluxes),
        kappa,
        "xy" if both else "x",
        SIDE,
    )


def island(cells):
    """Between a high and a low of q̄. On a gradient line from coast to coast, κ would not be determined."""
    axis, s, t = square(cells)
    q = sin(2 * pi * s) * sin(pi * t)
    qx = 2 * cos(2 * pi * s) * sin(pi * t)
    qy = sin(2 * pi * s) * cos(pi * t)
    kappa = planted(s, t)
    data = dataset(axis, axis, q=q, flux_x=-pi * kappa * qx / SIDE, flux_y=-pi * kappa * qy / SIDE)
    wet = np.hypot(s - 0.5, t - 0.4) > 0.1
    return data.assign(mask=(("y", "x"), wet)), np.where(wet, kappa, np.nan), None, SIDE


GRIDS = {
    "square": lambda cells: (twin(cells), planted(*square(cells)[1:]), None, SIDE),
    "sphere": sphere,
    "channel": lambda cells: periodic(cells, both=False),
    "doubly periodic": lambda cells: periodic(cells, both=True),
    "island": island,
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_planted_kappa_is_approached_as_the_mesh_is_refined(grid):
    errors = []
    for cells in (16, 32, 64):
        data, kappa, wraps, length = GRIDS[grid](cells)
        epsilon = 0.03 * length**2 / cells**4  # in step with the square of the truncation error
        result = ad.invert(data, epsilon=epsilon, reading=ad.ReadOptions(periodic=wraps), uncertainty=False)
        assert result["converged"].all()
        errors.append(distance(result["kappa"], kappa))
    assert orders(errors).min() > 1
    assert errors[-1] < 0.01


def test_the_seam_leaves_no_trace():
    data, *_ = periodic(24, both=True)
    data["flux_x"] += 0.01 * np.random.default_rng(0).standard_normal((24, 24))
    options = {"closure": ad.POS(), "epsilon": 1e9, "reading": ad.ReadOptions(periodic="xy")}
    moved = ad.invert(data.roll(x=7, y=11), **options)["kappa"].roll(x=-7, y=-11)
    assert distance(moved, ad.invert(data, **options)["kappa"]) < 1e-4


def test_on_a_sheared_grid_grad_is_in_metres_for_numpy_and_for_ufl():
    grid = Grid(np.full((5, 6), 2.0), np.full((4, 7), 3.0), shear=np.full((4, 6), 0.6))
    mesh = Triangulation.of_nodes(grid, np.ones(grid.shape, bool))
    j, i = mesh.position(np.arange(mesh.size))
    u = 5 * (2 * i + 1.8 * j) - 7 * (2.4 * j)
    assert mesh.area == pytest.approx(12 * 9.6)
    assert mesh.dirichlet_energy(u) == pytest.approx(74 * mesh.area)
    space = ElementSpace(mesh)
    slope = ufl.grad(space.function(u))
    for axis, expected in enumerate((5, -7)):
        assert dolfin.assemble(compiled(space.integral(slope[axis]))) == pytest.approx(expected * mesh.area)
        np.testing.assert_allclose(space.nodal(slope[axis]), expected)


def test_coarsening_samples_the_fine_force_function_and_keeps_the_far_wall(gyre):
    fine = ad.force_function(gyre, layers=2)["force_function"]
    coarse = ad.invert(gyre, roughness=50, layers=2, coarsen=3)["force_function"]
    kept = [*range(0, 33, 3), 32]
    np.testing.assert_array_equal(coarse, fine.isel(x=kept, y=kept))


def test_a_coarsened_coast_still_lets_a_planted_kappa_fit():
    data, kappa, *_ = island(96)
    result = ad.invert(data, epsilon=1e4, coarsen=3)
    assert result["relative_error"].item() < 1e-3
    assert distance(result["kappa"], kappa[::3, ::3]) < 0.03


def test_separate_basins_do_not_affect_each_other():
    data = twin(32)
    west, east = data["x"] < 0.55 * SIDE, data["x"] > 0.6 * SIDE
    both = ad.invert(data.where(west | east), epsilon=1e6)["kappa"]
    for basin in (west, east):
        assert distance(ad.invert(data.where(basin), epsilon=1e6)["kappa"], both.where(basin)) < 1e-4


def test_a_basin_with_no_gradient_gets_no_kappa():
    data = twin(32)
    data["q"] = data["q"].where(data["x"] < 0.6 * SIDE, 4.0)
    result = ad.invert(data.where(abs(data["x"] - 0.6 * SIDE) > 0.04 * SIDE), epsilon=1e6)
    assert result["kappa"].where(data["x"] > 0.6 * SIDE).isnull().all()
    assert "no gradient" in result["message"].item()
