"""Find the levels of a model's output, and where they are among those of each variable."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .._grid.frame import portable, portable_name
from .._grid.vertical import VerticalAxis, only_counts
from .._models import Model
from .._models.output import long_dims, matches, said, stem
from .._support.errors import InputError, SharedCauseError
from .._support.notes import Notes, listing
from .._support.types import Array
from . import limits
from .dimensions import is_vertical, kind_of
from .vocabulary import ROLES, STREAM

_KEPT = ("long_name", "standard_name", "units", "positive")


def _axis(output: xr.Dataset, dim: str | None, name: str) -> VerticalAxis:
    own, count = output.variables.get(name), 1 if dim is None else output.sizes[dim]
    if own is None or own.ndim > 1:
        return VerticalAxis(dim, count)
    coordinate = portable(["layer"], np.atleast_1d(own.values), own.attrs, _KEPT)
    return VerticalAxis(dim, count, portable_name(stem(name)), coordinate)


def find_levels(
    output: xr.Dataset,
    model: Model,
    anchor: str,
    horizontal: tuple[str, ...],
    notes: Notes,
    *,
    is_coupled: bool,
) -> VerticalAxis:
    """Return the levels in the order of the files. ``is_coupled`` is for quasi-geostrophic layers."""
    variable = output.variables[anchor]
    kinds = {str(dim): kind_of(output, dim) for dim in variable.dims if dim not in horizontal}
    others = [dim for dim in long_dims(variable) if kinds.get(dim, "x") not in ("x", "y")]
    tiles = [dim for dim in others if matches("face|tile|member|ensemble|block", dim)]
    if len(others) > 1 or tiles:
        extra = tiles or [dim for dim in others if kinds[dim] != "layer"] or others
        raise InputError(
            f"{anchor} has the dimensions {listing(map(stem, variable.dims))}, and only one beside x and y "
            f"can be the levels. Choose one {stem(extra[0])}, as with xarray's isel, and save that."
        )
    dim = next(iter(others or [dim for dim, kind in kinds.items() if kind == "layer"]), None)
    if dim is not None:
        limits.check_levels(anchor, output.sizes[dim])
        if kinds[dim] is None:
            notes.assume(f"The dimension {stem(dim)} is taken to count the levels.")

    def is_label(name: str) -> bool:
        own = output.variables[name]
        if dim is None:
            return (
                not own.ndim and own.encoding["file"] == variable.encoding["file"] and is_vertical(name, own)
            )
        is_named = name == dim or name.startswith("input_")
        return own.dims == (dim,) and (is_named or kind_of(output, name) == "layer")

    labels = sorted(filter(is_label, map(str, output.coords)), key=lambda name: name != dim)
    telling = (name for name in labels if not only_counts(np.atleast_1d(output.variables[name].values)))
    axis = _axis(output, dim, next(telling, ""))
    is_ours = said(output, "adjointdiag_file") == "means"
    kind = said(output, "vertical_kind") if is_ours else model.kind_of_levels(output, axis)
    if not kind or axis.kind == "isopycnal":  # any model's output may have been binned by density
        kind = "isopycnal" if is_coupled else axis.kind
    return replace(axis, stated_kind=kind)


def place_levels(
    output: xr.Dataset, model: Model, name: str, role: str | None, dim: str, ours: VerticalAxis, anchor: str
) -> tuple[str, Array] | None:
    """Say whether a variable lies on the layers or on the interfaces, and give their indices along ``dim``.

    Both are in the order of the files. A dimension of length 1 that is neither gives None.
    """
    size, count, theirs = output.sizes[dim], ours.count, _axis(output, dim, dim)
    kind, expected = kind_of(output, dim), ROLES[role].vertical if role else None
    if role in STREAM and (size == count + 1 or (size == count and matches(model.on_upper_interfaces, name))):
        return "interface", np.arange(1, count) - (size == count and ours.bottom_first)
    is_of_grid = role is not None and (ROLES[role].metric or role == "mask")
    if size > 1 and size >= count + (not is_of_grid) and expected != "interface":
        if ours.dim is None and any(kind.quantity == "surface" for kind in model.tracers_called(anchor)):
            return "layer", np.array([size - 1 if theirs.bottom_first else 0])
        if (found := ours.among(theirs)) is not None:
            return "layer", found
    if size == count - 1 and expected != "layer" and (size > 1 or "interface" in (kind, expected)):
        place = "interface"
    elif size == count and kind != "interface" and (size > 1 or kind == "layer"):
        place = "layer"
    elif size == 1:
        return None
    else:
        raise SharedCauseError(
            f"{name} has {size} points along {stem(dim)}, but {anchor} has {count} "
            f"{'levels' if count > 1 else 'level'}, with {count - 1} interfaces between them. Give data on "
            "the same levels.",
            cause="levels",
        )
    if dim != ours.dim and _differ(ours, theirs, in_value=place == "layer"):
        raise SharedCauseError(
            f"the levels {stem(dim)} of {name} are not those of {anchor}, or run the other way. Give data on "
            "the same levels, in the same order.",
            cause="levels",
        )
    return place, np.arange(size)


def _differ(ours: VerticalAxis, theirs: VerticalAxis, *, in_value: bool) -> bool:
    levels = theirs.values
    if not np.isfinite(levels).all() or (np.diff(levels) == 0).any():
        return False
    is_reversed = levels.size > 1 and theirs.bottom_first != ours.bottom_first
    if is_reversed or theirs.shuffled != (in_value and ours.shuffled):
        return True
    counts = levels[0] % 1 == 0 and (abs(np.diff(levels)) == 1).all()
    is_comparable = in_value and not counts and np.isfinite(ours.values).all()
    return bool(is_comparable and not np.allclose(abs(levels), abs(ours.values), rtol=0.01))
