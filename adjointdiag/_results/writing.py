"""Write a result a level at a time. The file is the one that xarray would write from the whole of it."""

from collections.abc import Iterable

import netCDF4
import numpy as np
import xarray as xr

from .._support.files import atomic, check_space
from .._support.types import PathLike


def write_levels(
    rest: xr.Dataset, like: xr.Dataset, levels: Iterable[tuple[int, xr.Dataset]], output: PathLike
) -> None:
    """Atomically. A map that a level lacks is NaN there.

    Args:
        rest: The result without the maps of its levels.
        like: One level, with every map that any has.
        levels: The position of a level in the result, and its maps.
        output: The file.
    """
    maps = {str(name): own for name, own in like.items() if own.ndim > 2}
    dim = like["kappa"].dims[0]
    rest = rest.assign_coords(
        {name: own.variable for name, own in like.coords.items() if name not in rest.coords}
    )
    size = rest.nbytes + rest.sizes[dim] * sum(own.nbytes for own in maps.values())
    with atomic(output) as draft:
        check_space(draft, size, len(rest.variables) + len(maps))
        with netCDF4.Dataset(draft, "w") as file:
            for name, own in maps.items():
                for axis, count in {**own.sizes, dim: rest.sizes[dim]}.items():
                    if axis not in file.dimensions:
                        file.createDimension(str(axis), count)
                variable = file.createVariable(name, own.dtype, tuple(map(str, own.dims)), fill_value=np.nan)
                beside = " ".join(sorted(map(str, own.coords.keys() - {*own.dims})))
                variable.setncatts(own.attrs | ({"coordinates": beside} if beside else {}))
            for position, level in levels:
                for name in maps.keys() & {*map(str, level)}:
                    file[name][position] = level[name].values[0]
        rest.to_netcdf(draft, mode="a", engine="netcdf4")
