"""Move between cells and their faces.

Along its own axis an array on faces has one more entry than there are cells. Its first and last are the
*rims*: the edges of the grid or, in a periodic direction, both the seam.
"""

from dataclasses import dataclass

import numpy as np

from .._support.types import Array
from .stencils import AXES, Y, ends, first_finite


@dataclass(frozen=True)
class Seams:
    """What lies beyond the rims."""

    periodic: tuple[bool, bool]
    mirror: Array | None = None
    """If the last row is folded onto itself, the column that faces each column."""

    @property
    def summary(self) -> str:
        """The directions that wrap round, as --periodic and our files' attribute spell them."""
        return "".join(name for name, axis in AXES.items() if self.periodic[axis]) or "none"

    def beside(self, cells: Array, axis: int, outside: float = np.nan) -> tuple[Array, Array]:
        """The values in the cells before and after each face."""
        before, after = cells.take([-1], axis), cells.take([0], axis)
        if not self.periodic[axis]:
            last, before = before, np.full_like(before, outside)
            after = last[..., self.mirror] if axis == Y and self.mirror is not None else before
        return ends(np.concatenate([before, cells, after], axis), axis, False)

    def mean(self, cells: Array, axis: int) -> Array:
        return np.add(*self.beside(cells, axis)) / 2

    def between(self, chosen: Array, axis: int) -> Array:
        """Whether both cells of each face are ``chosen``."""
        return np.logical_and(*self.beside(chosen, axis, False))

    def with_rims(self, gaps: Array, axis: int) -> Array:
        """Faces, from the gaps between nodes that `Grid` counts."""
        if self.periodic[axis]:
            return np.concatenate([gaps.take([-1], axis), gaps], axis)
        return np.pad(
            gaps, [(int(k == gaps.ndim + axis),) * 2 for k in range(gaps.ndim)], constant_values=np.nan
        )

    def gaps(self, faces: Array, axis: int) -> Array:
        """The inverse of `with_rims`."""
        ahead = around(faces, axis)[1]
        return ahead if self.periodic[axis] else ends(ahead, axis, False)[0]


def around(faces: Array, axis: int) -> tuple[Array, Array]:
    """The values on the faces before and after each cell."""
    return ends(faces, axis, False)


def to_cells(faces: Array, axis: int) -> Array:
    """The mean of each cell's two faces, or the one of them that has a value."""
    before, after = around(faces, axis)
    return first_finite((before + after) / 2, before, after)


def ahead(across: Array, up: Array) -> Array:
    """The east and the north face of each cell, as `CellGrid` holds them."""
    return np.stack([across[..., 1:], up[..., 1:, :]])
