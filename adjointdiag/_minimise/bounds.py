"""A lower bound on x, by the augmented Lagrangian method.

Each subproblem is unconstrained, so both optimisers and the preconditioner serve unchanged. Unlike an
interior-point method it starts well from the answer on a coarser mesh or at a nearby ε.
"""

import numpy as np

from .._types import Array
from .objective import Objective


class Augmented:
    """J(x) + Σ (max(0, μ − ρ(x − bound))² − μ²) / 2ρ, with multipliers μ and stiffnesses ρ."""

    def __init__(self, objective: Objective, bound: float, multipliers: Array, stiffness: Array) -> None:
        self._objective, self._bound = objective, bound
        self._multipliers, self._stiffness = multipliers, stiffness

    def force(self, x: Array) -> Array:
        """With which the bound pushes back. At this function's minimum it is the next estimate of μ."""
        return np.maximum(0, self._multipliers - self._stiffness * (x - self._bound))

    def diagonal(self, x: Array) -> Array:
        """What the bound adds to the Hessian."""
        return self._stiffness * (self.force(x) > 0)

    def value(self, x: Array) -> float:
        added = (self.force(x) ** 2 - self._multipliers**2) / self._stiffness
        return self._objective.value(x) + float(added.sum()) / 2

    def gradient(self, x: Array) -> Array:
        return self._objective.gradient(x) - self.force(x)

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._objective.hessian(x, direction) + self.diagonal(x) * direction
