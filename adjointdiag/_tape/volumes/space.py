"""Cells as a plugin sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..._mesh.cells import Cells
from ..._mesh.observations import Level
from ..._plugins import Expression
from ..._stack import ufl
from ..._types import Array
from ..expressions import differentiates, lowered
from .evaluation import evaluate
from .operators import PointFunctional, PointLoad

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
class Points:
    """A rule of quadrature."""

    weights: Array
    matrices: "_Samplings"


class _Samplings(dict[tuple[int, ...], sp.csr_array]):
    """From a field to its value (), or to a derivative, at the points. By default those are centred."""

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
        self._centres = Points(sizes[self._wet], _Samplings(cells, {(): pick}))

    def function(self, field: Array | None = None) -> Expression:
        function = ufl.Coefficient(_SCALARS)
        self._fields[function] = np.zeros(self.size) if field is None else field
        return function

    def constant(self, value: float) -> Expression:
        return ufl.as_ufl(value)

    def assign(self, function: Expression, field: Array) -> None:
        self._fields[function] = field

    def sample(self, function: Expression, axes: tuple[int, ...], points: Points) -> Array | None:
        field = self._fields.get(function)
        return None if field is None else points.matrices[axes] @ field

    def nodal(self, expression: Expression) -> Array:
        field = np.zeros(self.size)
        (field[self._wet],) = evaluate(
            lowered(expression), lambda f, axes: self.sample(f, axes, self._centres)
        )
        return field

    felt = nodal

    def values(self, expression: Expression, variables: Sequence[Expression]) -> PointLoad:
        """A scalar in each wet cell, as a function of the variables."""
        return PointLoad(
            self, self._centres, expression, variables, sp.eye_array(len(self._wet), format="csr")
        )


class CellSpace(CentreSpace):
    """Those of one level, with the loads and the integrals of its Poisson problem."""

    def __init__(self, mesh: Cells) -> None:
        super().__init__(mesh, mesh.active, mesh.lumped_mass)
        self.mesh = mesh

    def diffusion(
        self, kappa: Expression, mean: Expression, level: Level, controls: Sequence[Expression]
    ) -> PointLoad:
        mesh, components = self.mesh, 4 if kappa.ufl_shape else 1
        to_faces = mesh.across(0.5, 0.5)[:, self._wet]
        weights = [
            [
                mesh.across(-drive, drive).T.tocsr() @ to_faces
                for drive in mesh.drives(q, level.conductance, components)
            ]
            for q in level.means
        ]
        whole = weights[0][0] if len(weights) == components == 1 else sp.block_array(weights, format="csr")
        return PointLoad(self, self._centres, kappa, controls, whole)

    def source(self, density: Expression, variables: Sequence[Expression]) -> PointLoad:
        points = self._rule(density, variables)
        weights = points.matrices[()].T.tocsr() @ sp.diags_array(points.weights, format="csr")
        return PointLoad(self, points, density, variables, weights)

    def functional(self, density: Expression, variables: Sequence[Expression]) -> PointFunctional:
        points = self._rule(density, variables)
        return PointFunctional(self, points, density, variables, sp.csr_array(points.weights[None]))

    def _rule(self, density: Expression, variables: Sequence[Expression]) -> Points:
        return self._quadrants if any(differentiates(density, v) for v in variables) else self._centres

    @cached_property
    def _quadrants(self) -> Points:
        """Each quarter of a cell takes its gradient from its own two faces, so ∫|∇u|² is Σ (w/d) (Δu)².

        Centred differences would be blind to a chequerboard.
        """
        mesh, pick = self.mesh, self._centres.matrices[()]
        slopes = sp.diags_array(mesh.at_gradients(mesh.lumped_mass) ** -0.5, format="csr") @ mesh.gradient
        (west, east), (south, north) = (
            [pick @ side @ slopes for side in mesh.sides(up)] for up in (False, True)
        )
        parts = {(): [pick] * 4, (0,): [west, east, west, east], (1,): [south, south, north, north]}
        matrices = {axes: sp.vstack(four, format="csr") for axes, four in parts.items()}
        return Points(np.tile(self._centres.weights / 4, 4), _Samplings(mesh, matrices))
