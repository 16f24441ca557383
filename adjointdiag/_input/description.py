"""Describe an input's grid, variables and land, for `inspect`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from .._grid.geometry import Curvilinear
from .._grid.stencils import AXES, X, Y, ends
from .._models import named
from .._models.output import said, stem
from .._support.notes import Notes, listing
from .._support.terminal import columns, wrapped
from .._support.types import Array
from . import files, limits
from .files import Data
from .level import maps_of
from .means import block_durations, has_stored_blocks
from .merging import open_output
from .needs import obstacles
from .ocean import has
from .options import ReadOptions
from .roles import find_roles
from .vocabulary import FLOW, ROLES, TRANSPORT, VELOCITY

_SAME_AS = {"cell_thickness": "thickness"} | dict(zip((*TRANSPORT, *VELOCITY), 2 * FLOW, strict=True))
"""Roles that are not worth a line if they have the same variable as another."""
_PLACES = ("nodes", "u faces"), ("v faces", "corners")
_LEVELS = {"depth": "at fixed depths", "terrain": "following the terrain", "unknown": ""}


def model_lines(name: str) -> list[str]:
    return [] if name == "cf" else [type(named(name)).__name__]


def header_alone(data: Data, options: ReadOptions) -> tuple[str, dict[str, list[str]]]:
    """Return the name of an input that holds no maps, and what its header says."""
    output = open_output(data, options, Notes())
    files.close_all(output.encoding["closers"])
    roles = find_roles(output, named(output.encoding["model"]), options, Notes())
    names = roles.names.items()
    rows = [[role, name, said(output.variables[name], "units"), ROLES[role].meaning] for role, name in names]
    return output.encoding["name"], {
        "Model": model_lines(output.encoding["model"]),
        "Variables": columns([["role", "variable", "units", "meaning"], *rows]),
    }


def water_by_level(ocean: xr.Dataset) -> list[Array]:
    """Read each level, with its eddy flux if that can be, and return where it is wet."""
    limits.check_memory(ocean.plane.shape, limits.ANY_SIZE, 1)
    needed = () if obstacles(ocean, "flux") else ocean.forcing
    if not needed and "time" in ocean.dims and not has_stored_blocks(ocean):
        ocean = ocean.isel(time=[0])
    levels = (maps_of(ocean, index, needed) for index in range(ocean.vertical.count))
    return [level.get("wet_cell", level["wet"]) for level in levels]


def grid_lines(ocean: xr.Dataset, wet: Array | None) -> Iterator[str]:
    plane, vertical = ocean.plane, ocean.vertical
    kind = "curvilinear" if isinstance(plane.geometry, Curvilinear) else "rectilinear"
    surface = "the sphere" if plane.spherical else "a plane"
    yield f"{plane.shape[X]} × {plane.shape[Y]} nodes, {kind}, on {surface}"
    for (direction, axis), gaps in zip(AXES.items(), (plane.grid.dx, plane.grid.dy), strict=True):
        coordinate, along = plane.coordinates[axis], plane.axes[axis]
        if wet is not None and (at_sea := np.logical_and(*ends(wet, axis, along.periodic))).any():
            gaps = gaps[at_sea]  # over land, a model's grid may be anything
        low, high = (extreme(plane.points[axis]) / coordinate.scale for extreme in (np.nanmin, np.nanmax))
        steps = dict.fromkeys(f"{extreme(gaps) / 1e3:.4g}" for extreme in (np.nanmin, np.nanmax))
        extent = (
            f"{coordinate.name} from {low:g} to {high:g} {coordinate.units}, {' to '.join(steps)} km apart"
        )
        facts = ", descending" * along.descending + ", periodic" * along.periodic
        yield f"{direction}: {extent}{facts}" + ", folded in the north" * (axis == Y and bool(plane.fold))
    words = [f"{vertical.count} levels along {stem(vertical.dim)}", _LEVELS.get(vertical.kind, vertical.kind)]
    words += ["stored from the floor up"] * bool(vertical.numbers[0] > vertical.numbers[-1])
    yield "one level" if vertical.count == 1 else ", ".join(filter(None, words))
    if blocks := len(block_durations(ocean)):
        yield f"{blocks} time blocks"


def variable_lines(ocean: xr.Dataset) -> list[str]:
    rows, names = [["role", "variable", "units", "lies on", "meaning"]], ocean.roles
    for role, meaning in ROLES.items():
        if role in ocean.constants:
            given, value = names.get(role), f"{ocean.constants[role]:g}"
            unit = f"{value} in SI" if given else meaning.unit or ""
            rows.append([role, given or value, unit, "", meaning.meaning])
        elif role in ocean.faults:
            rows.append([role, names.get(role, "?"), "?", "?", meaning.meaning])
        elif (origin := ocean.origins.get(role)) and origin.name != names.get(_SAME_AS.get(role, "")):
            place = _PLACES[origin.on_faces[Y]][origin.on_faces[X]] * origin.is_map
            rows.append([role, origin.name, origin.units, place, meaning.meaning])
    used = {*names.values(), *ocean.plane.frame.coordinates, ocean.vertical.dim}
    others = [name for name in ocean.names if name not in used]
    return columns(rows) + wrapped([f"others: {listing(others)}"] if others else [])


def land_lines(ocean: xr.Dataset, water: list[Array]) -> list[str]:
    """Give a line for each run of levels with the same number of wet nodes."""
    runs: list[list[int]] = []
    for number, count in sorted(zip(ocean.vertical.numbers, (int(wet.sum()) for wet in water), strict=True)):
        if runs and runs[-1][2] == count:
            runs[-1][1] = number
        else:
            runs.append([number, number, count])
    total, is_marked = ocean.plane.usable.size, has(ocean, "q") or has(ocean, "mask") or ocean.forcing
    words = {0: "all land", total: "no land" if is_marked else "no land is marked"}
    return columns(
        [
            f"level {first}" if first == last else f"levels {first} to {last}",
            words.get(count, f"{count} nodes wet, {100 * (1 - count / total):.3g} % land"),
        ]
        for first, last, count in runs
    )
