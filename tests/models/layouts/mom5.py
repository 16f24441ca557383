"""Transports on faces, velocities on corners, a temperature in kelvin and sverdrups of mass."""

import numpy as np
import xarray as xr

from tests.models.basin import DENSITY, DEPTHS, EAST, HEAT_CAPACITY, NORTH, SHAPE, Basin, Written, after


def write(folder):
    basin, cells = Basin(), ("st_ocean", "yt_ocean", "xt_ocean")
    data = {
        "temp": (cells, basin.at_sea(basin.tracer + 273.15), {"units": "degrees K"}),
        "dzt": (cells, basin.at_sea(basin.thickness), {"units": "m"}),
    }
    grid = {"area_t": (cells[1:], basin.cell_area, {"units": "m^2"})}
    for axis, u, x, width, dims in (
        (-1, "u", "x", "dyte", ("st_ocean", "yt_ocean", "xu_ocean")),
        (-2, "v", "y", "dxtn", ("st_ocean", "yu_ocean", "xt_ocean")),
    ):
        mass, heat = DENSITY * basin.flow[axis] / 1e9, DENSITY * HEAT_CAPACITY * basin.total(axis)
        data[f"t{x}_trans"] = dims, after(mass, axis), {"units": "Sv (10^9 kg/s)"}
        data[f"temp_{x}flux_adv"] = dims, after(heat, axis), {"units": "Watts"}
        data[u] = ("st_ocean", "yu_ocean", "xu_ocean"), np.ones(SHAPE), {"units": "m/sec"}
        grid[width] = cells[1:], after(basin.width[axis], axis), {"units": "m"}
    coordinates = {
        "xt_ocean": ("xt_ocean", basin.lon, EAST),
        "xu_ocean": ("xu_ocean", basin.lon_face[1:], EAST),
        "yt_ocean": ("yt_ocean", basin.lat, NORTH),
        "yu_ocean": ("yu_ocean", basin.lat_face[1:], NORTH),
        "st_ocean": ("st_ocean", DEPTHS, {"units": "meters", "positive": "down"}),
    }
    files = [xr.Dataset(data, coordinates).expand_dims("time"), xr.Dataset(grid, coordinates)]
    return Written(basin, files, {"reference_density": DENSITY, "heat_capacity": HEAT_CAPACITY})
