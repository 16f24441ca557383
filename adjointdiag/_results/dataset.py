"""Gather levels into one Dataset on the user's coordinates, and open such a file again."""

import json
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._errors import InputError
from .._files import located
from .._fluxes import EddyFlux
from .._reading import Source, limits
from .._types import Array, PathLike
from .._version import __version__
from .schema import FORMAT_VERSION, MAP, TUNING_FILES, TUNING_VERSION, VARIABLES, describe

Piece: TypeAlias = dict[str, Array]
"""Some variables of a result, for some of its levels and layers, on the bare grid."""

_WHICH_FILE = "Give a NetCDF file such as 'adjointdiag invert … -o kappa.nc' writes."
_LIBRARIES = (
    "fenics-dolfin",
    "dolfin-adjoint",
    "pyadjoint-ad",
    "moola",
    "numpy",
    "scipy",
    "numba",
    "xarray",
    "netCDF4",
    "xmitgcm",
    "gsw",
)


def stack(pieces: Sequence[Piece]) -> Piece:
    """Join one piece for each level, emptying them on the way so that no map is held twice.

    What a piece lacks is NaN, zero, false or empty, and short histories are padded.
    """
    joined = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece):
        parts = [piece.pop(name, None) for piece in pieces]
        present = [part for part in parts if part is not None]
        dtype, shape = np.result_type(*present), np.max([part.shape for part in present], axis=0)
        whole = (
            np.full((len(parts), *shape), np.nan)
            if dtype.kind == "f"
            else np.zeros((len(parts), *shape), dtype)
        )
        for k, part in enumerate(parts):
            if part is not None:
                whole[k, ...][tuple(slice(size) for size in part.shape)] = part
        joined[name] = whole.reshape(-1, *shape[1:])
    return joined


def in_order(values: Piece) -> Piece:
    """As the schema lists them, with any others after."""
    return {name: values[name] for name in VARIABLES if name in values} | values


def build(
    kind: str,
    values: Piece,
    source: Source,
    flux: EddyFlux,
    indices: Sequence[int],
    *,
    units: Mapping[str, str | None] | None = None,
) -> xr.Dataset:
    """``indices`` are those of the levels that the force functions lie on. ``units`` are the controls'."""
    frame, tracers = flux.frame(source), flux.tracer_names(source)
    known = {f"{{{name}}}": unit for name, unit in {**flux.units(source), **(units or {})}.items()}
    names = {"level": flux.kappa_dimension, "target": flux.target_dimension}

    variables = {}
    for name, array in values.items():
        dims, unit, long_name = describe(name)
        if "tracer" in dims and tracers:
            array = array.reshape(-1, len(tracers), *array.shape[1:])
        variable = _placed(
            frame, array, tuple(names.get(dim, dim) for dim in dims if tracers or dim != "tracer")
        )
        unit = known.get(unit) if unit and unit.startswith("{") else unit
        variable.attrs = {"long_name": long_name} | ({"units": unit} if unit else {})
        variables[name] = variable

    coordinates: dict[str, Any] = flux.vertical_coordinates(source, indices)
    if tracers:
        coordinates["tracer"] = tracers
    attributes = {
        "Conventions": "CF-1.8",
        "adjointdiag_file": kind,
        "format_version": FORMAT_VERSION,
        "boundary": flux.grid.boundary,
        "input": source.name,
        "input_hash": source.fingerprint(),
        "input_levels": source.layer_count,
        "vertical": source.vertical_kind + ", floor first" * source.bottom_first,
        "periodic": "".join(name for name, wraps in zip("xy", source.periodic[::-1], strict=True) if wraps)
        or "none",
        "assumptions": "\n".join(source.assumptions),
        "versions": json.dumps(versions()),
    }
    return xr.Dataset(variables, attrs=attributes).assign_coords(coordinates)


def _placed(frame: Any, array: Array, dims: tuple[str, ...]) -> xr.DataArray:
    """Maps, and profiles along y or x, go onto the user's own coordinates."""
    if dims[-2:] == MAP:
        return frame.wrap(array, dims[:-2])
    if dims[-1] not in MAP:
        return xr.DataArray(array, dims=dims)
    axis = MAP.index(dims[-1])
    return xr.DataArray(array[..., frame.nodes[axis]], dims=(*dims[:-1], frame.dims[axis]))


@cache
def versions() -> dict[str, str]:
    found: dict[str, Any] = {"adjointdiag": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    if "dolfin" in sys.modules:
        found.setdefault("fenics-dolfin", sys.modules["dolfin"].__version__)
    return found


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
    """From a file or from memory. A level that was selected gets its dimension back."""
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


def is_map(name: str) -> bool:
    return describe(name).dims[-2:] == MAP


def opened(path: PathLike) -> xr.Dataset:
    """With its values still unread."""
    return xr.open_dataset(
        located(path).resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
    )


def load(path: PathLike, *, kappa_only: bool = False) -> xr.Dataset:
    """Any local NetCDF file, unless a later release wrote it. ``kappa_only`` spares a result's other maps."""
    if located(path).is_dir():
        raise InputError(f"{path} is a folder. {_WHICH_FILE}")
    if not located(path).is_file():
        raise InputError(f"there is no file {path}.")
    limits.check_header(path)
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
