"""The layering of the water: thicknesses, N² and slopes, for each kind of vertical coordinate.

Interface j lies below level j. Each is read when it is first needed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._grid import CellGrid
from .._grid.vertical import level_thickness
from .._solve.mesh.cells import Cells, round_nodes
from .._support.errors import InputError
from .._support.types import Array
from .level import cell_grid, field_of, maps_of, water_of
from .needs import require
from .ocean import constant, has
from .seawater import DENSITY, GRAVITY, Seawater, in_mixed_layer

EARTH = 7.2921e-5
"""The Earth's rate of rotation, in s⁻¹."""
_DEGREE = 111.2e3  # metres


def coriolis_parameter(
    y: Array, spherical: bool, f0: float = 0.0, beta: float = 0.0, rotation_rate: float = 0.0
) -> Array:
    """Return f0 + βy + 2Ω sin(latitude). On the sphere, y is in degrees."""
    latitude, northing = (np.radians(y), _DEGREE * y) if spherical else (0.0, y)
    return f0 + beta * northing + 2 * rotation_rate * np.sin(latitude)


class Points:
    """Where fields are wanted: by default on the input's own cells, and under --onto on coarser ones."""

    def shape(self, ocean: xr.Dataset) -> tuple[int, int]:
        return ocean.plane.shape

    def cell_grid(self, ocean: xr.Dataset) -> CellGrid:
        return cell_grid(ocean) if ocean.on_c_grid else round_nodes(ocean.plane.grid)

    def field(self, ocean: xr.Dataset, name: str, index: int) -> Array:
        return field_of(ocean, name, index)

    def mean(self, ocean: xr.Dataset, index: int) -> Array:
        """Return the tracer, with NaN on land."""
        return water_of(ocean, index)[0]

    def cell_thickness(self, ocean: xr.Dataset, index: int) -> Array:
        return water_of(ocean, index)[1]


class Layering(NamedTuple):
    """The stratification on one interface, with NaN on land."""

    stratification: Array
    """N²."""
    gradient: Array
    """M² = |∇b̄|."""
    in_mixed_layer: Array | bool = False


class Columns(ABC):
    def __init__(self, ocean: xr.Dataset, grid: Points) -> None:
        self.ocean, self.grid, self.count = ocean, grid, ocean.vertical.count
        self._thicknesses: dict[int, Array] = {}
        self._layerings: dict[int, Layering] = {}

    @staticmethod
    def of(ocean: xr.Dataset, grid: Points) -> Columns:
        if has(ocean, "coupling"):
            return _QuasiGeostrophic(ocean, grid)
        return (_Isopycnal if ocean.vertical.kind == "isopycnal" else _AtDepths)(ocean, grid)

    @abstractmethod
    def check_layering(self) -> None:
        """Fail if the input cannot give it."""

    @abstractmethod
    def _layering(self, j: int) -> Layering: ...

    def layering(self, j: int) -> Layering:
        if j not in self._layerings:
            self._layerings[j] = self._layering(j)
        return self._layerings[j]

    def check_thickness(self) -> None:
        if not has(self.ocean, "cell_thickness") and self.ocean.vertical.depths is None:
            raise InputError(
                "the thickness of the levels is unknown. Save it, or name it with --var cell_thickness=NAME."
            )

    def thickness(self, j: int) -> Array:
        """Return the thickness of a level in metres, which is 0 on land."""
        if j not in self._thicknesses:
            self._thicknesses[j] = np.nan_to_num(self._thickness(j))
        return self._thicknesses[j]

    def _thickness(self, j: int) -> Array:
        thickness, depths = self.grid.cell_thickness(self.ocean, j), self.ocean.vertical.depths
        if has(self.ocean, "cell_thickness") or depths is None:
            return thickness
        return thickness * level_thickness(depths)[j]

    def check_coriolis(self) -> None:
        if not (has(self.ocean, "coriolis") or self._rotation):
            raise InputError(
                "the grid is a plane, and its Coriolis parameter is unknown. Add --var coriolis_f0=NUMBER "
                "--var coriolis_beta=NUMBER, or name it with --var coriolis=NAME."
            )

    @cached_property
    def coriolis(self) -> Array:
        if has(self.ocean, "coriolis") and "coriolis_f0" not in self.ocean.constants:
            return self.grid.field(self.ocean, "coriolis", 0)
        y = self.grid.field(self.ocean, "y", 0)
        return coriolis_parameter(y, self.ocean.plane.spherical, **self._rotation)

    @cached_property
    def _rotation(self) -> dict[str, float]:
        """Return the rotation that the user gives, or that of the run's settings, or else the Earth's."""
        ocean = self.ocean
        if (f0 := constant(ocean, "coriolis_f0")) is not None:
            return {"f0": f0, "beta": constant(ocean, "coriolis_beta") or 0.0}
        if ocean.run.rotation:
            return ocean.run.rotation
        if not ocean.plane.spherical:
            return {}
        ocean.notes.assume("The Coriolis parameter is the Earth's, from the latitude.")
        return {"rotation_rate": EARTH}

    def steepness(self, values: Array) -> Array:
        """Return the size of the gradient, from the faces that have a value on both sides."""
        grid, known = self.grid.cell_grid(self.ocean), np.isfinite(values)
        beyond = grid.beyond()
        opened = known & (beyond >= 0) & known.ravel()[beyond] & (grid.distance > 0)
        gradient = Cells(grid, opened, ~known).nodal_gradient(values.ravel())
        return np.where(known, np.hypot(*gradient).reshape(values.shape), np.nan)


