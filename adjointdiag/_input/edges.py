"""Tell the walls of a C-grid from the edges through which water leaves.

To take an open edge for a wall gives a wrong κ. The reverse only loses what the wall could have told, so an
edge is open unless the input shows it to be closed.
"""

import numpy as np
import xarray as xr

from .._grid.seams import edge
from .._grid.stencils import AXES, Y
from .._support.lazy import load
from .._support.types import Array
from .faces import lies_on_faces
from .moments import Arrays
from .vocabulary import FLOW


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
        role
        for kind in ("fraction", "mask", "thickness", "width")
        if is_held(role := f"face_{kind}_{direction}")
    ]
    moving = _moving(ocean, direction)
    moving = moving if all(map(is_held, moving)) else []
    if not (sizes or moving):
        return None
    is_open = edge(wet, axis, end) & (np.any([*map(is_positive, moving)], axis=0) if moving else True)
    for role in sizes:
        is_open &= is_positive(role)
    return is_open
