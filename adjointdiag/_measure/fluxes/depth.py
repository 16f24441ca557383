"""GM between levels at fixed depths, where the eddy streamfunction is the eddies' buoyancy flux over N²."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._grid import CellGrid, CellLevel
from ..._input.needs import Obstacle, obstacles
from ..._input.ocean import has
from ..._input.seawater import UNSTRATIFIED, Seawater, in_celsius, in_mixed_layer
from ..._input.vocabulary import STREAM
from ..._models import named
from ..._support.errors import InputError
from ..._support.types import Array
from .streamfunction import EddyStreamfunction, Interface


class StreamfunctionAtDepth(EddyStreamfunction):
    @classmethod
    def _obstacles_on_interfaces(cls, ocean: xr.Dataset) -> list[Obstacle]:
        if ocean.vertical.kind == "hybrid" or ocean.vertical.depths is None:
            what = "the layers are hybrid:" if ocean.vertical.kind == "hybrid" else "the levels are"
            text = (
                f"{what} neither at known depths nor of constant density, so GM cannot be fitted. "
                "Save the diagnostics on z-levels, with their depths in metres, or on density."
            )
            return [Obstacle(text)]
        if ocean.vertical.shuffled or not np.diff(ocean.vertical.depths).all():
            return [Obstacle("the levels are out of order. Sort them by depth, and save that.")]
        try:
            tracers = Seawater.of(ocean).tracers
        except InputError as error:
            return [Obstacle.of(error)]
        needs = ("tracer",) if has(ocean, *STREAM) else ("tracer", "flux")
        return [each.about(own.spec) for own in tracers.values() for each in obstacles(own, *needs)]

    def _own_levels(self, ocean: xr.Dataset, indices: list[int]) -> list[int]:
        return [0, *indices, *(index + 1 for index in indices)]

    def _interface(self, ocean: xr.Dataset, k: int) -> Interface:
        assert ocean.vertical.depths is not None
        water, indices = Seawater.of(ocean), [k, k + 1]
        tracers, depths = list(water.tracers.values()), ocean.vertical.depths[indices]
        has_eddies = not any(obstacles(tracer, "flux") for tracer in tracers)
        above, below = ([self.grid.read(each, j, flux=has_eddies) for each in tracers] for j in indices)
        top = [self.grid.mean(each, 0) for each in tracers]

        def buoyancy(levels: list[CellLevel], depth: float) -> Array:
            return water.buoyancy([level.mean for level in levels], depth)

        distance, midway = float(depths[1] - depths[0]), depths.mean()
        stratification = (buoyancy(above, midway) - buoyancy(below, midway)) / distance
        levels = _where_all_are_known(above), _where_all_are_known(below)
        mean = (buoyancy(above, depths[0]) + buoyancy(below, depths[1])) / 2
        is_mixed = in_mixed_layer(water, top, [level.mean for level in below])
        interface = Interface(*levels, mean, stratification, distance, is_mixed, None)
        if "temperature" in water.tracers:
            interface = replace(interface, temperature=in_celsius((above[0].mean + below[0].mean) / 2))
        if has_eddies:
            fluxes: list[tuple[CellLevel, Array]] = []
            for own, depth in zip((above, below), depths, strict=True):
                fluxes += zip(
                    own, water.buoyancy_derivatives([each.mean for each in own], depth), strict=True
                )
            interface = replace(interface, fluxes=fluxes)
        if not has(ocean, *STREAM):
            return interface

        rule, grid = named(ocean.model).slope, self.grid.cell_grid(ocean)
        pressure = depths[1] if rule.at_lower_pressure else midway
        jump = buoyancy(above, pressure) - buoyancy(below, pressure)
        if rule.by_thickness:
            slope = _slope_by_thickness(grid, levels, [buoyancy(own, midway) for own in (above, below)], jump)
        else:
            vertical = np.maximum(jump / distance, UNSTRATIFIED)
            slope = _gradient(grid, interface.buoyancy) / ((vertical + _beyond(grid, vertical)) / 2)
        return replace(interface, streamfunction=self._parameterised(ocean, k), slope=slope)


def _slope_by_thickness(
    grid: CellGrid, levels: Sequence[CellLevel], buoyancy: list[Array], jump: Array
) -> Array:
    """Average the slope, weighting each gradient by the harmonic mean of its two cells' thicknesses."""
    above, below = (level.cell_thickness for level in levels)
    upper, lower = (_harmonic(h, _beyond(grid, h)) for h in (above, below))
    along = (upper * _gradient(grid, buoyancy[0]) + lower * _gradient(grid, buoyancy[1])) / (upper + lower)
    weight = _harmonic(above, below)
    weighted = weight * np.maximum(2 * jump / (above + below), UNSTRATIFIED)
    return along * (weight + _beyond(grid, weight)) / (weighted + _beyond(grid, weighted))


def _harmonic(one: Array, other: Array) -> Array:
    return 2 * one * other / (one + other)


def _beyond(grid: CellGrid, values: Array) -> Array:
    """Return the values on the far side of each cell's two faces."""
    return values.ravel()[grid.beyond()]


def _gradient(grid: CellGrid, values: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):  # at walls
        return (_beyond(grid, values) - values) / grid.distance


def _where_all_are_known(levels: list[CellLevel]) -> CellLevel:
    return replace(
        levels[0],
        wet=np.all([level.wet for level in levels], axis=0),
        open_boundary=np.any([level.open_boundary for level in levels], axis=0),
        face_thickness=np.min([level.face_thickness for level in levels], axis=0),
    )
