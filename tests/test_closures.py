"""Each closure gets back what was planted with its own formula, written here in NumPy."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from tests.synthetic import SIDE, bowl, dataset, distance, planted, square, twin

CELLS = 48
AXIS, S, T = square(CELLS)
Q, QX, QY = bowl(S, T)
ENERGY = twin(CELLS)["eddy_energy"].values


def scalars(closure):
    """The same closure, with one number for each control."""
    controls = tuple(ad.Control(control.name, scalar=True) for control in closure.controls)
    return type(
        "Scalars", (ad.Closure,), {"controls": controls, "diffusivity": staticmethod(closure.diffusivity)}
    )()


@pytest.mark.parametrize(
    ("closure", "factor", "epsilon"),
    [(ad.POS(), None, 1e7), (ad.MixingLength(), ENERGY**0.5, 1e2), (ad.TimeScale(), ENERGY, 1.0)],
    ids=["POS", "MixingLength", "TimeScale"],
)
def test_a_planted_xi_is_recovered(closure, factor, epsilon):
    xi = planted(S, T) ** 0.5 if factor is None else planted(S, T) / factor.mean()
    kappa = xi**2 if factor is None else factor * xi
    assert (
        distance(ad.invert(twin(CELLS, lambda s, t: kappa), closure=closure, epsilon=epsilon)["xi"], xi)
        < 0.01
    )


def test_a_constant_kappa_is_its_closed_form_least_squares_value(gyre):
    unit, result = ad.score(gyre, 1.0), ad.invert(gyre, closure=ad.Constant())
    squares = [ad.score(gyre, k)["relative_error"].values ** 2 for k in (-1000.0, 0.0, 1000.0)]
    vertex = 500 * (squares[0] - squares[2]) / (squares[0] - 2 * squares[1] + squares[2])
    np.testing.assert_allclose(result["kappa_mean"], vertex, rtol=1e-8)
    assert distance(result["force_function_fit"], unit["force_function_fit"] * result["kappa_mean"]) < 1e-9
    assert result["converged"].all() and (result["epsilon"] == 0).all()


def test_two_scalars_of_a_non_linear_law_are_recovered():
    class PowerLaw(ad.Closure):
        controls = (ad.Control("size", scalar=True), ad.Control("power", scalar=True, initial=0.0))

        def diffusivity(self, xi, fields):
            return xi[0] * ad.ufl.exp(xi[1] * ad.ufl.ln(fields["eddy_energy"] / 0.01))

    result = ad.invert(twin(CELLS, lambda s, t: 800 * (ENERGY / 0.01) ** 0.7), closure=PowerLaw())
    assert [float(result[name].mean()) for name in ("xi_size", "xi_power")] == pytest.approx(
        [800, 0.7], rel=0.005
    )


def test_skew_recovers_kappa_and_a_sigma_of_known_shape_and_fits_with_free_fields():
    class Patterned(ad.Skew):
        def diffusivity(self, xi, fields):
            return super().diffusivity((xi[0], xi[1] * fields["x"] / SIDE), fields)

    sigma = 2500 * S
    data = dataset(AXIS, AXIS, q=Q, flux_x=-900 * QX + sigma * QY, flux_y=-900 * QY - sigma * QX)
    result = ad.invert(data, closure=scalars(Patterned()))
    assert [float(result[name].mean()) for name in ("kappa", "xi_sigma")] == pytest.approx(
        [900, 2500], rel=0.005
    )
    free = ad.invert(data, closure=ad.Skew(), epsilon=1e4)
    assert free["relative_error"].item() < 1e-3


@pytest.mark.parametrize("flow", ["psi", "u and v"])
def test_the_two_diffusivities_of_a_tensor_are_recovered(flow):
    u, v = 0.05 + 0.1 * T, 0.1 * S
    along = (u * QX + v * QY) / (u**2 + v**2)
    data = dataset(AXIS, AXIS, q=Q, flux_x=-400 * QX - 2600 * along * u, flux_y=-400 * QY - 2600 * along * v)
    if flow == "psi":
        data["psi"] = ("y", "x"), SIDE * 0.05 * (S**2 - T - T**2), {"units": "m2 s-1"}
    else:
        data = data.assign(
            {name: (("y", "x"), 100 * w, {"units": "cm/s"}) for name, w in (("u", u), ("v", v))}
        )
    result = ad.invert(data, closure=ad.Anisotropic(), epsilon=1e12)
    assert distance(result["xi_across"], 400) < 0.01 and distance(result["xi_along"], 3000) < 0.01
    assert distance(result["kappa"], 1700) < 0.01


def layered(kappas, cells=CELLS):
    """Four layers, with S = −cκ∇(ψ̄ above − ψ̄ below). ``kappas`` gets the interfaces' E and N/M²."""
    axis, s, t = square(cells)
    q, qx, qy = bowl(s, t)
    thickness, coupling = np.array([200.0, 500, 900, 2400]), np.array([3e-7, 6e-7, 1.1e-6])
    amplitude = 1e5 * np.array([1.0, 0.5, 0.2, 0.1])[:, None, None]
    energy = twin(cells)["eddy_energy"].values * amplitude / 1e5
    depth, c = thickness[:, None, None], coupling[:, None, None]
    jump, spacing = -np.diff(amplitude, axis=0), (depth[1:] + depth[:-1]) / 2
    f0 = 1e-4
    buoyancy_frequency, m_squared = np.sqrt(f0**2 / c / spacing), f0 * jump * np.hypot(qx, qy) / spacing
    kappa = kappas(
        ((energy * depth)[1:] + (energy * depth)[:-1]) / (2 * spacing), buoyancy_frequency / m_squared
    )
    data = dataset(axis, axis, psi=amplitude * q, eddy_energy=energy)
    for name, slope in (("stress_x", qx), ("stress_y", qy)):
        data[name] = ("interface", "y", "x"), -c * kappa * jump * slope, {"units": "m2 s-2"}
    vertical = {
        "thickness": ("layer", thickness, {"units": "m"}),
        "coupling": ("interface", coupling, {"units": "m-1"}),
    }
    return data.assign(vertical), kappa


