"""The field to write, and what the user must be told of how it was made."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..._grid.geometry import filled
from ..._grid.remap import horizontal_weights
from ..._grid.vertical import VerticalAxis, level_thickness
from ..._input.level import maps_of
from ..._models.coefficient import Coefficient
from ..._support.errors import InputError
from ..._support.notes import doubts_of
from ..._support.types import Array
from ..findings import Severity, findings, in_words
from ..opening import recorded
from ..placed import places_of, upright
from .levels import Stack

_MUCH = 0.05  # of the mean κ, added by clipping
_FAR = 0.1  # of an interface's κ


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    """How the field was made."""
    objections: list[str] = field(default_factory=list)
    """Why it should not be used. Only --force overrules these."""


def prepare(
    result: xr.Dataset, grid: xr.Dataset | None, remarks: Remarks, *, as_map: bool = False
) -> Coefficient:
    """Put κ on a model's grid. ``as_map`` is for one that applies one map on all its interfaces."""
    notes = remarks.notes
    remarks.objections += faults(result)
    notes += in_words(each for each in findings(result) if each.severity > Severity.REMARK)
    _review_clipping(result, remarks)
    if grid is not None:
        remarks.objections += grid.notes.doubts
    if "kappa_xx" in result:
        notes.append("The model reads one number at each point, so this is half the trace of the tensor.")
    if grid is None:
        notes += _on_the_grid(result)
    result = upright(result)
    if as_map and result.sizes.get("interface", 0) > 1:
        notes.append("The model applies one map on all its interfaces, so this is the mean of κ over them.")
    stack = Stack.of(result, as_map=as_map)
    count = int(result.attrs.get("input_levels", result["layer"].max()))
    flat, vertical = len(stack.values) == 1, VerticalAxis.of_result(result)
    notes += _on_the_levels(stack, vertical)
    if grid is None:
        values, wet, depths = _on_own_levels(stack, count, notes)
        wraps = "x" in str(result.attrs.get("periodic", ""))
    else:
        values, wet, depths = _on_grid(stack, count, result, grid, notes)
        wraps = grid.plane.periodic[1]
    if depths is not None and len(depths) > 1:
        order = np.argsort(depths)
        values, wet, thickness = values[order], wet[order], level_thickness(depths[order])
    else:
        downward = slice(None, None, -1 if vertical.bottom_first else 1)
        values, wet, thickness = values[downward], wet[downward], np.ones(len(values))
    return Coefficient(np.maximum(values, 0.0), wet, thickness, wraps, flat)


def review_scheme(result: xr.Dataset, scheme: str, remarks: Remarks) -> None:
    """Object if κ was fitted as one thing and is to be used as another."""
    if "interface" in result.dims:
        if scheme == "redi":
            remarks.notes.append("This is GM's κ. Nothing here shows that Redi's is the same.")
    elif scheme == "gm":
        remarks.objections.append(
            "This κ mixes a tracer along the levels, and is not GM's unless that tracer alone sets the "
            "density. Fit GM's with --closure gm."
        )
    elif VerticalAxis.of_result(result).kind != "isopycnal":
        remarks.objections.append(
            "This κ was fitted along the levels, so it is not isoneutral. Where isopycnals slope it includes "
            "GM's flux, which Redi's scheme will not reproduce."
        )


def _on_own_levels(stack: Stack, count: int, notes: list[str]) -> tuple[Array, Array, Array | None]:
    numbers = np.arange(1, count + 1)
    whole = stack.at(stack.numbers, numbers)
    if len(stack.values) < count and not stack.is_mean:
        notes.append(
            f"Only {len(stack.values)} of the {count} levels have a κ. The others take it from the nearest "
            "that do."
        )
    depths = None
    if (known := stack.depths) is not None:
        depths = np.interp(numbers, stack.numbers, known) + 1e-6 * numbers * np.sign(
            known[-1] - known[0] + 1e-9
        )
    return whole.values, whole.wet & np.isin(numbers, stack.numbers)[:, None, None], depths


