"""A plugin on cells: its UFL is evaluated on NumPy arrays, and nothing is compiled.

Loads and functionals are weighted sums of an expression's values at points: y = W f(Sx). S samples the
variables, and their derivatives, at the points. UFL differentiates f, and the chain rule does the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ..._plugins import Expression
from ..._support.errors import InputError
from ..._support.types import Array
from ..compat import ufl
from ..mesh.cells import Cells
from ..mesh.observations import Level
from .evaluation import evaluate
from .expressions import degrees, differentiates, lowered, outline
from .operators import Functional, Load

# UFL only needs to know that a function is a scalar on a plane, and that it has derivatives.
_SCALARS = ufl.FunctionSpace(
    ufl.Mesh(ufl.VectorElement("P", ufl.triangle, 1)), ufl.FiniteElement("P", ufl.triangle, 1)
)
Slot = tuple[int, tuple[int, ...]]
"""What the expression takes of the variable with that number: its value (), or a derivative (0,) or (1,)."""


class Centres(Protocol):
    """The cells of one level, or of a whole ocean."""

    @property
    def size(self) -> int: ...

    @property
    def derivatives(self) -> list[sp.csr_array]:
        """Return ∂x and ∂y."""


@dataclass(frozen=True)
class CentreValues:
    """A rule of quadrature."""

    weights: Array
    matrices: Samplings


class Samplings(dict[tuple[int, ...], sp.csr_array]):
    """Matrices from a field to its value (), or to a derivative, at the points. By default it is centred."""

    def __init__(self, mesh: Centres, given: dict[tuple[int, ...], sp.csr_array]) -> None:
        super().__init__(given)
        self._mesh = mesh

    def __missing__(self, axes: tuple[int, ...]) -> sp.csr_array:
        self[axes] = self[axes[1:]] @ self._mesh.derivatives[axes[0]]
        return self[axes]


class CentreSpace:
    """A closure is evaluated at the centres of the wet cells."""

    def __init__(self, cells: Centres, wet: Array, sizes: Array) -> None:
        self.size = cells.size
        self._fields: dict[Expression, Array] = {}
        self._wet = np.flatnonzero(wet).astype(np.int32)
        count = len(self._wet)
        rows = np.arange(count + 1, dtype=np.int32)
        pick = sp.csr_array((np.ones(count), self._wet, rows), shape=(count, self.size))
        self.centres = CentreValues(sizes[self._wet], Samplings(cells, {(): pick}))

    def function(self, field: Array | None = None) -> Expression:
        function = ufl.Coefficient(_SCALARS)
        self._fields[function] = np.zeros(self.size) if field is None else field
        return function

    def constant(self, value: float) -> Expression:
        return ufl.as_ufl(value)

    def assign(self, function: Expression, field: Array) -> None:
        self._fields[function] = field

    def sample(self, function: Expression, axes: tuple[int, ...], points: CentreValues) -> Array | None:
        field = self._fields.get(function)
        return None if field is None else points.matrices[axes] @ field

    def nodal(self, expression: Expression) -> Array:
        field = np.zeros(self.size)
        (field[self._wet],) = evaluate(lowered(expression), partial(self.sample, points=self.centres))
        return field

    at_quadrature = nodal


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
        """Identify the formula by evaluating it, which also shows whether that can be done."""
        self._partial()
        return [outline(self._expression)], []

    def _derivative(self, variables: tuple[int, ...]) -> Expression:
        if variables not in self._derived:
            *earlier, last = variables
            inner, direction = self._derivative(tuple(earlier)), self._directions[len(earlier)]
            zero = isinstance(inner, ufl.classes.Zero)
            derivative = inner if zero else lowered(ufl.derivative(inner, self._variables[last], direction))
            self._derived[variables] = derivative
        return self._derived[variables]

    def _partial(self, *slots: Slot) -> list[Any]:
        """Differentiate each component by these slots, along directions that are 1 in them alone."""

        def lookup(function: Expression, axes: tuple[int, ...]) -> Array | float | None:
            if len(axes) > 1 and any(function is variable for variable in self._variables):
                raise InputError("it takes grad twice of what is fitted, which cells cannot. Use one grad.")
            for direction, (_, own) in zip(self._directions, slots, strict=False):
                if function is direction:
                    return float(axes == own)
            return self._space.sample(function, axes, self._points)

        return evaluate(self._derivative(tuple(k for k, _ in slots)), lookup)

    def _sampling(self, slot: Slot) -> sp.csr_array:
        """Return S for that slot, from all of x."""
        matrix, size = self._points.matrices[slot[1]], self._space.size
        entries = matrix.data, matrix.indices + slot[0] * size, matrix.indptr
        return sp.csr_array(entries, shape=(matrix.shape[0], len(self._variables) * size))

    def _sum(self) -> Array:
        count = len(self._points.weights)
        return self._weights @ np.concatenate([np.broadcast_to(part, count) for part in self._partial()])

    def _chain(self, partials: dict[Slot, list[Any]]) -> sp.csr_array:
        """Return the derivative of every component at every point, by x."""
        rows = []
        for parts in zip(*partials.values(), strict=True):
            pairs = zip(partials, parts, strict=True)
            terms = [_scaled(part, self._sampling(slot)) for slot, part in pairs if _occurs(part)]
            rows.append(self._total(terms, len(self._points.weights)))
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
    """Multiply each row by its factor."""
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
    """Return a scalar in each wet cell, as a function of the variables."""
    identity = sp.eye_array(len(space.centres.weights), format="csr")
    return PointLoad(space, space.centres, expression, variables, identity)


class CellSpace(CentreSpace):
    """The functions of one level, with the loads and the integrals of its Poisson problem."""

    def __init__(self, mesh: Cells) -> None:
        super().__init__(mesh, mesh.active, mesh.lumped_mass)
        self.mesh = mesh

    def diffusion(
        self, kappa: Expression, mean: Expression, level: Level, controls: Sequence[Expression]
    ) -> PointLoad:
        mesh, components = self.mesh, 4 if kappa.ufl_shape else 1
        if level.operator is None:
            drives = (mesh.drives(q, level.conductance, components) for q in level.means)
            rows = list(map(mesh.diffusion_matrices, drives))
        else:
            rows = [level.operator(components)]
        weights = rows if mesh.active.all() else [[matrix[:, self._wet] for matrix in row] for row in rows]
        whole = weights[0][0] if len(weights) == components == 1 else sp.block_array(weights, format="csr")
        return PointLoad(self, self.centres, kappa, controls, whole)

    def source(self, density: Expression, variables: Sequence[Expression]) -> PointLoad:
        points = self._rule(density, variables)
        weights = points.matrices[()].T.tocsr() @ sp.diags_array(points.weights, format="csr")
        return PointLoad(self, points, density, variables, weights)

    def functional(self, density: Expression, variables: Sequence[Expression]) -> PointFunctional:
        points = self._rule(density, variables)
        return PointFunctional(self, points, density, variables, sp.csr_array(points.weights[None]))

    def _rule(self, density: Expression, variables: Sequence[Expression]) -> CentreValues:
        return self._quadrants if any(differentiates(density, v) for v in variables) else self.centres

    @cached_property
    def _quadrants(self) -> CentreValues:
        """Give each quarter of a cell the gradient of its two faces, so that ∫|∇u|² is Σ (w/d) (Δu)².

        Centred differences would be blind to a chequerboard.
        """
        mesh, pick = self.mesh, self.centres.matrices[()]
        slopes = sp.diags_array(mesh.at_gradients(mesh.lumped_mass) ** -0.5, format="csr") @ mesh.gradient
        west, east, south, north = (pick @ side @ slopes for up in (False, True) for side in mesh.sides(up))
        parts = {(): [pick] * 4, (0,): [west, east, west, east], (1,): [south, south, north, north]}
        matrices = {axes: sp.vstack(four, format="csr") for axes, four in parts.items()}
        return CentreValues(np.tile(self.centres.weights / 4, 4), Samplings(mesh, matrices))
