"""What the optimisers see: a function of a NumPy vector with two derivatives, and a metric to move in."""

from collections import Counter
from typing import Any, Protocol

import numpy as np

from ..._support.types import Array
from ..tape.vector import Vector


class Objective(Protocol):
    def value(self, x: Array) -> float:
        """Infinite wherever the function is not defined."""

    def gradient(self, x: Array) -> Array: ...

    def hessian(self, x: Array, direction: Array) -> Array: ...


class Metric(Protocol):
    """P = FFᵀ, close to the Hessian."""

    def solve(self, gradient: Array) -> Array:
        """P⁻¹g."""

    def from_white(self, z: Array) -> Array:
        """P⁻¹Fz: a step, from variables in which P is the identity."""

    def to_white(self, gradient: Array) -> Array:
        """FᵀP⁻¹g, the transpose of :meth:`from_white`."""

    def noise(self, generator: np.random.Generator) -> Array:
        """A random gradient with no favourite direction: its covariance is close to P."""


class RenewedMetric(Metric, Protocol):
    """A metric that the solver keeps up to date."""

    epsilon: float
    """The ε at which it was last renewed."""

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        """Renew it at x, where the gradient of J has just been taken, and add ``diagonal``."""

    def squared(self, gradient: Array) -> float:
        """gᵀP⁻¹g."""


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
        """Whether J is quadratic."""

    @property
    def even(self) -> bool:
        """Whether the misfit is the same for x and for |x|."""

    @property
    def nodes(self) -> int: ...

    @property
    def perfect(self) -> float:
        """The misfit with no mismatch."""

    @property
    def no_fit(self) -> float:
        """The misfit that there is to remove."""

    def roughness(self, x: Array) -> float: ...

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Flags the entries that are too few to show in J, if ``step`` moves them by over that fraction."""


class BoundedProblem(Minimisable, Protocol):
    """What the methods for a lower bound must know of each entry of x."""

    @property
    def basins(self) -> Array:
        """The number of its group. The penalty does not see a constant added to one group."""

    @property
    def is_scalar(self) -> Array:
        """Whether it is a number of its own, and not a point of a field."""

    @property
    def control_mass(self) -> Array:
        """The area that it stands for."""

    @property
    def penalty_diagonal(self) -> Array: ...


class BoundedMetric(RenewedMetric, Protocol):
    def hold(self, held: Array) -> bool:
        """Keep these entries fixed, with the present factors. False if that takes new ones."""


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
