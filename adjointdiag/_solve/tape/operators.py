"""A UFL expression as a function of a vector, with its derivatives as SciPy matrices.

Each derivative is assembled at most once for each iterate, and only once in all if it is constant.
A Hessian action then costs a few sparse products, where stock dolfin-adjoint assembles again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ..._plugins import Expression
from ..._support.types import Array
from ..mesh.mesh import Mesh
from ..mesh.observations import Level


class _Operator(ABC):
    """x holds the values of its variables, end to end. Vectors passed in are never changed later."""

    def __init__(self, degrees: frozenset[float]) -> None:
        self.degrees = degrees
        self._point: Array = np.empty(0)
        self._kept: dict[str, Any] = {}

    @abstractmethod
    def assign(self, x: Array) -> None:
        """Give the variables these values. Other operators may share them, so do it before each assembly."""

    @abstractmethod
    def fingerprint(self) -> tuple[list[str], list[float]]:
        """Return the formula and the numbers in it."""

    def _at(self, x: Array, name: str, assemble: Callable[[], Any]) -> Any:
        """Return what ``assemble`` gives at x, kept until x changes."""
        if self._point is not x and not np.array_equal(self._point, x):
            self._kept = {}
        self._point = x
        if name not in self._kept:
            self.assign(x)
            self._kept[name] = assemble()
        return self._kept[name]


class Load(_Operator):
    """x ↦ ∫ density(x, φ) for each test function φ."""

    _adjoint: Array = np.empty(0)
    _transposed: tuple[sp.csr_array, sp.csc_array] | None = None

    @property
    def linear(self) -> bool:
        return self.degrees <= {0, 1}

    def value(self, x: Array) -> Array:
        if self.degrees == {1}:
            return self.jacobian(x) @ x
        if self.degrees == {2}:  # Euler's theorem: the Jacobian is needed anyway unless the step is rejected
            return self.jacobian(x) @ x / 2
        return self._at(x, "value", self._value)

    def jacobian(self, x: Array) -> sp.csr_array:
        return self._constant_jacobian if self.linear else self._at(x, "jacobian", self._jacobian)

    def transposed(self, x: Array) -> sp.csc_array:
        """Keep the Jacobian's transpose. On a small grid, making it takes longer than a product."""
        jacobian = self.jacobian(x)
        if self._transposed is None or self._transposed[0] is not jacobian:
            self._transposed = jacobian, jacobian.T
        return self._transposed[1]

    def curvature(self, x: Array, adjoint: Array) -> sp.csr_array:
        """Return the Hessian of adjoint·value(x)."""
        if not np.array_equal(self._adjoint, adjoint):
            self._adjoint = adjoint.copy()
            self._kept.pop("curvature", None)
        return self._at(x, "curvature", lambda: self._curvature(self._adjoint))

    def pattern(self, x: Array) -> sp.csr_array:
        """Return a matrix that is positive wherever the Jacobian can be non-zero at any x."""
        jacobian = self.jacobian(x)
        return sp.csr_array((np.ones(jacobian.nnz), jacobian.indices, jacobian.indptr), shape=jacobian.shape)

    @cached_property
    def _constant_jacobian(self) -> sp.csr_array:
        return self._jacobian()

    @abstractmethod
    def _value(self) -> Array: ...

    @abstractmethod
    def _jacobian(self) -> sp.csr_array: ...

    @abstractmethod
    def _curvature(self, adjoint: Array) -> sp.csr_array: ...


class Functional(_Operator):
    """x ↦ ∫ density(x)."""

    @property
    def quadratic(self) -> bool:
        return self.degrees == {2}

    def value(self, x: Array) -> float:
        return float(x @ self.gradient(x)) / 2 if self.quadratic else self._at(x, "value", self._value)

    def gradient(self, x: Array) -> Array:
        return self._constant_hessian @ x if self.quadratic else self._at(x, "gradient", self._gradient)

    def hessian(self, x: Array) -> sp.csr_array:
        return self._constant_hessian if self.quadratic else self._at(x, "hessian", self._hessian)

    def share(self, keep: Callable[[Callable[[], sp.csr_array]], sp.csr_array]) -> None:
        """Take a constant Hessian from ``keep``, which assembles it only if it has none."""
        if self.quadratic:
            self.__dict__["_constant_hessian"] = keep(self._hessian)

    @cached_property
    def _constant_hessian(self) -> sp.csr_array:
        return self._hessian()

    @abstractmethod
    def _value(self) -> float: ...

    @abstractmethod
    def _gradient(self) -> Array: ...

    @abstractmethod
    def _hessian(self) -> sp.csr_array: ...


class Functions(Protocol):
    """All that it takes to call a plugin."""

    def function(self, field: Array | None = None) -> Expression:
        """Return a UFL coefficient with a value at each point."""

    def constant(self, value: float) -> Expression: ...

    def assign(self, function: Expression, field: Array) -> None: ...

    def nodal(self, expression: Expression) -> Array:
        """Return the values of a scalar at the points."""


class Space(Functions, Protocol):
    """What a discretisation must do with a plugin's UFL."""

    @property
    def mesh(self) -> Mesh: ...

    def diffusion(
        self, kappa: Expression, mean: Expression, level: Level, controls: Sequence[Expression]
    ) -> Load:
        """Return ∫∇φ·κ∇q̄ for each tracer of the level. ``mean`` is the function that holds the first."""

    def source(self, density: Expression, variables: Sequence[Expression]) -> Load:
        """Return ∫φ density."""

    def functional(self, density: Expression, variables: Sequence[Expression]) -> Functional:
        """Return ∫ density."""

    def at_quadrature(self, expression: Expression) -> Array:
        """Return a component of κ, as :meth:`Mesh.diffusion` takes it."""
