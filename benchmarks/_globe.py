"""A global run of any size: the real sea floor, filled with the water and the flow of a coarser run."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from adjointdiag._grid import CellGrid
from adjointdiag._input.level import field_of
from adjointdiag._support.types import Array
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.dynamics import OceanGrid
from adjointdiag._tune.dynamics.transports import divergent_part
from adjointdiag._tune.run import Run

RADIUS, EDGE, DEEPEST = 6.371e6, 76.0, 5200.0
"""The sphere in m, the latitude of the walls, and the floor in m."""


def physics(nx: int) -> dict[str, object]:
    """The 4° globe's, with the viscosity and the time step of a finer grid."""
    mixing = {"kappa_gm": 1e3, "kappa_redi": 1e3, "advection": "centred", "viscosity": 5e5 * (90 / nx) ** 2}
    times = {"sst_restoring": "60 days", "sss_restoring": "180 days", "adjustment_time": "5400 days"}
    return mixing | times | {"vertical_viscosity": 1e-3, "no_slip": True, "time_step": 3600.0}


class Globe:
    def __init__(self, size: tuple[int, int, int], relief: Path) -> None:
        """``size`` counts columns, rows and levels. ``relief`` holds one map of heights."""
        nx, ny, nz = size
        self.lon, self.lat = (np.arange(nx) + 0.5) * 360 / nx, (np.arange(ny) + 0.5) * 2 * EDGE / ny - EDGE
        stretch = np.linspace(0, 1, nz + 1)
        floors = DEEPEST * (0.1 * stretch + 0.9 * stretch**3)
        self.thickness, depth = np.diff(floors), (floors[1:] + floors[:-1]) / 2

        (heights,) = xr.load_dataset(relief).data_vars.values()
        north, east = (heights[dim].values for dim in heights.dims)
        places = np.meshgrid(self.lat, (self.lon - east[0]) % 360 + east[0], indexing="ij")
        smooth = ndimage.uniform_filter(heights.values, max(len(east) // nx, 1))
        floor = -RegularGridInterpolator((north, east), smooth, bounds_error=False, fill_value=None)(
            tuple(places)
        )
        floor[[0, -1]] = 0
        seas = ndimage.label(np.tile(floor > 20, 2))[0][:, :nx]
        floor = np.where(seas == np.bincount(seas[seas > 0]).argmax(), np.maximum(floor, 50), 0)
        share = np.clip((floor - floors[:-1, None, None]) / self.thickness[:, None, None], 0, 1)
        cells = np.where(share > 0.2, share, 0) * self.thickness[:, None, None]
        faces = np.stack([np.minimum(cells, np.roll(cells, -1, axis)) for axis in (2, 1)], axis=1)
        self.grid = OceanGrid(self._plane(), depth, cells, faces)

    def _plane(self) -> CellGrid:
        step, one = self.lat[1] - self.lat[0], np.ones((len(self.lat), len(self.lon)))
        dy, around = RADIUS * np.radians(step) * one, 2 * np.pi * RADIUS / len(self.lon) * one
        dx, along = (around * np.cos(np.radians(self.lat + shift))[:, None] for shift in (0, step / 2))
        return CellGrid(np.array([dx, dy]), np.array([dy, along]), dx * dy, (False, True))

    def _refined(self, run: Run, values: Array) -> Array:
        """Each level is filled over land first."""
        field = run.grid.as_field(values)
        for level in field:
            level[:] = level[tuple(ndimage.distance_transform_edt(np.isnan(level), return_indices=True)[1])]
        lon, lat = field_of(run.ocean, "x", 0)[0], field_of(run.ocean, "y", 0)[:, 0]
        places = (
            np.interp(self.grid.depth, run.grid.depth, np.arange(len(field))),
            np.interp(self.lat, lat, np.arange(len(lat))),
            (self.lon - lon[0]) / 360 * len(lon),
        )
        return ndimage.map_coordinates(field, np.meshgrid(*places, indexing="ij"), order=1, mode="grid-wrap")

    def dataset(self, folder: Path) -> xr.Dataset:
        """In MITgcm's names. The mixed layer is 40 m deep at the equator, and 160 m at the walls."""
        grid, model = self.grid, CoarseModel.of(Run.read(folder, None), {})
        mixed = grid.wet & (grid.depth[:, None, None] < 40 + 120 * (self.lat[:, None] / EDGE) ** 2)
        weights, cells = mixed * grid.cell_thickness, ("Z", "YC", "XC")
        variables: dict[str, tuple[object, ...]] = {}
        for name, tracer, units in (("THETA", "temperature", "degC"), ("SALT", "salinity", "g/kg")):
            field = self._refined(model.run, model.mean.tracers[tracer])
            stirred = (weights * field).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
            variables[name] = cells, np.where(mixed, stirred, field) * grid.wet, {"units": units}

        given = model.mean.transport / model.run.grid.face_area
        parts = zip(grid.components, model.run.grid.components, strict=True)
        velocity = sum(
            own @ grid.in_cells(self._refined(model.run, coarse.T @ given)) for own, coarse in parts
        )
        flow = np.zeros(grid.open.shape)
        flow[grid.open] = velocity - divergent_part(grid, velocity * grid.face_area) / grid.face_area
        whole = self.thickness[:, None, None]
        for k, (speed, opening, dims) in enumerate(
            (("UVEL", "hFacW", ("Z", "YC", "XG")), ("VVEL", "hFacS", ("Z", "YG", "XC")))
        ):
            variables[speed] = dims, np.roll(flow[:, k], 1, 2 - k), {"units": "m/s"}
            variables[opening] = dims, np.roll(grid.face_thickness[:, k] / whole, 1, 2 - k)
        variables |= {
            "hFacC": (cells, grid.cell_thickness / whole),
            "drF": ("Z", self.thickness, {"units": "m"}),
        }

        axes = {"Z": ("Z", -grid.depth, {"units": "m", "positive": "up"})}
        for letter, line, units in (("X", self.lon, "degrees_east"), ("Y", self.lat, "degrees_north")):
            axes[f"{letter}C"] = f"{letter}C", line, {"units": units, "axis": letter}
            shifted = {"units": units, "axis": letter, "c_grid_axis_shift": -0.5}
            axes[f"{letter}G"] = f"{letter}G", line - (line[1] - line[0]) / 2, shifted  # type: ignore[assignment]
        return xr.Dataset(variables, axes, {"source": "MITgcm", "periodic": "x"})
