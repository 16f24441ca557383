"""The wet triangles of a grid, and the P1 operators on them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._grid import Grid
from .._types import Array
from .poisson import Poisson


def corners(grid: Grid) -> Array:
    """The nodes of every triangle, wet or dry, with shape (triangles, 3).

    Each cell is cut along its rising diagonal. Its lower triangle comes first, as (SW, SE, NE), then its
    upper one, as (SW, NW, NE). That is DOLFIN's order too.
    """
    (ny, nx), (cy, cx) = grid.shape, grid.cell_shape
    node = (np.arange(cy + 1, dtype=np.int32)[:, None] % ny) * nx + np.arange(cx + 1, dtype=np.int32) % nx
    sw, se, nw, ne = node[:-1, :-1], node[:-1, 1:], node[1:, :-1], node[1:, 1:]
    return np.stack([sw, se, ne, sw, nw, ne], axis=-1).reshape(-1, 3)


class Triangulation:
    """Each triangle is laid flat with the grid's own edge lengths, so no map projection is needed.

    A field is a flat array with one value for every node of the grid, and zero on land.
    """

    def __init__(self, grid: Grid, wet: Array) -> None:
        """``wet`` has one flag for each triangle of :func:`corners`."""
        self.grid = grid
        self.wet = wet
        self.size = grid.shape[0] * grid.shape[1]
        self.triangles = corners(grid)[wet]
        count = np.bincount(self.triangles.ravel(), minlength=self.size)
        self.active = count > 0
        """The nodes that carry a value."""
        self.interior = count == 6
        """The nodes off the coast and the grid's edge. Force functions vanish at all the others."""

    @classmethod
    def of_nodes(cls, grid: Grid, wet: Array) -> Triangulation:
        """The triangles with three wet corners, less any lake or channel too narrow to hold an unknown."""
        mesh = cls(grid, np.logical_and.reduce(wet.ravel()[corners(grid)].T))
        return mesh.basins_with(mesh.interior)

    def basins_with(self, nodes: Array) -> Triangulation:
        """The connected parts that contain one of these nodes."""
        keep = np.isin(self.basin, np.unique(self.basin[nodes & self.active]))[self.triangles[:, 0]]
        if keep.all():
            return self
        wet = self.wet.copy()
        wet[self.wet] = keep
        return Triangulation(self.grid, wet)

    @cached_property
    def basin(self) -> Array:
        """A label for each node, shared by all the nodes of a connected part."""
        if self.wet.all() or self.empty:
            return np.zeros(self.size, int)
        t = self.triangles
        edges = np.ones(2 * len(t), bool), (np.repeat(t[:, 0], 2), t[:, 1:].ravel())
        return connected_components(sp.csr_array(edges, shape=(self.size, self.size)), directed=False)[1]

    @property
    def empty(self) -> bool:
        return len(self.triangles) == 0

    @property
    def closed(self) -> bool:
        """True for a doubly periodic box with no land, which has no boundary at all."""
        return bool(self.interior.all())

    def position(self, nodes: Array) -> tuple[Array, Array]:
        """The rows and columns of these nodes."""
        return np.divmod(nodes, self.grid.shape[1])

    @cached_property
    def frames(self) -> tuple[Array, Array, Array]:
        """(a, b, c) for each triangle: a step in i moves by (a, 0) metres, and a step in j by (b, c)."""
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
    def area(self) -> float:
        return float(self.areas.sum())

    @cached_property
    def lumped_mass(self) -> Array:
        """∫φ for each node: the area that it stands for."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3), self.size)

    @cached_property
    def average(self) -> sp.csr_array:
        """From nodal values to their mean on each triangle."""
        return self._by_triangle(np.full(self.triangles.shape, 1 / 3))

    @cached_property
    def gradient(self) -> sp.csr_array:
        """G: from nodal values to √area · (∂x on every triangle, then ∂y), so that ∫|∇u|² = |Gu|²."""
        a, b, c = (np.asarray(length)[:, None] for length in self.frames)
        upper = np.flatnonzero(self.wet) % 2
        steps = np.array([[-1.0, 1.0, 0.0], [0.0, -1.0, 1.0]])
        root = np.sqrt(self.areas)[:, None]
        ddx = steps[upper] * (root / a)
        ddy = steps[1 - upper] * (root / c) - ddx * (b / c)
        gradient = sp.vstack([self._by_triangle(ddx), self._by_triangle(ddy)], format="csr")
        gradient.eliminate_zeros()
        return gradient

    @cached_property
    def stiffness(self) -> sp.csr_array:
        """K = GᵀG, the matrix of ∫∇u·∇v with no boundary condition."""
        return self.gradient.T.tocsr() @ self.gradient

    def mass(self, u: Array) -> Array:
        """∫φu for each node."""
        return 0.75 * (self.average.T @ (self.areas * (self.average @ u))) + 0.25 * self.lumped_mass * u

    def inner(self, u: Array, v: Array) -> float:
        """∫uv."""
        return float(self.mass(u) @ v)

    def norm(self, u: Array) -> float:
        """The L2 norm."""
        return self.inner(u, u) ** 0.5

    def dirichlet_energy(self, u: Array) -> float:
        """∫|∇u|²."""
        slope = self.gradient @ u
        return float(slope @ slope)

    def dirichlet_density(self, u: Array) -> Array:
        """Each node's share of that."""
        return self.average.T @ ((self.gradient @ u) ** 2).reshape(2, -1).sum(axis=0)

    def wave(self, count: int) -> Array:
        """A smooth probe of height 1 that vanishes on the boundary, with up to ``count`` crests each way."""
        y, x = (np.cos(2 * np.pi * min(count, n // 4) * np.arange(n) / n + 0.5) for n in self.grid.shape)
        taper = np.ones(self.size) if self.closed else self.poisson(self.lumped_mass)
        wave = taper * np.outer(y, x).ravel()
        return wave / np.abs(wave).max()

    def _by_triangle(self, values: Array) -> sp.csr_array:
        rows = np.arange(0, values.size + 1, 3, dtype=np.int32)
        return sp.csr_array((values.ravel(), self.triangles.flatten(), rows), shape=(len(values), self.size))

    def as_map(self, u: Array) -> Array:
        """A field as the user sees it: two-dimensional, and NaN on land."""
        return np.where(self.active, u, np.nan).reshape(self.grid.shape)

    def as_field(self, values: Array) -> Array:
        """The inverse of :meth:`as_map`. Whatever lies on land is dropped."""
        return np.where(self.active, values.ravel(), 0.0)

    def as_triangle_maps(self, values: Array) -> Array:
        """Rows of values on the wet triangles as maps (row, lower or upper, y, x), each at its SW corner."""
        maps = np.full((len(values), 2, self.size), np.nan)
        maps[:, np.flatnonzero(self.wet) % 2, self.triangles[:, 0]] = values
        return maps.reshape(len(values), 2, *self.grid.shape)

    def from_triangle_maps(self, maps: Array) -> Array:
        """The inverse of :meth:`as_triangle_maps`."""
        return maps.reshape(len(maps), 2, -1)[:, np.flatnonzero(self.wet) % 2, self.triangles[:, 0]]

    @cached_property
    def poisson(self) -> Poisson:
        return Poisson(self)
