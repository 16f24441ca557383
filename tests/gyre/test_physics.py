"""The model against conservation laws and solutions that are known on paper."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

from adjointdiag._gyre import PRESETS, Schedule, preset, simulate
from adjointdiag._gyre.averages import Averages
from adjointdiag._gyre.model import LayeredModel

DAY = 86400.0


def unforced(cells, name="three-layer", **changes):
    still = {"viscosity": 0.0, "bottom_drag": 0.0, "wind_stress": 0.0, "slip_length": math.inf}
    return replace(preset(name, cells), **still | changes)


def laplacian(field, h):
    return np.diff(field, 2, axis=-1)[..., 1:-1, :] / h**2 + np.diff(field, 2, axis=-2)[..., 1:-1] / h**2


def stretching(gyre, psi):
    stress = np.array(gyre.coupling)[:, None, None] * np.diff(psi, axis=0)
    return np.diff(stress, axis=0, prepend=0, append=0) / np.array(gyre.thickness)[:, None, None]


def with_stream_function(gyre, psi):
    q = gyre.beta * gyre.nodes[:, None] + stretching(gyre, psi)
    q[:, 1:-1, 1:-1] += laplacian(psi, gyre.spacing)
    return LayeredModel(gyre, q)


def dipoles(gyre, width=0.08, strength=2e5):
    """A stream function of one dipole in each layer, each at its own angle, away from the walls."""
    x, y = np.meshgrid(gyre.nodes / gyre.size - 0.5, gyre.nodes / gyre.size - 0.5)
    angles = np.arange(len(gyre.thickness))[:, None, None] * 0.02
    return (
        strength * (x * np.cos(angles) + y * np.sin(angles)) / width * np.exp(-(x**2 + 2 * y**2) / width**2)
    )


@pytest.mark.parametrize(
    ("name", "radii"), [("three-layer", [40.0, 23.0]), ("five-layer", [33.1, 16.7, 10.8, 10.2])]
)
def test_deformation_radii_are_the_papers(name, radii):
    assert preset(name).deformation_radii / 1e3 == pytest.approx(radii, abs=0.05)


@pytest.mark.parametrize("cells", [4, 5, 6, 31, 48])
@pytest.mark.parametrize("name", PRESETS)
def test_stream_function_solves_its_equation_on_any_grid(name, cells):
    gyre = replace(preset(name, cells), size=cells * 15e3)
    q = np.random.default_rng(0).normal(0, 1e-4, gyre.shape)
    psi = LayeredModel(gyre, q).psi
    rest = gyre.beta * gyre.nodes[:, None] + stretching(gyre, psi)
    assert np.abs(laplacian(psi, gyre.spacing) + (rest - q)[:, 1:-1, 1:-1]).max() < 1e-4 * 1e-4
    walls = np.concatenate([psi[:, 0], psi[:, -1], psi[:, :, 0], psi[:, :, -1]], axis=1)
    assert np.ptp(walls, axis=1).max() == 0


@pytest.mark.parametrize("name", PRESETS)
def test_each_layer_keeps_its_mass(name):
    model = LayeredModel(preset(name, 33))
    model.advance(1000)
    displacement = np.diff(model.psi, axis=0)
    assert np.abs(displacement[:, 0, 0]).min() > 0  # it took a shift of the walls' values to keep it
    assert np.abs(trapezoid(trapezoid(displacement))).max() < 1e-7 * np.abs(displacement).sum()


def test_energy_changes_only_by_the_error_of_the_time_step():
    drifts = []
    for steps in (200, 800):
        gyre = unforced(48, time_step=20 * DAY / steps)
        model = with_stream_function(gyre, dipoles(gyre, width=0.15))
        before, start = model.energy(), model.psi.copy()
        model.advance(steps)
        assert np.linalg.norm(model.psi - start) > 0.3 * np.linalg.norm(start)
        drifts.append(abs(model.energy() / before - 1))
    assert drifts[1] < min(1e-4, drifts[0] / 10)


def test_each_layer_conserves_enstrophy():
    gyre = unforced(64, beta=0.0, time_step=600.0)
    model = with_stream_function(gyre, dipoles(gyre))
    start = model.q.copy()
    model.advance(600)
    assert np.linalg.norm(model.q - start) > 0.3 * np.linalg.norm(start)
    assert (model.q**2).sum(axis=(1, 2)) == pytest.approx((start**2).sum(axis=(1, 2)), rel=1e-4, abs=0)


def test_basin_mode_has_its_frequency_to_second_order():
    errors = []
    for cells in (24, 48):
        gyre = unforced(cells, time_step=1800.0)
        x, k = gyre.nodes, np.pi * np.sqrt(2) / gyre.size
        envelope = np.outer(*2 * [np.sin(np.pi * x / gyre.size)])
        model = with_stream_function(gyre, np.broadcast_to(envelope * np.cos(k * x), gyre.shape))
        period = 2 * np.pi / (gyre.beta / (2 * k))  # of ψ = envelope · cos(kx + 2πt / period)
        model.advance(round(period / gyre.time_step))
        basis = np.stack([envelope * np.cos(k * x), -envelope * np.sin(k * x)], axis=-1).reshape(-1, 2)
        cosine, sine = np.linalg.lstsq(basis, model.psi[0].ravel(), rcond=None)[0]
        turns = 1 + np.arctan2(sine, cosine) / (2 * np.pi)
        errors.append(abs(turns * period / (model.steps * gyre.time_step) - 1))
    assert errors[1] < 0.005
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_weak_wind_drives_the_sverdrup_transport():
    gyre = replace(preset("three-layer", 64), wind_stress=0.0008, bottom_drag=0.0)
    means = simulate(gyre, Schedule(spin_up=100, days=300))
    transport = (means.psi * means.thickness).sum("layer").values
    x, y = np.meshgrid(gyre.nodes / gyre.size, gyre.nodes / gyre.size)
    line = 0.5 + 0.2 * (x - 0.5)
    shape = np.where(y < line, -0.9 * np.sin(np.pi * y / line), np.sin(np.pi * (y - line) / (1 - line)) / 0.9)
    from_west = cumulative_trapezoid(2 * np.pi * 0.0008 / 1000 * shape / 2e-11, x, initial=0)
    sverdrup = from_west - from_west[:, -1:]
    interior = np.s_[6:-6, 20:-6]
    assert np.linalg.norm((transport - sverdrup)[interior]) < 0.05 * np.linalg.norm(sverdrup[interior])
    assert transport[16, 20] > 0 > transport[48, 20]


@pytest.mark.parametrize("slip_length", [120e3, 600e3])
def test_flow_slips_partly_along_the_wall(slip_length):
    gyre = replace(preset("three-layer", 64, viscosity=2e5), slip_length=slip_length)
    model = LayeredModel(gyre)
    model.advance(1500)
    across = np.polynomial.Polynomial.fit(gyre.nodes[:5], model.psi[2, 16, :5], 4)
    assert across.deriv(1)(0) / across.deriv(2)(0) == pytest.approx(slip_length, rel=0.1)


def budget_residual(cells):
    """What is left of the mean PV budget, relative to the divergence of the eddy flux."""
    gyre = replace(preset("three-layer", cells, viscosity=2e4, time_step=1800.0), bottom_drag=1e-6)
    model, averages, h = with_stream_function(gyre, dipoles(gyre, 0.2, 3e5)), Averages(gyre, 1), gyre.spacing
    start = model.q.copy()
    for _ in range(200):
        model.advance()
        averages.add(0, model.q, model.psi)
        model.advance()
    mean = averages.statistics()

    def divergence(east, north):
        return np.gradient(east, h, axis=2) + np.gradient(north, h, axis=1)

    v, u = np.gradient(mean["psi"], h, axis=2), -np.gradient(mean["psi"], h, axis=1)
    vorticity = mean["q"] - gyre.beta * gyre.nodes[:, None] - stretching(gyre, mean["psi"])
    eddies = divergence(mean["flux_x"], mean["flux_y"])
    residual = (model.q - start) / (400 * 1800.0) + divergence(u * mean["q"], v * mean["q"]) + eddies
    residual[:, 1:-1, 1:-1] -= gyre.viscosity * laplacian(vorticity, h)
    residual[0] -= gyre.wind_forcing()
    residual[-1] += gyre.bottom_drag * vorticity[-1]
    inside = np.s_[:, cells // 8 : -cells // 8, cells // 8 : -cells // 8]
    return np.linalg.norm(residual[inside], axis=(1, 2)) / np.linalg.norm(eddies[inside], axis=(1, 2))


def test_mean_pv_budget_closes_as_the_grid_is_refined():
    coarse, fine = budget_residual(80), budget_residual(160)
    assert fine.max() < 0.1
    assert (coarse / fine).min() > 3


def test_eddy_statistics_are_those_of_the_departures_from_the_mean():
    gyre, rng = preset("three-layer", 8), np.random.default_rng(1)
    psi, q = rng.normal(3e3, 1e3, (7, *gyre.shape)), rng.normal(4e-5, 1e-5, (7, *gyre.shape))
    averages = Averages(gyre, 2)
    for sample in range(7):
        averages.add(sample % 2, q[sample], psi[sample])
    psi, q = psi - psi.mean(axis=0), q - q.mean(axis=0)
    u, v = (sign * np.gradient(psi, gyre.nodes, axis=axis, edge_order=2) for sign, axis in ((-1, 2), (1, 3)))
    upper, lower = psi[:, 0] - psi[:, 1], psi[:, 1] - psi[:, 2]
    potential = (2.97e-7 * upper**2 + 5.6e-7 * lower**2) / (4 * 750)
    for name, level, samples in (
        ("flux_x", 0, (u * q)[:, 0]),
        ("flux_y", 2, (v * q)[:, 2]),
        ("stress_x", 0, 2.97e-7 * (u[:, 0] + u[:, 1]) / 2 * upper),
        ("stress_y", 1, 5.6e-7 * (v[:, 1] + v[:, 2]) / 2 * lower),
        ("eddy_energy", 1, (u**2 + v**2)[:, 1] / 2 + potential),
    ):
        np.testing.assert_allclose(averages.statistics()[name][level], samples.mean(axis=0), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "spacing", "viscosity"), [("three-layer", 7500, 100), ("five-layer", 3750, 10)]
)
def test_presets_step_at_the_papers_resolution(name, spacing, viscosity):
    gyre = preset(name, PRESETS[name].cells)
    assert (gyre.spacing, gyre.viscosity) == (spacing, viscosity)
    model = LayeredModel(gyre)
    model.advance(10)
    gained = (model.q[0] - gyre.beta * gyre.nodes[:, None])[50:-50, 50:-50]
    expected = 10 * gyre.time_step * gyre.wind_forcing()[50:-50, 50:-50]
    assert np.linalg.norm(gained - expected) < 0.01 * np.linalg.norm(expected)
