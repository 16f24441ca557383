from dataclasses import dataclass

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._solve.compat import on_compile
from tests.synthetic import SIDE, bowl, distance, planted, square, twin


def closure(formula, **attributes):
    return type(
        "Mine", (ad.Closure,), {"diffusivity": lambda self, xi, fields: formula(xi, fields), **attributes}
    )()


def norm(formula):
    return type("Mine", (ad.Norm,), {"density": lambda self, d, fields: formula(d, fields)})()


def kappa(data, **options):
    result = ad.invert(data, **{"roughness": 200, "layers": 2, "uncertainty": False} | options)
    assert result["converged"].all()
    return result["kappa"]


@pytest.mark.parametrize("scale", [1e-10, 1e10])
@pytest.mark.parametrize("built_in", [ad.GEN(), ad.POS()], ids=["GEN", "POS"])
def test_the_units_of_tracer_and_flux_do_not_matter(gyre, built_in, scale):
    scaled = gyre.assign(
        {n: gyre[n].copy(data=scale * gyre[n].values.astype(float)) for n in ("q", "flux_x", "flux_y")}
    )
    assert distance(kappa(scaled, closure=built_in), kappa(gyre, closure=built_in)) < 1e-5


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_xi_does_not_matter(gyre, scale):
    assert distance(kappa(gyre, closure=closure(lambda xi, f: scale * xi)), kappa(gyre)) < 1e-5
    square_law = ad.invert(gyre, closure=ad.POS(), roughness=200, layers=2)
    epsilon = square_law["epsilon"].item() * scale**2
    found = kappa(gyre, closure=closure(lambda xi, f: (scale * xi) ** 2), roughness=None, epsilon=epsilon)
    assert distance(found, square_law["kappa"]) < 1e-3


@pytest.mark.parametrize(
    "formula",
    [
        lambda xi, f: ad.ufl.exp(xi),
        lambda xi, f: 5000 * ad.ufl.tanh(1e9 * xi),
        lambda xi, f: 1 / xi,
        lambda xi, f: 1e-6 * xi**3,
        lambda xi, f: 300 * ad.ufl.sqrt(xi),
    ],
    ids=["exp", "tanh", "reciprocal", "cube", "root"],
)
@pytest.mark.parametrize("optimiser", ["newton-cg", "l-bfgs-b"])
def test_a_non_linear_closure_needs_no_hint_to_find_a_planted_kappa(formula, optimiser):
    _, s, t = square(24)
    target = 0.98 * ad.invert(twin(24), epsilon=1e3)["roughness"].item()
    found = kappa(twin(24), closure=closure(formula), roughness=target, layers=None, optimiser=optimiser)
    assert distance(found, planted(s, t)) < 0.03


def test_a_plugin_with_the_formula_of_a_built_in_gives_its_answer(gyre):
    mine = closure(lambda xi, f: f["eddy_energy"] * xi)
    found, expected = kappa(gyre, closure=mine), kappa(gyre, closure=ad.TimeScale())
    np.testing.assert_allclose(found, expected, equal_nan=False)
    for formula, built_in in [
        (lambda d, f: 1e-7 * d * d, ad.L2()),
        (lambda d, f: d.dx(0) ** 2 + d.dx(1) ** 2, ad.H10()),
        (lambda d, f: ad.ufl.grad(f.inverse_laplacian(d)) ** 2, ad.Hminus1()),
    ]:
        assert distance(kappa(gyre, norm=norm(formula)), kappa(gyre, norm=built_in)) < 1e-3


@pytest.mark.parametrize(
    "formula",
    [
        lambda d, f: d**2 / (1e-4 + f["eddy_energy"]),
        lambda d, f: d**2 + 1e10 * ad.ufl.grad(d) ** 2,
        lambda d, f: ad.ufl.sqrt(1e-8 + d**2) - 1e-4,
        lambda d, f: d**4,
    ],
    ids=["weighted", "mixed", "robust", "quartic"],
)
def test_a_plugin_norm_leads_both_optimisers_to_one_minimum(gyre, formula):
    first = ad.invert(gyre, norm=norm(formula), roughness=200, layers=2)
    second = kappa(
        gyre, norm=norm(formula), roughness=None, epsilon=first["epsilon"].item(), optimiser="l-bfgs-b"
    )
    assert first["converged"].all()
    assert distance(second, first["kappa"]) < 1e-3


def test_a_plugin_reads_any_variable_in_si_and_takes_gradients_in_metres():
    data = twin(16, lambda s, t: 700 * (1 + s) * np.hypot(*bowl(s, t)[1:]) * SIDE)
    data["length"] = (1 + data["x"] / SIDE).assign_attrs(units="km")

    def formula(xi, fields):
        return xi * fields["length"] * ad.ufl.sqrt(ad.ufl.grad(fields["q"]) ** 2)

    result = ad.invert(data, closure=closure(formula, controls=(ad.Control(scalar=True),)))
    assert result["xi_rms"].item() == pytest.approx(0.7 * SIDE, rel=0.02)


def test_a_new_constant_epsilon_or_grid_size_compiles_nothing(gyre):
    @dataclass
    class Damped(ad.Closure):
        scale: float

        def diffusivity(self, xi, fields):
            return xi * ad.ufl.tanh(fields["eddy_energy"] / self.scale)

    ad.invert(gyre, closure=Damped(0.01), epsilon=1.0, layers=2)
    compiled = []
    with on_compile(lambda: compiled.append(True)):
        ad.invert(
            gyre,
            closure=Damped(float(np.random.default_rng().uniform(1, 2))),
            epsilon=3.0,
            layers=2,
            coarsen=2,
        )
    assert not compiled


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"closure": closure(lambda xi, f: xi * f["salt"] * f["pepper"])}, "needs 'salt', 'pepper'"),
        ({"norm": norm(lambda d, f: d**2 * f["salt"])}, "norm Mine needs 'salt'"),
        (
            {"closure": closure(lambda xi, f: 1 / 0)},
            r"Mine failed \(.*test_plugins.py, line \d+\): ZeroDivisionError",
        ),
        ({"closure": closure(lambda xi, f: np.sqrt(xi))}, "ad.ufl.sqrt"),
        ({"closure": closure(lambda xi, f: xi if xi > 0 else 0)}, "ad.ufl.conditional"),
        ({"closure": closure(lambda xi, f: None)}, "returned NoneType"),
        ({"closure": closure(lambda xi, f: 3.0)}, "does not use xi"),
        ({"closure": closure(lambda xi, f: ad.ufl.grad(xi))}, r"shape \(2,\)"),
        ({"closure": closure(lambda xi, f: xi * ad.ufl.sqrt(-f["eddy_energy"]))}, "not finite"),
        ({"closure": closure(lambda xi, f: xi, controls=("a", "b"))}, "tuple of ad.Control"),
        ({"closure": closure(lambda xi, f: xi**2, controls=(ad.Control(initial=0),))}, "nothing to fit"),
        ({"closure": ad.GEOMETRIC()}, r"inside GM"),
        ({"norm": norm(lambda d, f: d)}, "no minimum"),
        ({"norm": norm(lambda d, f: -(d**2))}, "not positive"),
    ],
)
def test_a_faulty_plugin_gets_one_clear_error(gyre, options, complaint):
    with pytest.raises(ad.InputError, match=complaint):
        ad.invert(gyre, **options)
