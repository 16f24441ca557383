"""The Poisson solve that turns a load into a force function."""

from typing import Protocol

import numpy as np
import scipy
import scipy.sparse as sp

from ..._support.types import Array


class Laplacian(Protocol):
    """What the solve needs of a mesh, whose own class says what each is."""

    shape: tuple[int, int]
    interior: Array

    @property
    def size(self) -> int: ...

    @property
    def stiffness(self) -> sp.csr_array: ...

    @property
    def lumped_mass(self) -> Array: ...

    @property
    def basin(self) -> Array: ...

    @property
    def floating(self) -> Array: ...

    def aspect(self) -> float | None: ...

    def position(self, points: Array) -> tuple[Array, Array]: ...


class Poisson:
    """Solves ∫∇φ·∇Ψ = load(φ) with Ψ = 0 off the interior, and with ∫Ψ = 0 in a basin that is all interior.

    The operator is symmetric, so it is its own adjoint.
    """

    def __init__(self, mesh: Laplacian) -> None:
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
        if len(first) == 1:  # a dense product is quicker
            self._sums, self._means = self._sums.toarray(), self._means.toarray()
        self._spread_sums, self._spread_means = self._sums.T, self._means.T

        aspect = mesh.aspect() if min(mesh.shape) > 3 else None
        self._tridiagonal = None if aspect is None else _along_x(mesh.shape, aspect)
        if self._tridiagonal is None:
            matrix = mesh.stiffness[self.unknowns][:, self.unknowns]
            from ..sparse import Dissection, Factor  # which takes long, and only a solve needs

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
        if self._tridiagonal is not None:
            modes = scipy.fft.dst(load.reshape(self._shape)[1:-1, 1:-1], type=1, axis=0)
            modes = scipy.linalg.lapack.dpttrs(*self._tridiagonal, modes.ravel(), overwrite_b=True)[
                0
            ].reshape(modes.shape)
            solution.reshape(self._shape)[1:-1, 1:-1] = scipy.fft.idst(modes, 1, axis=0, overwrite_x=True)
        elif not self._sums.shape[0]:
            solution[self.unknowns] = self._factor.solve(load[self.unknowns])
        else:
            balanced = load - self._spread_means.dot(self._sums @ load)
            solution[self.unknowns] = self._factor.solve(balanced[self.unknowns])
            solution -= self._spread_sums.dot(self._means @ solution)
        return solution

    solve = solve_adjoint = __call__


def _along_x(shape: tuple[int, int], aspect: float) -> tuple[Array, Array]:
    """Factor the tridiagonal system that each sine along y leaves, on a uniform rectangle."""
    rows, columns = shape[0] - 2, shape[1] - 2
    sines = 4 * aspect * np.sin(np.pi / 2 * np.arange(1, rows + 1) / (rows + 1)) ** 2
    links = np.tile(np.append(np.full(columns - 1, -1 / aspect), 0.0), rows)[:-1]
    return scipy.linalg.lapack.dpttrf(np.repeat(sines + 2 / aspect, columns), links)[:2]
