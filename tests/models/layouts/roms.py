"""Averages on N − 1 faces and terrain-following levels, and the grid file with the sea floor."""

import numpy as np
import xarray as xr

from tests.models.basin import EAST, NORTH, NX, NY, Basin, Written, after, before, mean

S, STRETCHED, CRITICAL = np.array([-1, -0.5, 0]), np.array([-1, -0.2, 0]), 50.0


def write(folder, transform=2, transports=False, ice=False):
    j, i = np.indices((NY, NX))
    floor, surface = 800 + 500 * np.sin(i / 4) * np.cos(j / 5), 5 * np.cos(i / 3)
    s, curve = S[:, None, None], STRETCHED[:, None, None]
    if transform == 1:
        resting = CRITICAL * s + (floor - CRITICAL) * curve
        heights = resting + surface * (1 + resting / floor)
    else:
        heights = surface + (surface + floor) * (CRITICAL * s + floor * curve) / (CRITICAL + floor)
    basin, cells = Basin(np.diff(heights, axis=0), mean), ("s_rho", "eta_rho", "xi_rho")
    basin.width[-2][1:-1] = 2 / (1 / basin.distance[-1][1:, 1:] + 1 / basin.distance[-1][:-1, 1:])
    basin.area[-2] = basin.width[-2] * basin.face_thickness[-2]

    data = {
        "temp": (cells, basin.tracer, {"units": "Celsius"}),
        "zeta": (cells[1:], surface, {"units": "meter"}),
    }
    for axis, u, volume, dims in (
        (-1, "u", "Huon", ("eta_rho", "xi_u")),
        (-2, "v", "Hvom", ("eta_v", "xi_rho")),
    ):
        name, units = (volume, "meter3 second-1") if transports else (u, "meter second-1")
        for suffix, values, more in (("", basin.flow[axis], ""), ("_temp", basin.total(axis), " Celsius")):
            values = values if transports else basin.per_area(values, axis)
            data[name + suffix] = ("s_rho", *dims), after(before(values, axis), axis), {"units": units + more}
    means = xr.Dataset(data).expand_dims("ocean_time")
    means = means.assign(Cs_w=("s_w", STRETCHED), hc=CRITICAL, Vtransform=transform)
    means = means.assign_coords(s_w=S, s_rho=("s_rho", [-0.75, -0.25], {"positive": "up"}))
    lon, lat = basin.points()
    grid = {
        "lon_rho": (lon, EAST),
        "lat_rho": (lat, NORTH),
        "h": (floor, {"units": "meter"}),
        "pm": (1 / basin.distance[-1][:, 1:], {"units": "meter-1"}),
        "pn": (1 / basin.distance[-2][1:], {"units": "meter-1"}),
        "mask_rho": (1.0 * basin.wet[0], {"standard_name": "land_binary_mask"}),
    }
    if ice:
        draft = -30.0 * np.maximum(j - NY // 2, 0)
        grid |= {"zice": (draft, {"units": "meter"}), "h": (floor - draft, {"units": "meter"})}
    return Written(
        basin,
        [means, xr.Dataset({name: (cells[1:], *each) for name, each in grid.items()})],
        levels="terrain",
    )
