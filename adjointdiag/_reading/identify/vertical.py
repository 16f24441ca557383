"""The levels of the input."""

from __future__ import annotations

import numpy as np

from ..._grid.vertical import VerticalAxis, only_counts
from ..._models.catalogue import Entry
from ..._support.errors import InputError
from ..._support.notes import Notes, listing
from .. import limits
from ..dimensions import is_vertical, kind_of
from .user_coordinates import portable, portable_name

_KEPT = ("long_name", "standard_name", "units", "positive")


def levels_of(entry: Entry, dim: str) -> VerticalAxis:
    """The levels of a variable, as the coordinate of one of its dimensions gives them."""
    own = entry.neighbour(dim)
    if own is None or own.variable.ndim != 1:
        return VerticalAxis(dim, entry.sizes[dim])
    coordinate = portable(["layer"], own.variable.to_numpy(), own.variable.attrs, _KEPT)
    return VerticalAxis(dim, entry.sizes[dim], dim, coordinate)


def find_vertical(anchor: Entry, horizontal: tuple[str, str], notes: Notes) -> VerticalAxis:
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
            return VerticalAxis(
                dim,
                count,
                portable_name(entry.name),
                portable(["layer"], values, entry.variable.attrs, _KEPT),
            )
    return VerticalAxis(dim, count)


def _labels(coordinate: Entry, dim: str | None) -> bool:
    name = coordinate.name
    if dim is None:
        return coordinate.variable.ndim == 0 and is_vertical(name, coordinate.variable)
    return coordinate.variable.dims == (dim,) and (
        name == dim or name.startswith("input_") or kind_of(coordinate, name) == "layer"
    )
