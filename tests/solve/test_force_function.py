"""Manufactured solutions: choose Ψ, give the flux −∇Ψ plus a curl, and expect Ψ back."""

import numpy as np
import pytest
from numpy import cos, pi, sin

import adjointdiag as ad
from tests.synthetic import SIDE, dataset, distance, orders, square

RADIUS = 6.371e6


def rectangle(cells, form="flux", stretch=0.0):
    unit = np.linspace(0, 1, cells + 1)
    unit += stretch * sin(2 * pi * unit) / (2 * pi)
    s, t = np.meshgrid(unit, unit)
    psi = sin(pi * s) * sin(2 * pi * t)
    fields = {"flux_divergence": 5 * pi**2 * psi / SIDE**2}
    if form == "flux":
        fields = {
            "flux_x": (-pi * cos(pi * s) * sin(2 * pi * t) - 3 * np.exp(s) * cos(3 * t)) / SIDE,
            "flux_y": (-2 * pi * sin(pi * s) * cos(2 * pi * t) + np.exp(s) * sin(3 * t)) / SIDE,
        }
    return dataset(SIDE * unit, SIDE * unit, **fields), psi


def channel(cells):
    s, t = np.meshgrid(np.arange(cells) / cells, np.linspace(0, 1, cells + 1))
    psi = (1 + cos(2 * pi * s + 1)) * sin(pi * t)
    flux_x = 2 * pi * sin(2 * pi * s + 1) * sin(pi * t) + 7
    flux_y = -pi * (1 + cos(2 * pi * s + 1)) * cos(pi * t)
    return dataset(SIDE * s[0], SIDE * t[:, 0], flux_x=flux_x / SIDE, flux_y=flux_y / SIDE), psi


def box(cells):
    s, t = 2 * pi * np.array(np.meshgrid(*[np.arange(cells) / cells] * 2))
    fluxes = {"flux_x": sin(s + 1) * sin(t) + 3, "flux_y": -cos(s + 1) * cos(t)}
    return dataset(s[0], t[:, 0], **fluxes), cos(s + 1) * sin(t)


def sphere(cells):
    """A band from 20°S to 70°N, right round the globe."""
    longitude, latitude = np.arange(2 * cells) * 180 / cells, np.linspace(-20, 70, cells + 1)
    lon, lat = np.radians(np.meshgrid(longitude, latitude))
    phase = 2 * (lat + np.radians(20))
    flux_x, flux_y = 2 * sin(2 * lon) * sin(phase) / cos(lat), -2 * (1 + cos(2 * lon)) * cos(phase)
    data = dataset(
        longitude, latitude, ("degrees_east", "degrees_north"), flux_x=flux_x / RADIUS, flux_y=flux_y / RADIUS
    )
    return data, (1 + cos(2 * lon)) * sin(phase)


def island(cells):
    """Ψ vanishes on the walls and on the shore of the middle sixteenth. The land holds rubbish."""
    axis, s, t = square(cells)
    wet = np.maximum(abs(s - 0.375), abs(t - 0.625)) > 0.125 - 1e-9
    flux_x, flux_y = -cos(4 * pi * s) * sin(4 * pi * t), -sin(4 * pi * s) * cos(4 * pi * t)
    fields = {
        name: np.where(wet, 4 * pi * flux / SIDE, 1e5)
        for name, flux in (("flux_x", flux_x), ("flux_y", flux_y))
    }
    return dataset(axis, axis, mask=wet, **fields), np.where(wet, sin(4 * pi * s) * sin(4 * pi * t), np.nan)


CASES = {
    "flux": (rectangle, None),
    "divergence": (lambda cells: rectangle(cells, "divergence"), None),
    "stretched": (lambda cells: rectangle(cells, stretch=0.6), None),
    "periodic channel": (channel, "x"),
    "doubly periodic": (box, "xy"),
    "sphere": (sphere, None),
    "island": (island, None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_force_function_converges_at_second_order(case):
    make, periodic = CASES[case]
    errors = []
    for cells in (32, 64, 128):
        data, psi = make(cells)
        found = ad.force_function(data, reading=ad.ReadOptions(periodic=periodic))["force_function"][0]
        np.testing.assert_array_equal(np.isnan(found), np.isnan(psi))
        errors.append(distance(found, psi))
    assert orders(errors) == pytest.approx([2, 2], abs=0.1)
    assert errors[-1] < 5e-3


def test_a_given_force_function_is_kept_and_its_harmonic_part_removed():
    axis, s, t = square(16)
    psi = s * (1 - s) * t * (1 - t)
    for harmonic in (0, 3 + s**2 - t**2):
        found = ad.force_function(dataset(axis, axis, force_function=psi + harmonic))["force_function"]
        assert distance(found, psi) < 1e-12


def discrete_curl(shape, seed=0):
    """A nodal flux whose P1 divergence is exactly zero: each derivative is the other's stencil, turned."""
    padded = np.random.default_rng(seed).standard_normal((shape[0] + 2, shape[1] + 2))

    def at(j, i):
        return padded[1 + j : 1 + j + shape[0], 1 + i : 1 + i + shape[1]]

    diagonal = at(1, 1) - at(-1, -1)
    ddx = 2 * (at(0, 1) - at(0, -1)) + diagonal - (at(1, 0) - at(-1, 0))
    ddy = 2 * (at(1, 0) - at(-1, 0)) + diagonal - (at(0, 1) - at(0, -1))
    return -ddy, ddx


def test_a_discrete_curl_a_thousand_times_the_flux_changes_nothing(gyre):
    gauged = gyre.copy()
    size = 1e3 * float(gyre["flux_x"].std())
    for name, curl in zip(("flux_x", "flux_y"), discrete_curl(gyre["q"].shape[1:]), strict=True):
        gauged[name] = gyre[name].copy(data=gyre[name].values.astype(float) + size * curl)
    before, after = (ad.invert(data, roughness=300, layers=2) for data in (gyre, gauged))
    assert distance(after["force_function"], before["force_function"]) < 1e-9
    assert distance(after["kappa"], before["kappa"]) < 1e-7


def test_lakes_and_channels_too_narrow_to_solve_are_nan_and_counted():
    data, _ = rectangle(24)
    wet = np.zeros((25, 25), bool)
    wet[1:10, 1:10] = wet[14:24, 12:24] = True  # two basins
    wet[5, 10:16] = wet[20, 3] = True  # a channel of six nodes, and a lake of one
    result = ad.force_function(data.assign(mask=(("y", "x"), wet)))
    solved = np.isfinite(result["force_function"][0].values)
    assert solved[1:10, 1:10].all() and solved[14:24, 12:24].all()
    assert not solved[5, 11:16].any() and not solved[20, 3] and not solved[~wet].any()
    assert result["unsolved_nodes"].item() == (wet & ~solved).sum()
