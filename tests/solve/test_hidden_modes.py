"""Parts of the answer that hardly show in J must be right all the same, or be flagged."""

import numpy as np
import pytest

import adjointdiag as ad
from tests.synthetic import dataset, distance, planted, square, twin

LAKE = {"y": slice(0, 7), "x": slice(0, 7)}


@pytest.mark.parametrize("weakness", [1e-2, 1e-5])
@pytest.mark.parametrize(
    "options",
    [{}, {"optimiser": "l-bfgs-b"}, {"closure": ad.POS()}, {"lower_bound": 0}],
    ids=["newton-cg", "l-bfgs-b", "POS", "bounded"],
)
def test_a_lake_with_a_faint_gradient_gets_the_kappa_that_it_has_alone(options, weakness):
    data, wet = twin(48), np.ones((49, 49), bool)
    wet[7, :8] = wet[:8, 7] = False
    for name in ("q", "flux_x", "flux_y"):
        data[name][LAKE] *= weakness
    result = ad.invert(data.assign(mask=(("y", "x"), wet)), roughness=2, **options)
    assert result["converged"].all()
    assert distance(result["kappa"][LAKE], ad.invert(data[LAKE], closure=ad.Constant())["kappa"]) < 2e-3


@pytest.mark.parametrize("epsilon", [1e20, 1e24, 1e28])
def test_a_huge_epsilon_gives_the_best_constant(epsilon):
    result = ad.invert(twin(24), epsilon=epsilon)
    assert result["converged"].all()
    assert distance(result["kappa"], ad.invert(twin(24), closure=ad.Constant())["kappa"]) < 1e-4


def test_a_field_of_a_very_different_size_is_still_fitted():
    class Two(ad.Closure):
        controls = (ad.Control("a"), ad.Control("b"))

        def diffusivity(self, xi, fields):
            return xi[0] + 1e-6 * xi[1] * fields["eddy_energy"]

    kappa = 300 + 1e5 * twin(32)["eddy_energy"].values
    result = ad.invert(twin(32, lambda s, t: kappa), closure=Two(), epsilon=1e12)
    assert result["converged"].all() and distance(result["kappa"], kappa) < 0.01


def test_a_constant_added_to_a_norm_does_not_loosen_the_stop():
    class Raised(ad.Norm):
        def density(self, mismatch, fields):
            return mismatch**2 + 1e3

    assert (
        distance(*(ad.invert(twin(24), norm=norm, epsilon=1e8)["kappa"] for norm in (Raised(), ad.L2())))
        < 1e-4
    )


def test_a_scalar_started_on_its_saddle_leaves_it():
    class Square(ad.POS):
        controls = (ad.Control(scalar=True, initial=0),)

    assert (
        distance(*(ad.invert(twin(24), closure=closure)["kappa"] for closure in (Square(), ad.Constant())))
        < 1e-4
    )


def test_a_linear_tracer_is_said_to_leave_the_mean_of_kappa_arbitrary():
    axis, s, t = square(24)
    data = dataset(axis, axis, q=axis[-1] * t, flux_x=0 * s, flux_y=-planted(s, t))
    assert "its mean is arbitrary" in ad.invert(data, epsilon=1e18)["message"].item()
    assert ad.invert(twin(24), epsilon=1e8)["message"].item() == ""
