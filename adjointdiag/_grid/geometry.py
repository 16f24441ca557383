"""From coordinates to distances: on the plane or the sphere, along straight or curved grid lines."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy

from .._support.errors import InputError
from .._support.types import Array
from .axis import Axis, as_slice
from .cells import Grid
from .fold import DEEPEST, Fold, find_fold
from .stencils import X, Y, derivative, ends, first_finite, sides, to_gaps, to_nodes

EARTH_RADIUS = 6.371e6
METRES_PER_DEGREE = np.radians(EARTH_RADIUS)
WIDEST_OVERLAP = 16
"""The most points that a periodic direction is taken to repeat: a halo of eight on each side."""


@dataclass(frozen=True)
class Coordinate:
    """x or y in the file's own order: metres, or degrees on the sphere."""

    name: str
    values: Array
    """They lie along their own dimension if the grid lines follow the coordinates, and else along (y, x)."""
    units: str
    """The units in the file."""
    scale: float
    """Metres, or degrees, for each of those units."""
    angular: bool


def places(x: Array, y: Array, spherical: bool) -> Array:
    """Return points in space, with three components last: in metres on a plane, or on the unit sphere."""
    if not spherical:
        return np.stack([x, y, np.zeros_like(x)], axis=-1)
    east, north = np.radians(x), np.radians(y)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def filled(values: Array, known: Array) -> Array:
    """Return a map with the nearest known value wherever it has none."""
    if known.all() or not known.any():
        return values

    nearest = scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


class Rectilinear:
    """Grid lines that follow the coordinates. As everywhere here, pairs are (y, x) and indexed by X and Y."""

    mirrored = False

    def __init__(self, x: Coordinate, y: Coordinate) -> None:
        self.spherical = x.angular
        lines = [y.values, np.unwrap(x.values, period=360) if self.spherical else x.values]
        for coordinate, line in zip((y, x), lines, strict=True):
            _check_monotonic(coordinate, line)
        self.descending = tuple(bool(line[0] > line[-1]) for line in lines)
        self._lines = [np.sort(line) for line in lines]

    def closure(self, axis: int) -> int | None:
        """Count the points that the grid repeats, if its coordinates show that it closes on itself."""
        if not (self.spherical and axis == X):
            return None
        line = self._lines[X]
        step = (line[1] - line[0] + line[-1] - line[-2]) / 2
        if 0.5 < (line[0] + 360 - line[-1]) / step < 1.5:
            return 0
        repeats = int((line > line[0] + 360 - step / 2).sum())
        if repeats and not np.allclose(line[-repeats:] - 360, line[:repeats], rtol=0, atol=step / 20):
            raise InputError("the longitudes span more than 360° and do not repeat. Check their units.")
        return repeats or None

    def span(self, axis: int, along: Axis) -> float:
        """Return the change in the coordinate once round a periodic direction."""
        line = self._lines[axis]
        if self.closure(axis) is not None:
            return 360.0
        if along.repeats:
            return line[along.period] - line[0]
        return line[-1] - line[0] + (line[1] - line[0] + line[-1] - line[-2]) / 2

    def line(self, axis: int, along: Axis) -> Array:
        """Return the coordinate of the nodes, ascending even across the seam."""
        beyond = along.positions < along.positions[0]
        return self._lines[axis][along.positions] + beyond * self.span(axis, along)

    def _steps(self, axis: int, along: Axis) -> Array:
        line = self.line(axis, along)
        return np.diff(line, append=line[0] + self.span(axis, along)) if along.periodic else np.diff(line)

    def _metres(self, latitude: Array) -> tuple[float, Array]:
        """Return the metres in a unit of y and in a unit of x."""
        if not self.spherical:
            return 1.0, np.ones((latitude.size, 1))
        return METRES_PER_DEGREE, METRES_PER_DEGREE * np.cos(np.radians(latitude))[:, None]

    def points(self, axes: tuple[Axis, Axis]) -> tuple[Array, Array]:
        y, x = np.broadcast_arrays(self.line(Y, axes[Y])[:, None], self.line(X, axes[X]))
        return y, x

    def grid(self, axes: tuple[Axis, Axis]) -> Grid:
        per_y, per_x = self._metres(self.line(Y, axes[Y]))
        dy = per_y * self._steps(Y, axes[Y])[:, None] * np.ones(axes[X].positions.size)
        return Grid(per_x * self._steps(X, axes[X]), dy)

    def face_widths(self, axes: tuple[Axis, Axis], faces: tuple[Array | None, Array | None]) -> list[Array]:
        """Return the widths of the faces that v and u cross, from the coordinates of those faces."""
        offsets, extents = [], []
        for axis in (Y, X):
            along, steps, face = axes[axis], self._steps(axis, axes[axis]), faces[axis]
            offset = steps / 2
            if face is not None:
                turn = 360 if self.spherical else self.span(axis, along)
                given = (face[along.gaps] - self.line(axis, along)[: steps.size]) % turn
                offset = np.where(given < steps, given, offset)
            before, after = sides(steps - offset, 0, along.periodic)[0], sides(offset, 0, along.periodic)[1]
            offsets.append(offset)
            extents.append(first_finite(before + after, 2 * before, 2 * after))
        per_y, per_x = self._metres(self.line(Y, axes[Y])[: offsets[Y].size] + offsets[Y])
        return [per_x * extents[X], per_y * extents[Y][:, None] * np.ones(offsets[X].size)]

    def angle(self, axes: tuple[Axis, Axis]) -> Array | None:
        return None

    def fold(self, axes: tuple[Axis, Axis]) -> Fold | None:
        return None


