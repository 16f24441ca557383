"""Nodes: the paper's piecewise-linear elements on the wet triangles of a grid, with Ψ = 0 on the coast."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._grid import Grid
from ..._support.types import Array
from .mesh import Mesh


def corners(grid: Grid) -> Array:
    """Return the nodes of every triangle, wet or dry, with shape (triangles, 3).

    Each cell is cut along its rising diagonal. Its lower triangle comes first, as (SW, SE, NE), then its
    upper one, as (SW, NW, NE). That is DOLFIN's order too.
    """
    (ny, nx), (cy, cx) = grid.shape, grid.cell_shape
    node = (np.arange(cy + 1, dtype=np.int32)[:, None] % ny) * nx + np.arange(cx + 1, dtype=np.int32) % nx
    sw, se, nw, ne = node[:-1, :-1], node[:-1, 1:], node[1:, :-1], node[1:, 1:]
    return np.stack([sw, se, ne, sw, nw, ne], axis=-1).reshape(-1, 3)


class Triangulation(Mesh):
    """Each triangle is laid flat with the grid's own edge lengths, so no map projection is needed."""

    lumping = 2.0

    def __init__(self, grid: Grid, wet: Array) -> None:
        """Keep the ``wet`` triangles, which has a flag for each of :func:`corners`."""
        self.grid, self.wet = grid, wet
        self.shape, self.periodic = grid.shape, grid.periodic
        self.triangles = corners(grid)[wet]
        count = np.bincount(self.triangles.ravel(), minlength=self.size)
        self.active, self.interior = count > 0, count == 6

    @classmethod
    def of_nodes(cls, grid: Grid, wet: Array) -> Triangulation:
        """Keep the triangles with three wet corners, but for water too narrow to hold an unknown."""
        mesh = cls(grid, np.logical_and.reduce(wet.ravel()[corners(grid)].T))
        return mesh.basins_with(mesh.interior)

    def basins_with(self, points: Array) -> Triangulation:
        keep = (np.bincount(self.basin, points & self.active) > 0)[self.basin[self.triangles[:, 0]]]
        if keep.all():
            return self
        wet = self.wet.copy()
        wet[self.wet] = keep
        return Triangulation(self.grid, wet)

    @property
    def links(self) -> tuple[Array, Array]:
        return np.repeat(self.triangles[:, 0], 2), self.triangles[:, 1:].ravel()

    @cached_property
    def basin(self) -> Array:
        return np.zeros(self.size, np.int32) if self.wet.all() else super().basin

    @cached_property
    def frames(self) -> tuple[Array, Array, Array]:
        """Return each triangle's (a, b, c): a step in i is (a, 0) metres, and a step in j is (b, c)."""
        grid = self.grid
        cy, cx = grid.cell_shape
        along = np.stack([grid.dx[:cy], np.roll(grid.dx, -1, axis=0)[:cy]], axis=-1).ravel()[self.wet]
        up = np.stack([np.roll(grid.dy, -1, axis=1)[:, :cx], grid.dy[:, :cx]], axis=-1).ravel()[self.wet]
        if grid.shear is None:
            return along, np.zeros_like(up), up
        cosine = np.repeat(grid.shear.ravel(), 2)[self.wet]
        return along, up * cosine, up * np.sqrt(1 - cosine**2)

    @cached_property
    def areas(self) -> Array:
        a, _, c = self.frames
        return a * c / 2

    @cached_property
    def lumped_mass(self) -> Array:
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3), self.size)

    @cached_property
    def average(self) -> sp.csr_array:
        """Return the matrix from nodal values to their mean on each triangle."""
        count = self.triangles.size
        entries = np.full(count, 1 / 3), self.triangles.flatten(), np.arange(0, count + 1, 3, dtype=np.int32)
        return sp.csr_array(entries, shape=(count // 3, self.size))

    @cached_property
    def gradient(self) -> sp.csr_array:
        """Return the matrix from nodal values to √area · (∂x on every triangle, then ∂y)."""
        (a, b, c), root = self.frames, np.sqrt(self.areas)
        upper, (first, middle, last) = (np.flatnonzero(self.wet) % 2).astype(bool), self.triangles.T

        def difference(later: Array, weight: Array) -> sp.csr_array:
            """Take differences along each triangle's first side, or its ``later`` one."""
            ends = np.column_stack([np.where(later, middle, first), np.where(later, last, middle)])
            rows = np.arange(0, ends.size + 1, 2, dtype=np.int32)
            return sp.csr_array(
                (np.column_stack([-weight, weight]).ravel(), ends.ravel(), rows), shape=(len(ends), self.size)
            )

        ddx, ddy = difference(upper, root / a), difference(~upper, root / c)
        if b.any():
            ddy = ddy - difference(upper, root / a * (b / c))
        return sp.vstack([ddx, ddy], format="csr")

    def at_gradients(self, u: Array) -> Array:
        return np.tile(self.average @ u, 2)

    def nodal_gradient(self, u: Array) -> Array:
        totals = self.average.T @ (np.sqrt(self.areas) * (self.gradient @ u).reshape(2, -1)).T
        return totals.T / np.where(self.active, self.lumped_mass, 1.0)

    def mass(self, u: Array) -> Array:
        return 0.75 * (self.average.T @ (self.areas * (self.average @ u))) + 0.25 * self.lumped_mass * u

    def dirichlet_density(self, u: Array) -> Array:
        return self.average.T @ ((self.gradient @ u) ** 2).reshape(2, -1).sum(axis=0)

    def conductance(self, thickness: Array) -> Array:
        """Return the thickness on each triangle. A thin cell throttles the flow, so the mean is harmonic."""
        return 1 / np.mean(1 / thickness[self.triangles], axis=1)

    def at_quadrature(self, kappa: Array) -> Array:
        """Return the mean on each triangle."""
        return (self.average @ kappa.T).T

    def diffusion(self, kappa_at_quadrature: Array, mean: Array, conductance: Array | None) -> Array:
        kappa = kappa_at_quadrature if conductance is None else kappa_at_quadrature * conductance
        slope = (self.gradient @ mean).reshape(2, -1)
        flux = kappa * slope if len(kappa) == 1 else np.einsum("ijt,jt->it", kappa.reshape(2, 2, -1), slope)
        return self.gradient.T @ flux.ravel()

    def flux_load(self, x: Array, y: Array) -> Array:
        root = np.sqrt(self.areas)
        return -(self.gradient.T @ np.concatenate([root * (self.average @ x), root * (self.average @ y)]))

    def budget(self, load: Array) -> Array:
        """Include the coast's budget, which the fit does not see: a κ that misses it must not pass."""
        return load

    def quadrature_maps(self, kappa_at_quadrature: Array) -> Array:
        """Lay out κ as (row, lower or upper, y, x), with each triangle at its south-west corner."""
        maps = np.full((len(kappa_at_quadrature), 2, self.size), np.nan)
        maps[:, np.flatnonzero(self.wet) % 2, self.triangles[:, 0]] = kappa_at_quadrature
        return maps.reshape(len(kappa_at_quadrature), 2, *self.shape)

    def from_quadrature_maps(self, maps: Array) -> Array:
        return maps.reshape(len(maps), 2, -1)[:, np.flatnonzero(self.wet) % 2, self.triangles[:, 0]]

    def aspect(self) -> float | None:
        grid = self.grid
        if any(grid.periodic) or grid.shear is not None or not self.wet.all():
            return None
        dx, dy = grid.dx[0, 0], grid.dy[0, 0]
        if np.ptp(grid.dx) > 1e-13 * dx or np.ptp(grid.dy) > 1e-13 * dy:
            return None
        return float(dx / dy)
