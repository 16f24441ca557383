"""Fields at the centres of cells, which a plugin sees as UFL functions."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ...._plugins import Expression
from ...._support.types import Array
from ...compat import ufl
from ..expressions import lowered
from .evaluation import evaluate

# UFL only needs to know that a function is a scalar on a plane, and that it has derivatives.
_SCALARS = ufl.FunctionSpace(
    ufl.Mesh(ufl.VectorElement("P", ufl.triangle, 1)), ufl.FiniteElement("P", ufl.triangle, 1)
)


class Centres(Protocol):
    """The cells of one level, or of a whole ocean."""

    @property
    def size(self) -> int: ...

    @property
    def derivatives(self) -> list[sp.csr_array]:
        """∂x and ∂y."""


@dataclass(frozen=True)
class CentreValues:
    """A rule of quadrature."""

    weights: Array
    matrices: "Samplings"


class Samplings(dict[tuple[int, ...], sp.csr_array]):
    """Matrices from a field to its value (), or to a derivative, at the points.

    By default those are centred.
    """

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
        pick = sp.csr_array(
            (np.ones(count), self._wet, np.arange(count + 1, dtype=np.int32)), shape=(count, self.size)
        )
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
        (field[self._wet],) = evaluate(
            lowered(expression), lambda f, axes: self.sample(f, axes, self.centres)
        )
        return field

    at_quadrature = nodal
