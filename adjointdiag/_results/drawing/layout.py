"""Where on the page the nodes of a map lie, whatever coordinates came with it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._grid.geometry import filled
from ..._support import units
from ..._support.errors import InputError
from ..._support.types import Array
from .labels import with_units

X_WORDS = re.compile(r"^(n?x|n?i$|ni[a-z]?$)|lon|lam|east|_x$|_x_")
Y_WORDS = re.compile(r"^(n?y|n?j$|nj[a-z]?$)|lat|phi|north|_y$|_y_")
MOST_ELONGATED = 4.0  # a longer channel is drawn out of proportion


@dataclass(frozen=True)
class MapLayout:
    """The positions of the nodes, in the order of the map's own dimensions."""

    x: Array
    y: Array
    labels: tuple[str, str]
    aspect: float  # the length on the page of a unit of y, over that of a unit of x

    @classmethod
    def of(cls, field: xr.DataArray) -> MapLayout:
        if field.ndim != 2 or min(field.shape) < 2:
            raise InputError(
                f"a map needs two dimensions of two nodes or more, and {field.name} has {dict(field.sizes)}. "
                "Select one level, as in .sel(layer=1)."
            )
        axes = _horizontal_coordinates(field)
        x, y = (axis.variable.set_dims(dict(field.sizes)).values.astype(float) for axis in axes)
        x, y = (filled(each, np.isfinite(each)) for each in (x, y))  # nodes without a position are land
        if all(map(_is_angle, axes)):
            x = np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)
            latitude = np.radians(y.min() + y.max()) / 2
            plane = x, y, ("longitude (°E)", "latitude (°N)"), 1 / max(np.cos(latitude), 0.1)
        elif all(map(_kilometres, axes)) and np.ptp(x) * _kilometres(axes[0]) > 5:
            plane = x * _kilometres(axes[0]), y * _kilometres(axes[1]), ("x (km)", "y (km)"), 1.0
        else:
            names = [with_units(str(axis.name), axis.attrs.get("units")) for axis in axes]
            plane = x, y, (names[0], names[1]), 1.0
        x, y, labels, aspect = plane
        shape = aspect * np.ptp(y) / np.ptp(x)
        return cls(x, y, labels, aspect * np.clip(shape, 1 / MOST_ELONGATED, MOST_ELONGATED) / shape)

    @property
    def height(self) -> float:
        """Return the height of the map, as a fraction of its width."""
        return float(self.aspect * np.ptp(self.y) / np.ptp(self.x))

    def corners(self) -> tuple[Array, Array]:
        """Return the corners of the cell around each node."""
        padded = (np.pad(position, 1, mode="reflect", reflect_type="odd") for position in (self.x, self.y))
        x, y = ((p[:-1, :-1] + p[1:, :-1] + p[:-1, 1:] + p[1:, 1:]) / 4 for p in padded)
        return x, y

    def torn(self) -> Array:
        """Flag the nodes beside a jump in longitude that unwrapping cannot mend, as round a grid's pole."""
        torn = np.zeros(self.x.shape, dtype=bool)
        if self.labels[0].startswith("longitude"):
            for marks, x in ((torn, self.x), (torn.T, self.x.T)):
                jump = np.abs(np.diff(x, axis=1)) > 90
                marks[:, 1:] |= jump
                marks[:, :-1] |= jump
        return torn


def _horizontal_coordinates(field: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Choose lengths or angles along the dimensions, or else 2-D ones, or else whatever there is."""
    usable = [c for c in field.coords.values() if c.ndim and c.dtype.kind in "fiu" and np.isfinite(c).any()]
    for ndim, is_kind in ((1, _kilometres), (1, _is_angle), (2, _is_angle), (2, _kilometres)):
        candidates = [c for c in usable if c.ndim == ndim and is_kind(c)]
        x, y = _first(candidates, "x"), _first(candidates, "y")
        if x is not None and y is not None and len({*x.dims, *y.dims}) == 2:
            return x, y
    first, second = ((field if field[d].dtype.kind in "fiu" else field.drop_vars([d]))[d] for d in field.dims)
    return (first, second) if _direction(first) == "x" or _direction(second) == "y" else (second, first)


def _first(candidates: Iterable[xr.DataArray], direction: str) -> xr.DataArray | None:
    return next((candidate for candidate in candidates if _direction(candidate) == direction), None)


def _direction(coordinate: xr.DataArray) -> str | None:
    clues = (*(coordinate.attrs.get(key, "") for key in ("axis", "standard_name", "units")), coordinate.name)
    for clue in (str(clue).lower() for clue in clues):
        x, y = X_WORDS.search(clue), Y_WORDS.search(clue)
        if bool(x) != bool(y):
            return "x" if x else "y"
    return None


def _is_angle(coordinate: xr.DataArray) -> bool:
    if coordinate.attrs.get("units"):
        return units.of(coordinate).equals(units.DEGREE)
    return bool(re.search("lon|lat|glam|gphi", str(coordinate.name).lower()))


def _kilometres(coordinate: xr.DataArray) -> float:
    """Return the kilometres in a coordinate's unit, or 0 if that is no length."""
    unit = units.of(coordinate)
    return unit.factor / 1e3 if unit.measures(units.METRE) else 0.0
