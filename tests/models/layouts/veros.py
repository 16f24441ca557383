"""Levels from the floor up, whole cells, and settings as JSON. The total fluxes are a user's own."""

import json

import numpy as np
import xarray as xr

from tests.models.basin import DEPTHS, DZ, EAST, NORTH, NX, NY, SHAPE, Basin, Written, after


def write(folder):
    basin = Basin(thickness=DZ[:, None, None] * np.ones(SHAPE))
    data = {"temp": (("zt", "yt", "xt"), basin.at_sea(basin.tracer), {"units": "deg C"})}
    for axis, u, dims in ((-1, "u", ("zt", "yt", "xu")), (-2, "v", ("zt", "yu", "xt"))):
        for name, values, units in ((u, basin.flow[axis], "m/s"), (f"{u}t", basin.total(axis), "deg C m/s")):
            data[name] = dims, after(basin.at_sea(basin.per_area(values, axis), axis), axis), {"units": units}
    up = {"units": "m", "positive": "up"}
    coordinates = {
        "xt": ("xt", basin.lon, EAST),
        "xu": ("xu", basin.lon_face[1:], EAST),
        "yt": ("yt", basin.lat, NORTH),
        "yu": ("yu", basin.lat_face[1:], NORTH),
        "zt": ("zt", -DEPTHS, up),
        "zw": ("zw", DZ / 2 - DEPTHS, up),
    }
    attributes = {"veros_version": "1.7.0", "setup_settings": json.dumps({"nx": NX, "ny": NY})}
    upward = xr.Dataset(data, coordinates, attributes).isel(
        zt=slice(None, None, -1), zw=slice(None, None, -1)
    )
    return Written(basin, [upward.expand_dims("time")], floor_first=True)
