"""The horizontal grid of an input: its nodes, its seams, and its sizes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._support.lazy import load
from .._support.types import Array
from .axis import Axis
from .cells import CellGrid, Grid
from .fold import Fold
from .frame import SAME_NODE, Frame
from .geometry import Coordinate, Curvilinear, Rectilinear, places
from .stencils import AXES, Seams, X, Y, first_finite


@dataclass(frozen=True)
class Plane:
    """Pairs are (y, x). The sizes are worked out when first needed, so a strip costs only its own."""

    axes: tuple[Axis, Axis]
    coordinates: tuple[Coordinate, Coordinate]
    geometry: Rectilinear | Curvilinear
    surface: Rectilinear | Curvilinear
    """What distances are measured on: the geometry, or the sphere of which that is a projection."""
    fold: Fold | None
    frame: Frame
    usable: Array
    """False at nodes that are outside the region or on a pole, or that have no position."""
    metrics: Mapping[str, xr.Variable] = field(default_factory=dict)
    """The model's own spacings, widths and areas, by role. Any that it lacks come from the coordinates."""
    face_coordinates: tuple[Array | None, Array | None] = None, None
    """The coordinates of the face after each of the file's points, if the file gives them."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def shape(self) -> tuple[int, int]:
        return self.axes[Y].positions.size, self.axes[X].positions.size

    @property
    def periodic(self) -> tuple[bool, bool]:
        return self.axes[Y].periodic, self.axes[X].periodic

    @property
    def spherical(self) -> bool:
        return self.geometry.spherical

    @cached_property
    def seams(self) -> Seams:
        (ny, nx), fold = self.shape, self.fold
        return Seams(self.periodic, fold.mirror(nx) if fold and fold.is_rim(ny) else None)

    @property
    def points(self) -> tuple[Array, Array]:
        """Return y and x of each node, in metres or degrees."""
        return self.geometry.points(self.axes)

    @property
    def places(self) -> Array:
        return places(*self.points[::-1], self.spherical)

    def strip(self, rows: slice) -> Plane:
        chosen = np.arange(self.shape[Y])[rows]
        return replace(
            self,
            axes=(self.axes[Y].strip(chosen), self.axes[X]),
            fold=self.fold and self.fold.from_row(int(chosen[0])),
            frame=self.frame.sample(chosen, None),
            usable=self.usable[rows],
            metrics={role: metric.isel(y=rows) for role, metric in self.metrics.items()},
        )

    def is_same(self, other: Plane) -> bool:
        """Tell whether both have the same nodes, however their files name, order and measure them."""
        if (self.shape, self.periodic, self.spherical) != (other.shape, other.periodic, other.spherical):
            return False
        up, across = (ours - theirs for ours, theirs in zip(self.points, other.points, strict=True))
        if self.spherical:
            across = (across + 180.0) % 360.0 - 180.0
        step = np.nanmedian(np.hypot(*(np.diff(values, axis=X) for values in self.points)))
        return not (np.hypot(up, across) > SAME_NODE * step).any()

    def _own(self, kind: str) -> Array | None:
        """Return the model's own sizes of the faces, as (2, ny, nx), if it gives them."""
        roles = [f"{kind}_{direction}" for direction in AXES]
        if not all(role in self.metrics for role in roles):
            return None
        return np.array([load(self.metrics[role], "y", "x") for role in roles])

    @cached_property
    def measured_grid(self) -> Grid:
        """Return the distances between the nodes' coordinates."""
        rows, kept = self.axes[Y].widened()
        grid = self.surface.grid((rows, self.axes[X]))
        gaps = slice(kept.start, kept.stop - 1 + self.periodic[Y])
        return Grid(grid.dx[kept], grid.dy[gaps], None if grid.shear is None else grid.shear[gaps])

    @cached_property
    def grid(self) -> Grid:
        dx, dy, shear = self.measured_grid.dx, self.measured_grid.dy, self.measured_grid.shear
        shortest = 1e-9 * np.fmax.reduce(dy, axis=None, initial=0.0)  # on a pole, cos 90° is not quite zero
        if (own := self._own("spacing")) is not None:  # such a model takes its grid to be orthogonal
            across, up = map(self.seams.gaps, own, (X, Y))
            dx, dy, shear = np.where(across > 0, across, dx), np.where(up > 0, up, dy), None
        return Grid(np.where(dx > shortest, dx, np.nan), np.where(dy > shortest, dy, np.nan), shear)

    @cached_property
    def cell_grid(self) -> CellGrid:
        distance = np.array([self.seams.from_gaps(self.grid.dx, X), self.seams.from_gaps(self.grid.dy, Y)])
        if self.fold is not None and self.seams.mirror is not None:
            own = self._own("spacing")
            gap = self.fold.gap
            distance[1, -1] = gap if own is None else np.where(own[1, -1] > 0, own[1, -1], gap)
        width = self._measured_widths[0] if (own := self._own("face_width")) is None else own
        fold = None if self.fold is None else self.fold.pairs(self.shape)
        return CellGrid(distance, width, self._area(width), self.periodic, fold)

    @cached_property
    def _measured_widths(self) -> tuple[Array, Array]:
        """Return the widths of the cells' east and north faces, and of the first row's south faces."""
        rows, kept = self.axes[Y].widened()  # so that a strip has the widths that the whole grid has
        up, across = self.surface.face_widths((rows, self.axes[X]), self.face_coordinates)
        up = self.seams.from_gaps(up, Y)
        if self.seams.mirror is not None:
            up[-1] = (up[-2] + up[-2, self.seams.mirror]) / 2
        south = up[0] * (1.0 if kept.start else np.nan)
        return np.array([self.seams.from_gaps(across[kept], X), up[kept]]), south

    def _area(self, width: Array) -> Array:
        """Estimate the cells' areas. A width beside land may be anything, and a strait's may be narrowed."""
        own = load(self.metrics["cell_area"], "y", "x") if "cell_area" in self.metrics else None
        if own is not None and (own > 0).all():
            return own
        area, (widths, south) = np.ones(self.shape), self._measured_widths
        for given, measured, axis in zip(width, widths, (X, Y), strict=True):
            ratio = typical_ratio(given, measured)
            after = np.where(abs(given - ratio * measured) < 0.4 * ratio * measured, given, ratio * measured)
            before = self.seams.behind(after, axis, ratio * south if axis == Y else np.nan)
            area *= first_finite((before + after) / 2, before, after)
        return area if own is None else np.where(own > 0, own, area)


def typical_ratio(own: Array, measured: Array) -> float:
    both = (own > 0) & (measured > 0)
    return float(np.median(own[both] / measured[both])) if both.any() else 1.0
