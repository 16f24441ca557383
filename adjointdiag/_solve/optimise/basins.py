"""Separate basins are separate problems, and a small one may be lost in the round-off of J.

So a small decrement does not show that it has converged. Its part of the gradient is accurate all the same,
and so it is judged by the size of its own Newton step, and minimised by integrating that gradient.
"""

import numpy as np

from ..._support.types import Array
from .objective import Objective


class Within:
    """The change in J as the ``free`` entries move from x, by Simpson's rule on the gradient."""

    def __init__(self, objective: Objective, x: Array, free: Array) -> None:
        self._objective, self._start, self._free = objective, x, free
        self._slope = self.gradient(x)

    def confined(self, x: Array) -> Array:
        return np.where(self._free, x, self._start)

    def value(self, x: Array) -> float:
        step = self.confined(x) - self._start
        if not step.any():
            return 0.0
        change = float((self._slope + 4 * self.gradient(x - step / 2) + self.gradient(x)) @ step) / 6
        return change if np.isfinite(change) else np.inf

    def gradient(self, x: Array) -> Array:
        return self._free * self._objective.gradient(self.confined(x))

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._free * self._objective.hessian(self.confined(x), self._free * direction)
