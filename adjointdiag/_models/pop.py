"""POP. Its velocities lie on a B-grid's corners, but its fluxes on faces. Paths are in the source of POP2."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr

from .._types import Array
from .base import Model, Tracer
from .lazy import formula

if TYPE_CHECKING:
    from .._reading.catalogue import Catalogue, Entry


def _times_volume(tendency: Array, area: Array, thickness: Array) -> Array:
    return tendency * area * thickness


def _through_face(speed: Array, length: Array, other_speed: Array, other_length: Array, dz: Array) -> Array:
    """Corners that touch land have no flow."""
    return (np.nan_to_num(speed * length) + np.nan_to_num(other_speed * other_length)) / 2 * dz


class POP(Model):
    name = "pop"
    marks = "[TU]L(ONG|AT)|KM[TU]|HT[EN]|TAREA|z_t|UET|VNT"
    names: ClassVar = {  # source/grid.F90
        "x,y": "TLONG,TLAT",
        "u,v": "UTE,VTN",
        "mask": "above_KMT",
        "face_width_x,face_width_y": "HTE,HTN",
        "cell_area": "TAREA",
        "cell_thickness": "dz",
    }
    tracers = (
        Tracer("TEMP", "potential temperature", "UET_volume,VNT_volume"),
        Tracer("SALT", "practical salinity", "UES_volume,VNS_volume"),
    )
    totals = "UE_{}_volume,VN_{}_volume"
    faces = "east-north"
    placed = r"HT[EN]|UTE|VTN|\w+_volume"
    integrated = r"UTE|VTN|\w+_volume"

    def on_corners(self, entry: Entry) -> bool:
        """The second and third digits of grid_loc are 2 for a variable that is displaced along x and y."""
        return entry.attribute("grid_loc")[1:3] == "22" or entry.name in ("UVEL", "VVEL")

    def derive(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        """The fluxes are saved for each unit of the cell's volume: source/advection.F90."""
        own, found = data.variables, {}
        area, dz = files.first("TAREA"), files.first("dz")
        if dz is None or dz.ndim != 1:
            return {}
        if "KMT" in own:
            levels = xr.Variable(dz.dims, np.arange(1, dz.size + 1))
            found |= formula("above_KMT", "1", np.less_equal, levels, own["KMT"])
        for name in map(str, own if area is not None else ()):
            if (
                re.fullmatch(r"(UE|VN)([TS]|_\w+)", name)
                and area is not None
                and dz.dims[0] in own[name].dims
            ):
                units = f"({own[name].attrs.get('units', '')}) cm3"
                found |= formula(f"{name}_volume", units, _times_volume, own[name], area, dz, times_of=name)
        for name, speed, length, dim in (("UTE", "UVEL", "DYU", "nlat"), ("VTN", "VVEL", "DXU", "nlon")):
            if speed in own and (lengths := files.first(length)) is not None and dim in lengths.dims:
                # The corner before the first is the last: land in the south, and across the seam in the west.
                before = {dim: np.arange(lengths.sizes[dim]) - 1}
                inputs = own[speed], lengths, own[speed].isel(before), lengths.isel(before), dz
                found |= formula(name, "cm3 s-1", _through_face, *inputs, times_of=speed)
        return found

    def vertical_kind(self, files: Catalogue) -> str:
        return "depth"
