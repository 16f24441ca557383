"""Variables that are worked out from others, for just the part that is read.

They are xarray's own lazy arrays, so ``isel`` costs nothing. Dask would cost more on each read than a level
of a small grid takes to read.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from .files import reporting_damage
from .types import Array

Key = tuple[int | slice, ...]


class LazyArray(BackendArray):
    """An array whose subclass reads any box of it."""

    dtype: np.dtype = np.dtype(float)
    shape: tuple[int, ...]

    def read(self, key: Key) -> Array:
        raise NotImplementedError

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)

    def along(self, dims: tuple[Any, ...], attrs: Mapping | None = None) -> xr.Variable:
        return xr.Variable(dims, indexing.LazilyIndexedArray(self), attrs)


class _Formula(LazyArray):
    def __init__(self, function: Callable[..., Any], inputs: list[xr.Variable], sizes: Mapping) -> None:
        self._function, self._inputs, self._sizes = function, inputs, dict(sizes)
        self.shape = tuple(sizes.values())

    def read(self, key: Key) -> Array:
        box = dict(zip(self._sizes, key, strict=True))
        kept = {dim: len(range(self._sizes[dim])[at]) for dim, at in box.items() if isinstance(at, slice)}
        parts = (each[tuple(box[dim] for dim in each.dims)] for each in self._inputs)
        with np.errstate(all="ignore"):  # over land
            values = self._function(*(load(part, *kept) for part in parts))
        shape = tuple(kept.values())
        return values if np.shape(values) == shape else np.broadcast_to(values, shape)


class _Stack(LazyArray):
    def __init__(self, records: list[xr.Variable]) -> None:
        self._records, self.shape = records, (len(records), *records[0].shape)

    def read(self, key: Key) -> Array:
        if isinstance(key[0], slice):
            return np.array([record[key[1:]].values for record in self._records[key[0]]])
        return self._records[key[0]][key[1:]].values


def formula(
    function: Callable[..., Any], *inputs: xr.Variable, units: str = "", sizes: Mapping | None = None
) -> xr.Variable:
    """Apply a function, which must be one that can be pickled, at each point of the inputs.

    The result has the times and the files of the first input. It lies along ``sizes``, which are by default
    the dimensions of all the inputs.
    """
    first, *others = inputs
    clocks = {dim for each in others for dim in each.dims if str(dim).startswith("time")} - {*first.dims}
    others = [each.isel(dict.fromkeys(clocks, 0), missing_dims="ignore") for each in others]
    sizes = sizes or {dim: size for each in (first, *others) for dim, size in each.sizes.items()}
    result = _Formula(function, [first, *others], sizes).along(tuple(sizes), {"units": units})
    kept = first.encoding.keys() & {"times", "has_time", "fault", "file", "paths", "coordinates"}
    result.encoding = {key: first.encoding[key] for key in kept}
    return result


def stacked(records: list[xr.Variable], dim: str) -> xr.Variable:
    """Join variables of one shape along a new first dimension."""
    return _Stack(records).along((dim, *records[0].dims), records[0].attrs)


def renamed(variable: xr.Variable, names: Mapping[Any, str]) -> xr.Variable:
    """Give some dimensions new names, and leave the values unread."""
    copy = variable.to_base_variable().copy(deep=False)
    copy.dims = tuple(names.get(dim, dim) for dim in variable.dims)
    return copy


def load(variable: xr.Variable, *dims: Any, copy: bool = True) -> Array:
    """Read a variable into a float64 array along ``dims``. One that it lacks has length 1."""
    if extra := {dim: 0 for dim in variable.dims if dim not in dims}:
        variable = variable.isel(extra)
    with reporting_damage(f"the values in {variable.encoding.get('file', 'the data')}"):
        values = variable.values
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    shape = [variable.sizes.get(dim, 1) for dim in dims]
    return values.transpose(order).astype(float, order="C", copy=copy).reshape(shape)


class Described(xr.Dataset):
    """A Dataset whose attributes are quick to get by name.

    xarray's own first words an error for the variable of that name, which costs a millisecond each time.
    """

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        is_attribute = not name.startswith("_") and name in self.attrs
        return self.attrs[name] if is_attribute else super().__getattr__(name)
