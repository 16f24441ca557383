"""The faces of a C-grid: how thick they are, and which of those on its edges are walls.

Transports are the model's own flux times its own face area, and are differenced where they lie. So a discrete
curl cancels to round-off, which it would not after interpolation.

To take an open edge for a wall gives a wrong κ. The reverse only loses what the wall could have told, so an
edge is open unless the input shows it to be closed.
"""

import numpy as np
import xarray as xr

from .._grid.stencils import AXES, Y, edge
from .._models import Form
from .._support.lazy import load
from .._support.types import Array, Arrays
from .vocabulary import FLOW, ON_FACES

VANISHED = 0.01
"""Metres. A thinner cell counts as land."""
SIZES = (
    *("cell_thickness", "face_thickness_x", "face_thickness_y"),
    *("cell_fraction", "face_fraction_x", "face_fraction_y", "face_mask_x", "face_mask_y"),
)
"""The roles that give the thicknesses. With none, a level counts as uniformly thick."""


def lies_on_faces(ocean: xr.Dataset, pair: tuple[str, ...]) -> bool:
    return [ocean.origins[role].on_faces for role in pair if role in ocean.origins] == ON_FACES


def cell_thickness(ocean: xr.Dataset, values: Arrays) -> Array:
    """Return metres, or 1 where only ratios of thickness matter; and NaN where there is no water."""
    full, fraction = _full(ocean, values), values.get("cell_fraction", 1.0)
    varies = "cell_thickness" in values and ocean.origins["cell_thickness"].is_map
    return np.where((full > VANISHED * varies) & (fraction > 0), full * fraction, np.nan)


def face_thickness(ocean: xr.Dataset, values: Arrays, direction: str, form: Form = Form.DENSITY) -> Array:
    """Return what a flux of this form must be multiplied by, beside the width, to be a transport."""
    axis, seams = AXES[direction], ocean.plane.seams
    full = values.get(f"face_thickness_{direction}")
    if full is None:  # at fixed depths, a partial cell is a step
        full = (seams.least if ocean.vertical.kind == "depth" else seams.mean)(_full(ocean, values), axis)
    if (mask := values.get(f"face_mask_{direction}")) is not None:
        full = np.where(mask > 0, full, 0.0)
    if form is Form.FRACTION or "cell_fraction" not in values:
        return full
    fraction = values.get(f"face_fraction_{direction}")
    return full * (seams.least(values["cell_fraction"], axis) if fraction is None else fraction)


def face_area(ocean: xr.Dataset, values: Arrays, direction: str, form: Form = Form.DENSITY) -> Array:
    return ocean.plane.cell_grid.width[int(direction == "y")] * face_thickness(ocean, values, direction, form)


def per_area(transport: Array, area: Array) -> Array:
    return np.divide(transport, area, out=0 * transport, where=area != 0)


def _full(ocean: xr.Dataset, values: Arrays) -> Array:
    return values["cell_thickness"] if "cell_thickness" in values else np.ones((1, *ocean.plane.shape))


def _moving(ocean: xr.Dataset, direction: str) -> list[str]:
    """List the roles that show water to cross a face."""
    pairs = [pair for pair in (ocean.forcing, FLOW) if lies_on_faces(ocean, pair) and pair[0] in ocean]
    return [pair[direction == "y"] for pair in pairs]


def without_ghosts(ocean: xr.Dataset, wet: Array, peaks: Arrays) -> Array:
    """Dry the outermost cells of a model that keeps a line of them behind each closed wall.

    ``peaks`` holds the largest size of each role in any record.
    """
    wet = wet.copy()
    for direction, axis in AXES.items() if ocean.run.ghost_cells else ():
        roles = _moving(ocean, direction)
        for kind, cell, face in zip(ocean.plane.axes[axis].edges, (0, -1), (0, -2), strict=True):
            if roles and kind == "grid":
                crossed = np.any([edge(peaks[role], axis, face) > 0 for role in roles], axis=(0, -1))
                edge(wet, axis, cell)[~crossed] = False
    return wet


def open_edges(ocean: xr.Dataset, water: Array, wet: Array, peaks: Arrays) -> Array:
    """Find the wet cells from which water may leave the grid, or the region."""
    plane, run, seams = ocean.plane, ocean.run, ocean.plane.seams
    found = wet & (peaks["open_edge"] > 0 if "open_edge" in peaks else False)
    for direction, axis in AXES.items():
        if ocean.options.region is not None:
            outside = water & ~plane.usable
            found |= wet & (seams.beyond(outside, axis, False) | seams.behind(outside, axis, False))
        for end, kind in zip((0, -1), plane.axes[axis].edges, strict=True):
            is_joined = seams.periodic[axis] or kind == "strip" or (axis == Y and end == -1 and plane.fold)
            if is_joined or not edge(wet, axis, end).any():
                continue
            is_open = edge(wet, axis, end)
            if kind == "grid" and run.edges != "open":
                if "open_edge" in peaks:
                    continue
                shown = _rim(ocean, direction, end, wet, peaks)
                is_open = is_open & ~_is_closed(ocean, direction, end, wet, peaks) if shown is None else shown
            edge(found, axis, end)[...] |= is_open
    return found


def _is_closed(ocean: xr.Dataset, direction: str, end: int, wet: Array, peaks: Arrays) -> Array:
    """Tell for each level whether faces that the files lack are walls, as those at the other end are."""
    if ocean.run.edges != "closed" or direction in ocean.run.walls:
        return np.array(ocean.run.edges == "closed")
    opposite = _rim(ocean, direction, -1 - end, wet, peaks)
    if opposite is None or ocean.plane.axes[AXES[direction]].edges[-1 - end] != "grid":
        return np.array(False)
    if (closed := ~opposite.any(axis=-1, keepdims=True)).any():
        ocean.notes.assume(
            f"The file lacks the faces at one end of {direction}, which are a wall in its model. If it was "
            "cut from a larger grid, give a --region that leaves out the outermost cells."
        )
    return closed


def _rim(ocean: xr.Dataset, direction: str, end: int, wet: Array, peaks: Arrays) -> Array | None:
    """Find the wet cells that the faces on an edge leave open; None if the files do not hold those faces."""
    axis, across = AXES[direction], "y" if direction == "x" else "x"

    def is_held(role: str) -> bool:
        return f"{role}_rim" in ocean if end == 0 else role in ocean and ocean.origins[role].holds_last_face

    def is_positive(role: str) -> Array:
        if end == -1 and role in peaks:
            return edge(peaks[role], axis, -1) > 0
        line = ocean.variables[f"{role}_rim"] if end == 0 else ocean.variables[role].isel({direction: -1})
        return (abs(load(line, "time", "z", across)) > 0).any(axis=0)

    sizes = [
        *filter(is_held, (f"face_{kind}_{direction}" for kind in ("fraction", "mask", "thickness", "width")))
    ]
    moving = _moving(ocean, direction)
    moving = moving if all(map(is_held, moving)) else []
    if not (sizes or moving):
        return None
    is_open = edge(wet, axis, end) & (np.any([*map(is_positive, moving)], axis=0) if moving else True)
    for role in sizes:
        is_open &= is_positive(role)
    return is_open
