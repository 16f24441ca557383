"""Loads and functionals whose derivatives UFL takes, and DOLFIN assembles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ...._plugins import Expression
from ...._support.types import Array
from ...compat import ufl
from ...compat.elements import compiled, dolfin
from ...mesh.mesh import Mesh
from ..expressions import degrees, lowered
from ..operators import Functional, Load
from ..space import Functions


class Assembler(Functions, Protocol):
    """What the operators need of a space of finite elements."""

    test: Expression
    trial: Expression

    @property
    def mesh(self) -> Mesh: ...

    def integral(self, density: Expression) -> Any: ...

    def vector(self, form: Any) -> Array: ...

    def matrix(self, form: Any) -> sp.csr_array: ...


class _Forms:
    def __init__(
        self, space: Assembler, densities: Sequence[Expression], variables: Sequence[Expression]
    ) -> None:
        super().__init__(degrees(lowered(densities[0]), variables))  # type: ignore[call-arg]
        self._space, self._variables = space, variables
        self._forms = [space.integral(density) for density in densities]

    def assign(self, x: Array) -> None:
        for variable, field in zip(self._variables, x.reshape(len(self._variables), -1), strict=True):
            self._space.assign(variable, field)

    def fingerprint(self) -> tuple[list[str], list[float]]:
        constants = [c for form in self._forms for c in form.coefficients() if isinstance(c, dolfin.Constant)]
        return [form.signature() for form in self._forms], list(map(float, constants))

    @cached_property
    def _value_forms(self) -> list[Any]:
        return _compile(self._forms)

    def _derivatives(self, form: Any, direction: Expression) -> list[Any]:
        """With respect to each variable in turn; None where it is zero."""
        if form is None:
            return [None] * len(self._variables)
        forms = (
            ufl.algorithms.expand_derivatives(ufl.derivative(form, v, direction)) for v in self._variables
        )
        return [None if derivative.empty() else derivative for derivative in forms]

    def _second_derivatives(self, functional: Any) -> list[list[Any]]:
        first = self._derivatives(functional, self._space.test)
        return [_compile(self._derivatives(form, self._space.trial)) for form in first]

    def _blocks(self, forms: list[list[Any]]) -> sp.csr_array:
        zero = sp.csr_array((self._space.mesh.size,) * 2)
        blocks = [[zero if form is None else self._space.matrix(form) for form in row] for row in forms]
        return blocks[0][0] if len(blocks) == len(blocks[0]) == 1 else sp.block_array(blocks, format="csr")


def _compile(forms: list[Any]) -> list[Any]:
    return [None if form is None else compiled(form) for form in forms]


class FormLoad(_Forms, Load):
    """The loads of several densities lie end to end."""

    def _value(self) -> Array:
        return np.concatenate([self._space.vector(form) for form in self._value_forms])

    def _jacobian(self) -> sp.csr_array:
        return self._blocks(self._jacobian_forms)

    def _curvature(self, adjoint: Array) -> sp.csr_array:
        parts = []
        for (function, forms), field in zip(
            self._curvature_forms, np.split(adjoint, len(self._forms)), strict=True
        ):
            self._space.assign(function, field)
            parts.append(self._blocks(forms))
        return sum(parts[1:], parts[0])

    @cached_property
    def _jacobian_forms(self) -> list[list[Any]]:
        return [_compile(self._derivatives(form, self._space.trial)) for form in self._forms]

    @cached_property
    def _curvature_forms(self) -> list[tuple[Expression, list[list[Any]]]]:
        adjoints = [self._space.function() for _ in self._forms]
        return [
            (adjoint, self._second_derivatives(ufl.replace(form, {self._space.test: adjoint})))
            for adjoint, form in zip(adjoints, self._forms, strict=True)
        ]


class FormFunctional(_Forms, Functional):
    def _value(self) -> float:
        return dolfin.assemble(self._value_forms[0])

    def _gradient(self) -> Array:
        zero = np.zeros(self._space.mesh.size)
        return np.concatenate([zero if f is None else self._space.vector(f) for f in self._gradient_forms])

    def _hessian(self) -> sp.csr_array:
        return self._blocks(self._hessian_forms)

    @cached_property
    def _gradient_forms(self) -> list[Any]:
        return _compile(self._derivatives(self._forms[0], self._space.test))

    @cached_property
    def _hessian_forms(self) -> list[list[Any]]:
        return self._second_derivatives(self._forms[0])
