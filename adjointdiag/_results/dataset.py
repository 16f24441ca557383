"""Gather levels into one Dataset on the user's coordinates, and open such a file again."""

import json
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
from .._mesh.coarsening import Coarsening
from .._reading import Source
from .._types import Array, PathLike
from .._version import __version__
from .schema import FORMAT_VERSION, MAP, VARIABLES, describe

Piece: TypeAlias = dict[str, Array]
"""Some variables of a result, for some of its levels and layers, on the bare grid."""

NUMBERINGS = {"layer": "position of the layer in the input, from 1", "interface": "number of the layer above"}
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
    coarsening: Coarsening,
    layers: Sequence[int],
    *,
    on_interfaces: bool = False,
    units: Mapping[str, str | None] | None = None,
) -> xr.Dataset:
    """``units`` gives those of the controls."""
    frame = source.frame(coarsening.rows, coarsening.columns)
    psi_units = {"s-1": "m2 s-2", "1": "m2 s-1"}.get(source.tracer_units, f"{source.tracer_units} m2 s-1")
    known = {"{psi}": "m2 s-2" if on_interfaces else psi_units} | {
        f"{{{k}}}": v for k, v in (units or {}).items()
    }
    level = "interface" if on_interfaces else "layer"

    variables = {}
    for name, array in values.items():
        dims, unit, long_name = describe(name)
        dims = tuple(level if dim == "level" else dim for dim in dims)
        variable = frame.wrap(array, dims[:-2]) if dims[-2:] == MAP else xr.DataArray(array, dims=dims)
        unit = known.get(unit) if unit and unit.startswith("{") else unit
        variable.attrs = {"long_name": long_name} | ({"units": unit} if unit else {})
        variables[name] = variable

    coordinates: dict[str, Any] = dict(source.layer_coordinates(layers))
    coordinates["layer"] = "layer", np.add(layers, 1), {"long_name": NUMBERINGS["layer"]}
    if on_interfaces:
        coordinates["interface"] = (
            "interface",
            np.arange(1, len(layers)),
            {"long_name": NUMBERINGS["interface"]},
        )
    attributes = {
        "Conventions": "CF-1.8",
        "adjointdiag_file": kind,
        "format_version": FORMAT_VERSION,
        "input": source.name,
        "input_hash": source.fingerprint(),
        "assumptions": "\n".join(source.assumptions),
        "versions": json.dumps(versions()),
    }
    return xr.Dataset(variables, attrs=attributes).assign_coords(coordinates)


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
    """Read a file that ``invert`` wrote, in this release or any earlier one, into memory."""
    result = load(path)
    if result.attrs.get("adjointdiag_file") != "result":
        raise InputError(f"{path} is not a result. Make one with 'adjointdiag invert DATA -o RESULT.nc'.")
    return result


def load(path: PathLike) -> xr.Dataset:
    """Any local NetCDF file, unless a later release wrote it."""
    if not located(path).is_file():
        raise InputError(f"there is no file {path}.")
    try:
        dataset = xr.load_dataset(
            located(path).resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False
        )
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot read {path}: it is truncated, damaged or not NetCDF ({error}).") from error
    version = dataset.attrs.get("format_version", 0)
    if "adjointdiag_file" in dataset.attrs and not np.array_equal(version, FORMAT_VERSION):
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade adjointdiag."
        )
    return dataset
