"""Move between nodes and the gaps that separate them, and between cells and their faces.

Arrays are (..., y, x), and NaN stands for land. An array on faces has the shape of one on cells: each cell
holds its east face, or its north face. The last of them is the seam, or else the edge of the grid.
"""

from dataclasses import dataclass

import numpy as np

from .._support.types import Array
from .cells import Grid

X, Y = -1, -2
AXES = {"x": X, "y": Y}


def ends(values: Array, axis: int, periodic: bool) -> tuple[Array, Array]:
    """Return the values at the nodes before and after each gap."""
    if periodic:
        return values, np.roll(values, -1, axis)
    turned = np.moveaxis(values, axis, 0)
    return np.moveaxis(turned[:-1], 0, axis), np.moveaxis(turned[1:], 0, axis)


def sides(values: Array, axis: int, periodic: bool) -> tuple[Array, Array]:
    """Return the values in the gaps before and after each node; NaN past an edge."""
    if periodic:
        return np.roll(values, 1, axis), values
    edge = np.full_like(np.take(values, [0], axis), np.nan)
    return np.concatenate([edge, values], axis), np.concatenate([values, edge], axis)


def to_gaps(values: Array, axis: int, periodic: bool) -> Array:
    before, after = ends(values, axis, periodic)
    return (before + after) / 2


def to_nodes(values: Array, axis: int, periodic: bool) -> Array:
    """Return the mean of the gaps on either side of each node, or the one of them that has a value."""
    before, after = sides(values, axis, periodic)
    return first_finite((before + after) / 2, before, after)


def first_finite(values: Array, *fallbacks: Array | float) -> Array:
    for fallback in fallbacks:
        values = np.where(np.isfinite(values), values, fallback)
    return values


def derivative(values: Array, gaps: Array, axis: int, periodic: bool) -> Array:
    """Differentiate to second order, and one-sidedly at edges and coasts, as `numpy.gradient` does."""
    start, stop = ends(values, axis, periodic)
    before, after = sides((stop - start) / gaps, axis, periodic)
    gap_before, gap_after = sides(gaps, axis, periodic)
    centred = (before * gap_after + after * gap_before) / (gap_before + gap_after)
    if np.isfinite(centred).all():
        return centred
    start, stop = ends(centred, axis, periodic)
    forward = 2 * after - sides(stop, axis, periodic)[1]
    backward = 2 * before - sides(start, axis, periodic)[0]
    return first_finite(centred, forward, backward, after, before)


def velocity(psi: Array, grid: Grid) -> tuple[Array, Array]:
    """Return u = −∂ψ/∂y and v = ∂ψ/∂x at the nodes. A channel one node wide has no flow along it."""
    along_x = first_finite(derivative(psi, grid.dx, X, grid.periodic[X]), 0 * psi)
    along_y = first_finite(derivative(psi, grid.dy, Y, grid.periodic[Y]), 0 * psi)
    if grid.shear is not None:
        cosine = first_finite(to_nodes(to_nodes(grid.shear, X, grid.periodic[X]), Y, grid.periodic[Y]), 0.0)
        along_y = (along_y - cosine * along_x) / np.sqrt(1 - cosine**2)
    return -along_y, along_x


@dataclass(frozen=True)
class Seams:
    """What lies beyond the edges of the grid."""

    periodic: tuple[bool, bool]
    mirror: Array | None = None
    """If the last row is folded onto itself, the column that faces each column."""

    @property
    def summary(self) -> str:
        """Name the directions that wrap round, as --periodic and our files' attribute spell them."""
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
