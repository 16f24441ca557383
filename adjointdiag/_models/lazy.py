"""Variables that are worked out from others, for just the part that is read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


class _Formula(BackendArray):
    def __init__(self, function: Callable[..., Any], inputs: list[xr.Variable]) -> None:
        self._function, self._inputs = function, inputs
        self.sizes = {dim: size for each in inputs for dim, size in each.sizes.items()}
        self.shape, self.dtype = tuple(self.sizes.values()), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Any:
        parts = dict(zip(self.sizes, key, strict=True))
        kept = {
            dim: len(range(self.sizes[dim])[part]) for dim, part in parts.items() if isinstance(part, slice)
        }
        pieces = (each.isel(parts, missing_dims="ignore").compute().set_dims(kept) for each in self._inputs)
        with np.errstate(all="ignore"):  # over land
            return np.asarray(self._function(*(piece.to_numpy().astype(float) for piece in pieces)), float)


def formula(
    name: str, units: str, function: Callable[..., Any], *inputs: xr.Variable, times_of: str | None = None
) -> dict[str, xr.Variable]:
    """The variable ``name``, which is ``function`` of the inputs at each point; none if their sizes clash.

    If it changes with time, ``times_of`` names the variable whose times it has. The function must be
    one that can be pickled.
    """
    first, *others = inputs
    others = [
        each.isel({d: 0 for d, size in each.sizes.items() if size == 1 and d not in first.dims})
        for each in others
    ]
    array = _Formula(function, [first, *others])
    if any(array.sizes[dim] != size for each in (first, *others) for dim, size in each.sizes.items()):
        return {}
    encoding = {"times_of": times_of} if times_of else {}
    return {
        name: xr.Variable(tuple(array.sizes), indexing.LazilyIndexedArray(array), {"units": units}, encoding)
    }


def on_dims(variable: xr.Variable, **names: str) -> xr.Variable:
    """The same values, still unread, with some dimensions renamed."""
    renamed = variable.to_base_variable().copy(deep=False)
    renamed.dims = tuple(names.get(str(dim), dim) for dim in variable.dims)
    return renamed
