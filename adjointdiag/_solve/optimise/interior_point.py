"""A lower bound on x, by Mehrotra's primal-dual interior-point method.

The slack u = x − bound and its multiplier s stay positive while the gap u·s closes. Each step minimises J
plus a quadratic model of the barrier, which is unconstrained, so both optimisers serve unchanged and the
preconditioner only gains a diagonal.
"""

from __future__ import annotations

import numpy as np

from ..._support.types import Array
from .basins import Within
from .objective import Metric, Objective
from .solver import TOLERANCE, BoundedSolver

_CORRECTORS = 6


class InteriorPoint:
    """Keeps the multipliers from one solve to the next."""

    def __init__(self, bound: float, size: int) -> None:
        self._bound, self._multipliers = bound, np.zeros(size)

    def descend(self, solver: BoundedSolver, tolerance: float) -> None:
        """Converged means that both the gap and the decrement of gradient − multipliers are small."""
        interior = self._start(solver)
        while True:
            solver.x = x = self._bound + interior.slack
            self._multipliers = interior.multipliers
            value, gradient = solver.evaluate(x)
            solver.refresh(x, interior.diagonal)
            residual = gradient - interior.multipliers
            solver.decrement = max(interior.gap, solver.metric.squared(residual)) / solver.size(value)
            if solver.decrement <= tolerance and not solver.unsettled(gradient, tolerance).any():
                solver.x = np.where(interior.pinned, self._bound, x) if tolerance <= TOLERANCE else x
                return
            solver.count()
            push = interior.push(gradient, solver.metric)
            objective: Objective = solver.reduced
            if solver.decrement <= tolerance:  # changes in J are below its round-off: use its gradient
                objective = Within(objective, x, np.ones(len(x), bool))
            moved, _ = solver.optimiser(
                Pushed(objective, x, push, interior.diagonal), solver.metric, x, 1e-3, 60
            )
            interior.advance(moved - x, push)

    def _start(self, solver: BoundedSolver) -> Interior:
        """The less is known of the answer, the wider the gap that it starts with."""
        problem, x, scalar = solver.problem, solver.x, solver.problem.is_scalar
        stiffness = 2 * problem.epsilon * problem.penalty_diagonal
        for k in np.flatnonzero(scalar):  # a scalar has only the data's curvature
            curvature = solver.reduced.hessian(x, np.eye(1, len(x), k).ravel())[k]
            stiffness[k] = abs(curvature) + np.finfo(float).tiny
        gap = solver.size(solver.reduced.value(x))
        if self._multipliers.any():
            change = np.log((problem.epsilon or 1) / (solver.metric.epsilon or 1))
            gap *= np.clip(change**2 / 30, min(solver.last_decrement, 1), 1)
        shares = np.where(scalar, 1.0, problem.control_mass)
        return Interior(x - self._bound, self._multipliers, shares, stiffness, gap)


class Interior:
    """A point strictly inside the bound, with its multipliers."""

    def __init__(self, slack: Array, multipliers: Array, shares: Array, stiffness: Array, gap: float) -> None:
        """Start at the nearest point with u·s = ``gap`` · ``shares``; ``stiffness`` turns u into s."""
        self._shares, self._stiffness = shares / shares.sum(), stiffness
        product = gap * self._shares / stiffness
        difference = slack - multipliers / stiffness
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
        self.slack = np.where(difference > 0, larger, product / larger)
        self.multipliers = stiffness * product / self.slack

    @property
    def gap(self) -> float:
        """Once the gradient equals the multipliers, a convex J is within this of its least value."""
        return float(self.slack @ self.multipliers)

    @property
    def diagonal(self) -> Array:
        """What the barrier adds to the Hessian."""
        return self.multipliers / self.slack

    @property
    def pinned(self) -> Array:
        """The entries that are on the bound, but for the gap."""
        return self.diagonal > 1e3 * self._stiffness

    def push(self, gradient: Array, metric: Metric) -> Array:
        """The barrier's force in the next step.

        Mehrotra's predictor sets the gap to aim for. A solve costs a small part of a factor, so Gondzio's
        correctors follow, each lifting the products u·s that would cut the step short.
        """
        step, change, reach = self._trial(np.zeros_like(gradient), gradient, metric)
        left = (self.slack + reach * step) @ (self.multipliers + reach * change) / self.gap
        goal = min(max(left**3, 1e-3), 1.0) * self.gap * self._shares
        push = (goal - reach**2 * step * change) / self.slack
        step, change, reach = self._trial(push, gradient, metric)
        for _ in range(_CORRECTORS):
            if reach > 0.95:
                break
            further = min(1.0, 1.5 * reach + 0.1)
            products = (self.slack + further * step) * (self.multipliers + further * change)
            corrected = (
                push + np.maximum(np.clip(products, goal / 10, goal * 10) - products, -10 * goal) / self.slack
            )
            trial = self._trial(corrected, gradient, metric)
            if trial[2] < 1.01 * reach:
                break
            push, (step, change, reach) = corrected, trial
        return push

    def _trial(self, push: Array, gradient: Array, metric: Metric) -> tuple[Array, Array, float]:
        """The step in u and in s by the preconditioner alone, and how much of it can be taken."""
        step = metric.solve(push - gradient)
        change = push - self.multipliers - self.diagonal * step
        return step, change, min(_reach(self.slack, step), _reach(self.multipliers, change))

    def advance(self, step: Array, push: Array) -> None:
        """Go as far along the step as keeps everything positive."""
        change = push - self.multipliers - self.diagonal * step
        self.slack = self.slack + _reach(0.995 * self.slack, step) * step
        self.multipliers = self.multipliers + _reach(0.995 * self.multipliers, change) * change


def _reach(values: Array, step: Array) -> float:
    """The largest t up to 1 for which values + t·step is not negative."""
    return 1 / max(1.0, float((-step / values).max()))


class Pushed:
    """J(y) − push·(y − x) + ½ Σ diagonal·(y − x)²."""

    def __init__(self, objective: Objective, x: Array, push: Array, diagonal: Array) -> None:
        self._objective, self._centre, self._push, self._diagonal = objective, x, push, diagonal

    def value(self, x: Array) -> float:
        step = x - self._centre
        return self._objective.value(x) + float(step @ (self._diagonal * step / 2 - self._push))

    def gradient(self, x: Array) -> Array:
        return self._objective.gradient(x) + self._diagonal * (x - self._centre) - self._push

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._objective.hessian(x, direction) + self._diagonal * direction
