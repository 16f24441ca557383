"""Write a Dataset as NetCDF-4, so that a failure loses nothing."""

from __future__ import annotations

import errno
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .files import atomic, in_utf8
from .types import PathLike

if TYPE_CHECKING:
    import xarray as xr

_HEADER_BYTES = 8192  # for each variable's attributes and index of chunks


class Streamed(NamedTuple):
    """Maps that are too large to hold together, and are written a level at a time."""

    dimension: str
    like: xr.Dataset
    """One level, with every map that any has."""
    levels: Iterable[tuple[int, xr.Dataset]]
    """The position of a level along ``dimension``, and its maps. One that it lacks is NaN there."""


def write_netcdf(dataset: xr.Dataset, output: PathLike, streamed: Streamed | None = None) -> None:
    """Atomically, with each variable's ``encoding``. The file is the same whichever maps are ``streamed``."""
    size, count = dataset.nbytes, len(dataset.variables)
    if streamed is not None:
        missing = {
            name: own.variable for name, own in streamed.like.coords.items() if name not in dataset.coords
        }
        dataset = dataset.assign_coords(missing)
        size += dataset.sizes[streamed.dimension] * streamed.like.nbytes
        count += len(streamed.like.variables)
    with atomic(output) as draft:
        _check_space(draft, size, count)
        draft = in_utf8(draft)
        if streamed is not None:
            _write_levels(draft, streamed, dataset.sizes[streamed.dimension])
        dataset.to_netcdf(draft, mode="w" if streamed is None else "a", engine="netcdf4")


def _write_levels(draft: Path, streamed: Streamed, count: int) -> None:
    import netCDF4

    maps = {str(name): own for name, own in streamed.like.items() if own.ndim > 2}
    with netCDF4.Dataset(draft, "w") as file:
        for name, own in maps.items():
            for axis, size in {**own.sizes, streamed.dimension: count}.items():
                if axis not in file.dimensions:
                    file.createDimension(str(axis), size)
            variable = file.createVariable(
                name, own.dtype, tuple(map(str, own.dims)), fill_value=float("nan")
            )
            beside = " ".join(sorted(map(str, own.coords.keys() - {*own.dims})))
            variable.setncatts(own.attrs | ({"coordinates": beside} if beside else {}))
        for position, level in streamed.levels:
            for name in maps.keys() & {*map(str, level)}:
                file[name][position] = level[name].values[0]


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
