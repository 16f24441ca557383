"""Output on z-levels, which has volumes and no thickness, and the static file."""

import xarray as xr

from tests.models.basin import DENSITY, DEPTHS, EAST, HEAT_CAPACITY, NORTH, Basin, Written, after


def write(folder):
    basin, cells = Basin(), ("z_l", "yh", "xh")
    means = {
        "thetao": (cells, basin.at_sea(basin.tracer), {"units": "degC"}),
        "volcello": (cells, basin.at_sea(basin.thickness * basin.cell_area), {"units": "m3"}),
    }
    static = {
        "areacello": (cells[1:], basin.cell_area, {"units": "m2"}),
        "wet": (cells[1:], 1.0 * basin.wet[0]),
        "Rho_0": ((), DENSITY, {"units": "kg m-3"}),
        "C_p": ((), HEAT_CAPACITY, {"units": "J kg-1 K-1"}),
    }
    for axis, u, x, y, dims in ((-1, "u", "x", "y", ("yh", "xq")), (-2, "v", "y", "x", ("yq", "xh"))):
        mass, heat = DENSITY * basin.flow[axis], DENSITY * HEAT_CAPACITY * basin.total(axis)
        for name, values, units in ((f"{u}mo", mass, "kg s-1"), (f"T_ad{x}", heat, "W")):
            means[name] = ("z_l", *dims), after(basin.at_sea(values, axis), axis), {"units": units}
        static[f"d{x}C{u}"] = dims, after(basin.distance[axis], axis), {"units": "m"}
        static[f"d{y}C{u}o"] = dims, after(basin.width[axis] * basin.open[axis][0], axis), {"units": "m"}
    coordinates = {
        "xh": ("xh", basin.lon, EAST),
        "xq": ("xq", basin.lon_face[1:], EAST),
        "yh": ("yh", basin.lat, NORTH),
        "yq": ("yq", basin.lat_face[1:], NORTH),
    }
    levels = {"z_l": ("z_l", DEPTHS, {"units": "meters", "positive": "down"})}
    return Written(
        basin, [xr.Dataset(means, coordinates | levels).expand_dims("time"), xr.Dataset(static, coordinates)]
    )
