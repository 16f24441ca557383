"""Cells against the mathematics: derivatives, rates of convergence, and dense linear algebra."""

import numpy as np
import pytest
import scipy.special

import adjointdiag as ad
from tests.synthetic import distance, orders, planted, square, twin
from tests.volumes import STEP, box, channel, part

pytestmark = pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
ufl = ad.ufl


class Saturating(ad.Closure):
    """Not a polynomial, with the gradient of its field and a scalar beside it."""

    controls = (ad.Control("shape", initial=0.5), ad.Control("size", scalar=True, initial=900.0))

    def diffusivity(self, xi, fields):
        return xi[1] * ufl.tanh(xi[0] + fields["eddy_energy"] / 0.1 + 1e9 * ufl.grad(xi[0]) ** 2)


class Robust(ad.Norm):
    def density(self, mismatch, fields):
        return (
            ufl.sqrt(1e6 + mismatch**2 + 1e9 * mismatch.dx(0) ** 2)
            + 1e-24 * fields.inverse_laplacian(mismatch) ** 2
        )


@pytest.fixture(scope="module")
def small():
    return part(channel(), slice(0, 12), slice(0, 14), time=[0])


CLOSURES = [
    "gen",
    "pos",
    "mixing-length",
    "time-scale",
    "constant",
    "skew",
    "anisotropic",
    "tensor",
    "positive-tensor",
]
CLOSURES += [
    "gm",
    "gm-pos",
    "gm-mixing-length",
    "gm-time-scale",
    "gm-geometric",
    "gm-geometric-field",
    Saturating(),
]


@pytest.mark.parametrize(
    ("closure", "norm"),
    [(c, n) for c in CLOSURES for n in ("l2", "h1", "h-1")] + [("pos", Robust())],
    ids=lambda plugin: getattr(plugin, "name", plugin),
)
def test_taylor_remainders_fall_at_orders_two_and_three(small, closure, norm):
    fitted = ad.invert(
        small, closure="gm" if "gm" in str(closure) else "gen", norm=norm, layers=2, uncertainty=False
    )
    problem = ad.Problem(small, closure=closure, norm=norm, layer=2, epsilon=fitted["epsilon"].item())
    functional = problem.reduced_functional
    start = np.asarray(problem.control())
    random = np.random.default_rng(0)
    size = np.where(start == 0, abs(start).max() or 500 / abs(problem.kappa(1.0)).mean().item(), start)
    x, direction = size * random.uniform(0.5, 1.5, len(start)), size * random.uniform(-0.5, 1, len(start))

    value, gradient = float(functional(problem.control(x))), np.asarray(functional.derivative())
    action, steps = np.asarray(functional.hessian(problem.control(direction))), 0.004 / 2 ** np.arange(3)
    first = (
        np.array([float(functional(problem.control(x + h * direction))) for h in steps])
        - value
        - steps * (gradient @ direction)
    )
    second = first - steps**2 / 2 * (direction @ action)
    assert orders(first) == pytest.approx([2, 2], abs=0.1)
    if "pos" in str(closure) or isinstance(closure, Saturating):
        assert orders(second) == pytest.approx([3, 3], abs=0.1)
    else:  # J is quadratic, so nothing is left but round-off
        assert np.abs(second / first).max() < 1e-5


def dense(data, level):
    """The definitions, face by face, on a closed or periodic level: Ψp = A⁺Bκ, Ψe = A⁺b, and areas of 1."""
    fraction, q = data.hFacC.values[level], data.THETA.values[0, level]
    number, count = np.cumsum(fraction > 0).reshape(q.shape) - 1, (fraction > 0).sum()
    laplacian, coupling, load = np.zeros((count, count)), np.zeros((count, count)), np.zeros(count)
    for letter, opening, (dj, di) in (("U", data.hFacW, (0, 1)), ("V", data.hFacS, (1, 0))):
        flow, total = (data[name].values[0, level] for name in (f"{letter}VEL", f"{letter}VELTH"))
        for j, i in np.argwhere(opening.values[level] > 0):
            pair, sign = [number[j - dj, i - di], number[j, i]], np.array([-1.0, 1.0])
            weight = opening.values[level, j, i] / fraction[fraction > 0].mean()
            laplacian[np.ix_(pair, pair)] += np.outer(sign, sign)
            coupling[np.ix_(pair, pair)] += weight * (q[j, i] - q[j - dj, i - di]) * sign[:, None] / 2
            load[pair] -= (
                sign * weight * STEP * (total[j, i] - flow[j, i] * (q[j, i] + q[j - dj, i - di]) / 2)
            )
    return laplacian, coupling, load, fraction > 0


