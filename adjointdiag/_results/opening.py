"""Open a stored result, of this release or an earlier one."""

import json
import os
from typing import Any

import xarray as xr

from .._input import limits
from .._input.files import open_file
from .._support.errors import InputError
from .._support.files import located, reporting_damage
from .._support.types import PathLike
from .schema import TUNING_FILES, VARIABLES, is_map


def open_result(path: PathLike) -> xr.Dataset:
    """Read what ``invert``, ``bias``, ``predict`` or ``tune`` wrote, in this release or an earlier one."""
    return _checked(load(path), path)


def is_of_tuning(result: object) -> bool:
    return isinstance(result, xr.Dataset) and result.attrs.get("adjointdiag_file") in TUNING_FILES


def _checked(result: xr.Dataset, path: PathLike) -> xr.Dataset:
    if result.attrs.get("adjointdiag_file") not in ("result", *TUNING_FILES):
        raise InputError(f"{path} is not a result. Make one with 'adjointdiag invert DATA -o RESULT.nc'.")
    return result


def as_result(given: xr.Dataset | PathLike, *, kappa_only: bool = False) -> xr.Dataset:
    """Take a result of either job from a file or from memory. A selected level gets its dimension back."""
    result = _checked(load(given, kappa_only), given) if isinstance(given, str | os.PathLike) else given
    if is_of_tuning(result):
        return result
    if not (isinstance(result, xr.Dataset) and {"kappa", "status", "converged"} <= result.keys()):
        kind = type(given).__name__
        raise InputError(f"this {kind} is not a whole result. Give what invert returned or wrote.")
    level = "interface" if "interface" in result.coords else "layer"
    if level in result.dims:
        return result
    shared = [name for name in ("cell_area", "jet") if name in result]
    beside = [name for name, own in result.coords.items() if own.ndim == 0 and name != level]
    expanded = result.drop_vars(shared).reset_coords(beside).expand_dims(level).set_coords(beside)
    return expanded.merge(result[shared].reset_coords(drop=True))


def opened(path: PathLike) -> xr.Dataset:
    """Open a file that has just been written, with its values still unread."""
    return xr.open_dataset(
        located(path).resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
    )


def load(path: PathLike, kappa_only: bool = False) -> xr.Dataset:
    """Read any local NetCDF file into memory. ``kappa_only`` spares a result's other maps."""
    if not located(path).is_file():
        what = f"{path} is a folder" if located(path).is_dir() else f"there is no file {path}"
        raise InputError(f"{what}. Give a NetCDF file such as 'adjointdiag invert … -o kappa.nc' writes.")
    with open_file(located(path)) as dataset, reporting_damage(path):
        if kappa_only and dataset.attrs.get("adjointdiag_file") == "result":
            maps = [name for name in map(str, dataset) if name in VARIABLES and is_map(name)]
            dataset = dataset.drop_vars([name for name in maps if not name.startswith(("kappa", "cell"))])
        limits.check_whole(path, dataset.nbytes)
        return dataset.load()


def recorded(kappa: object) -> dict[str, Any]:
    """Return the settings with which a result was fitted. Its ``kappa`` alone still knows the boundary."""
    if not isinstance(kappa, xr.Dataset):
        return {}
    try:
        settings = dict(json.loads(kappa.attrs.get("settings", "{}")))
    except (TypeError, ValueError):
        settings = {}
    if settings.get("onto") == "xarray.Dataset":  # which the caller must give again
        settings["onto"] = None
    in_version_1 = "dirichlet" if kappa.attrs.get("adjointdiag_file") == "result" else None
    boundary = kappa.attrs.get("boundary") or kappa["kappa"].attrs.get("boundary", in_version_1)
    return settings | {"boundary": boundary}
