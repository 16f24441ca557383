"""Move between cells and their faces.

An array on faces has the shape of one on cells: each cell holds its east face, or its north face. In a
periodic direction the last of them is the seam, and otherwise it is the edge of the grid.
"""

from dataclasses import dataclass

import numpy as np

from .._support.types import Array
from .stencils import AXES, Y, ends, first_finite, to_nodes


@dataclass(frozen=True)
class Seams:
    """What lies beyond the edges of the grid."""

    periodic: tuple[bool, bool]
    mirror: Array | None = None
    """If the last row is folded onto itself, the column that faces each column."""

    @property
    def summary(self) -> str:
        """The directions that wrap round, as --periodic and our files' attribute spell them."""
        return "".join(name for name, axis in AXES.items() if self.periodic[axis]) or "none"

    def beyond(self, cells: Array, axis: int, outside: float = np.nan) -> Array:
        """Return the value in the cell across each face."""
        shifted = np.roll(cells, -1, axis)
        if not self.periodic[axis]:
            is_folded = axis == Y and self.mirror is not None
            edge(shifted, axis, -1)[...] = cells[..., -1, self.mirror] if is_folded else outside
        return shifted

    def behind(self, faces: Array, axis: int, outside: Array | float = np.nan) -> Array:
        """Return the value on each cell's west face, or on its south face."""
        shifted = np.roll(faces, 1, axis)
        if not self.periodic[axis]:
            edge(shifted, axis, 0)[...] = outside
        return shifted

    def mean(self, cells: Array, axis: int) -> Array:
        return (cells + self.beyond(cells, axis)) / 2

    def least(self, cells: Array, axis: int) -> Array:
        return np.minimum(cells, self.beyond(cells, axis))

    def between(self, chosen: Array, axis: int) -> Array:
        """Tell whether both cells of each face are ``chosen``."""
        return chosen & self.beyond(chosen, axis, False)

    def to_cells(self, faces: Array, axis: int) -> Array:
        """Return the mean of each cell's two faces, or the one of them that has a value."""
        before = self.behind(faces, axis)
        return first_finite((before + faces) / 2, before, faces)

    def to_nodes(self, values: Array, on_faces: tuple[bool, bool]) -> Array:
        """Interpolate from faces or corners, without those on the edge of the grid."""
        for axis in AXES.values():
            if on_faces[axis]:
                values = to_nodes(self.gaps(values, axis), axis, self.periodic[axis])
        return values

    def gaps(self, faces: Array, axis: int) -> Array:
        """Return only the faces that lie between two nodes, as `Grid` counts them."""
        return faces if self.periodic[axis] else ends(faces, axis, False)[0]

    def from_gaps(self, gaps: Array, axis: int) -> Array:
        if self.periodic[axis]:
            return gaps.copy()
        widths = [(0, int(k == axis % gaps.ndim)) for k in range(gaps.ndim)]
        return np.pad(gaps, widths, constant_values=np.nan)


def edge(values: Array, axis: int, index: int) -> Array:
    """Return a view of one row or column."""
    return values[..., index, :] if axis == Y else values[..., index]
