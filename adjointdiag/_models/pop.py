"""POP. Its velocities lie on a B-grid's corners, but its fluxes on faces. Paths are in the source of POP2."""

from __future__ import annotations

import re
from typing import ClassVar

import numpy as np
import xarray as xr

from .._support.types import Array
from .base import Model, Tracer
from .catalogue import Catalogue, Entry
from .lazy import formula


def _thickness(floor: Array, centre: Array, dz: Array) -> Array:
    """What the sea floor leaves of a level. Single precision must not leave a sliver."""
    above = floor - (centre - dz / 2)
    return np.where(above > 1e-3 * dz, np.minimum(above, dz), 0.0)


def _times_volume(tendency: Array, area: Array, thickness: Array) -> Array:
    return tendency * area * thickness


def _at_corner(speed: Array, length: Array, thickness: Array) -> Array:
    """Corners that touch land have no flow."""
    return np.nan_to_num(speed * length * thickness)


def _mean(first: Array, second: Array) -> Array:
    return (first + second) / 2


class POP(Model):
    name = "pop"
    marks = "[TU]L(ONG|AT)|KM[TU]|HT[EN]|TAREA|z_t|UET|VNT"
    names: ClassVar = {  # source/grid.F90
        "x,y": "TLONG,TLAT",
        "u,v": "UTE,VTN",
        "mask": "wet_levels",
        "spacing_x,spacing_y": "HUS,HUW",
        "face_width_x,face_width_y": "HTE,HTN",
        "cell_area": "TAREA",
        "cell_thickness": "DZT dz",
    }
    tracers = (
        Tracer("TEMP", "potential temperature", "UET_volume,VNT_volume"),
        Tracer("SALT", "practical salinity", "UES_volume,VNS_volume"),
    )
    totals = "UE_{}_volume,VN_{}_volume"
    faces = "east-north"
    placed = r"HT[EN]|HU[SW]|UTE|VTN|\w+_volume"
    integrated = r"UTE|VTN|\w+_volume"

    def on_corners(self, entry: Entry) -> bool:
        """The second and third digits of grid_loc are 2 for a variable that is displaced along x and y."""
        return entry.attribute("grid_loc")[1:3] == "22" or entry.name in ("UVEL", "VVEL")

    def derive(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        """The fluxes are saved for each unit of the cell's volume: source/advection.F90."""
        own = data.variables
        found: dict[str, xr.Variable] = {}
        area, dz, centres = files.first("TAREA"), files.first("dz"), files.first("z_t")
        if dz is None or centres is None or dz.dims != ("z_t",):
            return {}

        def thickness(floor: str) -> xr.Variable:
            """With partial bottom cells, HT and HU end inside a level: source/grid.F90."""
            depth = files.first(floor)
            return dz if depth is None else formula("", "cm", _thickness, depth, centres, dz).get("", dz)

        if "HT" in own:
            found["DZT"] = thickness("HT")
        if "KMT" in own and np.allclose(
            np.cumsum(dz.to_numpy()) - dz.to_numpy() / 2, centres.to_numpy(), rtol=1e-3
        ):
            levels = xr.Variable(dz.dims, np.arange(1, dz.size + 1))
            found |= formula("wet_levels", "1", np.less_equal, levels, own["KMT"])
        for name in map(str, own):
            if area is not None and re.fullmatch(r"(UE|VN)([TS]|_\w+)", name) and "z_t" in own[name].dims:
                units, inputs = (
                    f"({own[name].attrs.get('units', '')}) cm3",
                    (own[name], area, thickness("HT")),
                )
                found |= formula(f"{name}_volume", units, _times_volume, *inputs, times_of=name)
        for name, speed, length, dim in (("UTE", "UVEL", "DYU", "nlat"), ("VTN", "VVEL", "DXU", "nlon")):
            if speed in own and (lengths := files.first(length)) is not None and dim in lengths.dims:
                for corners in formula("", "", _at_corner, own[speed], lengths, thickness("HU")).values():
                    # Before the first corner comes the last: land in the south, and the seam in the west.
                    before = corners.isel({dim: np.arange(corners.sizes[dim]) - 1})
                    found |= formula(name, "cm3 s-1", _mean, corners, before, times_of=speed)
        return found

    def vertical_kind(self, files: Catalogue) -> str:
        return "depth"
