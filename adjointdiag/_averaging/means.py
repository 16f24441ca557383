"""Lay the means out as a Dataset of Dask arrays, one task for each slab of levels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from numbers import Integral
from typing import Any

import dask
import dask.array
import netCDF4
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from .._errors import InputError
from .._files import check_writable, located, write_netcdf
from .._grid.stencils import AXES
from .._reading import Data, Frame, ReadOptions, limits, units
from .._reading.archive import Archive
from .._reading.faces import thickness_roles
from .._reading.files import FORMAT_VERSION
from .._reading.notes import Notes
from .._reading.reader import Reader
from .._reading.vocabulary import BLOCKED, ROLES
from .._terminal import progress
from .._types import Array, PathLike
from .._version import __version__
from .recipe import STRESS, Recipe, find_recipe
from .sweep import Sweep

SLAB_NODES = 1_000_000
"""Levels are averaged together until they hold this many nodes."""
_BYTES_PER_NODE, _BYTES_PER_NODE_AND_BLOCK = 700, 200
_LARGEST_CACHE = 2**29


def average(
    snapshots: Data,
    *,
    blocks: int | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """Average snapshots of velocity and tracer into the mean tracer, the eddy flux and the eddy energy.

    Each record is read once and weighted by the time that it stands for. Memory does not grow with their
    number. Records that are themselves means, with their own fluxes, are merged exactly.

    Args:
        snapshots: A file, any number of files in any order, or a Dataset.
        blocks: Also keep the means of this many consecutive blocks of time, for error bars.
        reading: What the files do not say for themselves.
        output: Write the means here, a few levels at a time, in place of holding them in memory.

    Returns:
        The input of `invert`, in SI units. With ``output``, it is read from that file as it is needed.

    Raises:
        InputError: The snapshots or a setting cannot be used.
    """
    with ExitStack() as stack:
        options, notes = reading or ReadOptions(), Notes()
        archive = stack.enter_context(closing(Archive(snapshots, options, notes)))
        reader = Reader(archive, options, notes, limits.ANY_SIZE)
        if output is not None:
            check_writable(output, archive.paths())
        recipe = find_recipe(reader)
        groups = _blocks(blocks, len(recipe.weights))
        slabs = _slabs(reader, recipe, len(groups))

        total, done = len(slabs) * len(recipe.weights), itertools.count(1)
        update = stack.enter_context(progress(total))
        sweep = Sweep(reader, recipe, groups, lambda: update(next(done), "averaging"))
        tasks = {slab: dask.delayed(sweep, pure=False)(*slab) for slab in slabs}
        means = _dataset(reader, recipe, groups, tasks)
        stack.enter_context(_frugal_cache(archive, reader, recipe))
        # HDF5 reads one chunk at a time whatever the threads, and each would hold a slab of its own.
        if dask.config.get("scheduler", None) is None:
            stack.enter_context(dask.config.set(scheduler="synchronous"))
        if output is None:
            return means.compute().assign_attrs(assumptions=_assumptions(reader))
        write_netcdf(means, output)
        if _assumptions(reader) != means.assumptions:  # the records themselves raised doubts
            with netCDF4.Dataset(located(output), "a") as file:
                file.setncattr("assumptions", _assumptions(reader))
    return xr.open_dataset(located(output), engine="netcdf4", decode_timedelta=False)


@contextmanager
def _frugal_cache(archive: Archive, reader: Reader, recipe: Recipe) -> Iterator[None]:
    """Let HDF5 keep only the chunks that the next record shares, not 64 MB of each variable."""
    size = 1
    for field in map(reader.field, recipe.series):
        times_in_chunk = field.variable.encoding.get("preferred_chunks", {}).get(field.dims.get("time"), 1)
        if times_in_chunk > 1:
            record = field.variable.nbytes // field.variable.sizes[field.dims["time"]]
            size = max(size, min(2 * times_in_chunk * record, _LARGEST_CACHE))
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(size)
    archive.close()  # a file takes its cache when opened, and xarray opens it again
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


def _assumptions(reader: Reader) -> str:
    return "\n".join(reader.notes.assumptions)


def _blocks(blocks: int | None, records: int) -> list[Array]:
    if blocks is not None and not (isinstance(blocks, Integral) and 2 <= blocks <= records):
        raise InputError(f"--blocks must be a whole number from 2 to the {records} records, not {blocks!r}.")
    return np.array_split(np.arange(records), blocks or 1)


def _slabs(reader: Reader, recipe: Recipe, blocks: int) -> list[tuple[int, int]]:
    count, nodes = reader.layout.vertical.count, math.prod(reader.layout.shape)
    depth = count if recipe.layered else min(count, max(1, SLAB_NODES // nodes))
    needed = depth * nodes * (_BYTES_PER_NODE + blocks * _BYTES_PER_NODE_AND_BLOCK)
    if needed > (available := limits.available_memory()):
        raise InputError(
            f"averaging needs about {needed / 1e9:.2g} GB of memory, and {available / 1e9:.2g} GB is "
            "available. Ask for fewer --blocks, cut out a --region, or use a larger machine."
        )
    return [(start, min(start + depth, count)) for start in range(0, count, depth)]


def _dataset(
    reader: Reader, recipe: Recipe, groups: list[Array], tasks: dict[tuple[int, int], Delayed]
) -> xr.Dataset:
    frame, vertical = reader.layout.frame, reader.layout.vertical
    wanted = {"psi": "psi" in recipe.series, "eddy_energy": recipe.energy} | dict.fromkeys(
        STRESS, recipe.stress
    )
    roles = [role for role in BLOCKED[:9] if wanted.get(role, True)]
    if len(groups) > 1:  # the blocks' flow follows from their psi, if that is where it came from
        roles += [f"block_{role}" for role in roles if role not in ("u", "v") or role in recipe.series]
    if recipe.on_faces and thickness_roles(reader):
        roles += ["cell_thickness", "face_thickness_x", "face_thickness_y"]

    means = xr.Dataset(coords=frame.coordinates | vertical.coordinates(range(vertical.count)))
    for role in roles:
        leading = ["block"] * role.startswith("block_") + ["interface" if "stress" in role else "layer"]
        values = _lazy(frame, role, len(groups), tasks)
        means[role] = (*leading, *frame.dims), values, _attributes(reader, recipe, role)
    for direction in AXES if recipe.on_faces else ():
        role = f"face_width_{direction}"
        means[role] = (
            frame.dims,
            _place(frame, reader.metrics.widths[direction]),
            _attributes(reader, recipe, role),
        )
    if reader.has("spacing_x") and reader.has("spacing_y"):
        for role, gaps in ((f"spacing_{d}", reader.metrics.distances[d]) for d in AXES):
            means[role] = frame.dims, _place(frame, gaps), _attributes(reader, recipe, role)
    for role, dim in (("thickness", "layer"), ("coupling", "interface")) if recipe.layered else ():
        means[role] = dim, reader.profile(role), _attributes(reader, recipe, role)
    if len(groups) > 1:
        durations = [recipe.weights[group].sum() for group in groups]
        means["block_duration"] = (
            "block",
            durations,
            {"long_name": ROLES["block_duration"].meaning, "units": "s"},
        )

    periodic = "".join(direction for direction, axis in AXES.items() if reader.layout.seams.periodic[axis])
    return means.assign_attrs(
        title=f"Time means of {len(recipe.weights)} records of {reader.field('q').name}",
        source=f"adjointdiag {__version__}",
        adjointdiag_file="means",
        format_version=FORMAT_VERSION,
        periodic=periodic or "none",
        assumptions=_assumptions(reader),
    )


def _lazy(frame: Frame, role: str, blocks: int, tasks: dict[tuple[int, int], Delayed]) -> Any:
    plane = tuple(nodes.size for nodes in frame.nodes)
    pieces = []
    for (start, stop), task in tasks.items():
        shape = (blocks,) * role.startswith("block_") + (stop - start - ("stress" in role), *plane)
        piece = dask.delayed(partial(_pick, frame))(task, role, shape)
        pieces.append(dask.array.from_delayed(piece, shape, float))
    return dask.array.concatenate(pieces, axis=-3)


def _pick(frame: Frame, slab: dict[str, Array], role: str, shape: tuple[int, ...]) -> Array:
    return _place(frame, slab[role]).reshape(shape)


def _place(frame: Frame, values: Array) -> Array:
    """Put values in the user's order. Each face goes with the node to its west or south."""
    ny, nx = (nodes.max() + 1 for nodes in frame.nodes)
    return frame.arrange(values[..., -ny:, -nx:])


def _attributes(reader: Reader, recipe: Recipe, role: str) -> dict[str, str]:
    meaning = ROLES[role]
    unit = units.parse(str(meaning.unit or "q").replace("q", f"({reader.tracer_units})"))
    attributes = {"long_name": meaning.meaning, "units": unit.si}
    if role.endswith("eddy_energy") and not recipe.flux:
        parts = "kinetic plus potential" if recipe.layered else "kinetic"
        attributes["long_name"] = f"{parts} {meaning.meaning}"
    if meaning.direction and (recipe.on_faces or meaning.metric):
        attributes["staggering"] = "east-north"
    elif meaning.direction:
        attributes |= {"staggering": "none", "components": "grid"}
    return attributes
