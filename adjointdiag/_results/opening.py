"""Open a stored result, of this release or an earlier one."""

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from .._input import limits
from .._input.header import check_header
from .._support.errors import InputError
from .._support.files import located
from .._support.types import PathLike
from .schema import FORMAT_VERSION, TUNING_FILES, TUNING_VERSION, VARIABLES, is_map

_WHICH_FILE = "Give a NetCDF file such as 'adjointdiag invert … -o kappa.nc' writes."


def open_result(path: PathLike) -> xr.Dataset:
    """Read what ``invert``, ``bias``, ``predict`` or ``tune`` wrote, in this release or an earlier one."""
    result = load(path)
    return result if is_of_tuning(result) else _checked(result, path)


def is_of_tuning(result: object) -> bool:
    return isinstance(result, xr.Dataset) and result.attrs.get("adjointdiag_file") in TUNING_FILES


def as_any_result(given: xr.Dataset | PathLike, *, kappa_only: bool = False) -> xr.Dataset:
    """The same as :func:`as_result`, unless ``bias``, ``predict`` or ``tune`` made it."""
    if not isinstance(given, str | os.PathLike):
        return given if is_of_tuning(given) else as_result(given)
    result = load(given, kappa_only=kappa_only)
    return result if is_of_tuning(result) else as_result(_checked(result, given))


def _checked(result: xr.Dataset, path: PathLike) -> xr.Dataset:
    if result.attrs.get("adjointdiag_file") != "result":
        raise InputError(f"{path} is not a result. Make one with 'adjointdiag invert DATA -o RESULT.nc'.")
    return result


def as_result(given: xr.Dataset | PathLike, *, kappa_only: bool = False) -> xr.Dataset:
    """Open a result from a file or from memory. A level that was selected gets its dimension back."""
    result = (
        _checked(load(given, kappa_only=kappa_only), given) if isinstance(given, str | os.PathLike) else given
    )
    if not (isinstance(result, xr.Dataset) and {"kappa", "status", "converged"} <= result.keys()):
        raise InputError(
            f"this {type(given).__name__} is not a whole result. Give what invert returned or wrote."
        )
    level = "interface" if "interface" in result.coords else "layer"
    if level in result.dims:
        return result
    shared = [name for name in ("cell_area", "jet") if name in result]
    beside = [name for name, own in result.coords.items() if own.ndim == 0 and name != level]
    return (
        result.drop_vars(shared)
        .reset_coords(beside)
        .expand_dims(level)
        .set_coords(beside)
        .merge(result[shared].reset_coords(drop=True))
    )


def opened(path: PathLike) -> xr.Dataset:
    """Open a file, with its values still unread."""
    return xr.open_dataset(
        located(path).resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
    )


def load(path: PathLike, *, kappa_only: bool = False) -> xr.Dataset:
    """Any local NetCDF file, unless a later release wrote it. ``kappa_only`` spares a result's other maps."""
    if located(path).is_dir():
        raise InputError(f"{path} is a folder. {_WHICH_FILE}")
    if not located(path).is_file():
        raise InputError(f"there is no file {path}.")
    check_header(path)
    try:
        with opened(path) as dataset:
            if kappa_only and dataset.attrs.get("adjointdiag_file") == "result":
                maps = [name for name in map(str, dataset) if name in VARIABLES and is_map(name)]
                dataset = dataset.drop_vars([name for name in maps if not name.startswith(("kappa", "cell"))])
            limits.check_whole(path, dataset.nbytes)
            dataset.load()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        message = f"cannot read {path}: it is truncated, damaged or not NetCDF ({error}). {_WHICH_FILE}"
        raise InputError(message) from error
    version = dataset.attrs.get("format_version", 0)
    newest = TUNING_VERSION if is_of_tuning(dataset) else FORMAT_VERSION
    if "adjointdiag_file" in dataset.attrs and not any(np.array_equal(version, n + 1) for n in range(newest)):
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to {newest}. "
            "Upgrade adjointdiag."
        )
    return dataset


def recorded(kappa: object) -> dict[str, Any]:
    """What a result says of how it was fitted. Its ``kappa`` alone still knows the boundary."""
    if not isinstance(kappa, xr.Dataset):
        return {}
    try:
        settings = dict(json.loads(kappa.attrs.get("settings", "{}")))
    except (TypeError, ValueError):
        settings = {}
    if settings.get("onto") == "xarray.Dataset":  # which the caller must give again
        settings["onto"] = None
    before = (
        "dirichlet" if kappa.attrs.get("adjointdiag_file") == "result" else None
    )  # version 1 had no other
    return settings | {
        "boundary": kappa.attrs.get("boundary") or kappa["kappa"].attrs.get("boundary", before)
    }