class _AtDepths(Columns):
    def check_layering(self) -> None:
        depths = self.ocean.vertical.depths
        if depths is None or self.count < 2 or self.ocean.vertical.shuffled:
            raise InputError("N² needs two or more levels, in order, with their depths in metres.")
        Seawater.of(self.ocean)

    def _layering(self, j: int) -> Layering:
        assert self.ocean.vertical.depths is not None
        water, depths = Seawater.of(self.ocean), self.ocean.vertical.depths[j : j + 2]
        above, below = (self._means(water, level) for level in (j, j + 1))
        midway = depths.mean()
        on_levels = water.buoyancy(above, depths[0]), water.buoyancy(below, depths[1])
        return Layering(
            (water.buoyancy(above, midway) - water.buoyancy(below, midway)) / (depths[1] - depths[0]),
            self.steepness((on_levels[0] + on_levels[1]) / 2),
            in_mixed_layer(water, self._top, below),
        )

    @cached_property
    def _top(self) -> list[Array]:
        return self._means(Seawater.of(self.ocean), 0)

    def _means(self, water: Seawater, j: int) -> list[Array]:
        return [self.grid.mean(tracer, j) for tracer in water.tracers.values()]


class _Isopycnal(Columns):
    def check_layering(self) -> None:
        self.check_thickness()
        if reduced_gravity(self.ocean, 0) is None:
            raise InputError(
                "N² between layers needs their densities, in kg m⁻³, as the vertical coordinate."
            )

    def _layering(self, j: int) -> Layering:
        above, below = self.thickness(j), self.thickness(j + 1)
        wet = np.where((above > 0) & (below > 0), 1.0, np.nan)
        jump = reduced_gravity(self.ocean, j)
        stratification = 2 * (jump or 0.0) / (wet * (above + below))
        depth = wet * np.sum([self.thickness(level) for level in range(j + 1)], axis=0)
        return Layering(stratification, stratification * self.steepness(depth))


class _QuasiGeostrophic(Columns):
    """With the coupling c = f₀²/g′ across a distance w, N² = f₀²/(cw) and M² = |f₀ ∇Δψ| / w."""

    def check_thickness(self) -> None:
        require(self.ocean, "stress")

    def check_layering(self) -> None:
        self.check_thickness()
        self.check_coriolis()

    def _thickness(self, j: int) -> Array:
        return self.ocean["thickness"].values[j] * np.isfinite(self._psi(j))

    def _layering(self, j: int) -> Layering:
        sides, jump = [j, j + 1], self._psi(j) - self._psi(j + 1)
        f0, distance = abs(np.nanmean(self.coriolis)), self.ocean["thickness"].values[sides].mean()
        stratification = f0**2 / (self.ocean["coupling"].values[j] * distance)
        return Layering(stratification + 0 * jump, f0 * self.steepness(jump) / distance)

    def _psi(self, j: int) -> Array:
        return maps_of(self.ocean, j, ())["psi"]


def reduced_gravity(ocean: xr.Dataset, k: int) -> float | None:
    """Return g′ between the layers k and k + 1, if the vertical coordinate gives their densities."""
    coordinate = ocean.vertical.coordinate
    if coordinate is None or coordinate.dtype.kind != "f" or coordinate.size < 2:
        return None
    return GRAVITY * abs(float(coordinate[k + 1] - coordinate[k])) / DENSITY or None
