"""The vertical axis: of an input, of a result, and of a κ that a user gives."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._support import units
from .._support.types import Array

_NUMBERINGS = {
    "layer": "position of the layer in the input, from 1",
    "interface": "number of the layer above",
}
_TAKEN = ("layer", "interface", "block", "thickness", "component", "triangle", "solve", "trial", "status")
_FLOOR_FIRST = ", floor first"
_PASCAL = units.KILOGRAM / units.METRE / units.SECOND**2
_MIDDLE_LATITUDE = 35.0  # at any other, the depth of a pressure differs by at most 0.4 %


@dataclass(frozen=True)
class VerticalAxis:
    dim: str | None = None
    count: int = 1
    name: str = ""
    coordinate: xr.Variable | None = None
    """The user's own, if it does more than count the levels."""
    stated_kind: str = ""
    """What the model or the file says that the levels are. It overrules the look of the coordinate."""
    stated_bottom_first: bool | None = None
    stored: Array | None = None
    """The index of each level in the files, if the levels have been put in another order."""

    @property
    def downward(self) -> Array:
        """Return the indices of the levels, from the top."""
        if self.depths is not None:
            return np.argsort(self.depths, kind="stable")
        return np.arange(self.count)[:: -1 if self.bottom_first else 1]

    def from_the_top(self) -> VerticalAxis:
        coordinate = None if self.coordinate is None else self.coordinate[self.downward]
        return replace(self, coordinate=coordinate, stated_bottom_first=False, stored=self.downward)

    @property
    def numbers(self) -> Array:
        """Return what the user calls each level: its position in the files, from 1."""
        return 1 + (np.arange(self.count) if self.stored is None else self.stored)

    def number(self, index: int, dimension: str = "layer") -> int:
        """Return the user's number for a level, or for the interface that follows it."""
        return int(self.numbers[index : index + 1 + (dimension == "interface")].min())

    @classmethod
    def each_along(cls, data: xr.Dataset | xr.DataArray, dim: str) -> list[VerticalAxis]:
        """Return an axis for each coordinate that labels that dimension."""
        return [
            cls(dim, own.size, str(name), own.variable)
            for name, own in data.coords.items()
            if own.dims == (dim,) and is_label(own.variable)
        ]

    @classmethod
    def of_result(cls, result: xr.Dataset | xr.DataArray, dim: str = "layer") -> VerticalAxis:
        """Return the axis that :meth:`coordinates` and :attr:`summary` have recorded."""
        beside = [
            cls(dim, own.size, str(name), own.variable)
            for name, own in result.coords.items()
            if own.dims == (dim,) and name != dim
        ]
        in_metres = [axis for axis in beside if axis.nominal_depths is not None]
        axis = next(iter(in_metres or beside), cls(dim, result.sizes[dim]))
        summary = str(result.attrs.get("vertical", ""))
        kind = summary.removesuffix(_FLOOR_FIRST)
        return replace(axis, stated_kind=kind, stated_bottom_first=kind != summary)

    @property
    def summary(self) -> str:
        """Describe the levels for a result's attribute "vertical"."""
        return self.kind + _FLOOR_FIRST * bool(self.bottom_first or self.numbers[0] > self.numbers[-1])

    @cached_property
    def kind(self) -> str:
        """Return one of "depth", "isopycnal", "terrain", "hybrid" and "unknown"."""
        return self.stated_kind or self._apparent_kind

    @property
    def moves(self) -> bool:
        """Tell whether the levels are known not to be flat."""
        return self.kind in ("isopycnal", "terrain", "hybrid")

    @cached_property
    def bottom_first(self) -> bool:
        """Tell whether the levels are stored from the floor up."""
        if self.stated_bottom_first is not None:
            return self.stated_bottom_first
        first, last = self.values[[0, -1]]
        return bool(last > first if self._upward else last < first)

    @cached_property
    def values(self) -> Array:
        """Return the coordinate in SI; NaN if there is none."""
        if self.coordinate is None or self.coordinate.dtype.kind not in "iuf":
            return np.full(self.count, np.nan)
        return np.atleast_1d(self.coordinate.to_numpy()).astype(float) * self._unit.factor

    @property
    def nominal_depths(self) -> Array | None:
        """Return the depths in metres, if the coordinate is a length or a pressure. They need not be flat."""
        if self._unit.measures(_PASCAL):
            import gsw

            return -gsw.z_from_p(abs(self.values) / 1e4, _MIDDLE_LATITUDE)
        return abs(self.values) if self._unit.measures(units.METRE) else None

    @cached_property
    def depths(self) -> Array | None:
        """Return the depth in metres of the centre of each level, if the levels are flat."""
        flat = self.kind == self._apparent_kind == "depth"
        from_the_surface = self.values.max() <= 0 or not self._upward
        return self.nominal_depths if flat and from_the_surface and np.isfinite(self.values).all() else None

    @property
    def labels(self) -> list[Any]:
        """Return the labels as text or as sizes in SI, so that depths and heights are alike; or none."""
        if self.coordinate is None:
            return []
        if self.coordinate.dtype.kind in "iuf":
            return list(abs(self.values))
        return list(np.atleast_1d(self.coordinate.to_numpy()).astype(str))

    @property
    def labels_are_indices(self) -> bool:
        """Tell whether the labels number the levels of a larger set, from 0 or from 1."""
        if self.coordinate is None or self.coordinate.dtype.kind not in "iu":
            return False
        return self.coordinate.attrs.get("units") in (None, "", "1") and "depth" not in self.name.lower()

    @property
    def shuffled(self) -> bool:
        """Tell whether the coordinate both rises and falls, so that adjacent levels need not touch."""
        steps = np.diff(self.values[np.argsort(self.numbers)])
        return bool((steps > 0).any() and (steps < 0).any())

    def among(self, other: VerticalAxis) -> Array | None:
        """Return the index in ``other`` of each of these levels, if it has them all."""
        ours, theirs = abs(self.values), abs(other.values)
        same = np.isclose(ours[:, None], theirs, rtol=1e-4, atol=0)
        return same.argmax(axis=1) if (same.sum(axis=1) == 1).all() and not only_counts(theirs) else None

    def coordinates(self, indices: Sequence[int] | Array) -> dict[str, xr.Variable]:
        """Return the coordinates of some layers, for a file that we write."""
        chosen = np.asarray(indices, dtype=int)
        found = {"layer": _numbering("layer", self.numbers[chosen])}
        if self.coordinate is not None:
            found[f"input_{self.name}" if self.name in _TAKEN else self.name] = self.coordinate[chosen]
        return found

    def interface_coordinates(self, indices: Sequence[int]) -> dict[str, xr.Variable]:
        """Return the coordinates of the interfaces that follow those layers."""
        chosen = np.asarray(indices, dtype=int)
        numbers = np.minimum(self.numbers[chosen], self.numbers[chosen + 1])
        found = {"interface": _numbering("interface", numbers)}
        if (depths := self.depths) is not None:
            meaning = {"long_name": "depth midway between the two levels", "units": "m", "positive": "down"}
            midway = (depths[chosen] + depths[chosen + 1]) / 2
            found["interface_depth"] = xr.Variable("interface", midway, meaning)
        return found

    @cached_property
    def _title(self) -> str:
        attributes = {} if self.coordinate is None else self.coordinate.attrs
        names = self.name, attributes.get("standard_name", ""), attributes.get("long_name", "")
        return " ".join(map(str, names)).lower()

    @cached_property
    def _unit(self) -> units.Unit:
        return units.Unit() if self.coordinate is None else units.of(self.coordinate)

    @cached_property
    def _apparent_kind(self) -> str:
        if re.search(r"ocean_(s|sigma|double_sigma)_|s-coordinate", self._title):
            return "terrain"
        if self._unit.measures(units.KILOGRAM / units.METRE**3) or re.search("density|buoyancy", self._title):
            return "isopycnal"
        return "depth" if self._unit.measures(units.METRE) or self._unit.measures(_PASCAL) else "unknown"

    @property
    def _upward(self) -> bool:
        """Tell whether the coordinate grows upwards. What it measures overrules its ``positive``."""
        if re.search("buoyancy|temperature", self._title):
            return True
        if self._apparent_kind == "isopycnal":
            return False
        if self.values.max() <= 0:
            return True
        said = self.coordinate is not None and self.coordinate.attrs.get("positive", "").lower() == "up"
        return said and not re.search("depth|pressure", self._title)


