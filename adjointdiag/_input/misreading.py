"""Look for signs that the land, the seams or the staggering of an input have been misread."""

import numpy as np
import xarray as xr

from .._grid import Grid
from .._grid.geometry import Curvilinear
from .._grid.stencils import AXES, X, Y, ends
from .._support.errors import InputError
from .._support.lazy import load
from .._support.notes import flag
from .._support.types import Array, Arrays
from .faces import lies_on_faces
from .vocabulary import FILL, FLOW, STRESS


def level_name(ocean: xr.Dataset, position: int) -> str:
    return f"level {ocean.vertical.number(int(ocean.variables['level'][position]))}"


def check_seams(ocean: xr.Dataset) -> None:
    """Refuse --periodic across a wall: one that the model declares, or that closes the whole top level."""

    def line(role: str, direction: str, position: int) -> Array:
        return load(ocean.variables[role].isel({direction: position}), "y" if direction == "x" else "x")

    for direction, axis in AXES.items():
        if direction not in (ocean.options.periodic or "") or not ocean.plane.periodic[axis]:
            continue
        is_open = np.array(direction not in ocean.run.walls)
        for role in {"cell_fraction", "q", "some_tracer"} & ocean.variables.keys():
            sides = np.array([line(role, direction, end) for end in (0, -1)])
            is_open = is_open & (sides > 0 if role == "cell_fraction" else np.isfinite(sides)).all(axis=0)
        for role in {f"face_{own}_{direction}" for own in ("fraction", "mask", "width")} & {*ocean.variables}:
            is_open = is_open & (line(role, direction, -1) > 0)
        if lies_on_faces(ocean, FLOW) and (abs(line(flow := FLOW[axis == Y], direction, -2)) > 0).any():
            is_open = is_open & (abs(line(flow, direction, -1)) > 0)
        if not is_open.any():
            raise InputError(
                f"--periodic {ocean.options.periodic}: {ocean.name} has a wall at the ends of {direction}, "
                f"so it does not wrap that way. Leave {direction} out of --periodic."
            )


def review_mean(ocean: xr.Dataset, mean: xr.Dataset, peaks: Arrays) -> None:
    """Review each level. ``peaks`` holds the largest size of each role in any record, on land too."""
    notes, plane, maps = ocean.notes, ocean.plane, mean.variables
    is_curved = isinstance(plane.geometry, Curvilinear) and ocean.options.region is None
    for k, wet in enumerate(maps["wet_cell" if "wet_cell" in maps else "wet"].values):
        where = level_name(ocean, k)
        has_tracer = "q" in peaks and (peaks["q"][k] > 0) & (peaks.get("mask", peaks["q"])[k] > 0)
        if is_curved and (lost := ~plane.usable & has_tracer).any():
            notes.doubt(
                f"In {where}, {lost.sum()} nodes have a tracer but no position, and count as land. If they "
                "are water, add the file that holds the whole grid.",
                topic="positions",
            )
        for axis, gaps in ((X, plane.grid.dx), (Y, plane.grid.dy)):
            if (broken := np.isnan(gaps) & np.logical_and(*ends(wet, axis, plane.periodic[axis]))).any():
                raise InputError(
                    f"in {where}, {broken.sum()} pairs of neighbouring wet nodes have the same coordinates. "
                    "If they are land, give a mask (--var mask=NAME); otherwise remove the repeated points."
                )
        if ocean.as_state:
            continue
        for role in {"q", "psi", "eddy_energy", *STRESS, *ocean.forcing} & maps.keys() & ocean.origins.keys():
            if not (ocean.on_c_grid and role in ocean.forcing):
                _review_plateau(ocean, role, _first(maps[role], k)[wet], where)
        if "q" in maps:
            tracer = np.where(wet, _first(maps["q"], k), np.nan)
            _review_tracer(ocean, tracer, maps["open_edge"].values[k] if "open_edge" in maps else None, where)
        for role, axis in zip(ocean.forcing, (X, Y), strict=False):
            if ocean.on_c_grid and role in peaks:
                _review_coasts(ocean, role, axis, peaks[role][k] > 0, maps["wet"].values[k], where)


def _first(variable: xr.Variable, level: int) -> Array:
    """Return one level of a mean, or of its first time block."""
    return variable.values[0, level] if "time" in variable.dims else variable.values[level]


