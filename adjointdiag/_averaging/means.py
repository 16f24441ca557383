"""Average snapshots: open them, plan the work, and run it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from numbers import Integral

import dask
import dask.array
import netCDF4
import numpy as np
import xarray as xr

from .._reading import Data, ReadOptions, limits
from .._reading.fields.reader import Reader
from .._reading.storage.archive import Archive
from .._support.errors import InputError
from .._support.files import check_writable, located
from .._support.netcdf import write_netcdf
from .._support.notes import Notes, announce, as_attributes
from .._support.terminal import progress
from .._support.types import Array, PathLike
from .output import means_dataset
from .recipe import Recipe, find_recipe
from .sweep import Sweep

SLAB_NODES = 1_000_000
"""Levels are averaged together until they hold this many nodes."""
_BYTES_PER_NODE, _BYTES_PER_NODE_AND_BLOCK = 700, 200
_LARGEST_CACHE = 2**29


def average(
    snapshots: Data,
    *,
    blocks: int | None = None,
    tracer: str | Sequence[str] | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """Average snapshots of velocity and tracer into the mean tracer, the eddy flux and the eddy energy.

    Each record is read once and weighted by the time that it stands for. Memory does not grow with their
    number. Records that are themselves means, with their own fluxes, are merged exactly.

    Args:
        snapshots: A file, any number of files in any order, or a Dataset.
        blocks: Also keep the means of this many consecutive blocks of time, for error bars.
        tracer: The tracer, or several to average in one pass: "NAME", or "NAME:X,Y" with its total fluxes.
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
        readers = _readers(archive, options, notes, [tracer] if isinstance(tracer, str) else tracer)
        reader = readers[0]
        if output is not None:
            check_writable(output, "means", archive.paths())
        recipes = list(map(find_recipe, readers))
        recipe = recipes[0]
        for other in recipes[1:]:
            other.clock.check_simultaneous(recipe.clock)
        groups = _blocks(blocks, len(recipe.weights))
        slabs = _slabs(reader, recipe, len(groups), len(recipes))

        total, done = len(slabs) * len(recipe.weights), itertools.count(1)
        update = stack.enter_context(progress(total))
        sweep = Sweep(recipes, groups, lambda: update(next(done), "averaging"))
        tasks = {slab: dask.delayed(sweep, pure=False)(*slab) for slab in slabs}
        means = means_dataset(recipes, groups, tasks)
        stack.enter_context(_frugal_cache(archive, reader, recipe))
        # HDF5 reads one chunk at a time whatever the threads, and each would hold a slab of its own.
        if dask.config.get("scheduler", None) is None:
            stack.enter_context(dask.config.set(scheduler="synchronous"))
        if output is None:
            means = means.compute().assign_attrs(as_attributes(notes.assumptions, notes.doubts))
        else:
            write_netcdf(means, output)
            with netCDF4.Dataset(located(output), "a") as file:  # reading the records has added notes
                file.setncatts(as_attributes(notes.assumptions, notes.doubts))
            means = xr.open_dataset(located(output), engine="netcdf4", decode_timedelta=False)
    announce(notes.doubts)
    return means


def _readers(
    archive: Archive, options: ReadOptions, notes: Notes, specs: Sequence[str] | None
) -> list[Reader]:
    readers: list[Reader] = []
    for spec in specs or (None,):
        readers.append(Reader(archive, options, notes, limits.ANY_SIZE, spec, next(iter(readers), None)))
    names = [reader.provenance.tracer_name for reader in readers]
    if len({*names}) < len(names):
        raise InputError(f"a tracer is given twice in {', '.join(names)}. Give each --tracer once.")
    if len({(reader.domain.shape, reader.domain.vertical.count) for reader in readers}) > 1:
        raise InputError(f"{', '.join(names)} are not on the same grid and levels. Average them separately.")
    return readers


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


def _blocks(blocks: int | None, records: int) -> list[Array]:
    if blocks is not None and not (isinstance(blocks, Integral) and 2 <= blocks <= records):
        raise InputError(f"--blocks must be a whole number from 2 to the {records} records, not {blocks!r}.")
    return np.array_split(np.arange(records), blocks or 1)


def _slabs(reader: Reader, recipe: Recipe, blocks: int, tracers: int) -> list[tuple[int, int]]:
    count, nodes = reader.domain.vertical.count, math.prod(reader.domain.shape)
    depth = count if recipe.layered else min(count, max(1, SLAB_NODES // (nodes * tracers)))
    needed = tracers * depth * nodes * (_BYTES_PER_NODE + blocks * _BYTES_PER_NODE_AND_BLOCK)
    if needed > (available := limits.available_memory()):
        raise InputError(
            f"averaging needs about {needed / 1e9:.2g} GB of memory, and {available / 1e9:.2g} GB is "
            "available. Ask for fewer --blocks, cut out a --region, or use a larger machine."
        )
    return [(start, min(start + depth, count)) for start in range(0, count, depth)]
