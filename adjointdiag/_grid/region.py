"""Cut a box out of the grid."""

from __future__ import annotations

import numpy as np

from .._support.errors import InputError
from .._support.types import Array
from .axis import Axis
from .geometry import Coordinate, Geometry, Rectilinear
from .stencils import X, Y


def within(
    values: Array, coordinate: Coordinate, edges: tuple, repeats: int | None, longitude: bool = False
) -> Array:
    low, high = (edge * coordinate.scale for edge in edges)
    slack = 1e-7 * max(abs(low), abs(high))  # single precision must not lose a node on the edge
    if longitude and coordinate.angular:
        width = high - low if high > low else (high - low) % 360
        return (values - low + slack) % 360 <= width + 2 * slack
    above, below = values >= low - slack, values <= high + slack
    return above | below if low > high and repeats is not None else above & below


def cut(
    geometry: Geometry, axes: tuple[Axis, Axis], pair: tuple[Coordinate, Coordinate], region: tuple
) -> tuple[Axis, Axis]:
    straight = isinstance(geometry, Rectilinear)
    up, across = geometry.points(axes)
    rows = within(up[:, 0] if straight else up, pair[Y], region[2:], axes[Y].repeats)
    columns = within(across[0] if straight else across, pair[X], region[:2], axes[X].repeats, longitude=True)
    if not straight:
        inside = rows & columns
        rows, columns = inside.max(axis=1), inside.max(axis=0)
    if min(rows.sum(), columns.sum()) < 3:
        extents = (
            f"{c.name} runs from {np.nanmin(c.values) / c.scale:g} to {np.nanmax(c.values) / c.scale:g} "
            f"{c.units}"
            for c in pair[::-1]
        )
        raise InputError(
            f"the region holds fewer than 3 × 3 nodes: {' and '.join(extents)}. "
            "Give --region WEST EAST SOUTH NORTH in those units."
        )
    return axes[Y].cut(rows), axes[X].cut(columns)
