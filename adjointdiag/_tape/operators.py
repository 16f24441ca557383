"""A UFL form as a function of a vector, with its derivatives as SciPy matrices.

Each derivative is assembled at most once for each iterate, and only once in all if it is constant.
A Hessian action then costs a few sparse products, where stock dolfin-adjoint assembles again.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._plugins import Expression
from .._stack import compiled, dolfin, ufl
from .._types import Array
from .expressions import degrees, lowered
from .space import Space


class FormOperator:
    """x holds the nodal values of ``variables``, end to end. Vectors passed in are never changed later."""

    def __init__(self, space: Space, density: Expression, variables: Sequence[Expression]) -> None:
        self.space, self.variables = space, variables
        self.form = space.integral(density)
        self.degrees = degrees(lowered(density), variables)
        self._point: Array = np.empty(0)
        self._kept: dict[str, Any] = {}

    def assign(self, x: Array) -> None:
        """Give the variables these values. Other operators may share them, so do it before each assembly."""
        for variable, field in zip(self.variables, x.reshape(len(self.variables), -1), strict=True):
            self.space.assign(variable, field)

    def _at(self, x: Array, name: str, assemble: Callable[[], Any]) -> Any:
        """What ``assemble`` gives at x, kept until x changes."""
        if self._point is not x and not np.array_equal(self._point, x):
            self._kept = {}
        self._point = x
        if name not in self._kept:
            self.assign(x)
            self._kept[name] = assemble()
        return self._kept[name]

    def _derivatives(self, form: Any, direction: Expression) -> list[Any]:
        """With respect to each variable in turn; None where it is zero."""
        if form is None:
            return [None] * len(self.variables)
        forms = (
            ufl.algorithms.expand_derivatives(ufl.derivative(form, v, direction)) for v in self.variables
        )
        return [None if derivative.empty() else derivative for derivative in forms]

    def _second_derivatives(self, functional: Any) -> list[list[Any]]:
        first = self._derivatives(functional, self.space.test)
        return [_compile(self._derivatives(form, self.space.trial)) for form in first]

    def _blocks(self, forms: list[list[Any]]) -> sp.csr_array:
        zero = sp.csr_array((self.space.mesh.size,) * 2)
        blocks = [[zero if form is None else self.space.matrix(form) for form in row] for row in forms]
        return blocks[0][0] if len(blocks[0]) == 1 else sp.block_array(blocks, format="csr")


def _compile(forms: list[Any]) -> list[Any]:
    return [None if form is None else compiled(form) for form in forms]


class Load(FormOperator):
    """x ↦ ∫ density(x, φ) for each test function φ."""

    _adjoint_values: Array = np.empty(0)

    @property
    def linear(self) -> bool:
        return self.degrees <= {0, 1}

    def value(self, x: Array) -> Array:
        if self.degrees == {1}:
            return self.jacobian(x) @ x
        if self.degrees == {2}:  # Euler's theorem: the Jacobian is needed anyway unless the step is rejected
            return self.jacobian(x) @ x / 2
        return self._at(x, "value", lambda: self.space.vector(self._value_form))

    def jacobian(self, x: Array) -> sp.csr_array:
        if self.linear:
            return self._constant_jacobian
        return self._at(x, "jacobian", lambda: self._blocks(self._jacobian_forms))

    def curvature(self, x: Array, adjoint: Array) -> sp.csr_array:
        """The Hessian of adjoint·value(x)."""
        if not np.array_equal(self._adjoint_values, adjoint):
            self._adjoint_values = adjoint.copy()
            self.space.assign(self._adjoint, adjoint)
            self._kept.pop("curvature", None)
        return self._at(x, "curvature", lambda: self._blocks(self._curvature_forms))

    @cached_property
    def _value_form(self) -> Any:
        return compiled(self.form)

    @cached_property
    def _jacobian_forms(self) -> list[list[Any]]:
        return [_compile(self._derivatives(self.form, self.space.trial))]

    @cached_property
    def _constant_jacobian(self) -> sp.csr_array:
        return self._blocks(self._jacobian_forms)

    @cached_property
    def _adjoint(self) -> Expression:
        return self.space.function()

    @cached_property
    def _curvature_forms(self) -> list[list[Any]]:
        return self._second_derivatives(ufl.replace(self.form, {self.space.test: self._adjoint}))


class Functional(FormOperator):
    """x ↦ ∫ density(x)."""

    @property
    def quadratic(self) -> bool:
        return self.degrees == {2}

    def value(self, x: Array) -> float:
        if self.quadratic:
            return float(x @ self.gradient(x)) / 2
        return self._at(x, "value", lambda: dolfin.assemble(self._value_form))

    def gradient(self, x: Array) -> Array:
        if self.quadratic:
            return self._constant_hessian @ x
        return self._at(x, "gradient", self._assemble_gradient)

    def hessian(self, x: Array) -> sp.csr_array:
        if self.quadratic:
            return self._constant_hessian
        return self._at(x, "hessian", lambda: self._blocks(self._hessian_forms))

    def _assemble_gradient(self) -> Array:
        zero = np.zeros(self.space.mesh.size)
        return np.concatenate(
            [zero if form is None else self.space.vector(form) for form in self._gradient_forms]
        )

    @cached_property
    def _value_form(self) -> Any:
        return compiled(self.form)

    @cached_property
    def _gradient_forms(self) -> list[Any]:
        return _compile(self._derivatives(self.form, self.space.test))

    @cached_property
    def _hessian_forms(self) -> list[list[Any]]:
        return self._second_derivatives(self.form)

    @cached_property
    def _constant_hessian(self) -> sp.csr_array:
        return self._blocks(self._hessian_forms)
