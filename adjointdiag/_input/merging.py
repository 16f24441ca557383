"""Open any number of files as one lazy Dataset, under the model's own names. See `_models.output`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import _models
from .._models.output import APART, long_dims, said
from .._support.errors import InputError
from .._support.lazy import renamed, stacked
from .._support.notes import Notes, listing
from .._support.terminal import printable
from . import files, times
from .dimensions import declared_kind, kind_of
from .files import Data
from .options import ReadOptions
from .pieces import joined
from .sets import repeated_in_time
from .times import Times


class _Part(NamedTuple):
    """What one file holds of a map."""

    variable: xr.Variable
    time: str | None
    times: Times
    file: xr.Dataset


def open_output(
    data: Data, options: ReadOptions, notes: Notes, longest: float = np.inf, as_state: bool = False
) -> xr.Dataset:
    """Open the files. Of means of several lengths, prefer those of at most ``longest`` seconds."""
    paths = files.files_of(data, as_state)
    opened = [files.decoded(data)] if isinstance(data, xr.Dataset) else []
    closers = []
    try:
        with files.few_open():
            others = list(paths)
            for model in _models.every():
                if own := list(filter(model.owns, others)):
                    opened += model.open(own, notes, longest)
                    others = [path for path in others if path not in own]
            for path in others:
                opened.append(files.open_file(path))
                closers.append(opened[-1]._close)  # Dataset.close forgets how to close a file a second time
            opened = [_across_the_seam(_with_named_dimensions(each, options)) for each in joined(opened)]
            output = _merged(_one_set(opened, longest, notes))
            given = files.local_paths(data)
            output.encoding = {
                "name": listing([printable(path.name) for path in given] or ["xarray.Dataset"], 6),
                "paths": paths,
                "folder": next((path if files.is_folder(path) else path.parent for path in given), None),
                "run_folders": next(filter(None, (own.encoding.get("folders") for own in opened)), []),
                "closers": closers,
            }
            model = _models.recognised(output, options.model)
            model.check(output)
            derived = model.derive(output)
            output.update({name: new for name, new in derived.items() if name not in output.data_vars})
    except BaseException:
        files.close_all(closers)
        raise
    output.encoding |= {"model": model.name, "original": data if isinstance(data, xr.Dataset) else None}
    return output


def _maps(data: xr.Dataset) -> dict[str, _Part]:
    time_dims = {str(dim) for dim in data.sizes if kind_of(data, dim) == "time"}
    clocks, found = dict[str | None, Times](), {}
    for name, variable in data.variables.items():
        time = next((str(dim) for dim in variable.dims if dim in time_dims), None)
        plane = [dim for dim in variable.dims if dim != time]
        if len(plane) > 1 and variable.dtype.kind in "biuf" and not _is_position(data, str(name)):
            if time not in clocks:
                clocks[time] = times.read_times(data, variable, time)
            found[str(name)] = _Part(variable, time, clocks[time], data)
    return found


def _is_position(data: xr.Dataset, name: str) -> bool:
    variable = data.variables[name]
    if variable.ndim > 2:
        return False
    is_named = re.fullmatch(r"(nav_)?(lon|lat)(gitude|itude)?", name, re.IGNORECASE)
    return bool(is_named) or declared_kind(variable) in ("x", "y")


def _one_set(
    opened: list[xr.Dataset], longest: float, notes: Notes
) -> list[tuple[xr.Dataset, dict[str, _Part]]]:
    """Leave out the files whose time is covered by means of another length."""
    surveyed = [(data, _maps(data)) for data in opened]
    contents = {}
    for number, (data, maps) in enumerate(surveyed):
        timed = {name: part for name, part in maps.items() if part.time}
        if timed and "source" in data.encoding:
            firsts = (part.variable.isel({part.time: slice(1)}) for part in timed.values())
            has_levels = any(len(long_dims(first)) > 2 for first in firsts)
            contents[number] = set(timed), has_levels, next(iter(timed.values())).times
    if unused := repeated_in_time(contents, longest):
        names = listing([opened[number].encoding["file"] for number in sorted(unused)], 3)
        notes.assume(f"The means in {names} are passed over, as others of another length cover their time.")
    return [each for number, each in enumerate(surveyed) if number not in unused]


def _merged(surveyed: list[tuple[xr.Dataset, dict[str, _Part]]]) -> xr.Dataset:
    """Join each map along time. Every other variable comes from the first file that has it."""
    parts: dict[str, list[_Part]] = {}
    for _, maps in surveyed:
        for name, part in maps.items():
            parts.setdefault(name, []).append(part)
    variables: dict[str, xr.Variable] = {}
    sizes, coordinates, attributes = dict[str, int](), set[str](), dict[str, object]()
    for number, (data, maps) in enumerate(surveyed):
        attributes = {**data.attrs, **attributes}
        if all(name in variables for name in data.data_vars) and number:
            continue
        time_dims = {dim for dim in data.sizes if kind_of(data, dim) == "time"}
        apart = {name: f"{name}{APART}{number}" for name in _clashes(data, variables, sizes) - time_dims}
        for own, variable in data.variables.items():
            if not isinstance(own, str) or (name := apart.get(own, own)) in variables or own in time_dims:
                continue
            if own in maps:
                variable = _along_time(own, parts[own])
            elif not variable.size:
                continue
            else:
                variable = variable.isel(dict.fromkeys(time_dims & {*variable.dims}, 0))
            variables[name] = variable = renamed(variable, apart)
            variable.encoding = {key: data.encoding[key] for key in ("file", "paths")} | variable.encoding
            sizes |= {str(dim): size for dim, size in variable.sizes.items()}
            coordinates |= {name} if own in data.coords else set()
    return xr.Dataset(variables, attrs=attributes).set_coords(coordinates)


def _clashes(data: xr.Dataset, variables: dict[str, xr.Variable], sizes: dict[str, int]) -> set[str]:
    """Find the names that mean something else in an earlier file, as NEMO's nav_lon does on each grid."""
    shared = {str(name) for name in data.variables if name in variables and name not in data.sizes}
    found = {own for own in shared if own in data.coords or data[own].ndim == 1 or _is_position(data, own)}
    for dim, size in data.sizes.items():
        ours, theirs = data.variables.get(dim), variables.get(str(dim))
        has_other_values = ours is not None and theirs is not None and not _same_line(ours, theirs)
        if size != sizes.get(str(dim), size) or has_other_values:
            found.add(str(dim))
    return found


