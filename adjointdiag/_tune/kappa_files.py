"""A field that the user gives for a run: a number, an array, a result, or a file that the model reads."""

import os
from itertools import pairwise
from numbers import Real

import h5py
import numpy as np
import xarray as xr

from .._grid.geometry import filled
from .._grid.vertical import only_counts
from .._input.scales import in_si
from .._results.export.field import Remarks, faults, prepare
from .._results.export.regrid import upright
from .._results.opening import as_result, load
from .._results.schema import LARGEST_KAPPA
from .._support import units
from .._support.errors import InputError
from .._support.files import located
from .._support.types import Array, PathLike
from .run import Run

_NAMES = "kappa", "khth", "kappa_gm", "kappa_redi"


def read_field(given: object, run: Run, unit: str, *names: str, label: str = "the field") -> Array:
    """In the run's wet cells, in that SI unit. ``names`` are what a file may call it; by default, κ's."""
    if isinstance(given, str | os.PathLike):
        label, given = os.fspath(given), from_file(given, run)
    if isinstance(given, xr.Dataset) and given.attrs.get("adjointdiag_file") == "result":
        values = _from_result(given, run)
    elif isinstance(given, xr.Dataset | xr.DataArray):
        array = _variable(given, names or _NAMES, label)
        values = in_si(array, _from_labelled(array, run, label), unit)
    elif isinstance(given, Real | np.ndarray):
        values = _from_array(np.asarray(given, float), run, label)
    else:
        raise InputError(
            f"a field is a number, an array, a result or a file, and not a {type(given).__name__}."
        )
    if unit == "m2 s-1" and (values > LARGEST_KAPPA).any():
        raise InputError(
            f"{label} reaches {values.max():.3g} m²/s, which no ocean has. Check the file and its units."
        )
    if bad := np.count_nonzero(~((values >= 0) & (values < np.inf))):
        raise InputError(
            f"{label} is negative or missing in {bad} of the {len(values)} wet cells of {run.name}."
        )
    return values


def from_file(name: PathLike, run: Run) -> xr.Dataset | Array:
    path = located(name)
    if not path.is_file():
        raise InputError(f"{path} is neither a number nor a file.")
    try:
        with path.open("rb") as stream:
            is_netcdf = stream.read(3) == b"CDF" or h5py.is_hdf5(path)
        own = None if is_netcdf else run.setup.read_kappa(path, run.geometry)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    return load(path) if own is None else own


def _from_result(result: xr.Dataset, run: Run) -> Array:
    """What `invert` fitted, just as `export` would write it for this grid."""
    if flagged := faults(result := as_result(result)):
        raise InputError(" ".join(["this result of invert is flagged.", *flagged]))
    field = prepare(result, run.ocean, Remarks(), as_map=run.setup.reads_a_map)
    nodes = upright(run.labelled(np.arange(run.grid.plane.area.size).reshape(run.grid.plane.shape))).values
    values = np.empty((len(field.values), run.grid.plane.area.size))
    values[:, nodes.ravel()] = field.values.reshape(len(values), -1)
    return run.grid.in_cells(values.reshape(-1, *run.grid.plane.shape))


def _variable(data: xr.Dataset | xr.DataArray, names: tuple[str, ...], label: str) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    maps = [str(name) for name, variable in data.items() if variable.ndim >= 2]
    if chosen := [name for name in names if name in data] or (maps if len(maps) == 1 else []):
        return data[chosen[0]]
    raise InputError(
        f"{label} has no variable called {' or '.join(names)}. It has {', '.join(maps) or 'no map'}."
    )


def _from_labelled(array: xr.DataArray, run: Run, label: str) -> Array:
    """By its coordinates wherever it has any, under whatever names; and otherwise by position."""
    frame, array = run.ocean.plane.frame, array.squeeze(drop=True)
    placed = [dim for dim in array.dims if dim in array.coords and not only_counts(array[dim].values)]
    if not {*frame.dims} <= {*array.dims} and array.ndim >= 2 and {*array.dims[-2:]} <= {*placed}:
        if any(frame.coordinates[name].dims != (name,) for name in frame.position):
            raise InputError(
                f"{label} is not on the grid of {run.name}. Give it that grid's own coordinates."
            )
        array = array.rename(dict(zip(array.dims[-2:], frame.position, strict=True)))
    for dim in placed:
        if (
            dim in array.dims
            and dim not in frame.dims
            and (array.ndim == 1 or {*frame.dims} <= {*array.dims})
        ):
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


def everywhere(kappa: Array, run: Run) -> xr.DataArray:
    """On the run's own coordinates. Land takes κ from the water above it, or else from the nearest."""
    field = run.grid.as_field(kappa)
    for above, level in pairwise(field):
        np.copyto(level, above, where=np.isnan(level))
    for below, level in pairwise(field[::-1]):  # under an ice shelf
        np.copyto(level, below, where=np.isnan(level))
    return run.labelled(np.array([filled(level, np.isfinite(level)) for level in field]))
