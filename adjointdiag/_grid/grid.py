"""The geometry of a logically rectangular grid, reduced to distances between neighbouring nodes."""

from dataclasses import dataclass

from .._support.types import Array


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
        """Nodes along y and x."""
        return self.dx.shape[0], self.dy.shape[1]

    @property
    def cell_shape(self) -> tuple[int, int]:
        """Cells along y and x."""
        return self.dy.shape[0], self.dx.shape[1]

    @property
    def periodic(self) -> tuple[bool, bool]:
        """Whether y and x wrap round."""
        return self.shape[0] == self.cell_shape[0], self.shape[1] == self.cell_shape[1]
