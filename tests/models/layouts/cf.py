"""CMIP's names, with a coordinate for the faces."""

import xarray as xr

from tests.models.basin import DEPTHS, EAST, NORTH, Basin, Written


def write(folder):
    basin, cells = Basin(), ("lev", "lat", "lon")
    data = {
        "thetao": (cells, basin.at_sea(basin.tracer), {"units": "degC"}),
        "thkcello": (cells, basin.at_sea(basin.thickness), {"units": "m"}),
    }
    for axis, name, dims in ((-1, "u", ("lev", "lat", "lon_u")), (-2, "v", ("lev", "lat_v", "lon"))):
        for suffix, values, units in (
            ("o", basin.flow[axis], "m s-1"),
            ("thetao", basin.total(axis), "K m/s"),
        ):
            data[name + suffix] = dims, basin.at_sea(basin.per_area(values, axis), axis), {"units": units}
    coordinates = {
        "lev": ("lev", DEPTHS, {"units": "m", "positive": "down"}),
        "lon": ("lon", basin.lon, EAST),
        "lon_u": ("lon_u", basin.lon_face, EAST),
        "lat": ("lat", basin.lat, NORTH),
        "lat_v": ("lat_v", basin.lat_face, NORTH),
    }
    return Written(basin, [xr.Dataset(data, coordinates).expand_dims("time")])
