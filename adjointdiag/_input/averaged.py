"""Lay out `time_mean` as `average` writes it: on the user's coordinates, a few levels at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import netCDF4
import numpy as np
import xarray as xr

from .._grid.frame import portable_name
from .._grid.stencils import AXES
from .._support import units
from .._support.errors import InputError
from .._support.types import Array
from .._version import __version__
from . import files, limits, needs
from .faces import SIZES, per_area
from .header import FORMAT_VERSION
from .means import slab, time_mean, time_means
from .ocean import constant, has
from .vocabulary import BLOCKED, COEFFICIENTS, EDDY_FLUX, FLOW, ROLES, SQUARES, STRESS, VELOCITY

SLAB_NODES = 1_000_000
"""Levels are averaged together until they hold this many nodes."""
_BYTES_PER_NODE, _BYTES_PER_NODE_AND_BLOCK = 700, 200
_LARGEST_CACHE = 2**29
_LONGEST_MEAN = 10 * 86400.0
"""Mesoscale eddies last for weeks, so means of over ten days hide much of their flux."""
_OF_TRACER = ("q", *EDDY_FLUX)


def for_averaging(ocean: xr.Dataset) -> xr.Dataset:
    """Refuse records that give no eddy flux, and drop what is not to be averaged."""
    notes, flux = ocean.notes, ocean.forcing if len(ocean.forcing) == 2 else ()
    has_flow = has(ocean, "u") or has(ocean, "v") or not has(ocean, "psi") or ocean.on_c_grid or "uq" in flux
    vectors = (*(FLOW if has_flow else ()), *flux)
    moves = ocean.on_c_grid and "cell_thickness" in ocean and "time" in ocean["cell_thickness"].dims
    tracer = ["q"] * (has(ocean, "q") or not moves)  # layers have a bolus flow even without a tracer
    faulty = ocean.faults.keys() & {"time", "mask", *["coupling"] * ("psi" in ocean)}
    found = list(needs.unreadable(ocean, *tracer, *vectors, *faulty))
    needs.refuse(ocean, found or (needs.misplaced(ocean, vectors) if vectors else ()))
    first = ocean.origins[[*tracer, "u"][0]]
    if first.times.count < 2:
        raise InputError(
            f"{first.name} has only one time, so there is nothing to average. Give all the files; if these "
            "are already time means, give them to invert."
        )
    if flux:
        notes.assume(f"Each record is a time mean, with its own flux in {ocean.origins[flux[0]].name}.")
    elif ocean.times.are_means:
        notes.warn(
            "The records are time means and hold no flux, so eddies faster than one record are lost.",
            doubt=bool(np.median(ocean["duration"]) > _LONGEST_MEAN),
        )
    elif ocean.encoding["output"][first.name].attrs.get("online_operation") == "instant":
        notes.assume(
            f"{first.name} is marked as instant, as NEMO also marks its thickness-weighted means. If it is "
            "one of those, eddies faster than one record are lost."
        )
    if not has_flow:
        notes.assume("The velocity is taken from psi, by centred differences.")
    unused = [*(() if flux else ("eddy_energy", *SQUARES, *STRESS)), *(() if moves else VELOCITY)]
    unused += ["stream_x", "stream_y", "flux_divergence", "force_function", "buoyancy_force_function"]
    return ocean.drop_vars(unused, errors="ignore").assign_attrs(forcing=flux)


def slabs(oceans: Sequence[xr.Dataset], blocks: int) -> list[range]:
    ocean = oceans[0]
    count, nodes = ocean.vertical.count, math.prod(ocean.plane.shape) * len(oceans)
    depth = count if "coupling" in ocean else min(count, max(1, SLAB_NODES // nodes))
    needed = depth * nodes * (_BYTES_PER_NODE + blocks * _BYTES_PER_NODE_AND_BLOCK)
    limits.check_room(needed, "averaging", "Ask for fewer --blocks, cut out a --region")
    return [range(start, min(start + depth, count)) for start in range(0, count, depth)]


@contextmanager
def frugal_cache(ocean: xr.Dataset) -> Iterator[None]:
    """Let HDF5 keep only the chunks that the next record shares, not 64 MB of each variable."""
    size, output = 1, ocean.encoding["output"]
    for variable in (output.variables[own.name] for role, own in ocean.origins.items() if role in ROLES):
        chunks = variable.encoding.get("preferred_chunks", {})
        times_in_chunk = next((n for dim, n in chunks.items() if dim not in variable.dims), 1)
        if times_in_chunk > 1 and variable.encoding["times"].count > 1:
            size = max(size, min(2 * times_in_chunk * variable[0].nbytes, _LARGEST_CACHE))
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(size)
    files.close_all(output.encoding["closers"])  # a file takes its cache when it is opened again
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


def means_on(
    oceans: Sequence[xr.Dataset], levels: range, blocks: int | None, tick: Callable[[], None]
) -> xr.Dataset:
    """Return the maps of some levels, in the order of the files.

    Of several tracers, each has its name appended to those of its roles, as in flux_x_THETA.
    """
    parts = [slab(ocean, levels) for ocean in oceans]
    frame, vertical, variables = oceans[0].plane.frame, oceans[0].vertical, {}
    order = np.argsort([vertical.number(level) for level in levels])
    for number, mean in enumerate(time_means(parts, blocks or 1, snapshots=not oceans[0].forcing, tick=tick)):
        found = _per_area(time_mean(mean), shape=True)
        if blocks:  # their flow follows from their psi, if that is where it came from
            for role, values in _per_area(mean, shape=False).items():
                if role not in FLOW or role in mean.origins:
                    found[f"block_{role}"] = values
        for role, values in found.items():
            is_of_tracer = role.removeprefix("block_") in _OF_TRACER
            if number and not is_of_tracer:
                continue
            name = f"{role}_{portable_name(mean.tracer)}" if is_of_tracer and len(oceans) > 1 else role
            chosen = order[order < len(order) - 1] if "stress" in role else order
            dims = ["block"] * role.startswith("block_") + ["interface" if "stress" in role else "layer"]
            dims += frame.dims
            variables[name] = dims, frame.arrange(values.take(chosen, axis=-3)), _attributes(mean, role)
    return xr.Dataset(variables, frame.coordinates)


def _per_area(mean: xr.Dataset, *, shape: bool) -> dict[str, Array]:
    """Turn transports back into fluxes and velocities. With ``shape``, add the thicknesses and the edges."""
    found = {role: mean.variables[role].values for role in BLOCKED if role in mean}
    if "eddy_energy" in found:
        found["eddy_energy"] = np.where(mean["wet"].values, found["eddy_energy"], np.nan)
    if not mean.on_c_grid:
        return found
    sizes = {"cell_thickness": np.where(mean["wet"].values, mean["cell_thickness"].values, np.nan)}
    for (direction, axis), width, flow in zip(AXES.items(), mean.plane.cell_grid.width, FLOW, strict=True):
        between = mean.plane.seams.between(mean["wet"].values, axis)
        thickness = np.where(between, mean[f"face_thickness_{direction}"], np.nan)
        sizes[f"face_thickness_{direction}"] = thickness
        for role in found.keys() & {flow, f"flux_{direction}"}:
            found[role] = per_area(found[role], width * thickness)
    sizes = sizes if mean.origins.keys() & {*SIZES} else {}
    return found | (sizes | {"open_edge": 1.0 * mean["open_edge"].values} if shape else {})


def fixed_part(oceans: Sequence[xr.Dataset], blocks: int | None) -> xr.Dataset:
    """Return all of the file that is not a map on levels."""
    ocean = oceans[0]
    plane, vertical, stored = ocean.plane, ocean.vertical, np.argsort(ocean.vertical.numbers)
    means = xr.Dataset(coords=plane.frame.coordinates | vertical.coordinates(stored))
    means["layer"].attrs["long_name"] = "position in the input, from 1"  # which is not a result's numbering
    sizes = {}
    if ocean.on_c_grid:
        sizes = dict(zip(("face_width_x", "face_width_y"), plane.cell_grid.width, strict=True))
        sizes["cell_area"] = plane.cell_grid.area
    if has(ocean, "spacing_x", "spacing_y"):
        sizes |= zip(("spacing_x", "spacing_y"), plane.cell_grid.distance, strict=True)
    for role, values in sizes.items():
        means[role] = plane.frame.dims, plane.frame.arrange(values), _attributes(ocean, role)
    if vertical.count > 1 and all(role in ocean for role in ("psi", "thickness", "coupling")):
        means["thickness"] = "layer", ocean["thickness"].values[stored], _attributes(ocean, "thickness")
        coupling = np.resize(ocean["coupling"].values, vertical.count)[stored[stored < vertical.count - 1]]
        means["coupling"] = "interface", coupling, _attributes(ocean, "coupling")
    for role in COEFFICIENTS:
        if (value := constant(ocean, role)) is not None:
            means[role] = (), value, {"long_name": ROLES[role].meaning, "units": ROLES[role].unit or "1"}
    if blocks:
        durations = [part.sum() for part in np.array_split(ocean["duration"].values, blocks)]
        meaning = {"long_name": ROLES["block_duration"].meaning, "units": "s"}
        means["block_duration"] = "block", durations, meaning
    names = ", ".join(each.origins.get("q", each.origins.get("u")).name for each in oceans)
    return means.assign_attrs(
        title=f"Time means of {ocean.sizes['time']} records of {names}",
        source=f"adjointdiag {__version__}",
        adjointdiag_file="means",
        format_version=FORMAT_VERSION,
        periodic=plane.seams.summary,
        model=ocean.model,
        vertical_kind=vertical.kind,
    )


def _attributes(ocean: xr.Dataset, role: str) -> dict[str, str]:
    meaning = ROLES[role]
    unit = units.parse(str(meaning.unit or "q").replace("q", f"({ocean.tracer_units})"))
    attributes = {"long_name": meaning.meaning, "units": unit.si}
    if role.endswith("eddy_energy") and not ocean.forcing:
        parts = "kinetic plus potential" if "psi" in ocean and "coupling" in ocean else "kinetic"
        attributes["long_name"] = f"{parts} {meaning.meaning}"
    if role == "q":
        attributes["tracer"] = ocean.tracer
        if ocean.quantity not in ("", "surface"):
            attributes["standard_name"] = f"sea_water_{ocean.quantity.replace(' ', '_')}"
    if meaning.direction and (ocean.on_c_grid or meaning.metric):
        attributes["staggering"] = "east-north"
        if meaning.direction == "y" and ocean.plane.geometry.mirrored:  # the nodes run against j
            attributes |= {"staggering": "west-south", "components": "east-north"}
    elif meaning.direction:
        attributes |= {"staggering": "none", "components": "grid"}
    return attributes
