"""Write a Dataset as NetCDF-4, so that a failure loses nothing."""

from __future__ import annotations

import errno
import math
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .files import atomic
from .types import PathLike

if TYPE_CHECKING:
    import xarray as xr

_HEADER_BYTES = 8192  # for each variable's attributes and index of chunks


class Streamed(NamedTuple):
    """Maps that are too large to hold together, and are written a few levels at a time."""

    dimension: str
    parts: Iterable[tuple[Sequence[int], xr.Dataset]]
    """The positions of some levels along ``dimension``, and their maps. A map that they lack is NaN there."""
    attributes: Callable[[], dict[str, str]] = dict
    """Gives the global attributes that are known only once all the levels have been made."""


def write_netcdf(dataset: xr.Dataset, output: PathLike, streamed: Streamed | None = None) -> None:
    """Write atomically, with each variable's ``encoding``."""
    with atomic(output) as draft:
        size, count = dataset.nbytes, len(dataset.variables)
        if streamed is None:
            _check_space(draft, size, count)
            dataset.to_netcdf(draft, engine="netcdf4")
            return
        parts = iter(streamed.parts)
        positions, first = next(parts)
        levels = dataset.sizes[streamed.dimension]
        _check_space(draft, size + first.nbytes * levels // len(positions), count + len(first.variables))
        missing = {name: own.variable for name, own in first.coords.items() if name not in dataset.coords}
        parts = chain([(positions, first)], parts)
        del first
        _write_levels(draft, streamed.dimension, levels, parts)
        rest = dataset.assign_coords(missing).assign_attrs(streamed.attributes())
        rest.to_netcdf(draft, mode="a", engine="netcdf4")


def _write_levels(
    draft: Path, dimension: str, count: int, parts: Iterable[tuple[Sequence[int], xr.Dataset]]
) -> None:
    import netCDF4

    with netCDF4.Dataset(draft, "w") as file:
        for positions, part in parts:
            for name, own in ((str(name), own) for name, own in part.items() if own.ndim > 2):
                if name not in file.variables:
                    for axis, size in {**own.sizes, dimension: count}.items():
                        if axis not in file.dimensions:
                            file.createDimension(str(axis), size)
                    variable = file.createVariable(
                        name, own.dtype, [*map(str, own.dims)], fill_value=math.nan
                    )
                    beside = " ".join(sorted(map(str, own.coords.keys() - {*own.dims})))
                    variable.setncatts(own.attrs | ({"coordinates": beside} if beside else {}))
                box = tuple(positions if dim == dimension else slice(None) for dim in own.dims)
                file[name][box] = own.values


def _check_space(draft: Path, size: int, variables: int) -> None:
    """Try the space first: once HDF5 1.10 has failed to close a file, it crashes the process at exit."""
    size += _HEADER_BYTES * (variables + 1)
    with draft.open("wb") as trial:
        if hasattr(os, "posix_fallocate"):  # macOS has none
            try:
                return os.posix_fallocate(trial.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS):  # nor has ZFS
                    raise
        trial.truncate(size)  # which takes no space, but meets any limit on a file's size
        if shutil.disk_usage(draft.parent).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
