"""The Poisson solve that turns a load into a force function."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from .._sparse import Dissection, Factor
from .._types import Array

if TYPE_CHECKING:
    from .triangulation import Triangulation


class Poisson:
    """Solves ∫∇φ·∇Ψ = load(φ) with Ψ = 0 on the boundary, or with ∫Ψ = 0 where there is none.

    The operator is symmetric, so it is its own adjoint.
    """

    def __init__(self, mesh: Triangulation) -> None:
        self._shape = mesh.grid.shape
        self._weights = mesh.lumped_mass / mesh.area if mesh.closed else None
        self.unknowns = np.flatnonzero(mesh.interior)[int(mesh.closed) :]
        """The nodes solved for. With no boundary, the first is held at zero until the mean is removed."""
        self._eigenvalues = _sine_eigenvalues(mesh)
        if self._eigenvalues is None:
            matrix = mesh.stiffness[self.unknowns][:, self.unknowns]
            positive = np.ones(len(self.unknowns), bool)
            self._factor = Factor(Dissection.of(matrix, *mesh.position(self.unknowns), positive))
            self._factor.update(matrix)

    def __call__(self, load: Array) -> Array:
        solution = np.zeros(len(load))
        if self._eigenvalues is not None:
            spectrum = scipy.fft.dstn(load.reshape(self._shape)[1:-1, 1:-1], type=1)
            spectrum /= self._eigenvalues
            solution.reshape(self._shape)[1:-1, 1:-1] = scipy.fft.idstn(spectrum, type=1, overwrite_x=True)
        elif self._weights is None:
            solution[self.unknowns] = self._factor.solve(load[self.unknowns])
        else:
            solution[self.unknowns] = self._factor.solve((load - self._weights * load.sum())[self.unknowns])
            solution -= self._weights @ solution
        return solution


def _sine_eigenvalues(mesh: Triangulation) -> Array | None:
    """The spectrum of the stiffness matrix, if the mesh is a uniform rectangle and sines diagonalise it."""
    grid = mesh.grid
    if any(grid.periodic) or grid.shear is not None or not mesh.wet.all():
        return None
    dx, dy = grid.dx[0, 0], grid.dy[0, 0]
    if np.ptp(grid.dx) > 1e-13 * dx or np.ptp(grid.dy) > 1e-13 * dy:
        return None
    along_y, along_x = (4 * np.sin(np.pi / 2 * np.arange(1, n) / n) ** 2 for n in grid.cell_shape)
    return along_y[:, None] * dx / dy + along_x * dy / dx
