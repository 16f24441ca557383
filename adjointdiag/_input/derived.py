"""The fields that closures are written in, worked out from the input's water columns."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import xarray as xr

from .._models import named
from .._plugins import DepthIntegral, FieldName
from .._support.errors import InputError
from .._support.types import Array
from .columns import Columns, Points
from .level import field_dimension
from .ocean import has
from .seawater import STEEPEST, UNSTRATIFIED
from .vocabulary import SQUARES

ENERGY = "eddy_energy"
_GEOMETRY = "level_depth", "ocean_depth"
ON_INTERFACES = "stratification", "relative_stratification", "isopycnal_slope", "eady_growth_rate"
MODES = "deformation_radius", "first_mode", "equivalent_barotropic_mode"
NAMES = ("coriolis", *_GEOMETRY, *ON_INTERFACES, *MODES)
_TOLERANCE, _MOST_ITERATIONS = 1e-7, 500


def is_derived(ocean: xr.Dataset, name: FieldName) -> bool:
    """Tell whether a field is worked out. A variable of the input comes first, if it has that name."""
    return isinstance(name, DepthIntegral) or name == "coriolis" or (name in NAMES and not has(ocean, name))


class DerivedFields:
    """Each field is a map, whose values on land mean nothing."""

    def __init__(self, ocean: xr.Dataset, grid: Points) -> None:
        self._ocean, self._grid, self.columns = ocean, grid, Columns.of(ocean, grid)
        self._integrals: dict[DepthIntegral, Array] = {}

    def lacks(self, name: FieldName) -> str:
        """Say why a plugin cannot read that field, with the remedy. It is empty if it can."""
        ocean, columns = self._ocean, self.columns
        try:
            if isinstance(name, DepthIntegral):
                columns.check_thickness()
                return self.lacks(name.name)
            if not is_derived(ocean, name):
                return "" if has(ocean, name) else _to_save(ocean, name)
            if name in ("coriolis", "deformation_radius"):
                columns.check_coriolis()
            if name in (*_GEOMETRY, *MODES):
                columns.check_thickness()
            if name in (*ON_INTERFACES, *MODES):
                columns.check_layering()
        except InputError as error:
            return f"It cannot be worked out: {error}"
        return ""

    def mean_thickness(self, index: int) -> float:
        """Return a level's mean thickness over its water, or 1 if the input has no thicknesses."""
        thickness = self.columns.thickness(index)
        return float(thickness[thickness > 0].mean())

    def on_level(self, name: FieldName, j: int) -> Array:
        columns = self.columns
        if isinstance(name, DepthIntegral):
            return self._integral(name)
        if not is_derived(self._ocean, name):
            if field_dimension(self._ocean, name) == "interface":
                raise InputError(f"{name} lies on the interfaces, so it has no depth integral.")
            return self._grid.field(self._ocean, name, j)
        match name:
            case "coriolis":
                return columns.coriolis
            case "ocean_depth":
                return self._thickness.sum(axis=0)
            case "level_depth":
                return self._depth(j, 0.5)
            case "deformation_radius":
                return self._deformation_radius
            case "first_mode":
                return self._first_baroclinic[1][j]
            case "equivalent_barotropic_mode":
                return self._equivalent_barotropic[j]
        # The mean of the wet interfaces above and below. A column of one level has none.
        sides = [self.on_interface(name, i) for i in (j - 1, j) if 0 <= i < columns.count - 1]
        count = np.isfinite(sides).sum(axis=0)
        otherwise = {"stratification": UNSTRATIFIED, "relative_stratification": 1.0}.get(name, 0.0)
        return np.where(count > 0, np.nansum(sides, axis=0) / np.maximum(count, 1), otherwise)

    def on_interface(self, name: FieldName, j: int) -> Array:
        match name:
            case "stratification":
                return np.maximum(self.columns.layering(j).stratification, UNSTRATIFIED)
            case "isopycnal_slope":
                slope = self.columns.layering(j).gradient / self.on_interface("stratification", j)
                return np.minimum(slope, STEEPEST)
            case "eady_growth_rate":
                return self.on_interface("isopycnal_slope", j) * self.on_interface("stratification", j) ** 0.5
            case "relative_stratification":
                return self._relative_stratification[j]
            case "level_depth":
                return self._depth(j, 1.0)
            case "first_mode" | "equivalent_barotropic_mode":
                return (self.on_level(name, j) + self.on_level(name, j + 1)) / 2
        return self.on_level(name, j)  # the rest are maps

    def _depth(self, j: int, fraction: float) -> Array:
        """Return the depth of the point that far down level j. A partial cell does not change it."""
        depths = self._ocean.vertical.depths
        if depths is None:
            return self._thickness[:j].sum(axis=0) + fraction * self._thickness[j]
        own = depths[j] if fraction < 1 else depths[j : j + 2].mean()
        return np.full(self._grid.shape(self._ocean), own)

    def _integral(self, integral: DepthIntegral) -> Array:
        if integral not in self._integrals:
            tops = np.cumsum(self._thickness, axis=0) - self._thickness
            weights = np.clip(integral.above - tops, 0.0, self._thickness)
            wet = ((j, weight) for j, weight in enumerate(weights) if weight.any())
            parts = [np.where(weight > 0, weight * self.on_level(integral.name, j), 0.0) for j, weight in wet]
            total = np.sum(parts, axis=0)
            with np.errstate(invalid="ignore"):
                self._integrals[integral] = total / weights.sum(axis=0) if integral.mean else total
        return self._integrals[integral]

    @cached_property
    def _thickness(self) -> Array:
        return np.array([self.columns.thickness(j) for j in range(self.columns.count)])

    @cached_property
    def _stratification(self) -> Array:
        return np.array([self.on_interface("stratification", j) for j in range(self.columns.count - 1)])

    @cached_property
    def _relative_stratification(self) -> Array:
        """Return N² over that of the first stable interface below the mixed layer; and 1 above that one."""
        values = self._stratification
        stable = values > UNSTRATIFIED
        for j, own in enumerate(stable):
            own &= np.logical_not(self.columns.layering(j).in_mixed_layer)
        reference = np.take_along_axis(values, stable.argmax(axis=0)[None], axis=0)
        return np.where((np.cumsum(stable, axis=0) > 0) | np.isnan(values), values / reference, 1.0)

    @cached_property
    def _reduced_gravity(self) -> Array:
        distance = (self._thickness[1:] + self._thickness[:-1]) / 2
        return np.nan_to_num(self._stratification) * distance

    @cached_property
    def _first_baroclinic(self) -> tuple[Array, Array]:
        return first_baroclinic(self._thickness, self._reduced_gravity)

    @cached_property
    def _equivalent_barotropic(self) -> Array:
        return equivalent_barotropic(self._thickness, self._reduced_gravity)

    @cached_property
    def _deformation_radius(self) -> Array:
        """Return c/√(f² + 2βc), which holds at the equator too: MOM6's MOM_lateral_mixing_coeffs.F90."""
        speed, f = self._first_baroclinic[0], self.columns.coriolis
        frequency = np.sqrt(f**2 + 2 * self.columns.steepness(f) * speed)
        return np.divide(speed, frequency, out=np.zeros_like(speed), where=frequency > 0)