def test_gm_recovers_a_different_kappa_on_each_of_three_interfaces():
    data, kappa = layered(
        lambda energy, ratio: np.array([planted(S, T), -planted(T, S), 0.3 * planted(S, S)])
    )
    result = ad.invert(data, closure=ad.GM(), epsilon=1e-2)
    assert max(distance(found, truth) for found, truth in zip(result["kappa"], kappa, strict=True)) < 0.015
    given = xr.merge(
        [data.drop_vars(["stress_x", "stress_y"]), ad.force_function(data)["buoyancy_force_function"]]
    )
    assert distance(ad.invert(given, closure=ad.GM(), epsilon=1e-2)["kappa"], result["kappa"]) < 1e-6


def test_gm_allows_the_deeper_layers_a_smaller_basin():
    data, kappa = layered(lambda energy, ratio: np.array([planted(S, T)] * 3))
    data["mask"] = ("layer", "y", "x"), np.array([S > -1, S > -1, S < 0.9, S < 0.8])
    result = ad.invert(data, closure=ad.GM(), epsilon=1e-2)
    np.testing.assert_array_equal(result["kappa"].notnull(), data["mask"][1:])
    wet_kappa = np.where(data["mask"][1:], kappa, np.nan)
    assert result["converged"].all() and distance(result["kappa"], wet_kappa) < 0.02


def test_gm_pos_says_which_interface_comes_out_zero():
    data, _ = layered(lambda energy, ratio: np.array([900.0, 900.0, -3000.0])[:, None, None] + 0 * S)
    result = ad.invert(data, closure=ad.GM(ad.POS()), epsilon=1e8)
    assert result["converged"].all()
    assert ["κ is zero here" in message for message in result["message"].values] == [False, False, True]


@pytest.mark.parametrize("constant", [True, False])
def test_geometric_recovers_alpha(constant):
    """On a finer mesh, since this κ is singular where the interfaces are flat."""
    _, s, t = square(2 * CELLS)
    alpha = np.array([0.2, 0.05, 0.1])[:, None, None] * (1 + 0 * s if constant else planted(s, t) / 1000)
    data, _ = layered(lambda energy, ratio: alpha * energy * ratio, 2 * CELLS)
    result = ad.invert(data, closure=ad.GM(ad.GEOMETRIC(constant=constant)), epsilon=1e5)
    assert distance(result["xi"], alpha) < 0.02