def _numbering(dim: str, numbers: Array) -> xr.Variable:
    return xr.Variable(dim, numbers, {"long_name": _NUMBERINGS[dim]})


def is_numbering(coordinate: xr.Variable | xr.DataArray) -> bool:
    """Tell whether a coordinate is a result's own ``layer`` or ``interface``."""
    return coordinate.attrs.get("long_name") in _NUMBERINGS.values()


def is_label(coordinate: xr.Variable) -> bool:
    """Tell whether a coordinate does more than count the levels."""
    return not (only_counts(np.atleast_1d(coordinate.to_numpy())) or is_numbering(coordinate))


def only_counts(values: Array) -> bool:
    """Tell whether a coordinate says no more than the position of each level, from 0 or from 1."""
    return any(np.array_equal(values, np.arange(values.size) + first) for first in (0, 1))


def level_thickness(depths: Array) -> Array:
    """Return the thicknesses of levels at these depths: exact if each centre is midway in its level."""
    edges = [0.0]
    for depth in depths:
        edges.append(2 * depth - edges[-1])
    if (np.diff(edges) > 0).all():
        return np.diff(edges)
    return np.gradient(depths) if len(depths) > 1 else np.ones(1)


def same_layers(one: VerticalAxis, other: VerticalAxis) -> bool:
    """Tell whether two axes have the same layers. If either has no labels, their numbers decide."""
    return one.count == other.count and all(map(is_same_label, one.labels, other.labels))


def is_same_label(one: Any, other: Any) -> bool:
    """Tell whether two labels are equal, in single or double precision."""
    if isinstance(one, str) or isinstance(other, str):
        return bool(one == other)
    return math.isclose(one, other, rel_tol=1e-5)
