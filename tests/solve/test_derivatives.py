import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._solve.compat import pyadjoint
from tests.synthetic import distance, orders


class Saturating(ad.Closure):
    """Not a polynomial, with a scalar beside its field."""

    controls = (ad.Control("shape", initial=0.5), ad.Control("size", scalar=True, initial=900.0))

    def diffusivity(self, xi, fields):
        return xi[1] * ad.ufl.tanh(xi[0] + fields["eddy_energy"] / 0.1)


class Robust(ad.Norm):
    """Not quadratic, with a Poisson solve of its own."""

    def density(self, mismatch, fields):
        return ad.ufl.sqrt(1e-6 + mismatch**2) - 1e-3 + 1e-19 * fields.inverse_laplacian(mismatch) ** 2


BUILT_IN = [ad.GEN(), ad.POS(), ad.MixingLength(), ad.TimeScale(), ad.Constant(), ad.Skew(), ad.Anisotropic()]
ON_INTERFACES = [ad.GM(c) for c in (*BUILT_IN[:4], ad.GEOMETRIC(), ad.GEOMETRIC(constant=False))]
NORMS = [ad.L2(), ad.H10(), ad.Hminus1()]


def name(plugin):
    return plugin.name


def problem_and_point(data, closure, norm, **options):
    """ε, the point and the direction are sized so that every term of J matters."""
    layer = None if isinstance(closure, ad.GM) else 2
    fitted = ad.invert(data, closure=closure, norm=norm, layers=layer, roughness=30, uncertainty=False)
    epsilon = float(fitted["epsilon"][0]) or 1.0
    problem = ad.Problem(data, closure=closure, norm=norm, layer=layer, epsilon=epsilon, **options)
    start = np.asarray(problem.control())
    size = np.where(start == 0, float(fitted["xi_rms"].max()), start)
    random = np.random.default_rng(0)
    return problem, size * random.uniform(0.5, 1.5, len(start)), size * random.uniform(-0.5, 1, len(start))


def derivatives(problem, x, direction):
    functional = problem.reduced_functional
    value, gradient = float(functional(problem.control(x))), np.asarray(functional.derivative())
    return value, gradient, np.asarray(functional.hessian(problem.control(direction)))


@pytest.mark.filterwarnings("ignore::adjointdiag.ConvergenceWarning")
@pytest.mark.parametrize(
    ("closure", "norm"),
    [(c, n) for c in [*BUILT_IN, *ON_INTERFACES, Saturating()] for n in NORMS] + [(ad.POS(), Robust())],
    ids=name,
)
def test_taylor_remainders_fall_at_orders_two_and_three(gyre, closure, norm):
    problem, x, direction = problem_and_point(
        gyre.isel(x=slice(None, None, 2), y=slice(None, None, 2)), closure, norm
    )
    value, gradient, action = derivatives(problem, x, direction)
    steps = 0.005 / 2 ** np.arange(3)
    values = np.array([float(problem.reduced_functional(problem.control(x + h * direction))) for h in steps])
    first = values - value - steps * (gradient @ direction)
    second = first - steps**2 / 2 * (direction @ action)
    assert orders(first) == pytest.approx([2, 2], abs=0.1)
    if isinstance(getattr(closure, "closure", closure), ad.POS | Saturating):
        assert orders(second) == pytest.approx([3, 3], abs=0.1)
    else:  # J is quadratic, so nothing is left but round-off
        assert np.abs(second / first).max() < 1e-6


@pytest.mark.filterwarnings("ignore::adjointdiag.ConvergenceWarning")
@pytest.mark.parametrize(
    ("closure", "norm", "grid"),
    [
        (ad.GEN(), ad.L2(), "square"),
        (ad.POS(), ad.Hminus1(), "square"),
        (ad.GM(ad.POS()), ad.H10(), "island"),
        (Saturating(), ad.L2(), "channel"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_fast_tape_equals_the_stock_one(gyre, closure, norm, grid):
    gyre = gyre.isel(x=slice(None, None, 2), y=slice(None, None, 2))
    if grid != "square":
        gyre["mask"] = np.hypot(gyre["x"] - 2e6, gyre["y"] - 1e6) > 4e5
    reading = ad.ReadOptions(periodic="x" if grid == "channel" else None)
    fast, stock = (
        derivatives(*problem_and_point(gyre, closure, norm, tape=tape, reading=reading))
        for tape in ("fast", "stock")
    )
    for ours, theirs in zip(fast, stock, strict=True):
        assert distance(np.atleast_1d(ours), np.atleast_1d(theirs)) < 1e-9


@pytest.mark.parametrize("closure", [ad.GEN(), ad.POS()], ids=name)
def test_a_whole_search_on_the_stock_tape_gives_the_same_kappa(gyre, closure):
    fast, stock = (
        ad.invert(gyre, closure=closure, roughness=100, layers=2, coarsen=2, tape=t)
        for t in ("fast", "stock")
    )
    assert distance(stock["kappa"], fast["kappa"]) < 1e-5


def test_pyadjoints_own_tools_accept_the_functional(gyre):
    problem, x, direction = problem_and_point(gyre, ad.POS(), ad.L2())
    functional = problem.reduced_functional
    assert isinstance(functional, pyadjoint.ReducedFunctional)
    assert pyadjoint.taylor_test(functional, problem.control(x), problem.control(direction)) > 1.9
    before = float(functional(problem.control(x)))
    assert functional(pyadjoint.minimize(functional, options={"maxiter": 3, "disp": False})) < before / 2


def test_two_live_problems_do_not_affect_each_other(gyre):
    first = problem_and_point(gyre, ad.POS(), ad.L2())
    second = problem_and_point(gyre, ad.GM(ad.POS()), ad.H10())
    alone = derivatives(*first)
    problem, x, direction = first
    problem.reduced_functional(problem.control(x))
    derivatives(*second)
    gradient = problem.reduced_functional.derivative()
    ad.invert(gyre, roughness=100)
    np.testing.assert_array_equal(gradient, alone[1])
    np.testing.assert_array_equal(problem.reduced_functional.hessian(problem.control(direction)), alone[2])


def test_runs_in_turn_agree_to_the_bit_and_spare_the_users_tape(gyre):
    own = pyadjoint.Tape()
    pyadjoint.set_working_tape(own)
    before = ad.invert(gyre, closure=ad.POS(), roughness=100, layers=2)
    ad.invert(gyre, roughness=30, layers=1, coarsen=2, tape="stock")
    after = ad.invert(gyre, closure=ad.POS(), roughness=100, layers=2)
    assert after.identical(before)
    assert pyadjoint.get_working_tape() is own and not own.get_blocks()
