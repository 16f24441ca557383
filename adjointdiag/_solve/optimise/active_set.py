"""A lower bound on x for a quadratic J, by the primal-dual active set method.

Each step minimises J with some entries held at the bound and the others free, even to cross it. Those that do
are held in the next step, and those that J pulls away from the bound are let go. The first active set is that
of the start, which a coarser mesh or another ε has nearly right.

If no held entry would be pulled away at the minimum for that set, then that is no higher than the bounded
one, so the decrement there measures all that is left to gain.
"""

import numpy as np

from ..._support.types import Array
from .solver import BoundedSolver

_MOST_SETS = 40
_FOR_MULTIPLIERS = 1e-8  # the decrement that makes them good enough to go by; at 1e-4 the sets wander


def active_set(solver: BoundedSolver, bound: float, tolerance: float) -> bool:
    """Return False if the set of points at the bound does not settle."""
    held = solver.x <= bound + 1e-12 * abs(bound)
    solver.x = np.maximum(solver.x, bound)
    if held.all() or solver.last_epsilon == solver.problem.epsilon:
        held &= solver.evaluate(solver.x)[1] >= 0  # with another problem's set this would let go too many
    for _ in range(_MOST_SETS):
        solver.x = x = np.where(held, bound, solver.x)
        value, gradient = solver.evaluate(x)
        _hold(solver, x, held)
        solver.decrement = solver.metric.squared(gradient) / solver.size(value)
        if solver.decrement > tolerance:
            solver.count()
            goal = max(min(0.5 * tolerance, _FOR_MULTIPLIERS) / solver.decrement, 1e-12)
            solver.x, _ = solver.optimiser(solver.reduced, solver.metric, x, goal, 250)
        elif (pulled := held & _pulled(solver, x, gradient)).any():
            held = held & ~pulled
            continue
        else:
            solver.settle_basins(tolerance)
            if solver.x is x:
                return True
        held = (solver.x < bound) | (held & (solver.evaluate(solver.x)[1] >= 0))
    return False


def _pulled(solver: BoundedSolver, x: Array, gradient: Array) -> Array:
    """Where the multiplier would be negative after a Newton step, or a whole basin would rather rise.

    One held entry can pin a stiff basin, and the least error in its neighbours then hides its multiplier.
    The smoothing cancels from the basin's sum.
    """
    groups = solver.problem.basins
    rising = (np.bincount(groups, gradient) < 0)[groups]
    return rising | (gradient < solver.reduced.hessian(x, solver.metric.solve(gradient)))


def _hold(solver: BoundedSolver, x: Array, held: Array) -> None:
    """Make the metric that of this active set, with the present factors if they are near enough."""
    diagonal = np.where(held, np.inf, 0.0)
    usable = not solver.stale and not solver.diagonal[np.isfinite(solver.diagonal)].any()
    if usable and (np.array_equal(diagonal, solver.diagonal) or solver.metric.hold(held)):
        solver.diagonal = diagonal
    else:
        solver.refresh(x, diagonal)