@pytest.fixture(scope="module")
def basin():
    """Walls all round a part of the ridge, which has partial cells."""
    data = part(channel(), slice(0, 22), slice(14, 40), time=[0]).copy(deep=True)
    data.hFacC[:, -1] = data.hFacC[..., 0] = data.hFacC[..., -1] = 0
    for name, axis in (("hFacW", -1), ("hFacS", -2)):
        data[name].values = np.minimum(data.hFacC.values, np.roll(data.hFacC.values, 1, axis))
    assert len(np.unique(data.hFacC[6])) > 4
    return data


@pytest.mark.parametrize("optimiser", ["newton-cg", "l-bfgs-b"])
@pytest.mark.parametrize("norm", ["l2", "h1", "h-1"])
def test_both_optimisers_agree_with_a_one_shot_solve_and_the_resolution_with_a_dense_trace(
    basin, norm, optimiser
):
    result = ad.invert(basin, layers=7, norm=norm, optimiser=optimiser, resolution="3cells")
    laplacian, coupling, load, wet = dense(basin, 6)
    inverse = np.linalg.pinv(laplacian, hermitian=True, rcond=1e-10)
    metric = {"h1": inverse, "l2": STEP**2 * inverse @ inverse, "h-1": STEP**4 * inverse @ inverse @ inverse}[
        norm
    ]
    fitting = coupling.T @ metric @ coupling
    hessian = fitting + result["epsilon"].item() * laplacian
    assert (
        distance(result["kappa"].values[0][wet], np.linalg.solve(hessian, coupling.T @ metric @ load)) < 1e-4
    )

    freedom = np.trace(np.linalg.solve(hessian, fitting))
    assert wet.sum() * (STEP / 1e3 / result["resolution"].item()) ** 2 == pytest.approx(freedom, rel=0.05)
    assert result["resolution"].item() == pytest.approx(60, rel=0.01)
    assert (STEP**2 / result["resolution_length"] ** 2).sum() == pytest.approx(freedom, rel=0.1)


def test_a_fit_at_a_given_epsilon_reports_the_resolution_that_gives_that_epsilon(basin):
    for closure in ("gen", "pos"):
        asked = ad.invert(basin, layers=2, closure=closure, resolution="100km", uncertainty=False)
        given = ad.invert(
            basin, layers=2, closure=closure, epsilon=asked["epsilon"].item(), uncertainty=False
        )
        assert given["resolution"].item() == pytest.approx(100, rel=0.03)


def manufactured(sphere):
    """F = −κ∇q, with no gradient across any wall of the box or of its island; and Ψ for a constant κ."""
    degree = np.radians(30) * 6.371e6

    def fields(s, t, kappa):
        width, height = (degree * np.cos(np.radians(30 + 30 * t)), degree) if sphere else (1e6, 1e6)
        a, b = 8 * np.pi * s, 8 * np.pi * t
        slopes = -8 * np.pi * np.sin(a) / width + 0 * t, -8 * np.pi * 0.7 * np.sin(b) / height + 0 * s
        return np.cos(a) + 0.7 * np.cos(b), *(-kappa(s, t) * slope for slope in slopes)

    return fields


@pytest.mark.parametrize("where", ["plane", "sphere", "island"])
def test_a_manufactured_solution_converges_at_second_order(where):
    fields = manufactured(where == "sphere")
    shape = {"sphere": where == "sphere", "island": where == "island"}

    def kappa(s, t):
        return 1000 + 300 * np.cos(np.pi * s) * np.cos(np.pi * t)

    force_errors, kappa_errors = [], []
    for cells in (32, 64, 128):
        uniform = box(cells, cells, lambda s, t: fields(s, t, lambda s, t: 1.0), **shape)
        wet = uniform.q.notnull().values
        psi = ad.force_function(uniform, boundary="no-flux")["force_function"].values[0][wet]
        force_errors.append(distance(psi - psi.mean(), uniform.q.values[wet] - uniform.q.values[wet].mean()))

        data = box(cells, cells, lambda s, t: fields(s, t, kappa), **shape)
        found = ad.invert(data, resolution="4cells", norm="h1", uncertainty=False)["kappa"].values[0]
        unit = (np.arange(cells) + 0.5) / cells
        kappa_errors.append(distance(found[wet], kappa(unit, unit[:, None])[wet]))
    assert orders(force_errors) == pytest.approx([2, 2], abs=0.15)
    assert (orders(kappa_errors) > 1.85).all(), kappa_errors


