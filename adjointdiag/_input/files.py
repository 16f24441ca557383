"""Open local NetCDF, HDF5 and Zarr data lazily, and tell one input from another."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .. import _models
from .._models.setup import KAPPA_FILE
from .._support.errors import InputError
from .._support.files import located, readable, reporting_damage
from .._support.types import PathLike
from .header import check_format, check_promises, check_version

Data: TypeAlias = PathLike | Sequence[PathLike] | xr.Dataset

_SMALL = 5e8  # bytes
_DECODING: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def local_paths(data: Data) -> tuple[Path, ...]:
    """Return the distinct files that ``data`` names, as absolute paths. A Dataset names none."""
    if isinstance(data, xr.Dataset):
        return ()
    names: Any = [data] if isinstance(data, str | os.PathLike) else data
    if not (isinstance(names, Sequence) and names and all(isinstance(n, str | os.PathLike) for n in names)):
        raise InputError(
            f"the data must be a path, a list of paths or an xarray.Dataset, not this {type(data).__name__}."
        )
    paths: dict[str, Path] = {}
    for name in [os.fspath(name) for name in names]:
        if "://" in name:
            raise InputError(f"{name} is a URL, and only local files are read. Download it first.")
        path = located(name).absolute()
        try:
            path.stat()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot read {name}: {cause}. Check the path.") from error
        paths.setdefault(os.path.realpath(path), path)
    return tuple(paths.values())


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder. A Zarr store counts as a file."""
    return path.is_dir() and not any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def files_of(data: Data, as_state: bool = False) -> tuple[Path, ...]:
    """Return the paths to open: in place of a run's folder, the files that hold its grid and its means."""
    parts = (_contents(path, as_state) if is_folder(path) else [path] for path in local_paths(data))
    return tuple(file for part in parts for file in part)


def _contents(folder: Path, as_state: bool) -> list[Path]:
    if not os.access(folder, os.R_OK | os.X_OK):
        raise InputError(f"cannot read the folder {folder}: permission denied. Check its permissions.")
    for model in _models.every():
        if found := model.mean_files(folder, as_state):
            return found
    is_a_run = any(model.is_run_folder(folder) for model in _models.every())  # whose other files are inputs
    found = [file for file in sorted(folder.glob("[!.]*.nc")) if file.name != KAPPA_FILE]
    if found and not is_a_run:
        return found
    raise InputError(
        f"the folder {folder} holds no time means where its settings put them. Check that the run has "
        "finished, or name the files."
    )


def few_open(size: float = np.inf) -> xr.set_options:
    """Keep few files open within this context, since each holds a cache of its chunks.

    If they hold so few bytes in all that this does not matter, they are spared opening for each level.
    """
    return xr.set_options(file_cache_maxsize=24 if size > _SMALL else 128)


def close_all(closers: Iterable[Callable[[], None] | None]) -> None:
    """Close the files. Whatever is read afterwards opens its file again."""
    for close in filter(None, closers):
        close()


def open_file(path: Path) -> xr.Dataset:
    """Return a file's variables, unread. Packing and declared fill values are undone; times stay numbers."""
    engine: dict[str, Any] = (
        {"engine": "zarr", "consolidated": False} if path.is_dir() else {"engine": "netcdf4"}
    )
    with reporting_damage(path.name), ExitStack() as on_failure:
        real = path.resolve()  # xarray and h5py would cancel a link against a .. that follows it
        check_format(path)
        with warnings.catch_warnings(action="ignore"):  # about variables that may never be read
            lazy = xr.open_dataset(real, cache=False, create_default_indexes=False, **engine, **_DECODING)
        on_failure.callback(lazy.close)
        check_version(lazy, path.name)
        check_promises(lazy, path)
        if not (lazy.variables or "adjointdiag_file" in lazy.attrs):
            raise InputError(
                f"{path.name} has no variables at its top level. If they are in a group, open that with "
                "xarray.open_dataset(path, group=...) and save it to a file of its own."
            )
        dataset = lazy.assign_coords({dim: lazy.variables[dim] for dim in lazy.dims if dim in lazy.variables})
        on_failure.pop_all()
    dataset.set_close(lazy._close)
    dataset.encoding |= {"file": path.name, "paths": [path]}
    return dataset


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """Bring a user's Dataset into the state that `open_file` gives, even if it was opened undecoded."""
    check_version(dataset, "the Dataset")
    packing = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
    raw = {name: item.copy(deep=False) for name, item in dataset.variables.items() if packing & {*item.attrs}}
    dataset = dataset.copy(deep=False)
    dataset.encoding = {"file": "xarray.Dataset", "paths": []}
    if not raw:
        return dataset
    for variable in raw.values():
        variable.encoding = {key: value for key, value in variable.encoding.items() if key not in packing}
    with warnings.catch_warnings(action="ignore"):
        return dataset.assign(xr.decode_cf(xr.Dataset(raw), decode_coords=False, **_DECODING).variables)


def hash_files(paths: Iterable[Path]) -> str:
    """Return a SHA-256 of the files' bytes, whatever their names and order."""
    members = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    stamped = ((file, file.stat()) for file in members if not file.is_dir())
    digests = (_digest(file, own.st_size, own.st_mtime_ns, own.st_ctime_ns) for file, own in stamped)
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


@lru_cache(maxsize=4096)
def _digest(path: Path, *stamp: int) -> bytes:
    with readable(path) as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def hash_dataset(dataset: xr.Dataset) -> str:
    """Return a SHA-256 of a Dataset's values and attributes, read one map at a time."""
    digest = hashlib.sha256(repr(sorted(dataset.attrs.items(), key=str)).encode())
    for name, variable in sorted(dataset.variables.items(), key=lambda item: str(item[0])):
        header = name, variable.dims, variable.shape, variable.dtype, sorted(variable.attrs.items(), key=str)
        digest.update(repr(header).encode())
        for index in np.ndindex(variable.shape[:-2]):
            values = variable[index].to_numpy()
            digest.update(repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes())
    return digest.hexdigest()