def _review_plateau(ocean: xr.Dataset, role: str, values: Array, where: str) -> None:
    """Doubt a repeated extreme, other than 0, that lies far from all the other values."""
    known, origin = values[np.isfinite(values)], ocean.origins[role]
    for extreme in (known.min(), known.max()) if known.size and FILL not in ocean.options.variables else ():
        rest = known[known != extreme]
        if extreme and 0 < rest.size < known.size - 1 and abs(rest - extreme).min() > 3 * np.ptp(rest) > 0:
            fill = f"{extreme / origin.conversion.factor:g}"
            ocean.notes.doubt(
                f"In {where}, {origin.name} is exactly {fill} at {known.size - rest.size} points, which "
                "looks like a fill value but is read as water. If they are land, add "
                f"{flag('var', FILL, fill)}; if not, --var {FILL}=none.",
                topic="fill",
            )


def _review_tracer(ocean: xr.Dataset, tracer: Array, open_edge: Array | None, where: str) -> None:
    name, notes, grid = ocean.origins["q"].name, ocean.notes, ocean.plane.grid
    if _are_zeros_like_land(tracer):
        notes.doubt(
            f"In {where}, {name} is exactly zero at {(tracer == 0).sum()} nodes that look like land but are "
            f"not masked. If they are land, add the file with the mask, or --var mask={name}.",
            topic="zeros",
        )
    for direction, axis in AXES.items():
        if grid.periodic[axis] and _jumps_at_seam(tracer, axis, grid):
            notes.doubt(
                f"In {where}, {name} jumps across the periodic seam in {direction}. If it has a background "
                "gradient, or the grid does not wrap, change --periodic.",
                topic=f"seam in {direction}",
            )
    is_unsaid = open_edge is not None and not (ocean.options.periodic or grid.periodic[X])
    if is_unsaid and open_edge is not None and open_edge[:, [0, -1]].mean() > 0.25 and _would_wrap(tracer):
        notes.warn(
            f"The western and eastern edges are taken to be open, but {name} runs smoothly from one into the "
            "other. If this is a channel, add --periodic x; otherwise --periodic none.",
            topic="open seam",
        )


def _are_zeros_like_land(tracer: Array) -> bool:
    """Tell whether a tracer's exact zeros form a block, or lie at the foot of a cliff."""
    zero = tracer == 0
    if zero.sum() < 4 or min(zero.shape) < 3 or not (abs(tracer) > 0).any():
        return False
    if np.lib.stride_tricks.sliding_window_view(zero, (3, 3)).all(axis=(-2, -1)).any():
        return True
    shore, sea = [], []
    for axis in (X, Y):
        steps, (before, after) = abs(np.diff(tracer, axis=axis)), ends(zero, axis, False)
        shore.append(steps[(before != after) & np.isfinite(steps)])
        sea.append(steps[~before & ~after & np.isfinite(steps)])
    at_shore, at_sea = np.concatenate(shore), np.concatenate(sea)
    return bool(at_shore.size and at_sea.size and np.median(at_shore) > 8 * at_sea.mean())


def _would_wrap(tracer: Array) -> bool:
    """Tell whether the last column of a tracer that varies along x leads smoothly into the first."""
    seam, far = tracer[:, 0] - tracer[:, -1], tracer - tracer[:, :1]
    beside = np.stack([tracer[:, 1] - tracer[:, 0], tracer[:, -1] - tracer[:, -2]])
    if not all(np.isfinite(part).sum() > 8 for part in (seam, beside)):
        return False
    across, step, spread = (np.sqrt(np.nanmean(part**2)) for part in (seam, beside, far))
    return bool(0.5 * step < across < min(1.5 * step, spread / 3))


def _jumps_at_seam(tracer: Array, axis: int, grid: Grid) -> bool:
    """Tell whether the tracer changes far more across the seam than across any other line of faces."""
    before, after = ends(tracer, axis, True)
    slopes = np.moveaxis(abs(after - before) / (grid.dx if axis == X else grid.dy), axis, 0)
    means = np.nansum(slopes, axis=1) / np.maximum(np.isfinite(slopes).sum(axis=1), 1)
    return bool(means[-1] > 4 * means[:-1].max())


def _review_coasts(ocean: xr.Dataset, role: str, axis: int, moving: Array, wet: Array, where: str) -> None:
    """Doubt a flux that crosses the coasts as it is placed, and would cross none if it lay one face along."""
    seams = ocean.plane.seams
    is_coast = (wet != seams.beyond(wet, axis, False)) & seams.between(ocean.plane.usable, axis)
    moving, coast = np.moveaxis(moving, axis, 0), np.moveaxis(is_coast, axis, 0)[1:-2]
    before, here, after = (moving[part][coast].sum() for part in np.s_[:-3, 1:-2, 2:-1])
    if here > max(4, 0.3 * coast.sum()) and not (before and after):
        ocean.notes.doubt(
            f"In {where}, {ocean.origins[role].name} crosses the coasts, and would not if it lay on the "
            "opposite faces of its cells. Check --staggering.",
            topic="coasts",
        )
