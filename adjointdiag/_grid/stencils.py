"""Move between nodes and the gaps that separate them. Arrays are (..., y, x), and NaN stands for land."""

import numpy as np

from .._support.types import Array
from .grid import Grid

X, Y = -1, -2
AXES = {"x": X, "y": Y}


def ends(values: Array, axis: int, periodic: bool) -> tuple[Array, Array]:
    """Nodal values before and after each gap."""
    if periodic:
        return values, np.roll(values, -1, axis)
    turned = np.moveaxis(values, axis, 0)
    return np.moveaxis(turned[:-1], 0, axis), np.moveaxis(turned[1:], 0, axis)


def sides(values: Array, axis: int, periodic: bool) -> tuple[Array, Array]:
    """Values in the gaps before and after each node; NaN past an edge."""
    if periodic:
        return np.roll(values, 1, axis), values
    edge = np.full_like(np.take(values, [0], axis), np.nan)
    return np.concatenate([edge, values], axis), np.concatenate([values, edge], axis)


def to_gaps(values: Array, axis: int, periodic: bool) -> Array:
    before, after = ends(values, axis, periodic)
    return (before + after) / 2


def to_nodes(values: Array, axis: int, periodic: bool) -> Array:
    """The mean of the gaps on either side of each node, or the one of them that has a value."""
    before, after = sides(values, axis, periodic)
    return first_finite((before + after) / 2, before, after)


def first_finite(values: Array, *fallbacks: Array | float) -> Array:
    for fallback in fallbacks:
        values = np.where(np.isfinite(values), values, fallback)
    return values


def derivative(values: Array, gaps: Array, axis: int, periodic: bool) -> Array:
    """Second-order differences, one-sided at edges and coasts. Without land, this is `numpy.gradient`."""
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
    """u = −∂ψ/∂y and v = ∂ψ/∂x at the nodes. A channel one node wide has no flow along it."""
    along_x = first_finite(derivative(psi, grid.dx, X, grid.periodic[X]), 0 * psi)
    along_y = first_finite(derivative(psi, grid.dy, Y, grid.periodic[Y]), 0 * psi)
    if grid.shear is not None:
        cosine = first_finite(to_nodes(to_nodes(grid.shear, X, grid.periodic[X]), Y, grid.periodic[Y]), 0.0)
        along_y = (along_y - cosine * along_x) / np.sqrt(1 - cosine**2)
    return -along_y, along_x
