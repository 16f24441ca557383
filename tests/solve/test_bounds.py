import numpy as np
import pytest
import scipy.optimize

import adjointdiag as ad
from adjointdiag._measure.inverse import poisson
from tests.synthetic import distance


def gradient_at(problem, x):
    problem.reduced_functional(problem.control(x))
    return np.asarray(problem.reduced_functional.derivative())


@pytest.mark.parametrize("optimiser", ["newton-cg", "l-bfgs-b"])
@pytest.mark.parametrize(
    ("closure", "layer", "bound"), [(ad.GEN(), 1, 0), (ad.GEN(), 3, 200), (ad.GM(), None, 0)]
)
def test_the_bounded_solution_meets_its_optimality_conditions(gyre, closure, layer, bound, optimiser):
    result = ad.invert(
        gyre, closure=closure, layers=layer, roughness=200, lower_bound=bound, optimiser=optimiser
    )
    assert result["converged"].all()
    x = result["xi"].values.ravel()
    problem = ad.Problem(
        gyre, closure=closure, layer=layer, epsilon=float(result["epsilon"][0]), tape="stock"
    )
    gradient = gradient_at(problem, x)
    assert x.min() == bound and (x == bound).mean() > 0.05
    assert gradient.min() > -1e-4 * gradient.max()
    assert np.abs(gradient * (x - bound)).sum() < 1e-4 * float(result["cost"][0])


def test_it_is_what_an_active_set_method_finds_from_any_start(gyre):
    options = {"layers": 2, "coarsen": 2, "epsilon": 1e-3, "lower_bound": 0}
    problem = ad.Problem(gyre, layer=2, coarsen=2, epsilon=1e-3)
    slope = gradient_at(problem, 0.0)
    hessian = [problem.reduced_functional.hessian(problem.control(unit)) for unit in np.eye(len(slope))]
    root = np.linalg.cholesky(np.array(hessian))
    truth, _ = scipy.optimize.nnls(root.T, -np.linalg.solve(root, slope))
    for start in (-1e4, 0.0, 1e5):
        closure = type("From", (ad.GEN,), {"controls": (ad.Control(initial=start),)})()
        assert distance(ad.invert(gyre, closure=closure, **options)["xi"].values.ravel(), truth) < 1e-4


@pytest.mark.parametrize(("closure", "layer"), [(ad.GEN(), 2), (ad.GM(), None)])
def test_the_interior_point_method_takes_over_from_faces_that_do_not_settle(
    gyre, monkeypatch, closure, layer
):
    options = {"closure": closure, "layers": layer, "lower_bound": 0, "uncertainty": False}
    options["epsilon"] = float(ad.invert(gyre, roughness=500, **options)["epsilon"][0])
    faces = ad.invert(gyre, **options)
    monkeypatch.setattr(poisson, "_MOST_SETS", 2)
    interior = ad.invert(gyre, **options)
    assert faces["converged"].all() and interior["converged"].all()
    assert faces["factorisations"][0] < interior["factorisations"][0]
    assert distance(faces["kappa"], interior["kappa"]) < 1e-4


def test_a_bound_that_is_never_met_changes_nothing(gyre):
    free, bounded = (ad.invert(gyre, layers=2, epsilon=1e-3, lower_bound=bound) for bound in (None, -1e6))
    assert distance(bounded["kappa"], free["kappa"]) < 1e-4


def test_a_scalar_stops_at_its_bound(gyre):
    assert (ad.invert(gyre, closure=ad.Constant(), layers=2, lower_bound=5000)["xi"] == 5000).all()


def test_a_non_linear_closure_can_be_bounded(gyre):
    result = ad.invert(gyre, closure=ad.POS(), layers=2, roughness=100, lower_bound=10)
    assert result["converged"].all()
    assert result["kappa"].min() == pytest.approx(100)