def _to_save(ocean: xr.Dataset, name: str) -> str:
    if name != ENERGY:
        return f"Save its time mean under that name. The derived fields are {', '.join(NAMES)}."
    squares = " and ".join(name for role in SQUARES for name in named(ocean.model).names_of(role)[1:2])
    squares = squares or "u² and v² (--var uu=NAME --var vv=NAME)"
    return (
        f"Save the time means of {squares} beside those of the velocity, or say which variable it is with "
        f"--var {ENERGY}=NAME."
    )


def first_baroclinic(thickness: Array, reduced_gravity: Array) -> tuple[Array, Array]:
    """Return the mode's speed and shape over a flat floor: positive at the top, with a mean square of 1."""
    return _gravest(thickness, reduced_gravity, still_floor=False)


def equivalent_barotropic(thickness: Array, reduced_gravity: Array) -> Array:
    """Return the shape of the mode that vanishes at the floor, and is 1 in the top level."""
    shape = _gravest(thickness, reduced_gravity, still_floor=True)[1]
    top = shape.max(axis=0)
    return np.divide(shape, top, out=np.ones_like(shape), where=top > 0)


def _gravest(thickness: Array, reduced_gravity: Array, *, still_floor: bool) -> tuple[Array, Array]:
    """Find every column's gravest mode by inverse iteration. A column of one level gets 0, as land does.

    Between layers of thickness h, a mode φ of speed c falls across each interface by g′/c² times the sum of
    hφ above it.
    """
    depth = np.maximum(thickness.sum(axis=0), np.finfo(float).tiny)
    steps = np.concatenate([reduced_gravity, np.zeros_like(thickness[:1])])
    if still_floor:  # it lies half a level below the last
        steps[1:] = np.where(steps[1:] > 0, steps[1:], reduced_gravity / 2)

    def mean(values: Array) -> Array:
        return (thickness * values).sum(axis=0) / depth

    shape = (1.0 if still_floor else 0.5) - (np.cumsum(thickness, axis=0) - thickness / 2) / depth
    for _ in range(_MOST_ITERATIONS):
        falls = steps * np.cumsum(thickness * shape, axis=0)
        better = np.cumsum(falls[::-1], axis=0)[::-1]
        if not still_floor:
            better -= mean(better)
        speed_squared = np.sqrt(mean(better**2))
        better = np.divide(better, speed_squared, out=np.zeros_like(better), where=speed_squared > 0)
        change, shape = mean((better - shape) ** 2).max() ** 0.5, better
        if change < _TOLERANCE:
            break
    return np.sqrt(speed_squared), shape