def _on_grid(
    stack: Stack, count: int, result: xr.Dataset, grid: xr.Dataset, notes: list[str]
) -> tuple[Array, Array, Array | None]:
    points, spherical = places_of(result["kappa"])
    if spherical != grid.plane.spherical:
        raise InputError(f"of the result and {grid.name}, one is on a plane and the other on the sphere.")
    matrix = horizontal_weights(grid.plane.places, points)
    covered = matrix.sum(axis=1).reshape(grid.plane.shape)
    beyond = covered == 0
    sea = maps_of(grid, 0, ())["wet"]
    if beyond[sea].all():
        raise InputError(
            f"no wet cell of {grid.name} lies within the result's grid. Check that it is the right one."
        )
    if (share := beyond[sea].mean()) > 0:
        notes.append(f"{share:.1%} of the sea lies beyond the result's grid, and takes the nearest κ.")
    depths: Array | None
    if stack.depths is not None and grid.vertical.depths is not None and grid.vertical.count > 1:
        whole, depths = stack.at(stack.depths, grid.vertical.depths), grid.vertical.depths
        values, wet = whole.values, whole.wet
    elif grid.vertical.count in (1, count) or len(stack.values) == 1:
        count = count if grid.vertical.count == 1 else grid.vertical.count
        values, wet, depths = _on_own_levels(stack, count, notes)
    else:
        raise InputError(
            f"the result has {count} levels and {grid.name} has {grid.vertical.count}, and without the "
            "depths of both they cannot be matched. Give grid files that hold the depths."
        )

    def remapped(levels: Array) -> Array:
        means = ((matrix @ level.ravel()).reshape(covered.shape) / (covered + beyond) for level in levels)
        return upright(
            grid.plane.frame.wrap(np.array([filled(own, ~beyond) for own in means]), ["level"])
        ).values

    return remapped(values), remapped(wet * 1.0) > 0.25, depths


def _on_the_grid(result: xr.Dataset) -> list[str]:
    settings = recorded(result)
    if settings.get("coarsen", 1) == 1 and not settings.get("reading", {}).get("region"):
        return []
    return ["This κ is for a region, or was coarsened. To put it on a model's whole grid, add --grid."]


def _on_the_levels(stack: Stack, vertical: VerticalAxis) -> list[str]:
    notes = []
    if far := [f"{miss:.0%} on interface {k}" for k, miss in stack.misses.items() if miss > _FAR]:
        notes.append(
            "The model takes an interface's κ from the two levels beside it, and no smooth profile gives the "
            f"fitted values. It will be off by {', '.join(far)} (rms)."
        )
    if stack.depths is None and len(stack.values) > 1 and vertical.moves:
        notes.append(
            "These levels lie at no fixed depth, so the file suits only a model with the same levels. They "
            "are written from the surface down."
        )
    return notes


def faults(result: xr.Dataset) -> list[str]:
    """Say why a result of `invert` is flagged, if it is."""
    found = (finding for finding in findings(result) if finding.severity is Severity.FAULT)
    listed = "; ".join(f"{fault.dimension} {fault.level}: {fault.status}" for fault in found)
    return [f"Part of this κ fell short ({listed}). Fit it again.", *doubts_of(result)] if listed else []


def _review_clipping(result: xr.Dataset, remarks: Remarks) -> None:
    kappa = result["kappa"]
    area = result.get("cell_area", xr.ones_like(kappa[0])).fillna(0.0) * kappa.notnull()
    if not (area * (kappa < 0)).any():
        remarks.notes.append("κ is nowhere negative, so nothing was clipped.")
        return
    share = float((area * (kappa < 0)).sum() / area.sum())
    added = float((area * -kappa.clip(max=0)).sum() / (area * kappa.clip(min=0)).sum().clip(min=1e-300))
    text = f"κ is negative over {share:.1%} of the water, and is clipped by {min(added, 1):.1%} of its mean."
    if added > _MUCH:
        remarks.objections.append(f"{text} It then no longer fits the data: invert with --lower-bound 0.")
    else:
        remarks.notes.append(text)
