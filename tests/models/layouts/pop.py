"""Centimetres, partial bottom cells, velocities on corners, and fluxes for each unit of a cell's volume."""

import numpy as np
import xarray as xr

from tests.models.basin import DEPTHS, DZ, EAST, NORTH, NX, Basin, Written, after, beside


def write(folder):
    basin, plane, cells = Basin(), ("nlat", "nlon"), ("z_t", "nlat", "nlon")
    at_corners = np.minimum(*beside(np.minimum(*beside(basin.thickness, -1)), -2))
    lengths = {-1: basin.width[-1][:1], -2: basin.width[-2][:, :1] * np.ones(NX + 1)}
    centimetres, random = {"units": "centimeters"}, np.random.default_rng(1)
    lon, lat = basin.points()
    grid = {
        "TLONG": (plane, lon, EAST),
        "TLAT": (plane, lat, NORTH),
        "KMT": (plane, basin.wet.sum(0)),
        "HT": (plane, 100 * basin.thickness.sum(0), centimetres),
        "HU": (plane, 100 * at_corners.sum(0)[1:, 1:], centimetres),
        "TAREA": (plane, 1e4 * basin.cell_area, {"units": "centimeter^2"}),
        "dz": ("z_t", 100 * DZ, centimetres),
    }
    data = {"TEMP": (cells, basin.tracer, {"units": "degC", "grid_loc": "3111"})}
    volume = np.where(basin.wet, basin.thickness * basin.cell_area, np.inf)
    for axis, names in ((-1, "UVEL UET DYU HTE HUS"), (-2, "VVEL VNT DXU HTN HUW")):
        speed, flux, length, width, distance = names.split()
        velocity = random.normal(0, 0.05, at_corners.shape)
        through = velocity * lengths[axis] * at_corners
        basin.flow[axis] = (np.delete(through, 0, -3 - axis) + np.delete(through, -1, -3 - axis)) / 2
        in_water = np.where(at_corners > 0, 100 * velocity, np.nan)
        data[speed] = cells, in_water[:, 1:, 1:], {"units": "centimeter/s", "grid_loc": "3221"}
        data[flux] = cells, after(basin.total(axis), axis) / volume, {"units": "degC/s"}
        grid[length] = plane, 100 * (lengths[axis] + 0 * at_corners[0])[1:, 1:], centimetres
        grid[width] = plane, 100 * after(basin.width[axis], axis), centimetres
        grid[distance] = plane, 100 * after(basin.distance[axis], axis), centimetres
    means = xr.Dataset(data).expand_dims("time").assign(grid)
    return Written(
        basin, [means.assign_coords(z_t=("z_t", 100 * DEPTHS, centimetres | {"positive": "down"}))]
    )
