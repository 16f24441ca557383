"""A lower bound on x, by Mehrotra's primal-dual interior-point method.

The slack u = x − bound and its multiplier s stay positive while the gap u·s closes. Each step minimises J
plus a quadratic model of the barrier, which is unconstrained, so both optimisers serve unchanged and the
preconditioner only gains a diagonal.
"""

import numpy as np

from .._types import Array
from .objective import Metric, Objective

_CORRECTORS = 6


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
        """As far along the step as keeps everything positive."""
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
