"""The levels of the input."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._models.catalogue import Entry
from ..._support import units
from ..._support.errors import InputError
from ..._support.notes import Notes, listing
from ..._support.types import Array
from .. import limits
from ..dimensions import is_vertical, kind_of
from .user_coordinates import portable, portable_name

_KEPT = ("long_name", "standard_name", "units", "positive")
_TAKEN = ("layer", "interface", "block", "thickness", "component", "triangle", "solve", "trial", "status")


@dataclass(frozen=True)
class Vertical:
    dim: str | None = None
    count: int = 1
    name: str = ""
    coordinate: xr.Variable | None = None
    """The user's own vertical coordinate, along ``layer``."""

    @classmethod
    def along(cls, entry: Entry, dim: str) -> Vertical:
        """The levels of a variable, as the coordinate of one of its dimensions gives them."""
        own = entry.neighbour(dim)
        if own is None or own.variable.ndim != 1:
            return cls(dim, entry.sizes[dim])
        return cls(
            dim,
            entry.sizes[dim],
            dim,
            portable(["layer"], own.variable.to_numpy(), own.variable.attrs, _KEPT),
        )

    @property
    def _title(self) -> str:
        attributes = self.coordinate.attrs if self.coordinate is not None else {}
        return " ".join(
            [self.name, *(attributes.get(key, "") for key in ("standard_name", "long_name"))]
        ).lower()

    @property
    def _unit(self) -> units.Unit:
        try:
            return units.parse(
                self.coordinate.attrs.get("units", "1") if self.coordinate is not None else "1"
            )
        except ValueError:
            return units.Unit()

    @property
    def values(self) -> Array:
        """The coordinate in SI; NaN if there is none."""
        if self.coordinate is None or self.coordinate.dtype.kind not in "iuf":
            return np.full(self.count, np.nan)
        return self.coordinate.to_numpy().astype(float) * self._unit.factor

    @property
    def kind(self) -> str:
        """What the coordinate shows the levels to be: "depth", "isopycnal", "terrain" or "unknown"."""
        if re.search(r"ocean_(s|sigma|double_sigma)_|s-coordinate", self._title):
            return "terrain"
        if self._unit.measures(units.KILOGRAM / units.METRE**3) or re.search("density|buoyancy", self._title):
            return "isopycnal"
        return "depth" if self._unit.measures(units.METRE) else "unknown"

    @property
    def _upward(self) -> bool:
        """Whether the coordinate grows upwards. What it measures counts for more than its ``positive``."""
        if re.search("buoyancy|temperature", self._title):
            return True
        if self.kind == "isopycnal":
            return False
        if self.values.max() <= 0:
            return True
        said = self.coordinate is not None and self.coordinate.attrs.get("positive", "").lower() == "up"
        return said and not re.search("depth|pressure", self._title)

    @property
    def bottom_first(self) -> bool:
        """Whether the coordinate shows that the levels are stored from the floor up."""
        first, last = self.values[[0, -1]]
        return bool(last > first if self._upward else last < first)

    @property
    def depths(self) -> Array | None:
        """Metres below the surface, if the coordinate says."""
        below = self.values.max() <= 0 or not self._upward
        return abs(self.values) if self.kind == "depth" and below and np.isfinite(self.values).all() else None

    def among(self, other: Vertical) -> Array | None:
        """The index in ``other`` of each of these levels, if it has them all."""
        ours, theirs = abs(self.values), abs(other.values)
        same = np.isclose(ours[:, None], theirs, rtol=1e-4, atol=0)
        return same.argmax(axis=1) if (same.sum(axis=1) == 1).all() and not only_counts(theirs) else None

    @property
    def shuffled(self) -> bool:
        """Whether the coordinate both rises and falls, so that levels stored side by side need not touch."""
        if self.coordinate is None or self.coordinate.dtype.kind not in "iuf":
            return False
        steps = np.diff(self.coordinate.to_numpy().astype(float))
        return bool((steps > 0).any() and (steps < 0).any())

    def coordinates(self, indices: Sequence[int]) -> dict[str, xr.Variable]:
        chosen = np.asarray(indices, dtype=int)
        layer = xr.Variable("layer", chosen + 1, {"long_name": "position in the input, from 1"})
        result: dict[str, Any] = {"layer": layer}
        if self.coordinate is not None:
            result[f"input_{self.name}" if self.name in _TAKEN else self.name] = self.coordinate[chosen]
        return result


def find_vertical(anchor: Entry, horizontal: tuple[str, str], notes: Notes) -> Vertical:
    kinds = {dim: kind_of(anchor, dim) for dim in anchor.sizes if dim not in horizontal}
    others = [dim for dim in anchor.long_dims if kinds.get(dim, "x") not in ("x", "y", "time")]
    tiles = [dim for dim in others if dim.lower() in ("face", "tile", "member", "ensemble", "block")]
    if len(others) > 1 or tiles:
        extra = tiles or [dim for dim in others if kinds[dim] != "layer"] or others
        raise InputError(
            f"{anchor.name} has the dimensions {listing(anchor.sizes)}, and only one beside x and y can be "
            f"the levels. Choose one {extra[0]}, as with xarray's isel, and save that."
        )
    dim = next(iter(others or [dim for dim, kind in kinds.items() if kind == "layer"]), None)
    if dim is not None and kinds[dim] is None:
        notes.assume(f"The dimension {dim} is taken to count the levels.")

    count = 1 if dim is None else anchor.sizes[dim]
    limits.check_levels(anchor.name, count)
    candidates = [
        entry for entry in anchor.neighbours() if entry.name in anchor.dataset.coords and _labels(entry, dim)
    ]
    for entry in sorted(candidates, key=lambda entry: entry.name != dim):
        values = np.atleast_1d(entry.variable.to_numpy())
        if not only_counts(values):
            return Vertical(
                dim,
                count,
                portable_name(entry.name),
                portable(["layer"], values, entry.variable.attrs, _KEPT),
            )
    return Vertical(dim, count)


def only_counts(values: Array) -> bool:
    """Whether a coordinate says no more than the position of each level, from 0 or from 1."""
    return any(np.array_equal(values, np.arange(values.size) + first) for first in (0, 1))


def _labels(coordinate: Entry, dim: str | None) -> bool:
    name = coordinate.name
    if dim is None:
        return coordinate.variable.ndim == 0 and is_vertical(name, coordinate.variable)
    return coordinate.variable.dims == (dim,) and (
        name == dim or name.startswith("input_") or kind_of(coordinate, name) == "layer"
    )
