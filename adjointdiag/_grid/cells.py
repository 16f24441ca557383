"""A logically rectangular grid, as distances between its nodes or as finite volumes.

An array on faces has the shape (2, ny, nx): the east face of each cell, then its north face. East and north
mean towards increasing i and j, and a transport is positive that way.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._support.types import Array


@dataclass(frozen=True)
class CellGrid:
    """A metric may be NaN where there is no face, or where it touches land on every level."""

    distance: Array
    """Metres between the centres on either side of each face."""
    width: Array
    """Metres along each face."""
    area: Array
    """The area of each cell, (ny, nx)."""
    periodic: tuple[bool, bool]
    """Whether y and x wrap round."""
    fold: tuple[Array, Array] | None = None
    """Flat indices of the cells that meet north face to north face. Each pair is listed once, and its
    values are held at the north face of the first."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.area.shape[0], self.area.shape[1]

    def beyond(self) -> Array:
        """Return the flat index of the cell across each face; −1 if none is, or its partner holds it."""
        index = np.arange(self.area.size, dtype=np.int32).reshape(self.shape)
        beyond = np.stack([np.roll(index, -1, axis=1), np.roll(index, -1, axis=0)])
        if not self.periodic[1]:
            beyond[0, :, -1] = -1
        if not self.periodic[0]:
            beyond[1, -1] = -1
        if self.fold is not None:
            holders, partners = self.fold
            beyond[1].flat[partners] = -1
            beyond[1].flat[holders] = partners
        return beyond


@dataclass(frozen=True)
class CellLevel:
    """One level of time means, in SI. Cells are NaN on land, and faces are NaN unless they are open."""

    wet: Array
    open_boundary: Array
    """The wet cells with a face through which water may leave for somewhere unknown: on an open edge of the
    grid or of a region, or beside a hole in the data. Every other face that is not open is a wall."""
    mean: Array
    """The tracer."""
    cell_thickness: Array
    """Metres, or 1 if the input has no thickness."""
    face_thickness: Array
    """The same, and positive on every open face."""
    eddy: Array | None = None
    """The eddy transport of the tracer, integrated over each face."""
    flow: Array | None = None
    """The mean transport of volume. The total is ``eddy`` + ``flow`` × the plain mean of the two tracers."""


@dataclass(frozen=True)
class Grid:
    """Nodes ``[j, i]``, where i runs along x (or east) and j along y (or north).

    Distances are all that the inversion needs, so planes, spheres and curvilinear grids look alike.
    A periodic direction has as many gaps as nodes: the last one crosses the seam. Any other has one
    fewer. A distance may be NaN where it touches land on every level.

    Vectors are given in each node's own frame: x along the line of increasing i, y at 90° to its left.
    """

    dx: Array
    """Metres from ``[j, i]`` to ``[j, i + 1]``."""
    dy: Array
    """Metres from ``[j, i]`` to ``[j + 1, i]``."""
    shear: Array | None = None
    """Cosine of the angle between the grid lines in each cell, or None if they are orthogonal."""

    @property
    def shape(self) -> tuple[int, int]:
        """Return the number of nodes along y and x."""
        return self.dx.shape[0], self.dy.shape[1]

    @property
    def cell_shape(self) -> tuple[int, int]:
        """Return the number of cells along y and x."""
        return self.dy.shape[0], self.dx.shape[1]

    @property
    def periodic(self) -> tuple[bool, bool]:
        """Tell whether y and x wrap round."""
        return self.shape[0] == self.cell_shape[0], self.shape[1] == self.cell_shape[1]


def connected_parts(links: tuple[Array, Array] | Array, size: int) -> Array:
    """Label each of so many points, alike for all that these pairs join."""
    graph = sp.csr_array((np.ones(len(links[0]), bool), tuple(links)), shape=(size, size))
    return sp.csgraph.connected_components(graph, directed=False)[1]
