"""What the tape, the optimisers and the statistics may ask of a discretisation, and its Poisson solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy
import scipy.sparse as sp

from ..._grid.cells import connected_parts
from ..._support.types import Array


class Mesh(ABC):
    """A field is a flat array with one value for every point of the grid, and zero on land.

    A *load* is ∫φ∇·F for each point's test function φ: the net outflow from the water that it stands for.
    """

    lumping: ClassVar[float]
    """The sum of a row of the mass matrix, over its diagonal."""

    shape: tuple[int, int]
    periodic: tuple[bool, bool]
    active: Array
    """The points that carry a value."""
    interior: Array
    """Those whose load is known. Force functions vanish at the others."""

    @property
    @abstractmethod
    def lumped_mass(self) -> Array:
        """Return the area that each point stands for."""

    @property
    @abstractmethod
    def gradient(self) -> sp.csr_array:
        """Return G, with ∫|∇u|² = |Gu|²."""

    @abstractmethod
    def at_gradients(self, u: Array) -> Array:
        """Return the mean of a field at each row of G."""

    @abstractmethod
    def nodal_gradient(self, u: Array) -> Array:
        """Return ∂x and ∂y at the points."""

    @abstractmethod
    def dirichlet_density(self, u: Array) -> Array:
        """Return each point's share of ∫|∇u|²."""

    @abstractmethod
    def mass(self, u: Array) -> Array:
        """Return ∫φu for each point."""

    @abstractmethod
    def at_quadrature(self, kappa: Array) -> Array:
        """Return κ where the loads integrate it, from rows of its values at the points."""

    @abstractmethod
    def diffusion(self, kappa_at_quadrature: Array, mean: Array, conductance: Array | None) -> Array:
        """Return the load of F = −conductance · κ∇mean. κ has one row, or four: xx, xy, yx and yy."""

    @abstractmethod
    def flux_load(self, x: Array, y: Array) -> Array:
        """Return the load of a flux that is given at the points."""

    @abstractmethod
    def budget(self, load: Array) -> Array:
        """Return the load from which transports are summed."""

    @abstractmethod
    def basins_with(self, points: Array) -> Mesh:
        """Return the connected parts that contain one of these points."""

    @property
    @abstractmethod
    def links(self) -> tuple[Array, Array]:
        """Return pairs of neighbouring points, enough to connect each basin."""

    def quadrature_maps(self, kappa_at_quadrature: Array) -> Array | None:
        """Return κ as a result can hold it, or None if its values at the points say it all."""
        return None

    def from_quadrature_maps(self, maps: Array) -> Array | None:
        return None

    def aspect(self) -> float | None:
        """Return dx / dy, if this is a uniform rectangle of nodes with Ψ = 0 all round."""
        return None

    def kept(self, name: str, key: Hashable, build: Callable[[], Any]) -> Any:
        """Keep what ``build`` gives for all problems on this mesh, until that name's ``key`` changes.

        It must not refer to the mesh, or else dropping the mesh would not free them.
        """
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = key, build()
        return self._kept[name][1]

    @cached_property
    def _kept(self) -> dict[str, tuple[Hashable, Any]]:
        return {}

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def empty(self) -> bool:
        return not self.active.any()

    @cached_property
    def area(self) -> float:
        return float(self.lumped_mass.sum())

    @cached_property
    def basin(self) -> Array:
        """Return a label for each point, shared by all those of a connected part."""
        return connected_parts(self.links, self.size)

    @cached_property
    def floating(self) -> Array:
        """Flag the points of basins in which nothing holds Ψ to zero. Its mean there is zero instead."""
        held = np.bincount(self.basin, self.active & ~self.interior) > 0
        return self.active & ~held[self.basin]

    def position(self, points: Array) -> tuple[Array, Array]:
        """Return the rows and columns of these points."""
        return np.divmod(points, self.shape[1])

    @cached_property
    def stiffness(self) -> sp.csr_array:
        """Return K = GᵀG, the matrix of ∫∇u·∇v with no boundary condition."""
        return self.gradient.T.tocsr() @ self.gradient

    @cached_property
    def poisson(self) -> Poisson:
        return Poisson(self)

    def grounded(self, psi: Array) -> Array:
        """Return the field with the Laplacian of ``psi`` that meets this mesh's boundary conditions.

        A force function that was solved on a finer mesh, or by the user, may not. No closure could fit the
        harmonic part that this removes.
        """
        if not self.floating.any() and not psi[self.active & ~self.interior].any():
            return psi
        return self.poisson(self.stiffness @ psi)

    def inner(self, u: Array, v: Array) -> float:
        """Return ∫uv."""
        return float(self.mass(u) @ v)

    def norm(self, u: Array) -> float:
        """Return the L2 norm."""
        return self.inner(u, u) ** 0.5

    def dirichlet_energy(self, u: Array) -> float:
        """Return ∫|∇u|²."""
        slope = self.gradient @ u
        return float(slope @ slope)

    def wave(self, count: int) -> Array:
        """Make a smooth probe of height 1 and up to ``count`` crests, which meets the boundary conditions."""
        y, x = (np.cos(2 * np.pi * min(count, n // 4) * np.arange(n) / n + 0.5) for n in self.shape)
        taper = self.poisson(self.lumped_mass * ~self.floating)
        wave = np.where(self.floating, 1.0, taper / (taper.max() or 1.0)) * np.outer(y, x).ravel()
        return wave / np.abs(wave).max()

    def as_map(self, u: Array) -> Array:
        """Return a field as the user sees it: two-dimensional, and NaN on land."""
        return np.where(self.active, u, np.nan).reshape(self.shape)

    def as_field(self, values: Array) -> Array:
        """Undo :meth:`as_map`, and drop whatever lies on land."""
        return np.where(self.active, values.ravel(), 0.0)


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
        shares = mass / np.bincount(basins, mass)[basins]
        self._means = sp.csr_array((shares, (basins, floating)), shape=shape)
        if len(first) == 1:  # a dense product is quicker
            self._sums, self._means = self._sums.toarray(), self._means.toarray()
        self._spread_sums, self._spread_means = self._sums.T, self._means.T

        aspect = mesh.aspect() if min(mesh.shape) > 3 else None
        self._tridiagonal = None if aspect is None else _along_x(mesh.shape, aspect)
        if self._tridiagonal is None:
            matrix = mesh.stiffness[self.unknowns][:, self.unknowns]
            from ..sparse import Dissection, Factor

            self._factor = Factor(Dissection.of(matrix, *mesh.position(self.unknowns), len(self.unknowns)))
            self._factor.update(matrix)

    def completed(self, values: Array) -> Array:
        """Make a load of these values on the unknowns. A floating basin's first point balances them."""
        load = np.zeros(self._sums.shape[1])
        load[self.unknowns] = values
        load[self._held] = -(self._sums @ load)
        return load

    def __call__(self, load: Array) -> Array:
        solution = np.zeros(len(load))
        if self._tridiagonal is not None:
            modes = scipy.fft.dst(load.reshape(self._shape)[1:-1, 1:-1], type=1, axis=0)
            solved = scipy.linalg.lapack.dpttrs(*self._tridiagonal, modes.ravel(), overwrite_b=True)[0]
            modes = solved.reshape(modes.shape)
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
