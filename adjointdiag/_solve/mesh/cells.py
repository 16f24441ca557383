"""Cells: finite volumes on a level's wet cells and open faces, with nothing crossing the coast.

The data and the closure pass through the same divergence, so a flux that the model's own diffusion made is
fitted exactly, and a discrete curl drops out exactly.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._grid import CellGrid, Grid
from ..._support.types import Array
from .mesh import Mesh


class Cells(Mesh):
    """A value on faces is a flat array over the open ones. Δ is the cell after a face less the one before."""

    lumping = 1.0

    def __init__(self, grid: CellGrid, opened: Array, open_boundary: Array) -> None:
        """Take the ``opened`` faces, as (2, ny, nx), and the cells whose outflow is unknown."""
        self.grid, self.opened, self.open_boundary = grid, opened, open_boundary
        self.shape, self.periodic = grid.shape, grid.periodic
        faces = np.flatnonzero(opened)
        self.northward = faces >= self.size
        self.before, self.after = (faces % self.size).astype(np.int32), grid.beyond()[opened]
        self.width, self.distance = grid.width[opened], grid.distance[opened]
        self.active = np.bincount(np.concatenate(self.links), minlength=self.size) > 0
        self.interior = self.active & ~open_boundary.ravel()

    @classmethod
    def of(cls, grid: CellGrid, wet: Array, open_boundary: Array, passable: Array | bool = True) -> Cells:
        """Join the wet cells by their ``passable`` faces, and drop water whose outflow is nowhere known."""
        beyond = grid.beyond()
        opened = passable & wet & (beyond >= 0) & wet.ravel()[beyond] & (grid.width > 0) & (grid.distance > 0)
        mesh = cls(grid, opened, open_boundary)
        return mesh.basins_with(mesh.interior)

    def basins_with(self, points: Array) -> Cells:
        keep = (np.bincount(self.basin, points & self.active) > 0)[self.basin]
        if keep[self.before].all():
            return self
        return Cells(self.grid, self.opened & keep.reshape(self.shape), self.open_boundary)

    @property
    def links(self) -> tuple[Array, Array]:
        return self.before, self.after

    @cached_property
    def lumped_mass(self) -> Array:
        return self.as_field(self.grid.area)

    def mass(self, u: Array) -> Array:
        return self.lumped_mass * u

    def across(self, before: Array | float, after: Array | float) -> sp.csr_array:
        """Return the matrix from cells to faces, with these weights on the two sides."""
        count = len(self.before)
        weights = np.column_stack([np.broadcast_to(side, count) for side in (before, after)]).ravel()
        rows = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
        return sp.csr_array((weights, np.column_stack(self.links).ravel(), rows), shape=(count, self.size))

    @cached_property
    def gradient(self) -> sp.csr_array:
        """Return √(w/d) Δ."""
        root = np.sqrt(self.width / self.distance)
        return self.across(-root, root)

    def at_gradients(self, u: Array) -> Array:
        return (u[self.before] + u[self.after]) / 2

    def dirichlet_density(self, u: Array) -> Array:
        halves = (self.gradient @ u) ** 2 / 2
        return np.bincount(self.before, halves, self.size) + np.bincount(self.after, halves, self.size)

    def outflow(self, transport: Array) -> Array:
        """Return the load of these transports through the faces."""
        return np.bincount(self.before, transport, self.size) - np.bincount(self.after, transport, self.size)

    def flux_load(self, x: Array, y: Array) -> Array:
        return self.outflow(self.width * self._on_faces(x, y))

    def budget(self, load: Array) -> Array:
        """Return the budget of the divergent flux. The rest cancels, unless it crosses an open edge."""
        return load if np.array_equal(self.active, self.interior) else self.stiffness @ self.poisson(load)

    @cached_property
    def _turn(self) -> Array | float:
        """Return −1 at the faces of the fold, beyond which x and y both point the other way."""
        if self.grid.fold is None:
            return 1.0
        return np.where(self.northward & np.isin(self.before, self.grid.fold[0]), -1.0, 1.0)

    def sides(self, northward: bool) -> tuple[sp.csr_array, sp.csr_array]:
        """Map components on faces to those on the low and the high side of each cell. A wall has none."""
        faces = np.flatnonzero(self.northward == northward)
        folded = np.broadcast_to(self._turn, self.before.shape)[faces] < 0

        def gather(cells: Array, chosen: Array, sign: float) -> sp.csr_array:
            entries = np.full(len(chosen), sign), (cells[chosen], chosen)
            return sp.csr_array(entries, shape=(self.size, len(self.before)))

        high = gather(self.before, faces, 1.0) + gather(self.after, faces[folded], -1.0)
        return gather(self.after, faces[~folded], 1.0), high

    @cached_property
    def centring(self) -> list[sp.csr_array]:
        """Map normal components on faces to x and y at the centres. On a coast that is one-sided."""
        sums = [low + high for low, high in map(self.sides, (False, True))]
        return [sp.diags_array(1 / np.maximum(np.diff(both.indptr), 1), format="csr") @ both for both in sums]

    @cached_property
    def derivatives(self) -> list[sp.csr_array]:
        """Return ∂x and ∂y at the centres."""
        return [mean @ self.across(-1 / self.distance, 1 / self.distance) for mean in self.centring]

    def nodal_gradient(self, u: Array) -> Array:
        return np.array([mean @ self.slope(u) for mean in self.centring])

    def slope(self, u: Array) -> Array:
        """Return the derivative across each face."""
        return (u[self.after] - u[self.before]) / self.distance

    def tangent(self, u: Array) -> Array:
        """Return the derivative along each face: the mean of the two cells' centred ones."""
        x, y = self.nodal_gradient(u)
        return self._on_faces(y, x)

    def drives(
        self, mean: Array, conductance: Array | None, components: int, slope: Array | None = None
    ) -> list[Array]:
        """Return minus the transport through each face, for a unit of each component of κ.

        ``slope`` takes the place of the mean's own derivative across the faces.
        """
        opening = self.width if conductance is None else self.width * conductance
        normal = opening * (self.slope(mean) if slope is None else slope)
        if components == 1:
            return [normal]
        along, north = opening * self.tangent(mean), self.northward
        return [normal * ~north, along * ~north, along * north, normal * north]

    def diffusion_matrices(self, drives: list[Array]) -> list[sp.csr_array]:
        """Return the matrices from each component of κ in the cells to the load."""
        to_faces = self.across(0.5, 0.5)
        return [self.across(-drive, drive).T.tocsr() @ to_faces for drive in drives]

    def at_quadrature(self, kappa: Array) -> Array:
        """Return κ in the cells. On a face it is the mean of two."""
        return kappa

    def diffusion(self, kappa_at_quadrature: Array, mean: Array, conductance: Array | None) -> Array:
        drives = self.drives(mean, conductance, len(kappa_at_quadrature))
        return -self.outflow(
            np.sum(np.multiply([*map(self.at_gradients, kappa_at_quadrature)], drives), axis=0)
        )

    def on_grid(self, values: Array) -> Array:
        """Spread values on the open faces into an array (2, ny, nx), with zero on the others."""
        spread = np.zeros(self.opened.shape)
        spread[self.opened] = values
        return spread

    def _on_faces(self, eastward: Array, northward: Array) -> Array:
        """Average one field onto the east faces, and another onto the north faces."""
        north = northward[self.before] + self._turn * northward[self.after]
        return np.where(self.northward, north, eastward[self.before] + eastward[self.after]) / 2


def round_nodes(grid: Grid) -> CellGrid:
    """Return the cells that reach halfway to each neighbouring node: half cells, on the grid's edge."""

    def padded(gaps: Array) -> Array:
        whole = np.zeros(grid.shape)
        whole[: gaps.shape[0], : gaps.shape[1]] = np.nan_to_num(gaps)
        return whole

    dx, dy = padded(grid.dx), padded(grid.dy)
    across, up = (dx + np.roll(dx, 1, axis=1)) / 2, (dy + np.roll(dy, 1, axis=0)) / 2
    width = np.stack([up + np.roll(up, -1, axis=1), across + np.roll(across, -1, axis=0)]) / 2
    return CellGrid(np.stack([dx, dy]), width, across * up, grid.periodic)


def hosts(ends: Array, wet: Array) -> Array:
    """Return each cell's nearest wet one, by way of the faces with these ends, or −1 if there is none."""
    if not wet.any() or wet[ends].all():
        return np.where(wet, np.arange(wet.size), -1)
    graph = sp.csr_array((np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), shape=(wet.size, wet.size))
    found = sp.csgraph.dijkstra(
        graph, directed=False, indices=np.flatnonzero(wet), min_only=True, return_predecessors=True
    )
    return np.maximum(found[2], -1)