def _same_line(one: xr.Variable, other: xr.Variable) -> bool:
    return np.array_equal(one.values, other.values) and said(one, "units") == said(other, "units")


def _along_time(name: str, parts: list[_Part]) -> xr.Variable:
    """Join the records of a map in order of time. A single record has no dimension of time."""
    first, fault = parts[0], ""
    if other := next((part for part in parts[1:] if _form(part) != _form(first)), None):
        parts = [first]
        fault = (
            f"{name} in {other.file.encoding['file']} has other dimensions, coordinates or units "
            f"than in {first.file.encoding['file']}. Give files from one run, on one grid."
        )
    order, joined = times.join([part.times for part in parts])
    dim = f"time{APART}{joined.count}"
    if len(parts) == 1 and joined.count != 1 and (np.diff(order) == 1).all():
        variable = renamed(first.variable, {first.time: dim})
    else:
        records = [
            part.variable.isel({part.time: k} if part.time else {})
            for part in parts
            for k in range(part.times.count)
        ]
        ordered = [records[k] for k in order] or [first.variable]
        variable = stacked(ordered, dim) if len(ordered) > 1 else ordered[0].copy(deep=False)
    is_mean = any(model.holds_means(first.file) for model in _models.every())
    variable.encoding = first.variable.encoding | {
        "times": joined._replace(are_means=is_mean or times.are_means(first.variable)),
        "paths": [path for part in parts for path in part.file.encoding["paths"]],
        "has_time": first.time is not None,
        "fault": fault,
    }
    return variable


def _form(part: _Part) -> list[object]:
    """List all that must be the same in each file for a map to be read in the same way."""
    sizes = [(dim, size) for dim, size in part.variable.sizes.items() if dim != part.time]
    lines = [part.file.variables[dim].values.tolist() for dim, _ in sizes if dim in part.file.variables]
    return [sizes, said(part.variable, "units", "unit"), lines]


def _across_the_seam(data: xr.Dataset) -> xr.Dataset:
    """Close the hole that sorting leaves in the longitudes of a region across their seam."""
    for name in data.sizes:
        line = data.variables.get(name)
        if line is None or line.ndim != 1 or line.size < 4 or line.dtype.kind not in "iuf":
            continue
        label = said(line, "units", "unit").lower()
        if ("deg" in label or (not label and "lon" in str(name).lower())) and kind_of(data, name) == "x":
            values = line.values.astype(float)
            steps = np.diff(values) * np.sign(values[-1] - values[0])
            hole = int(steps.argmax())
            alone = steps[hole] > 2.5 * np.delete(steps, hole).max()  # a stretched grid has no one such step
            if (steps > 0).all() and alone and 0 < 360 - steps.sum() < 2 * np.median(steps):
                data = data.isel({name: np.roll(np.arange(line.size), -hole - 1)})
    return data


def _with_named_dimensions(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Name the dimensions of plain HDF5. The user's x and y are the last two axes of each map."""
    if not any(str(dim).startswith("phony_dim") for dim in data.dims):
        return data
    lines = {str(options.variables.get(axis)): axis for axis in "xy"}
    if not lines.keys() <= data.variables.keys():
        raise InputError(
            f"the dimensions of {data.encoding['file']} have no names. If its maps are stored as (level, y, "
            "x), say which variables are the coordinates, with --var x=NAME --var y=NAME."
        )
    variables = {}
    for name, variable in data.variables.items():
        dims = [f"level_{size}" for size in variable.shape]
        if dims and str(name).startswith("block_"):
            dims[0] = "block"
        if variable.ndim > 1:
            dims[-2:] = "y", "x"
        elif name in lines:
            dims = [lines[str(name)]]
        variables[name] = variable = variable.to_base_variable().copy(deep=False)
        variable.dims = tuple(dims)
    try:
        named = xr.Dataset(variables, attrs=data.attrs)
    except ValueError as error:
        raise InputError(
            f"not all the maps in {data.encoding['file']} end in the axes (y, x). Store them so, or give "
            "their dimensions names."
        ) from error
    named.encoding = data.encoding
    return named


def paths_of(output: xr.Dataset, names: list[str]) -> list[Path]:
    """Return the files that hold these variables, and the settings that give them their meaning."""
    held = (path for name in names for path in output.variables[name].encoding.get("paths", ()))
    return list(dict.fromkeys([*held, *_models.named(output.encoding["model"]).settings_files(output)]))
