"""A field that the user gives for a run: a number, an array, a result, or a file that the model reads."""

import os
from itertools import pairwise

import numpy as np
import xarray as xr

from .._grid.geometry import filled
from .._grid.vertical import only_counts
from .._input.scales import in_si
from .._results.export.field import Remarks, faults, prepare
from .._results.kappa import NAMES, check_size, read_kappa
from .._results.opening import as_result
from .._results.placed import upright
from .._support import units
from .._support.errors import InputError
from .._support.types import Array
from .run import Run


def read_field(given: object, run: Run, unit: str = "m2 s-1", *names: str) -> Array:
    """Return its values in the run's wet cells, in that SI unit. ``names`` are what a file may call it."""
    label = os.fspath(given) if isinstance(given, str | os.PathLike) else "the field"
    field = read_kappa(given, names or NAMES)
    if not isinstance(field, xr.Dataset):
        values = _from_array(field(run.geometry.shape) if callable(field) else field, run, label)
    elif field.attrs.get("adjointdiag_file") == "result":
        values = _from_result(field, run)
    else:
        values = in_si(field["kappa"], _from_labelled(field["kappa"], run, label), unit)
    if unit == "m2 s-1":
        check_size(np.nanmax(values, initial=0.0), f"the largest value of {label}")
    if bad := np.count_nonzero(~((values >= 0) & (values < np.inf))):
        raise InputError(
            f"{label} is negative or missing in {bad} of the {len(values)} wet cells of {run.name}."
        )
    return values


def _from_result(result: xr.Dataset, run: Run) -> Array:
    """Read what `invert` fitted, just as `export` would write it for this grid."""
    if flagged := faults(result := as_result(result)):
        raise InputError(" ".join(["this result of invert is flagged.", *flagged]))
    field = prepare(result, run.ocean, Remarks(), as_map=run.setup.reads_a_map)
    nodes = upright(run.labelled(np.arange(run.grid.plane.area.size).reshape(run.grid.plane.shape))).values
    values = np.empty((len(field.values), run.grid.plane.area.size))
    values[:, nodes.ravel()] = field.values.reshape(len(values), -1)
    return run.grid.in_cells(values.reshape(-1, *run.grid.plane.shape))


def _from_labelled(array: xr.DataArray, run: Run, label: str) -> Array:
    """Place an array by its coordinates, under whatever names, or by position where it has none."""
    last = {dim: -1 for dim in array.dims if str(dim).lower().startswith("time")}  # as of a model's own means
    frame, array = run.ocean.plane.frame, array.isel(last).squeeze(drop=True)
    placed = [dim for dim in array.dims if dim in array.coords and not only_counts(array[dim].values)]
    if not {*frame.dims} <= {*array.dims} and array.ndim >= 2 and {*array.dims[-2:]} <= {*placed}:
        if any(frame.coordinates[name].dims != (name,) for name in frame.position):
            raise InputError(
                f"{label} is not on the grid of {run.name}. Give it that grid's own coordinates."
            )
        array = array.rename(dict(zip(array.dims[-2:], frame.position, strict=True)))
    for dim in placed:
        if dim in {*array.dims} - {*frame.dims} and (array.ndim == 1 or {*frame.dims} <= {*array.dims}):
            array, depth = array.sortby(abs(array[dim])), run.grid.depth
            own = abs(array[dim].values) * units.of(array[dim]).factor
            if own.shape != depth.shape or not np.allclose(own, depth, rtol=0.01):
                raise InputError(f"the levels of {label}, along {dim}, are not those of {run.name}.")
    if {*frame.dims} <= {*array.dims}:
        return _from_array(frame.arrange(frame.unwrap(array)), run, label)
    return _from_array(array.to_numpy().astype(float), run, label)


def _from_array(values: Array, run: Run, label: str) -> Array:
    shape = run.geometry.shape
    if values.shape == shape[:1]:
        values = values[:, None, None]
    elif values.shape not in ((), shape[1:], shape):
        raise InputError(f"{label} has the shape {values.shape}, and the grid of {run.name} has {shape}.")
    return run.from_files(values)


def everywhere(kappa: Array, run: Run, pinned: Array | None = None) -> xr.DataArray:
    """Put κ on the run's own coordinates. Land takes it from the water above, or else from the nearest.

    Any values that are ``pinned`` stay as the model had them.
    """
    field = run.grid.as_field(kappa)
    for above, level in pairwise(field):
        np.copyto(level, above, where=np.isnan(level))
    for below, level in pairwise(field[::-1]):  # under an ice shelf
        np.copyto(level, below, where=np.isnan(level))
    field = np.array([filled(level, np.isfinite(level)) for level in field])
    if pinned is not None:
        field = np.where(np.isnan(own := run.arranged(pinned)), field, own)
    return run.labelled(field)
