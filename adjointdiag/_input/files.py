"""Open local NetCDF, HDF5 and Zarr data lazily, and tell one input from another."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np
import xarray as xr

from .. import _models
from .._models.setup import KAPPA_FILE
from .._support.errors import InputError
from .._support.files import located, readable
from .._support.types import PathLike
from . import netcdf3
from .header import check_header

Data: TypeAlias = PathLike | Sequence[PathLike] | xr.Dataset

FORMAT_VERSION = 2
"""The newest of any kind of file that we write."""
_SMALL = 5e8  # bytes
_DECODING: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def local_paths(data: Data) -> tuple[Path, ...]:
    """The distinct files that ``data`` names, as absolute paths; none for a Dataset."""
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
    """A Zarr store counts as a file."""
    return path.is_dir() and not any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def files_of(data: Data, as_state: bool = False) -> tuple[Path, ...]:
    """Return the paths to open: in place of a run's folder, the files that hold its grid and its means."""
    return tuple(
        file
        for path in local_paths(data)
        for file in (_contents(path, as_state) if is_folder(path) else [path])
    )


def _contents(folder: Path, as_state: bool) -> list[Path]:
    if not os.access(folder, os.R_OK | os.X_OK):
        raise InputError(f"cannot read the folder {folder}: permission denied. Check its permissions.")
    for model in _models.every():
        if found := model.mean_files(folder, as_state):
            return found
    is_a_run = any(model.is_run_folder(folder) for model in _models.every())  # whose other files are inputs
    if not is_a_run and (
        found := [file for file in sorted(folder.glob("[!.]*.nc")) if file.name != KAPPA_FILE]
    ):
        return found
    raise InputError(
        f"the folder {folder} holds no time means where its settings put them. Check that the run has "
        "finished, or name the files."
    )


def few_open(size: float = np.inf) -> xr.set_options:
    """Within this context few files stay open, since each holds a cache of its chunks.

    If they hold so few bytes in all that this does not matter, they are spared opening for each level.
    """
    return xr.set_options(file_cache_maxsize=24 if size > _SMALL else 128)


def close_all(closers: Iterable[Callable[[], None] | None]) -> None:
    """Whatever is read afterwards opens its file again."""
    for close in filter(None, closers):
        close()


def open_file(path: Path) -> xr.Dataset:
    """The file's variables, unread. Packing and declared fill values are undone; times stay numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that may never be read
            engine = _engine(path)
            check_header(path)
            dataset = xr.open_dataset(path, cache=False, **engine, **_DECODING)
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path.name}: permission denied. Check its permissions.") from error
    except Exception as error:  # each library has its own ways to say that a file is damaged
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot read {path.name} ({cause}). It may be truncated or damaged, or still being written: "
            "copy or write it again."
        ) from error
    try:
        _check_version(dataset, path.name)
        if not dataset.variables:
            raise InputError(
                f"{path.name} has no variables at its top level. If they are in a group, open that with "
                "xarray.open_dataset(path, group=...) and save it to a file of its own."
            )
    except InputError:
        dataset.close()
        raise
    dataset.encoding |= {"file": path.name, "paths": [path]}
    return dataset


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """A user's Dataset in the state that `open_file` gives, even if it was opened without decoding."""
    _check_version(dataset, "the Dataset")
    packing = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
    raw = {name: item.copy(deep=False) for name, item in dataset.variables.items() if packing & {*item.attrs}}
    dataset = dataset.copy(deep=False)
    dataset.encoding = {"file": "xarray.Dataset", "paths": []}
    if not raw:
        return dataset
    for variable in raw.values():
        variable.encoding = {key: value for key, value in variable.encoding.items() if key not in packing}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dataset.assign(xr.decode_cf(xr.Dataset(raw), decode_coords=False, **_DECODING).variables)


def _engine(path: Path) -> dict[str, Any]:
    if path.is_dir():
        _check_zarr(path)
        return {"engine": "zarr", "consolidated": False}
    if path.is_file():
        with path.open("rb") as stream:
            if stream.read(3) == b"CDF":
                stream.seek(0)
                promised, size = netcdf3.promised_size(stream), path.stat().st_size
                if size < promised:
                    raise InputError(
                        f"{path.name} is truncated: it has {size} of its {promised} bytes. "
                        "Copy or write it again."
                    )
                return {"engine": "netcdf4"}
        if h5py.is_hdf5(path):
            return {"engine": "netcdf4"}
    raise InputError(
        f"{path.name} is not a NetCDF or HDF5 file. If it is an archive, unpack it; "
        "if it is empty or a failed download, fetch it again."
    )


def _check_zarr(store: Path) -> None:
    """Refuse a store whose arrays would be unpickled."""
    for folder in (store, *store.iterdir()):
        for header in (folder / ".zarray", folder / "zarr.json"):
            if header.is_file() and any(
                "pickle" in name for name in _codecs(json.loads(header.read_bytes()))
            ):
                raise InputError(
                    f"{folder.name} in {store.name} is stored as a pickle, which could run code when read. "
                    "Write the store again without it."
                )


def _codecs(header: object) -> Iterator[str]:
    if isinstance(header, dict):
        yield from (str(header[key]).lower() for key in ("id", "name") if key in header)
        header = [value for key, value in header.items() if key != "attributes"]
    if isinstance(header, list):
        for value in header:
            yield from _codecs(value)


def _check_version(dataset: xr.Dataset, name: str) -> None:
    version = str(dataset.attrs.get("format_version", FORMAT_VERSION))
    known = {str(kind(number)) for number in range(1, FORMAT_VERSION + 1) for kind in (int, float)}
    if "adjointdiag_file" in dataset.attrs and version not in known:
        raise InputError(
            f"{name} has format_version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade adjointdiag."
        )


def hash_files(paths: Iterable[Path]) -> str:
    """Return a SHA-256 of the files' bytes, whatever their names and order."""
    members = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    stamped = ((file, file.stat()) for file in members if not file.is_dir())
    digests = (
        _digest(file, status.st_size, status.st_mtime_ns, status.st_ctime_ns) for file, status in stamped
    )
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


@lru_cache(maxsize=4096)
def _digest(path: Path, *stamp: int) -> bytes:
    with readable(path) as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def hash_dataset(dataset: xr.Dataset) -> str:
    """A SHA-256 of a Dataset's values and attributes, read one map at a time."""
    digest = hashlib.sha256(repr(sorted(dataset.attrs.items(), key=str)).encode())
    for name, variable in sorted(dataset.variables.items(), key=lambda item: str(item[0])):
        header = name, variable.dims, variable.shape, variable.dtype, sorted(variable.attrs.items(), key=str)
        digest.update(repr(header).encode())
        for index in np.ndindex(variable.shape[:-2]):
            values = variable[index].to_numpy()
            digest.update(repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes())
    return digest.hexdigest()
