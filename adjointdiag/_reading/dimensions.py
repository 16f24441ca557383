"""Tell from its name and attributes what a dimension or a coordinate measures."""

import itertools
import re

import numpy as np
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from .. import _models
from .._models.catalogue import Entry
from .._support.errors import InputError
from .._support.notes import Notes
from .conventions import names_for
from .options import ReadOptions

_DIMENSIONS = {
    "block": r"block",
    "interface": r"interfaces?",
    "time": r"t|mt|nt|.*time.*|snapshots?|records?",
    "x": r"n?x.*|n?lon.*|λ.*|n?i|i_[a-z]|east.*",
    "y": r"n?y(?!ear).*|n?lat.*|φ.*|n?j|j_[a-z]|north.*|eta_.*",
    "layer": r"n?z.*|n?k|k_.*|.*lev.*|.*layer.*|.*depth.*|s_rho|sigma.*|rho.*",
}
_CRITERIA = {"time": ("T",), "x": ("X", "longitude"), "y": ("Y", "latitude"), "layer": ("Z", "vertical")}
_LOOSELY = {
    "x": r"plane_x_coordinate .*|.* degrees?[_ ]?e(ast)?",
    "y": r"plane_y_coordinate .*|.* degrees?[_ ]?n(orth)?",
}
"""A standard name and units that are not CF's, but leave no doubt."""
COORDINATE_NAMES = {
    axis: tuple(name.lower() for model in _models.every() for name in names_for(model, axis)) for axis in "xy"
}
"""What the tracer points' coordinates are called."""
MODELS_OWN = {
    name.lower() for model in _models.every()[1:] for axis in "xy" for name in names_for(model, axis)[:1]
}
"""Those that a model keeps for its tracer points alone."""


def declared_kind(entry: Entry) -> str | None:
    """x, y, layer or time, if a coordinate's CF attributes say so."""
    units = entry.units.lower()
    if " since " in units or entry.variable.dtype.kind in "Mm":
        return "time"
    for kind, keys in _CRITERIA.items():
        for key in keys:
            for attribute, values in coordinate_criteria[key].items():
                if attribute != "long_name" and entry.attribute(attribute.casefold()).lower() in map(
                    str.lower, values
                ):
                    return kind
        if kind in _LOOSELY and re.fullmatch(
            _LOOSELY[kind], f"{entry.attribute('standard_name')} {units}".lower()
        ):
            return kind
    return None


def kind_of(entry: Entry, dim: str) -> str | None:
    """What one of a variable's dimensions runs along: x, y, layer, interface, time, block, or unknown."""
    named = next((kind for kind, pattern in _DIMENSIONS.items() if re.fullmatch(pattern, dim.lower())), None)
    coordinate = entry.neighbour(dim)
    if named in ("block", "interface") or coordinate is None or coordinate.variable.ndim != 1:
        return named
    return declared_kind(coordinate) or named


def is_vertical(name: str, scalar: xr.Variable) -> bool:
    """Whether a scalar coordinate says which level was picked, as xarray's ``sel(depth=300)`` leaves it."""
    declared = declared_kind(Entry("scalar", xr.Dataset({"scalar": scalar}), ""))
    return (
        declared == "layer" if declared else bool(re.fullmatch(r"z|lev(el)?|layer|depth[tuv]?", name.lower()))
    )


def across_the_seam(dataset: xr.Dataset) -> xr.Dataset:
    """A region that crosses the seam of its longitudes has a hole in them once it is sorted. Close that."""
    shifts = {}
    for name, line in dataset.coords.items():
        entry = Entry(str(name), dataset, "")
        in_degrees = "deg" in entry.units.lower() or (not entry.units and "lon" in entry.name.lower())
        if line.ndim != 1 or line.size < 4 or line.dtype.kind not in "iuf" or not in_degrees:
            continue
        if kind_of(entry, entry.name) == "x":
            values = line.to_numpy().astype(float)
            steps = np.diff(values) * np.sign(values[-1] - values[0])
            hole, usual = int(steps.argmax()), np.median(steps)
            alone = steps[hole] > 2.5 * np.delete(steps, hole).max()  # a stretched grid has no one such step
            if (steps > 0).all() and alone and 0 < 360 - steps.sum() < 2 * usual:
                shifts[line.dims[0]] = np.roll(np.arange(line.size), -hole - 1)
    return dataset.isel(shifts) if shifts else dataset


def name_anonymous(dataset: xr.Dataset, options: ReadOptions, notes: Notes) -> xr.Dataset:
    """Name the dimensions of plain HDF5, which has only shapes, after the coordinates that fit them."""
    if not any(str(dim).startswith("phony_dim") for dim in dataset.dims):
        return dataset
    folded = {str(name).lower(): name for name in dataset.variables}
    found = [
        next((folded[n] for n in (str(options.variables.get(axis)).lower(), *names) if n in folded), None)
        for axis, names in COORDINATE_NAMES.items()
    ]
    if None in found or not all(dataset[name].ndim in (1, 2) for name in found):
        raise InputError(
            "the dimensions of this HDF5 file have no names, so it must hold its own coordinates x and y. "
            "If they have other names, add --var x=NAME --var y=NAME."
        )
    nx, ny = dataset[found[0]].shape[-1], dataset[found[1]].shape[0]
    if nx == ny:
        notes.assume("The file's dimensions have no names and the grid is square: the last is taken as x.")

    lines = {str(name): item.size for name, item in dataset.variables.items() if item.ndim == 1}
    faces = {
        dim: next(
            (n for n in lines if lines[n] == size + 1 and re.fullmatch(_DIMENSIONS[dim], n.lower())),
            f"{dim}_face",
        )
        for dim, size in (("x", nx), ("y", ny))
    }
    variables = {}
    for name, variable in dataset.variables.items():
        dims = [f"axis_of_{size}" for size in variable.shape]
        if variable.ndim == 1 and name in found:
            dims = ["x" if name == found[0] else "y"]
        elif variable.ndim == 1 and name in faces.values():
            dims = [str(name)]
        elif variable.ndim > 1 and (place := _horizontal_axes(str(name), variable.shape, ny, nx)):
            for position, dim, size in zip(place, "yx", (ny, nx), strict=True):
                dims[position] = dim if variable.shape[position] == size else faces[dim]
        if variable.ndim and str(name).lower().startswith("block_"):
            dims[0] = "block"
        variables[name] = variable = variable.to_base_variable()
        variable.dims = tuple(dim + "_" * dims[:position].count(dim) for position, dim in enumerate(dims))
    named = xr.Dataset(variables, attrs=dataset.attrs)
    named.set_close(dataset.close)
    return named


def _horizontal_axes(name: str, shape: tuple[int, ...], ny: int, nx: int) -> tuple[int, int] | None:
    """The positions of y and x: the last two if they fit, and otherwise the only two that do."""
    fits = [
        (j, i)
        for j, i in itertools.permutations(range(len(shape)), 2)
        if (shape[j] - ny, shape[i] - nx) in ((0, 0), (0, 1), (1, 0))
    ]
    if (len(shape) - 2, len(shape) - 1) in fits:
        return len(shape) - 2, len(shape) - 1
    if len(fits) > 1:
        raise InputError(
            f"{name} has the shape {shape} and no names for its dimensions, so x cannot be told from y. "
            "Store it in the order (layer, y, x), or attach dimension scales."
        )
    return fits[0] if fits else None