class Curvilinear:
    """Any logically rectangular grid. Distances are chords, which are arcs to second order."""

    def __init__(self, x: Coordinate, y: Coordinate) -> None:
        self.spherical = x.angular
        self._y, self._x = y.values, x.values
        stride = max(1, min(self._x.shape) // 100)
        sample = self._embed(self._y[::stride, ::stride], self._x[::stride, ::stride])
        normal = np.cross(np.diff(sample, axis=X)[:, :-1], np.diff(sample, axis=Y)[:, :, :-1], axis=0)
        outward = (normal * sample[:, :-1, :-1]).sum(axis=0) if self.spherical else normal[2]
        self.mirrored = bool((outward < 0).sum() > (outward > 0).sum())
        self.descending = self.mirrored, False

    def _embed(self, y: Array, x: Array) -> Array:
        """Return positions in space, with the three components first."""
        return np.moveaxis(places(x, y, self.spherical), -1, 0) * (EARTH_RADIUS if self.spherical else 1.0)

    def closure(self, axis: int) -> int | None:
        """Count the points that the grid repeats, if its coordinates show that it closes on itself."""
        widest = min(WIDEST_OVERLAP, self._x.shape[axis] // 2)
        lines = [*range(widest + 1), -2, -1]
        edges = self._embed(self._y.take(lines, axis), self._x.take(lines, axis))
        *starts, next_to_last, last = np.moveaxis(edges, axis, 0)
        step = (_length(starts[1] - starts[0]) + _length(last - next_to_last)) / 2
        known = step > 0
        trials = [(repeats, starts[repeats - 1], 0, 0.05) for repeats in range(1, widest + 1)]
        for repeats, start, low, high in (*trials, (0, starts[0], 0.5, 1.5)):
            ratio = _length(last - start)[known] / step[known]
            ratio = ratio[np.isfinite(ratio)]
            if self._x.shape[axis] > 4 and ratio.size and np.mean((low <= ratio) & (ratio < high)) > 0.8:
                return repeats
        return None

    def fold(self, axes: tuple[Axis, Axis]) -> Fold | None:
        if not (self.spherical and axes[X].periodic) or axes[Y].periodic:
            return None
        top = np.ix_(axes[Y].nodes[-DEEPEST:], axes[X].nodes)
        return find_fold(self._embed(self._y[top], self._x[top]), axes[Y].nodes.size)

    def points(self, axes: tuple[Axis, Axis]) -> tuple[Array, Array]:
        rows, columns = (as_slice(along.nodes) for along in axes)
        return self._y[rows][:, columns], self._x[rows][:, columns]

    def grid(self, axes: tuple[Axis, Axis]) -> Grid:
        points = self._embed(*self.points(axes))
        edges = [self._edges(points, axis, axes[axis]) for axis in (Y, X)]
        up = np.add(*ends(edges[Y], X, axes[X].periodic))
        across = np.add(*ends(edges[X], Y, axes[Y].periodic))
        with np.errstate(invalid="ignore"):
            shear = first_finite((up * across).sum(axis=0) / (_length(up) * _length(across)), 0.0)
        # Below this, the angle is the rounding of single-precision coordinates.
        return Grid(_length(edges[X]), _length(edges[Y]), shear if abs(shear).max() > 1e-3 else None)

    def _edges(self, points: Array, axis: int, along: Axis) -> Array:
        start, stop = ends(points, axis, along.periodic)
        edges = np.moveaxis(stop - start, axis, 0)
        if along.repeats is not None and self.closure(axis) is None:  # a channel's ends lie far apart
            for seam in np.flatnonzero(along.gaps == along.repeats // 2 + along.period - 1):
                beside = [gap for gap in (seam - 1, seam + 1) if along.periodic or 0 <= gap < len(edges)]
                edges[seam] = edges.take(beside, axis=0, mode="wrap").mean(axis=0)
        return np.moveaxis(edges, 0, axis)

    def face_widths(self, axes: tuple[Axis, Axis], faces: tuple[Array | None, Array | None]) -> list[Array]:
        """Return the widths of the faces that v and u cross, with the cells' corners midway between nodes."""
        grid, widths = self.grid(axes), []
        for gaps, along, across in ((grid.dx, X, Y), (grid.dy, Y, X)):
            between = to_gaps(filled(gaps, np.isfinite(gaps)), across, grid.periodic[across])
            widths.append(to_nodes(between, along, grid.periodic[along]))
        return widths

    def angle(self, axes: tuple[Axis, Axis]) -> Array | None:
        """Return the radians anticlockwise from east to increasing i; None if they are nowhere apparent."""
        y, x = self._y, self._x
        tangent = derivative(self._embed(y, x), np.ones(x.shape[X] - 1), X, False)
        east, north = tangent[0], tangent[1]
        if self.spherical:
            cosine, sine = np.cos(np.radians(x)), np.sin(np.radians(x))
            east, outward = cosine * tangent[1] - sine * tangent[0], cosine * tangent[0] + sine * tangent[1]
            north = np.cos(np.radians(y)) * tangent[2] - np.sin(np.radians(y)) * outward
        angle = first_finite(np.arctan2(north, east), 0.0)[np.ix_(axes[Y].nodes, axes[X].nodes)]
        return angle if abs(angle).max() > 1e-3 else None


Geometry: TypeAlias = Rectilinear | Curvilinear


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=0)


def _check_monotonic(coordinate: Coordinate, line: Array) -> None:
    steps = np.diff(line)
    if not (abs(line) < 1e15).all():
        raise InputError(f"the coordinate {coordinate.name} has missing values. Fill them in, or drop them.")
    if (steps == 0).any():
        value = coordinate.values[np.argmax(steps == 0)] / coordinate.scale
        raise InputError(
            f"the coordinate {coordinate.name} repeats the value {value:g}. Remove the repeated points, "
            "as with xarray's drop_duplicates."
        )
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"the coordinate {coordinate.name} neither ascends nor descends. Sort it, as with xarray's "
            "sortby."
        )
