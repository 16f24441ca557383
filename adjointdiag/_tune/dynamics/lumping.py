"""A coarser copy of a grid, whose cells are lumps of the model's own, and the ways between the two."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._grid import CellGrid
from ..._grid.cells import connected_parts
from ..._solve.mesh.cells import hosts
from ..._support.types import Array
from .grid import Links, OceanGrid, numbered

_SPREAD = 0.2  # of a column's value, that each neighbour gets in one sweep of smoothing
_NEGLIGIBLE = 0.02  # a weight of interpolation


@dataclass(frozen=True)
class Lumping:
    """Each lump has up to ``across`` × ``across`` columns and ``down`` levels."""

    fine: OceanGrid
    across: int
    down: int

    def __str__(self) -> str:
        return f"{self.across} × {self.across} × {self.down}"

    @cached_property
    def grid(self) -> OceanGrid:
        fine, plane, levels = self.fine, self._plane, self._levels
        volume = np.bincount(self._cells, fine.volume, math.prod(self._shape)).reshape(self._shape)
        sides = self._sides[np.flatnonzero(fine.open) % fine.open[0].size]
        places = (levels[fine.level[fine.faces.start]] * 2 * plane.area.size + sides)[sides >= 0]
        area = np.bincount(places, fine.face_area[sides >= 0], 2 * volume.size)
        area = area.reshape(len(volume), 2, *plane.shape)
        # The fold may lead part of a face to a neighbour of its lump, which is deeper.
        area *= volume.reshape(len(volume), -1)[:, plane.beyond()] > 0
        with np.errstate(invalid="ignore"):
            thickness = np.nan_to_num(volume / plane.area), np.nan_to_num(area / plane.width)
        return OceanGrid(plane, self.of_levels(fine.depth), *thickness, porous=True)

    def of_levels(self, profile: Array) -> Array:
        """Return the mean of a profile over each lump of levels."""
        thickness = np.maximum(self.fine.level_thickness, 1e-9)
        return np.bincount(self._levels, thickness * profile) / np.bincount(self._levels, thickness)

    @cached_property
    def mean(self) -> sp.csr_array:
        """Return the average from the cells to the lumps, by volume."""
        lumps = numbered(self.grid.wet).ravel()[self._cells]
        weights = self.fine.volume / self.grid.volume[lumps]
        return sp.csr_array((weights, (lumps, np.arange(self.fine.size))), (self.grid.size, self.fine.size))

    def at_depth(self, values: Array) -> Array:
        """Average a stratified field as if every lump were whole, since otherwise the floor would tilt it."""
        fine, count = self.fine, len(self.fine.depth)
        volume = np.maximum(np.bincount(fine.level, fine.volume, count), 1e-9)
        profile = np.bincount(fine.level, fine.volume * values, count) / volume
        return self.mean @ (values - profile[fine.level]) + self.of_levels(profile)[self.grid.level]

    @cached_property
    def face_sum(self) -> sp.csr_array:
        """Return the matrix from transports through the faces to those between the lumps."""
        fine, grid = self.fine, self.grid
        sides = self._sides[np.flatnonzero(fine.open) % fine.open[0].size]
        levels = fine.level[fine.faces.start]
        faces = np.where(grid.open, numbered(grid.open), -1).reshape(len(grid.depth), -1)
        faces = np.where(sides >= 0, faces[self._levels[levels], sides], -1)
        kept = np.flatnonzero(faces >= 0)
        return sp.csr_array((np.ones(len(kept)), (faces[kept], kept)), (len(grid.faces), len(fine.faces)))

    def interpolation(self, *, below_the_floor: bool = False) -> sp.csr_array:
        """Interpolate from the lumps to the cells: nearly linear, and never across land.

        With ``below_the_floor``, a shallow neighbour lends its deepest value, so a map stays a map.
        """
        fine, grid = self.fine, self.grid
        lumps = np.where(grid.wet, numbered(grid.wet), -1).reshape(len(grid.depth), -1)
        if below_the_floor:
            lumps = np.maximum.accumulate(lumps, axis=0)
        wet = np.flatnonzero(lumps >= 0)
        places = wet.astype(np.int32), lumps.flat[wet]
        to_box = sp.csr_array((np.ones(len(wet)), places), (lumps.size, grid.size))
        vertical = [np.interp(fine.depth, grid.depth, unit) for unit in np.eye(len(grid.depth))]
        levels = [
            sp.kron(sp.csr_array(shares[None]), self._horizontal[np.flatnonzero(cells)], "csr") @ to_box
            for shares, cells in zip(np.transpose(vertical), fine.wet, strict=True)
        ]
        weights = sp.vstack(levels, format="csr")
        weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
        return weights

    # The plane

    @cached_property
    def _levels(self) -> Array:
        return np.arange(len(self.fine.depth)) // self.down

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        ny, nx = self.fine.plane.shape
        return int(self._levels[-1]) + 1, -(-ny // self.across), -(-nx // self.across)

    @cached_property
    def _links(self) -> tuple[Array, Links]:
        """Return the sides of the columns that are open at any depth, and the columns that they join."""
        plane = self.fine.plane
        sides = np.flatnonzero(self.fine.open.any(axis=0))
        ends = sides % plane.area.size, plane.beyond().flat[sides]
        return sides, Links(*ends, plane.area.size, plane.distance.flat[sides])

    @cached_property
    def _columns(self) -> Array:
        """Return the lump of each column. If land divides a block, the lesser parts join their own sea's."""
        (rows, columns), links = np.indices(self.fine.plane.shape) // self.across, self._links[1]
        block = (rows * self._shape[2] + columns).ravel()
        within = block[links.start] == block[links.end]
        part = connected_parts((links.start[within], links.end[within]), links.points)
        volume = np.bincount(part[self.fine.column], self.fine.volume, links.points)[part]
        largest, order = np.zeros(block.max() + 1, int), np.argsort(volume)
        largest[block[order]] = part[order]
        host = hosts(np.array([links.start, links.end]), (part == largest[block]) & (volume > 0))
        return np.where(host >= 0, block[host], block)

    @cached_property
    def _cells(self) -> Array:
        """Return the flat place of each cell's lump."""
        return self._levels[self.fine.level] * math.prod(self._shape[1:]) + self._columns[self.fine.column]

    @cached_property
    def _folded(self) -> Array:
        """Flag the links that cross the fold between two lumps."""
        (sides, links), plane = self._links, self.fine.plane
        holders = () if plane.fold is None else plane.fold[0] + plane.area.size
        return np.isin(sides, holders) & (self._columns[links.start] != self._columns[links.end])

    @cached_property
    def _seams(self) -> CellGrid:
        """Find the lumps' neighbours. Across the fold, each meets the one that it touches most."""
        links, nothing = self._links[1], np.zeros((2, *self._shape[1:]))
        pairs = self._columns[[links.start[self._folded], links.end[self._folded]]].T
        distinct, counts = np.unique(pairs, axis=0, return_counts=True)
        chosen: list[Array] = []
        for pair in distinct[np.argsort(-counts, kind="stable")]:
            if not np.isin(pair, chosen).any():
                chosen.append(pair)
        fold = (np.array(chosen)[:, 0], np.array(chosen)[:, 1]) if chosen else None
        return CellGrid(nothing, nothing, nothing[0], self.fine.plane.periodic, fold)

    @cached_property
    def _sides(self) -> Array:
        """Return the flat index of the lump's side on which each side of a column lies, or −1."""
        (sides, links), seams = self._links, self._seams
        start, end = self._columns[links.start], self._columns[links.end]
        own = sides // links.points * seams.area.size + start
        on_fold = self._folded & np.isin(start, () if seams.fold is None else seams.fold[0])
        found = np.full(2 * links.points, -1)
        found[sides] = np.where(((seams.beyond().flat[own] == end) & (start != end)) | on_fold, own, -1)
        return found

    @cached_property
    def _plane(self) -> CellGrid:
        """Make the lumps' plane, whose areas and widths are those of the water alone."""
        fine, seams, kept = self.fine.plane, self._seams, self._sides >= 0
        sea = np.flatnonzero(self.fine.wet.any(axis=0))
        area = np.bincount(self._columns[sea], fine.area.flat[sea], seams.area.size).reshape(seams.shape)
        width, swept = (
            np.bincount(self._sides[kept], values.ravel()[kept], 2 * area.size).reshape(2, *seams.shape)
            for values in (fine.width, fine.width * fine.distance)
        )
        with np.errstate(invalid="ignore"):
            return CellGrid(self.across * swept / width, width, area, seams.periodic, seams.fold)

    @cached_property
    def _horizontal(self) -> sp.csr_array:
        """Interpolate from the lumps' columns to the model's, by diffusing the steps within the water."""
        links = self._links[1]
        places = np.array([np.arange(links.points), self._columns], np.int32)
        weights = sp.csr_array((np.ones(links.points), places), (links.points, self._seams.area.size))
        for _ in range(self.across**2 // 4):
            weights = weights - _SPREAD * (links.inflow @ (links.difference @ weights))
        weights.data[weights.data < _NEGLIGIBLE] = 0
        weights.eliminate_zeros()
        return weights
