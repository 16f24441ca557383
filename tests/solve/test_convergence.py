import numpy as np
import pytest

import adjointdiag as ad
from benchmarks.one_shot import OneShot, Square
from tests.synthetic import distance, twin

OPTIMISERS = ["newton-cg", "l-bfgs-b"]
CLOSURES = [ad.GEN(), ad.POS(), ad.MixingLength(), ad.TimeScale(), ad.GM(), ad.GM(ad.POS()), ad.Anisotropic()]
CLOSURES += [ad.Skew(), ad.GM(ad.GEOMETRIC(constant=False))]


def test_both_optimisers_match_the_one_shot_solve_at_the_papers_roughness(full_gyre):
    data = full_gyre.isel(x=slice(None, None, 2), y=slice(None, None, 2))
    one_shot = OneShot(Square(data.isel(layer=1)))
    for optimiser in OPTIMISERS:
        result = ad.invert(data, layers=2, optimiser=optimiser, uncertainty=False)
        assert result["roughness"].item() == pytest.approx(7500, rel=0.005)
        assert distance(result["kappa"], one_shot.step(result["epsilon"].item())) < 1e-4


@pytest.mark.parametrize("norm", [ad.L2(), ad.H10(), ad.Hminus1()], ids=lambda norm: norm.name)
@pytest.mark.parametrize("closure", CLOSURES, ids=lambda closure: closure.name)
def test_every_closure_converges_with_every_norm_and_both_optimisers(full_gyre, closure, norm):
    options = {"closure": closure, "norm": norm, "coarsen": 8, "uncertainty": False}
    options["layers"] = None if isinstance(closure, ad.GM) else 2
    newton, lbfgs = (ad.invert(full_gyre, roughness=400, optimiser=name, **options) for name in OPTIMISERS)
    for result in (newton, lbfgs):
        assert result["converged"].all()
        assert result["roughness"].values == pytest.approx(400, rel=0.005)
    assert distance(lbfgs["kappa"], newton["kappa"]) < 0.02  # each has its own ε, within the band


@pytest.mark.parametrize(
    ("optimiser", "count"), [("newton-cg", "hessian_actions"), ("l-bfgs-b", "evaluations")]
)
def test_iterations_do_not_grow_with_the_mesh(full_gyre, optimiser, count):
    options = {"epsilon": 1e-4, "layers": 2, "optimiser": optimiser, "uncertainty": False}
    counts = [ad.invert(full_gyre, coarsen=k, **options)[count].item() for k in (8, 4, 2, 1)]
    assert counts[-1] <= counts[0] <= 15
    assert max(counts) <= counts[0] + 1


def test_epsilon_is_exactly_that_of_the_cost_function(gyre):
    result = ad.invert(gyre, closure=ad.GM(), roughness=200)
    problem = ad.Problem(gyre, closure=ad.GM(), epsilon=float(result["epsilon"][0]))
    assert problem.reduced_functional(problem.control(result["xi"].values.ravel())) == pytest.approx(
        result["cost"][0]
    )
    area, thickness, kappa = 3.84e6**2, gyre["thickness"].values, result["kappa"].values
    sizes = [
        mass_inner(psi, psi) * area
        for psi in (result["force_function_fit"] - result["force_function"]).values
    ]
    slopes = [dirichlet(level) for level in kappa]
    cost = thickness**2 @ sizes + result["epsilon"][0] * ((thickness[1:] + thickness[:-1]) / 2 @ slopes)
    assert float(result["cost"][0]) == pytest.approx(float(cost), rel=1e-9)


def mass_inner(u, v):
    """The mean of uv, by the edge-midpoint rule on each triangle, which is exact."""

    def midpoints(w):
        sw, se, nw, ne = w[:-1, :-1], w[:-1, 1:], w[1:, :-1], w[1:, 1:]
        return np.array([sw + se, se + ne, sw + ne, sw + nw, nw + ne, sw + ne]) / 2

    return float(np.mean(midpoints(u) * midpoints(v)))


def dirichlet(u):
    across, up = np.diff(u, axis=1) ** 2, np.diff(u, axis=0) ** 2
    return (across[1:].sum() + across[:-1].sum() + up[:, 1:].sum() + up[:, :-1].sum()) / 2


