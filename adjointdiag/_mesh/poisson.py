"""The Poisson solve that turns a load into a force function."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.fft
import scipy.sparse as sp

from .._sparse import Dissection, Factor
from .._types import Array

if TYPE_CHECKING:
    from .mesh import Mesh


class Poisson:
    """Solves ∫∇φ·∇Ψ = load(φ) with Ψ = 0 off the interior, and with ∫Ψ = 0 in a basin that is all interior.

    The operator is symmetric, so it is its own adjoint.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._shape, floating = mesh.shape, np.flatnonzero(mesh.floating)
        _, first, basins = np.unique(mesh.basin[floating], return_index=True, return_inverse=True)
        solved = mesh.interior.copy()
        self._held = floating[first]
        solved[self._held] = False
        self.unknowns = np.flatnonzero(solved)
        """The points solved for. A floating basin's first is held at zero until its mean is removed."""

        mass, shape = mesh.lumped_mass[floating], (len(first), mesh.size)
        self._sums = sp.csr_array((np.ones(len(floating)), (basins, floating)), shape=shape)
        self._means = sp.csr_array(
            (mass / np.bincount(basins, mass)[basins], (basins, floating)), shape=shape
        )
        self._spread_sums, self._spread_means = self._sums.T, self._means.T

        self._eigenvalues = mesh.spectrum()
        if self._eigenvalues is None:
            matrix = mesh.stiffness[self.unknowns][:, self.unknowns]
            self._factor = Factor(Dissection.of(matrix, *mesh.position(self.unknowns), len(self.unknowns)))
            self._factor.update(matrix)

    def completed(self, values: Array) -> Array:
        """The load with these values on the unknowns. A floating basin's first point balances the rest."""
        load = np.zeros(self._sums.shape[1])
        load[self.unknowns] = values
        load[self._held] = -(self._sums @ load)
        return load

    def __call__(self, load: Array) -> Array:
        solution = np.zeros(len(load))
        if self._eigenvalues is not None:
            spectrum = scipy.fft.dstn(load.reshape(self._shape)[1:-1, 1:-1], type=1)
            spectrum /= self._eigenvalues
            solution.reshape(self._shape)[1:-1, 1:-1] = scipy.fft.idstn(spectrum, type=1, overwrite_x=True)
        elif not self._sums.shape[0]:
            solution[self.unknowns] = self._factor.solve(load[self.unknowns])
        else:
            balanced = load - self._spread_means @ (self._sums @ load)
            solution[self.unknowns] = self._factor.solve(balanced[self.unknowns])
            solution -= self._spread_sums @ (self._means @ solution)
        return solution
