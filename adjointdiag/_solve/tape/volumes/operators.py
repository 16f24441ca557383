"""Loads and functionals that are weighted sums of an expression's values at points: y = W f(Sx).

S samples the variables, and their derivatives, at the points. UFL differentiates f, and the chain rule does
the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...._plugins import Expression
from ...._support.errors import InputError
from ...._support.types import Array
from ...compat import ufl
from ..expressions import degrees, differentiates, lowered, outline
from ..operators import Functional, Load
from .centres import CentreSpace, CentreValues
from .evaluation import evaluate

Slot = tuple[int, tuple[int, ...]]
"""What the expression takes of the variable with that number: its value (), or a derivative (0,) or (1,)."""


class _Pointwise:
    def __init__(
        self,
        space: CentreSpace,
        points: CentreValues,
        expression: Expression,
        variables: Sequence[Expression],
        weights: sp.csr_array,
    ) -> None:
        """W has a column for each point, for one component of the expression after another."""
        super().__init__(degrees(expression, variables))  # type: ignore[call-arg]
        self._space, self._points, self._expression = space, points, expression
        self._variables, self._weights = variables, weights
        self._directions = space.function(), space.function()
        self._slots: list[Slot] = [
            (k, axes)
            for k, variable in enumerate(variables)
            for axes in ([(), (0,), (1,)] if differentiates(expression, variable) else [()])
        ]
        self._derived: dict[tuple[int, ...], Expression] = {(): expression}

    def assign(self, x: Array) -> None:
        for variable, field in zip(self._variables, x.reshape(len(self._variables), -1), strict=True):
            self._space.assign(variable, field)

    def fingerprint(self) -> tuple[list[str], list[float]]:
        """Evaluating the formula also shows whether that can be done."""
        self._partial()
        return [outline(self._expression)], []

    def _derivative(self, variables: tuple[int, ...]) -> Expression:
        if variables not in self._derived:
            *earlier, last = variables
            inner, direction = self._derivative(tuple(earlier)), self._directions[len(earlier)]
            zero = isinstance(inner, ufl.classes.Zero)
            self._derived[variables] = (
                inner if zero else lowered(ufl.derivative(inner, self._variables[last], direction))
            )
        return self._derived[variables]

    def _partial(self, *slots: Slot) -> list[Any]:
        """Each component's derivative by these slots, from directions that are 1 in them and 0 in others."""

        def lookup(function: Expression, axes: tuple[int, ...]) -> Array | float | None:
            if len(axes) > 1 and any(function is variable for variable in self._variables):
                raise InputError("it takes grad twice of what is fitted, which cells cannot. Use one grad.")
            for direction, (_, own) in zip(self._directions, slots, strict=False):
                if function is direction:
                    return float(axes == own)
            return self._space.sample(function, axes, self._points)

        return evaluate(self._derivative(tuple(k for k, _ in slots)), lookup)

    def _sampling(self, slot: Slot) -> sp.csr_array:
        """S for that slot, from all of x."""
        matrix, size = self._points.matrices[slot[1]], self._space.size
        entries = matrix.data, matrix.indices + slot[0] * size, matrix.indptr
        return sp.csr_array(entries, shape=(matrix.shape[0], len(self._variables) * size))

    def _sum(self) -> Array:
        count = len(self._points.weights)
        return self._weights @ np.concatenate([np.broadcast_to(part, count) for part in self._partial()])

    def _chain(self, partials: dict[Slot, list[Any]]) -> sp.csr_array:
        """The derivative of every component at every point, by x."""
        rows = [
            self._total(
                [
                    _scaled(part, self._sampling(slot))
                    for slot, part in zip(partials, parts, strict=True)
                    if _occurs(part)
                ],
                len(self._points.weights),
            )
            for parts in zip(*partials.values(), strict=True)
        ]
        return rows[0] if len(rows) == 1 else sp.vstack(rows, format="csr")

    def _first(self) -> sp.csr_array:
        return self._chain({slot: self._partial(slot) for slot in self._slots})

    def _second(self, adjoint: Array) -> sp.csr_array:
        shares, terms = (self._weights.T @ adjoint).reshape(-1, len(self._points.weights)), []
        for one, other in product(self._slots, repeat=2):
            parts = zip(shares, self._partial(one, other), strict=True)
            if weighted := [share * part for share, part in parts if _occurs(part)]:
                terms.append(self._sampling(one).T.tocsr() @ _scaled(sum(weighted), self._sampling(other)))
        return self._total(terms, len(self._variables) * self._space.size)

    def _total(self, terms: list[sp.csr_array], rows: int) -> sp.csr_array:
        if not terms:
            return sp.csr_array((rows, len(self._variables) * self._space.size))
        return sum(terms[1:], terms[0])


def _occurs(part: Any) -> bool:
    return np.ndim(part) > 0 or part != 0


def _scaled(factors: Any, matrix: sp.csr_array) -> sp.csr_array:
    """Each row times its factor."""
    spread = np.repeat(factors, np.diff(matrix.indptr)) if np.ndim(factors) else factors
    return sp.csr_array((spread * matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)


class PointLoad(_Pointwise, Load):
    def _value(self) -> Array:
        return self._sum()

    def _jacobian(self) -> sp.csr_array:
        return self._weights @ self._first()

    def _curvature(self, adjoint: Array) -> sp.csr_array:
        return self._second(adjoint)

    def pattern(self, x: Array) -> sp.csr_array:
        if self.linear:
            return super().pattern(x)
        self.assign(x)
        ones = {slot: [float(_occurs(part)) for part in self._partial(slot)] for slot in self._slots}
        return abs(self._weights) @ abs(self._chain(ones))


class PointFunctional(_Pointwise, Functional):
    def _value(self) -> float:
        return float(self._sum()[0])

    def _gradient(self) -> Array:
        return self._first().T @ self._points.weights

    def _hessian(self) -> sp.csr_array:
        return self._second(np.ones(1))


def values_at_centres(
    space: CentreSpace, expression: Expression, variables: Sequence[Expression]
) -> PointLoad:
    """A scalar in each wet cell, as a function of the variables."""
    identity = sp.eye_array(len(space.centres.weights), format="csr")
    return PointLoad(space, space.centres, expression, variables, identity)