def test_the_statistics_can_be_recomputed_from_the_file(gyre):
    result = ad.invert(gyre, closure=ad.MixingLength(), roughness=200, layers=2).squeeze()
    kappa, xi, energy = (result[name].values for name in ("kappa", "xi", "eddy_energy"))
    area, one, psi = result["cell_area"].values, np.ones_like(kappa), result["force_function"].values
    mismatch = psi - result["force_function_fit"].values
    expected = {
        "kappa_mean": mass_inner(kappa, one),
        "kappa_energy_mean": mass_inner(kappa, energy) / mass_inner(energy, one),
        "positivity": area[kappa >= 0].sum() / area.sum(),
        "energy_positivity": (area * energy)[kappa >= 0].sum() / (area * energy).sum(),
        "energy_correlation": mass_inner(kappa, energy)
        / (mass_inner(kappa, kappa) * mass_inner(energy, energy)) ** 0.5,
        "roughness": dirichlet(xi) / mass_inner(xi, xi),
        "kappa_roughness": dirichlet(kappa) / mass_inner(kappa, kappa),
        "relative_error": (mass_inner(mismatch, mismatch) / mass_inner(psi, psi)) ** 0.5,
    }
    assert {name: result[name].item() for name in expected} == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(kappa, np.sqrt(energy) * xi, rtol=1e-9)


@pytest.mark.parametrize("data", ["too coarse a grid", "too smooth a truth"])
def test_a_roughness_out_of_reach_is_reported_with_the_nearest(gyre, data):
    with pytest.warns(ad.ConvergenceWarning, match="cannot be reached"):
        result = ad.invert(gyre, layers=2, coarsen=2) if data == "too coarse a grid" else ad.invert(twin(24))
    assert result["status"].item() == "roughness not reached" and not result["converged"].item()
    assert result["roughness"].item() == pytest.approx(float(result["history_roughness"].max()), rel=0.02)
    assert result["decrement"].item() < 1e-9


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_a_solve_that_is_cut_short_is_flagged(gyre, optimiser):
    with pytest.warns(ad.ConvergenceWarning, match="NOT CONVERGED: the limit of 1 iterations"):
        options = {"epsilon": 1e9, "norm": ad.Hminus1(), "max_iterations": 1, "optimiser": optimiser}
        result = ad.invert(gyre, closure=ad.POS(), layers=2, **options)
    assert result["status"].item() == "not converged" and not result["converged"].item()


def test_the_saddle_at_zero_does_not_pass_for_a_minimum(gyre):
    class Timid(ad.POS):
        controls = (ad.Control(initial=1e-12),)

    usual = ad.invert(gyre, closure=ad.POS(), roughness=100, layers=2)
    timid = ad.invert(gyre, closure=Timid(), epsilon=usual["epsilon"].item(), layers=2)
    assert timid["cost"].item() == pytest.approx(usual["cost"].item(), rel=1e-6)


def test_pos_says_so_when_an_up_gradient_flux_leaves_it_zero():
    with pytest.warns(ad.ConvergenceWarning):
        result = ad.invert(twin(16, lambda s, t: -500 + 0 * s), closure=ad.POS(), roughness=1e4)
    assert abs(result["kappa"]).max() < 1e-2
    assert "κ is zero here" in result["message"].item()


@pytest.mark.parametrize(
    ("closure", "mean", "weighted", "correlation", "error"),
    [
        (ad.GEN(), [549, 638, 49], [217, 1262, 457], [0.02, 0.27, 0.25], [9.8, 1.65, 1.02]),
        (ad.POS(), [2418, 1161, 1064], [3246, 2152, 2178], [0.14, 0.35, 0.65], [38, 3.2, 3.4]),
        (ad.GM(), [112, -649], None, None, [6.1, 4.6, 6.5]),
    ],
    ids=["GEN", "POS", "GM"],
)
def test_full_size_results_match_an_independent_implementation(
    reference_gyre, closure, mean, weighted, correlation, error
):
    result = ad.invert(reference_gyre, closure=closure, uncertainty=False)
    assert result["converged"].all()
    assert result["kappa_mean"].values == pytest.approx(mean, rel=0.02, abs=5)
    assert 100 * result["relative_error"].values == pytest.approx(error, rel=0.02)
    if weighted:
        assert result["kappa_energy_mean"].values == pytest.approx(weighted, rel=0.02)
        assert result["energy_correlation"].values == pytest.approx(correlation, abs=0.01)
