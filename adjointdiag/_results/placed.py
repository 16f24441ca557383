"""Where a result's maps lie, from the coordinates that it carries."""

from typing import TypeVar

import numpy as np
import xarray as xr

from .._grid.geometry import places
from .._support import units
from .._support.errors import InputError
from .._support.types import Array

Maps = TypeVar("Maps", xr.Dataset, xr.DataArray)


def upright(maps: Maps) -> Maps:
    """Arrange maps as models store them: x runs fastest, and x and y increase."""
    axes = _horizontal(maps)
    if not all(axis in axes and axes[axis].ndim == 1 for axis in "YX"):
        return maps
    falling = [own.dims[0] for own in axes.values() if np.median(np.diff(own)) < 0]
    turned = maps.isel(dict.fromkeys(falling, slice(None, None, -1)))
    return turned.transpose(..., *axes["Y"].dims, *axes["X"].dims)


def _horizontal(maps: xr.Dataset | xr.DataArray) -> dict[str, xr.DataArray]:
    return {
        coordinate.attrs["axis"]: coordinate
        for coordinate in maps.coords.values()
        if coordinate.attrs.get("axis") in ("X", "Y")
        and coordinate.attrs.get("standard_name", "").endswith(("itude", "_coordinate"))
    }


def places_of(kappa: xr.DataArray) -> tuple[Array, bool]:
    """Return the points in space, and whether they are on the sphere."""
    found = _horizontal(kappa)
    if not {"X", "Y"} <= found.keys():
        raise InputError("this result has lost its horizontal coordinates, so it cannot be interpolated.")
    spherical, sizes = found["X"].attrs["standard_name"] == "longitude", dict(kappa[0].sizes)
    x, y = (found[axis].variable.set_dims(sizes).values * units.of(found[axis]).factor for axis in "XY")
    return (places(np.degrees(x), np.degrees(y), True) if spherical else places(x, y, False)), spherical