def test_nodal_data_may_ask_for_no_flux_coasts():
    errors = []
    for cells in (16, 32, 64):
        _, s, t = square(cells)
        data, kappa = twin(cells), planted(s, t)
        data["q"].values = np.cos(np.pi * s) + 0.5 * np.cos(np.pi * t)
        data["flux_x"].values = kappa * np.pi * np.sin(np.pi * s) / 1e6
        data["flux_y"].values = kappa * 0.5 * np.pi * np.sin(np.pi * t) / 1e6
        result = ad.invert(data, boundary="no-flux", resolution="2cells", uncertainty=False)
        errors.append(distance(result["kappa"], kappa))
    assert (orders(errors) > 1.5).all() and errors[-1] < 0.005, errors


def closure(formula):
    return type("Mine", (ad.Closure,), {"diffusivity": lambda self, xi, fields: formula(xi, fields)})()


def _vectors(e, f):
    matrix = ufl.as_matrix([[1 + e, e], [2 * e, 3]])
    return ufl.det(matrix) + ufl.tr(ufl.inv(matrix) * matrix) + ufl.inner(ufl.sym(matrix), ufl.skew(matrix))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *(
            (lambda e, f, name=name: getattr(ufl, name)(e), getattr(np, name))
            for name in ("sqrt", "exp", "cos", "sin", "tan", "cosh", "sinh", "tanh")
        ),
        (
            lambda e, f: ufl.ln(e) * ufl.atan(e) + ufl.asin(e) - ufl.acos(e),
            lambda e: np.log(e) * np.arctan(e) + np.arcsin(e) - np.arccos(e),
        ),
        (
            lambda e, f: ufl.erf(e) + ufl.bessel_J(1, e) + ufl.bessel_K(0, e),
            lambda e: scipy.special.erf(e) + scipy.special.j1(e) + scipy.special.k0(e),
        ),
        (lambda e, f: ufl.atan_2(e, 0.01) + 2**e + e**-0.3, lambda e: np.arctan2(e, 0.01) + 2**e + e**-0.3),
        (
            lambda e, f: ufl.max_value(e, 0.01) * abs(ufl.min_value(e, 0.01) - 1) * ufl.sign(e),
            lambda e: np.maximum(e, 0.01) * (1 - np.minimum(e, 0.01)),
        ),
        (
            lambda e, f: ufl.conditional(ufl.And(e > 0.005, ufl.Not(ufl.ge(e, 0.01))), 2, e),
            lambda e: np.where((e > 0.005) & (e < 0.01), 2, e),
        ),
        (_vectors, lambda e: 3 * (1 + e) - 2 * e**2 + 2),
        (lambda e, f: ufl.diff((v := ufl.variable(e)) ** 3, v), lambda e: 3 * e**2),
        (
            lambda e, f: (
                ufl.dot(ufl.grad(f["x"]), ufl.perp(ufl.grad(3 * f["y"]))) + ufl.div(ufl.grad(f["x"]))
            ),
            lambda e: -3 + 0 * e,
        ),
    ],
)
def test_a_plugins_formula_means_on_cells_what_it_says(small, formula, expected):
    mine = closure(lambda xi, fields: xi * formula(fields["eddy_energy"], fields))
    kappa = ad.Problem(small, closure=mine, layer=2, epsilon=1.0).kappa(1.0).values[0]
    wet = small.hFacC.values[1] > 0
    np.testing.assert_allclose(kappa[wet], expected(small.eddy_energy.values[0, 1][wet]), rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "complaint"),
    [
        (lambda xi, f: xi * ufl.cell_avg(f["eddy_energy"]), "Mine cannot run.*CellAvg"),
        (lambda xi, f: xi("+"), "Mine cannot run.*Restricted"),
        (lambda xi, f: xi + ufl.div(ufl.grad(xi)), "grad twice"),
    ],
)
def test_what_cells_cannot_evaluate_is_named(small, formula, complaint):
    with pytest.raises(ad.InputError, match=complaint):
        ad.invert(small, closure=closure(formula))
