"""POP. Its velocities lie on a B-grid's corners, but its fluxes on faces. Paths are in the source of POP2."""

from __future__ import annotations

import re
from typing import ClassVar

import numpy as np
import xarray as xr

from .._support.lazy import formula
from .._support.types import Array
from .base import Model, Tracer
from .output import said


def _thickness(floor: Array, centre: Array, dz: Array) -> Array:
    """Return what the sea floor leaves of a level. Single precision must not leave a sliver."""
    above = floor - (centre - dz / 2)
    return np.where(above > 1e-3 * dz, np.minimum(above, dz), 0.0)


def _times_volume(tendency: Array, area: Array, thickness: Array) -> Array:
    return tendency * area * thickness


def _at_corner(speed: Array, length: Array, thickness: Array) -> Array:
    """Return the transport at the corners. Those that touch land have no flow."""
    return np.nan_to_num(speed * length * thickness)


def _mean(first: Array, second: Array) -> Array:
    return (first + second) / 2


class POP(Model):
    name = "pop"
    marks = "[TU]L(ONG|AT)|KM[TU]|HT[EN]|TAREA|z_t|UET|VNT"
    names: ClassVar = {  # source/grid.F90
        "x,y": "TLONG,TLAT",
        "u,v": "UTE,VTN UVEL,VVEL",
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
    levels = "depth"
    faces = "east-north"
    placed = r"HT[EN]|HU[SW]|UTE|VTN|\w+_volume"
    integrated = r"UTE|VTN|\w+_volume"

    def on_corners(self, name: str, variable: xr.Variable) -> bool:
        """Tell whether a variable is displaced along x and y: grid_loc's second and third digits are 2."""
        return said(variable, "grid_loc")[1:3] == "22" or name in ("UVEL", "VVEL")

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        """Derive the transports. Fluxes are saved for each unit of a cell's volume: source/advection.F90."""
        own, found = output.variables, dict[str, xr.Variable]()
        if "z_t" not in own or "dz" not in own or (dz := own["dz"]).dims != ("z_t",):
            return {}

        def thickness(floor: str) -> xr.Variable:
            """With partial bottom cells, HT and HU end inside a level: source/grid.F90."""
            return formula(_thickness, own[floor], own["z_t"], dz, units="cm") if floor in own else dz

        if "HT" in own:
            found["DZT"] = thickness("HT")
        if "KMT" in own and np.allclose(np.cumsum(dz.values) - dz.values / 2, own["z_t"].values, rtol=1e-3):
            found["wet_levels"] = formula(
                np.greater_equal, own["KMT"], xr.Variable("z_t", np.arange(1, dz.size + 1))
            )
        for name, flux in own.items():
            if "TAREA" in own and re.fullmatch(r"(UE|VN)([TS]|_\w+)", str(name)) and "z_t" in flux.dims:
                parts = flux, own["TAREA"], thickness("HT")
                found[f"{name}_volume"] = formula(_times_volume, *parts, units=f"({said(flux, 'units')}) cm3")
        for name, speed, length, dim in (("UTE", "UVEL", "DYU", "nlat"), ("VTN", "VVEL", "DXU", "nlon")):
            if speed in own and length in own and dim in own[length].dims:
                corners = formula(_at_corner, own[speed], own[length], thickness("HU"))
                # Before the first corner comes the last: land in the south, and the seam in the west.
                before = corners.isel({dim: np.arange(corners.sizes[dim]) - 1})
                found[name] = formula(_mean, corners, before, units="cm3 s-1")
        return found
