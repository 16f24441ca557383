"""The slopes of the isopycnals, on the points where each form of GM needs them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .dual import Dual
from .grid import Links, OceanGrid
from .physics import TAPERS, MeanState, Physics

_NEUTRAL = 1e-12  # s⁻²: the least N² by which a slope is divided
_STEEP = 1e-3
_STEP = 1e-4  # of a slope, over which its taper is differenced


class Slope(NamedTuple):
    """One component of the slope, on some points."""

    plain: Dual
    size: Array
    """That of the whole slope, as the taper sees it."""
    taper: Array
    """The factor on Redi's κ."""
    tapered: Dual

    @property
    def for_mixing(self) -> Dual:
        """Damp the derivative of a steep slope, whose water convects at times: it would resonate falsely."""
        return self.plain.chain(self.plain.value, 1 / (1 + (self.size / _STEEP) ** 2))


class Isopycnals:
    def __init__(
        self, grid: OceanGrid, tracers: Mapping[str, Dual], mean: MeanState, physics: Physics
    ) -> None:
        def gradient(links: Links) -> Dual:
            return Dual.sum(
                (links.mean @ mean.buoyancy_by[n]) * (links.gradient @ q) for n, q in tracers.items()
            )

        self._grid, self._physics, self._across = grid, physics, gradient(grid.faces)
        self.stratification = gradient(grid.lids)
        """N² on the lids."""
        # Slopes that are a few per cent off neutral let Redi's κ act on the density as GM's does.
        for name, change in mean.thermobaric.items():
            self.stratification += change[grid.lids.end] / 2 * (grid.lids.gradient @ tracers[name])
        # The radius is that of ldd97 in MITgcm's pkg/gmredi/gmredi_calc_tensor.F.
        self._reach = grid.depth[grid.level] / np.maximum(2.0 / np.maximum(abs(mean.coriolis), 2e-5), 15e3)

    def _slope(self, plain: Dual, size: Array, from_cells: sp.csr_array) -> Slope:
        own = self._physics
        limits = from_cells @ own.max_slope, own.taper_width, from_cells @ self._reach
        less, taper, more = (
            TAPERS[own.taper](factor * size, *limits) for factor in (1 - _STEP, 1, 1 + _STEP)
        )
        # Where a steeper slope would carry less, the linearised scheme would unmix. There it is held fixed.
        rise = np.maximum((1 + _STEP) * more - (1 - _STEP) * less, 0.0) / (2 * _STEP)
        tapered = plain.chain(plain.value * taper, rise)
        if own.taper == "clipping":  # which mixes along the clipped slope, with all of κ
            return Slope(tapered, size, np.ones_like(taper), tapered)
        return Slope(plain, size, taper, tapered)

    @cached_property
    def on_edges(self) -> Slope:
        """Return the slope along the normals of the faces."""
        grid, to_edges = self._grid, self._grid.edges.mean
        if self._physics.gm_form == "by-thickness":  # MOM6's src/core/MOM_isopycnal_slopes.F90
            both = grid.on_faces(grid.face_thickness)[np.array([grid.edges.start, grid.edges.end])]
            to_edges = grid.edges.weighted(*both / both.sum(axis=0))
        plain = -(to_edges @ self._across) / (grid.lids_to_edges @ self.stratification).at_least(_NEUTRAL)
        slope = self._slope(plain, abs(plain.value), grid.cells_to_edges)
        if self._physics.gm_form != "smoothed" or grid.porous:
            return slope
        tapered = _smoothed(grid, slope.tapered)
        plain = tapered if slope.plain is slope.tapered else _smoothed(grid, slope.plain)
        return slope._replace(plain=plain, tapered=tapered)

    @cached_property
    def on_lids(self) -> list[Slope]:
        """Return the slope along x and along y."""
        stratification = self.stratification.at_least(_NEUTRAL)
        x, y = (-(part @ self._across) / stratification for part in self._grid.faces_to_lids)
        return [self._slope(plain, np.hypot(x.value, y.value), self._grid.lids.mean) for plain in (x, y)]

    @cached_property
    def on_faces(self) -> Slope:
        (x, y), across = self._grid.components, self._across.value
        stratification = (self._grid.lids_to_faces @ self.stratification).at_least(_NEUTRAL)
        size = np.hypot(across, x @ (y.T @ across) + y @ (x.T @ across)) / stratification.value
        return self._slope(-self._across / stratification, size, self._grid.faces.mean)

    def relative_growth_rate(self) -> Dual:
        """Return the mean of |S| N in each cell's column, over its present value.

        That is the Eady growth rate, to which Visbeck's κ is proportional. Clipped slopes are held fixed.
        """
        grid, (x, y) = self._grid, (slope.plain for slope in self.on_lids)
        steepest, size = grid.lids.mean @ self._physics.max_slope, (x * x + y * y).at_least(1e-24).root()
        frequency = self.stratification.at_least(_NEUTRAL).root()
        clipped = np.minimum(size.value, steepest) * frequency.value
        rate = (size * frequency).chain(clipped, self.on_lids[0].size < steepest)
        below = self._physics.eady_depth - grid.depth[grid.level[grid.lids.end]]
        heights = np.clip(below, 0, grid.lids.distance)
        columns = sp.csr_array((np.ones(grid.size), (np.arange(grid.size), grid.column)))
        total = (columns[grid.lids.end].T @ (rate * heights)).at_least(1e-30)
        return columns @ (total / total.value)


def _smoothed(grid: OceanGrid, slope: Dual) -> Dual:
    """Apply NEMO's 1-2-1 filter, which also lessens slopes along a coast: src/OCE/LDF/ldfslp.F90.

    The derivative keeps to each edge, since a wider stencil would make the factors several times as large.
    """
    below, corners, (x, y) = grid.edges.weighted(1.0, 0.0), grid.corners.mean, grid.components

    def across(values: Array) -> Array:
        east, north = (corners @ (corners.T @ (way * values)) for way in (~grid.northward, grid.northward))
        return np.where(grid.northward, north, east)

    def filtered(values: Array) -> Array:
        along = x @ (x.T @ (below.T @ values)) + y @ (y.T @ (below.T @ values))
        return below @ (across(along) * (2 * across(np.ones(len(along))) - 1))

    return slope.chain(filtered(slope.value), filtered(np.ones(len(slope.value))))
