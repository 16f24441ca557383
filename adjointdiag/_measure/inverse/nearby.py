"""The minimum for data that differ little from those just fitted, from the factor that is still in hand.

Leaving out a time block changes the gradient by δg, and to first order moves ξ by −P⁻¹δg. It changes the
Hessian too, and conjugate gradients make up for that. They are trusted only if they converge at once. For a κ
with detail that the noise decides they crawl, and a small residual then says nothing of ξ.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..._solve.mesh.observations import Observations
from ..._solve.optimise.newton import newton_cg
from ..._solve.optimise.objective import Reduced
from ..._solve.optimise.solver import Solve
from ..._solve.tape.problem import TapedProblem
from ..._support.types import Array
from .poisson import PoissonSolver

_FIRST, _SETTLED = 0.5, 3e-4  # the Newton decrement over twice the fall in J: after one step, and at the end
_STEPS = 5
_BASIN = 0.05  # of its own change, which another step may still make


def solve_nearby(
    whole: PoissonSolver, solve: Solve, observations: Observations
) -> tuple[TapedProblem, Solve] | None:
    """Return None where the fit's factors cannot be reused: at a bound, or if the steps do not settle."""
    if whole.method.lower_bound is not None or whole.problem.even:
        return None
    meshes = zip(observations.meshes, whole.problem.observations.meshes, strict=True)
    if not all(np.array_equal(ours.active, theirs.active) for ours, theirs in meshes):
        return None
    problem = TapedProblem(observations, whole.problem.plugins)
    problem.record(solve.x)
    problem.set_epsilon(solve.epsilon)
    objective, metric = Reduced(problem.functional, Counter()), whole.metric

    start = objective.value(solve.x)

    def left(x: Array) -> float:
        gradient = objective.gradient(x)
        return float(gradient @ metric.solve(gradient)) / max(2 * (start - objective.value(x)), 1e-300)

    x, _ = newton_cg(objective, metric, solve.x, _SETTLED, 1)
    if not (decrement := left(x)) < _FIRST:
        return None
    if decrement > _SETTLED:
        x, _ = newton_cg(objective, metric, x, _SETTLED / decrement / 2, _STEPS)
    # A small separate basin does not show in the decrement.
    step = metric.solve(objective.gradient(x))
    if not left(x) <= _SETTLED or problem.unsettled(x - solve.x, step, _BASIN).any():
        return None
    return problem, replace(solve, x=x, roughness=problem.roughness(x))
