"""Put arrays on the grid's nodes back on the user's own coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._errors import InputError
from .._types import Array


@dataclass(frozen=True)
class Frame:
    x: Array
    y: Array

    def wrap(self, values: Array, leading_dims: Sequence[str] = ()) -> xr.DataArray:
        coords = {
            name: (name, axis, {"units": "m", "axis": name.upper()})
            for name, axis in (("y", self.y), ("x", self.x))
        }
        return xr.DataArray(values, dims=(*leading_dims, "y", "x"), coords=coords)

    def unwrap(self, array: xr.DataArray) -> Array:
        if not (np.array_equal(array["x"], self.x) and np.array_equal(array["y"], self.y)):
            raise InputError("the array is not on the grid of the data.")
        return array.transpose(..., "y", "x").to_numpy()
