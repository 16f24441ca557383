"""A file for each grid, with land as zero, and domain_cfg, which has no mask."""

import numpy as np
import xarray as xr

from tests.models.basin import DEPTHS, DZ, EAST, NORTH, Basin, Written, after


def grid_file(letter, lon, lat, **fields):
    depth = f"depth{letter}"
    coordinates = {
        "nav_lon": (("y", "x"), lon, EAST),
        "nav_lat": (("y", "x"), lat, NORTH),
        depth: (depth, DEPTHS, {"units": "m", "positive": "down"}),
    }
    data = {name: ((depth, "y", "x"), values, {"units": units}) for name, (values, units) in fields.items()}
    return xr.Dataset(data, coordinates).expand_dims("time_counter")


def write(folder):
    basin = Basin()
    files = [grid_file("t", *basin.points(), toce=(basin.tracer, "degC"))]
    full = DZ[:, None, None]
    grid = dict(zip(("glamt", "gphit"), basin.points(), strict=True))
    grid |= {"e3t_0": np.where(basin.wet, basin.thickness, full), "e2t": basin.distance[-2][1:]}
    grid |= {
        "e1t": basin.distance[-1][:, 1:],
        "top_level": 1 * basin.wet[0],
        "bottom_level": basin.wet.sum(0),
    }
    for axis, u, names, position in ((-1, "u", "12", {"x": "lon_face"}), (-2, "v", "21", {"y": "lat_face"})):
        lon, lat = (after(each, axis) for each in basin.points(**position))
        flow, total = (
            after(basin.per_area(each, axis), axis) for each in (basin.flow[axis], basin.total(axis))
        )
        files.append(grid_file(u, lon, lat, **{f"{u}oce": (flow, "m/s"), f"{u}t": (total, "degC*m/s")}))
        grid[f"e{names[0]}{u}"] = after(basin.distance[axis], axis)
        grid[f"e{names[1]}{u}"] = after(basin.width[axis], axis)
        grid[f"e3{u}_0"] = after(np.where(basin.open[axis], basin.face_thickness[axis], full), axis)
    variables = {name: (("nav_lev", "y", "x")[-values.ndim :], values) for name, values in grid.items()}
    return Written(basin, [*files, xr.Dataset(variables, {"nav_lev": DEPTHS}).expand_dims("time_counter")])
