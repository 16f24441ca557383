"""Cells as a plugin sees them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...._plugins import Expression
from ...mesh.cells import Cells
from ...mesh.observations import Level
from ..expressions import differentiates
from .centres import CentreSpace, CentreValues, Samplings
from .operators import PointFunctional, PointLoad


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
            rows = [
                mesh.diffusion_matrices(mesh.drives(q, level.conductance, components)) for q in level.means
            ]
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
        """Each quarter of a cell takes its gradient from its own two faces, so ∫|∇u|² is Σ (w/d) (Δu)².

        Centred differences would be blind to a chequerboard.
        """
        mesh, pick = self.mesh, self.centres.matrices[()]
        slopes = sp.diags_array(mesh.at_gradients(mesh.lumped_mass) ** -0.5, format="csr") @ mesh.gradient
        (west, east), (south, north) = (
            [pick @ side @ slopes for side in mesh.sides(up)] for up in (False, True)
        )
        parts = {(): [pick] * 4, (0,): [west, east, west, east], (1,): [south, south, north, north]}
        matrices = {axes: sp.vstack(four, format="csr") for axes, four in parts.items()}
        return CentreValues(np.tile(self.centres.weights / 4, 4), Samplings(mesh, matrices))
