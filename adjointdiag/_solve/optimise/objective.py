"""What the optimisers see: a function of a NumPy vector with two derivatives, and a metric to move in."""

from collections import Counter
from typing import Any, Protocol

import numpy as np

from ..._support.types import Array
from ..tape.vector import Vector


class Objective(Protocol):
    def value(self, x: Array) -> float:
        """Return J, which is infinite wherever it is not defined."""

    def gradient(self, x: Array) -> Array: ...

    def hessian(self, x: Array, direction: Array) -> Array: ...


class Metric(Protocol):
    """P = FFᵀ, close to the Hessian."""

    def solve(self, gradient: Array) -> Array:
        """Return P⁻¹g."""

    def from_white(self, z: Array) -> Array:
        """Return P⁻¹Fz: a step, from variables in which P is the identity."""

    def to_white(self, gradient: Array) -> Array:
        """Return FᵀP⁻¹g, the transpose of :meth:`from_white`."""

    def noise(self, generator: np.random.Generator) -> Array:
        """Draw a random gradient with no favourite direction: its covariance is close to P."""


class RenewedMetric(Metric, Protocol):
    """A metric that the solver keeps up to date."""

    epsilon: float
    """The ε at which it was last renewed."""

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        """Renew P at x, where the gradient of J has just been taken, and add ``diagonal``."""

    def squared(self, gradient: Array) -> float:
        """Return gᵀP⁻¹g."""


class Minimisable(Protocol):
    """J = misfit + ε penalty on a tape, whatever the constraint."""

    functional: Any
    """The ``ReducedFunctional``, once :meth:`record` has been called."""

    def record(self, start: Array) -> None: ...

    def set_epsilon(self, epsilon: float) -> None: ...

    @property
    def epsilon(self) -> float: ...

    @property
    def convex(self) -> bool:
        """Tell whether J is quadratic."""

    @property
    def even(self) -> bool:
        """Tell whether the misfit is the same for x and for |x|."""

    @property
    def nodes(self) -> int: ...

    @property
    def perfect(self) -> float:
        """Return the misfit with no mismatch."""

    @property
    def no_fit(self) -> float:
        """Return the misfit that there is to remove."""

    def roughness(self, x: Array) -> float: ...

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Flag entries that are too few to show in J, if ``step`` moves them by over that fraction."""


class Reduced:
    """An :class:`Objective` read from a pyadjoint ``ReducedFunctional``.

    A tape gives derivatives at the last point evaluated, which may be a trial that was rejected, and
    a Hessian needs the gradient's sweep before it. This class replays the tape whenever that is needed.
    """

    def __init__(self, functional: Any, counts: Counter[str]) -> None:
        self._functional, self._counts = functional, counts
        self._point: Array = np.empty(0)
        self._value = np.inf
        self._gradient: Array | None = None

    def value(self, x: Array) -> float:
        if not np.array_equal(x, self._point):
            self._counts["evaluations"] += 1
            self._point, self._gradient = x.copy(), None
            with np.errstate(all="ignore"):
                self._value = float(self._functional(Vector(x)))
        return self._value if np.isfinite(self._value) else np.inf

    def gradient(self, x: Array) -> Array:
        self.value(x)
        if self._gradient is None:
            self._gradient = self._functional.derivative().array
        return self._gradient

    def hessian(self, x: Array, direction: Array) -> Array:
        self.gradient(x)
        self._counts["hessian_actions"] += 1
        return self._functional.hessian(Vector(direction)).array


class Within:
    """The change in J as the ``free`` entries move from x, by Simpson's rule on the gradient.

    A small separate basin may be lost in the round-off of J, but its part of the gradient is accurate. So
    it is judged by the size of its own Newton step, and minimised by integrating that gradient.
    """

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
