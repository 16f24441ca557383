"""A model's C-grid in three dimensions, and the differences and means between its points.

Values are flat arrays over the water alone, level after level from the top:

    cells   hold tracers, pressure and κ;
    faces   lie between two cells of one level, and hold the velocity normal to them;
    lids    lie between a cell and the one below, and hold w;
    edges   lie between a face and the one below, and hold GM's streamfunction.

Only neighbours are known, so the periodic seam, the tripolar fold and the coast need no case of their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._grid import CellGrid
from ..._grid.cells import connected_parts
from ..._support.types import Array


@dataclass(frozen=True)
class Links:
    """Pairs of neighbours among ``points`` points. What crosses a link is positive from start to end."""

    start: Array
    end: Array
    points: int
    distance: Array

    def __len__(self) -> int:
        return len(self.start)

    def weighted(self, start: Array | float, end: Array | float) -> sp.csr_array:
        """Return the matrix from the points to the links, with these weights on the two ends."""
        weights = np.concatenate([np.broadcast_to(side, len(self)) for side in (start, end)])
        places = np.tile(np.arange(len(self), dtype=np.int32), 2), np.append(self.start, self.end)
        return sp.csr_array((weights, places), shape=(len(self), self.points))

    @cached_property
    def mean(self) -> sp.csr_array:
        return self.weighted(0.5, 0.5)

    @cached_property
    def difference(self) -> sp.csr_array:
        return self.weighted(-1.0, 1.0)

    @cached_property
    def gradient(self) -> sp.csr_array:
        return self.weighted(-1 / self.distance, 1 / self.distance)

    @cached_property
    def inflow(self) -> sp.csr_array:
        """Return what each point gains from transports along the links. The gains sum to zero."""
        return self.difference.T.tocsr()


@dataclass(frozen=True)
class OceanGrid:
    plane: CellGrid
    depth: Array
    """The depth of the centre of each level, in metres."""
    cell_thickness: Array
    """(level, y, x), and zero on land."""
    face_thickness: Array
    """(level, east or north, y, x), and zero where the face is closed."""
    porous: bool = False
    """Whether its cells are lumps, any of which may be mostly land."""

    @cached_property
    def wet(self) -> Array:
        return self.cell_thickness > 0

    @cached_property
    def open(self) -> Array:
        return self.face_thickness > 0

    @cached_property
    def size(self) -> int:
        return int(self.wet.sum())

    def in_cells(self, field: Array | float) -> Array:
        """Pick the wet cells from anything that broadcasts to (level, y, x)."""
        return np.broadcast_to(field, self.wet.shape)[self.wet]

    def as_field(self, values: Array) -> Array:
        """Undo :meth:`in_cells`, with NaN on land."""
        field = np.full(self.wet.shape, np.nan)
        field[self.wet] = values
        return field

    def on_faces(self, field: Array) -> Array:
        return np.broadcast_to(field, self.open.shape)[self.open]

    @cached_property
    def volume(self) -> Array:
        return self.in_cells(self.plane.area) * self.in_cells(self.cell_thickness)

    @cached_property
    def spacing(self) -> Array:
        """Return a map of the root of the harmonic mean of Δx² and Δy²."""
        # A model may narrow the face in a strait, or give it no width on a coast.
        along_y = np.fmax(self.plane.width[0], self.plane.distance[1] / 2)
        along_y = np.where(along_y > 0, along_y, np.sqrt(self.plane.area))
        return np.sqrt(2 / (along_y**-2.0 + (along_y / self.plane.area) ** 2))

    @cached_property
    def level_thickness(self) -> Array:
        """Return the thickness of a whole cell of each level."""
        return self.cell_thickness.max(axis=(1, 2))

    @cached_property
    def level(self) -> Array:
        return np.nonzero(self.wet)[0]

    @cached_property
    def column(self) -> Array:
        """Return the flat index of each cell in the plane."""
        return np.flatnonzero(self.wet) % self.plane.area.size

    # Faces, lids and edges

    @cached_property
    def faces(self) -> Links:
        """Return the faces that water crosses from west to east, or from south to north."""
        number = numbered(self.wet)
        beyond = number.reshape(len(number), -1)[:, self.plane.beyond()]
        distance = self.on_faces(self.plane.distance)
        return Links(self.on_faces(number[:, None]), self.on_faces(beyond), self.size, distance)

    @cached_property
    def lids(self) -> Links:
        """Return the lids, which water crosses upward."""
        return self._stacked(self.wet)

    @cached_property
    def edges(self) -> Links:
        """Return the edges, which lead upward from face to face."""
        return self._stacked(self.open)

    def _stacked(self, present: Array) -> Links:
        number, both = numbered(present), present[1:] & present[:-1]
        distance = np.diff(self.depth)[np.nonzero(both)[0]]
        return Links(number[1:][both], number[:-1][both], int(present.sum()), distance)

    @cached_property
    def face_width(self) -> Array:
        return self.on_faces(self.plane.width)

    @cached_property
    def face_area(self) -> Array:
        return self.face_width * self.on_faces(self.face_thickness)

    @cached_property
    def lid_area(self) -> Array:
        return self.in_cells(self.plane.area)[self.lids.end]

    @cached_property
    def northward(self) -> Array:
        """Flag the north faces."""
        return np.nonzero(self.open)[1] == 1

    @cached_property
    def lids_to_edges(self) -> sp.csr_array:
        return self.lids_beside_edges.mean

    @cached_property
    def lids_beside_edges(self) -> Links:
        floors = np.empty(self.size, np.int32)
        floors[self.lids.end] = np.arange(len(self.lids))
        upper = self.edges.end
        beside = floors[self.faces.start[upper]], floors[self.faces.end[upper]]
        return Links(*beside, len(self.lids), self.faces.distance[upper])

    @cached_property
    def edge_volume(self) -> Array:
        """Return the water between the two faces and the two lids round each edge."""
        height = np.minimum(self.edges.distance, self.edges.mean @ self.on_faces(self.face_thickness))
        return height * (self.face_width * self.faces.distance)[self.edges.end]

    @cached_property
    def cells_to_edges(self) -> sp.csr_array:
        """Return the mean of the four cells round each edge."""
        return self.edges.mean @ self.faces.mean

    @cached_property
    def lids_to_faces(self) -> sp.csr_array:
        """Return a quarter of the sum of the lids round each face."""
        return self.faces.mean @ self.lids.mean.T

    @cached_property
    def faces_to_lids(self) -> list[sp.csr_array]:
        """Return a quarter of the sum of the east faces round each lid, and of the north faces."""
        return [self.lids.mean @ part.T for part in self.components]

    # Columns

    @cached_property
    def from_above(self) -> sp.csr_array:
        """Return the matrix that sums, for each cell, all the lids above it."""
        down = sp.csr_array((np.ones(len(self.lids)), (self.lids.start, self.lids.end)), (self.size,) * 2)
        total = term = self.lids.weighted(1.0, 0.0).T.tocsr()
        for _ in self.depth[2:]:
            term = down @ term
            total = total + term
        total.eliminate_zeros()
        return total

    @cached_property
    def upwelling(self) -> sp.csr_array:
        """Return the transport up through the lids that continuity asks, from that through the faces."""
        return sp.csr_array(self.from_above.T @ self.faces.inflow)

    @cached_property
    def free_columns(self) -> Array:
        """List the sea's columns but the first of each basin, where the surface pressure is zero."""
        ends = self.column[self.faces.start], self.column[self.faces.end]
        first = np.unique(connected_parts(ends, self.plane.area.size), return_index=True)[1]
        return np.setdiff1d(self.column, first)

    @cached_property
    def columns(self) -> sp.csr_array:
        """Return the matrix from the free columns to their cells."""
        places, shape = (np.arange(self.size), self.column), (self.size, self.plane.area.size)
        return sp.csr_array((np.ones(self.size), places), shape=shape)[:, self.free_columns]

    # Vectors

    @cached_property
    def folded(self) -> Array:
        """Flag the faces on the fold, beyond which north points the other way."""
        if self.plane.fold is None:
            return np.zeros(len(self.faces), bool)
        return self.northward & np.isin(self.column[self.faces.start], self.plane.fold[0])

    @cached_property
    def components(self) -> tuple[sp.csr_array, sp.csr_array]:
        """Map the x and y components in cells to the normal one on faces. Its transpose does the reverse."""
        east, north = 0.5 * ~self.northward, 0.5 * self.northward
        return self.faces.weighted(east, east), self.faces.weighted(north, np.where(self.folded, -0.5, north))

    @cached_property
    def derivatives(self) -> list[sp.csr_array]:
        """Return ∂x and ∂y in the cells. On a coast they are one-sided."""
        sums = [part.T.tocsr() for part in self.components]
        shares = [sp.diags_array(1 / np.maximum(abs(both).sum(axis=1), 0.5)) @ both for both in sums]
        return [sp.csr_array(share @ self.faces.gradient) for share in shares]

    @cached_property
    def corners(self) -> Links:
        """Return the corners on the right and on the left of each face, as seen along its normal."""
        faces, north = self.faces, self.northward
        south_west, south_east, north_west, north_east = (k * self.size for k in range(4))
        right = faces.start + np.where(north, north_east, south_east)
        left = faces.start + np.where(north, north_west, north_east)
        # The cell beyond has the same two corners, under other names.
        same_right = faces.end + np.select([self.folded, north], [north_west, south_east], south_west)
        same_left = faces.end + np.select([self.folded, north], [north_east, south_west], north_west)
        corner = connected_parts((np.append(right, left), np.append(same_right, same_left)), 4 * self.size)
        return Links(corner[right], corner[left], corner.max() + 1, self.face_width)


def numbered(present: Array) -> Array:
    """Return the index of each point among those that are present."""
    return np.cumsum(present, dtype=np.int32).reshape(present.shape) - 1
