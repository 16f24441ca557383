"""Gather levels into one Dataset on the user's coordinates, and open such a file again."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._input.header import FORMAT_VERSION
from .._input.ocean import fingerprint
from .._results.schema import MAP, VARIABLES, describe, versions
from .._support.notes import as_attributes
from .._support.types import Array
from .fluxes.base import EddyFlux

LevelResult: TypeAlias = dict[str, Array]
"""Some variables of a result, for some of its levels and layers, on the bare grid."""


def stack(level_results: Sequence[LevelResult]) -> LevelResult:
    """Join the results of the levels, emptying them on the way so that no map is held twice.

    What one lacks is NaN, zero, false or empty, and short histories are padded.
    """
    joined = {}
    for name in dict.fromkeys(name for level_result in level_results for name in level_result):
        parts = [level_result.pop(name, None) for level_result in level_results]
        present = [part for part in parts if part is not None]
        dtype, shape = np.result_type(*present), np.max([part.shape for part in present], axis=0)
        whole = np.full((len(parts), *shape), np.nan if dtype.kind == "f" else dtype.type(), dtype)
        for k, part in enumerate(parts):
            if part is not None:
                whole[k, ...][tuple(slice(size) for size in part.shape)] = part
        joined[name] = whole.reshape(-1, *shape[1:])
    return joined


def split(level_result: LevelResult, count: int) -> list[LevelResult]:
    """Undo :func:`stack`, for so many levels."""
    parts = {name: np.split(values, count) for name, values in level_result.items()}
    return [{name: rows[k] for name, rows in parts.items()} for k in range(count)]


def in_order(values: LevelResult) -> LevelResult:
    """Order the variables as the schema lists them, with any others after."""
    return {name: values[name] for name in VARIABLES if name in values} | values


def build(
    kind: str,
    values: LevelResult,
    ocean: xr.Dataset,
    flux: EddyFlux,
    indices: Sequence[int],
    *,
    units: Mapping[str, str | None] | None = None,
) -> xr.Dataset:
    """Build a result for the levels ``indices`` of the force functions. ``units`` are the controls'."""
    frame, tracers = flux.frame(ocean), flux.tracer_names(ocean)
    known = {f"{{{name}}}": unit for name, unit in {**flux.units(ocean), **(units or {})}.items()}
    names = {"level": flux.kappa_dimension, "target": flux.target_dimension}

    variables = {}
    for name, array in values.items():
        dims, unit, long_name = describe(name)
        if "tracer" in dims and tracers:
            array = array.reshape(-1, len(tracers), *array.shape[1:])
        if array.ndim == 0:  # a parameter that all the levels share
            dims = ()
        dims = tuple(names.get(dim, dim) for dim in dims if tracers or dim != "tracer")
        variable = _placed(frame, array, dims)
        unit = known.get(unit) if unit and unit.startswith("{") else unit
        variable.attrs = {"long_name": long_name} | ({"units": unit} if unit else {})
        variables[name] = variable

    coordinates: dict[str, Any] = flux.vertical_coordinates(ocean, indices)
    if tracers:
        coordinates["tracer"] = tracers
    attributes = {
        "Conventions": "CF-1.8",
        "adjointdiag_file": kind,
        "format_version": FORMAT_VERSION,
        "boundary": flux.grid.boundary,
        "input": ocean.name,
        "input_hash": fingerprint(ocean),
        "input_levels": ocean.vertical.count,
        "vertical": ocean.vertical.summary,
        "periodic": ocean.plane.seams.summary,
        **as_attributes(ocean.notes.assumptions, ocean.notes.doubts),
        "versions": json.dumps(versions()),
    }
    result = xr.Dataset(variables, attrs=attributes).assign_coords(coordinates)
    upside_down = [dim for dim in {"layer", "interface"} & {*result.dims} if (np.diff(result[dim]) < 0).any()]
    return result.sortby(upside_down) if upside_down else result


def _placed(frame: Any, array: Array, dims: tuple[str, ...]) -> xr.DataArray:
    """Put a map, or a profile along y or x, on the user's own coordinates."""
    if dims[-2:] == MAP:
        return frame.wrap(array, dims[:-2])
    if not dims or dims[-1] not in MAP:
        return xr.DataArray(array, dims=dims)
    axis = MAP.index(dims[-1])
    return xr.DataArray(array[..., frame.nodes[axis]], dims=(*dims[:-1], frame.dims[axis]))
