"""MOM5. Its velocities lie on a B-grid's corners, but its transports on faces. Paths are in src/mom5."""

from __future__ import annotations

from typing import ClassVar

import xarray as xr

from .._support.lazy import renamed
from .base import Model, Tracer
from .output import said


class MOM5(Model):
    name = "mom5"
    marks = r"[xy][tu]_ocean|st_ocean|t[xy]_trans|\w+_[xy]flux_adv|geol(on|at)_t"
    names: ClassVar = {
        "x,y": "geolon_t,geolat_t",
        "u,v": "tx_trans,ty_trans",  # ocean_diag/ocean_adv_vel_diag.F90
        "face_width_x,face_width_y": "dyte_on_faces,dxtn_on_faces",
        "cell_area": "area_t",
        "cell_thickness": "dzt",
    }
    tracers = (Tracer("temp", "potential temperature"), Tracer("salt", "practical salinity"))
    totals = "{}_xflux_adv,{}_yflux_adv"  # ocean_tracers/ocean_tracer_advect.F90
    ignored_names = "u|v"
    levels = "depth"
    faces = "east-north"
    placed = r"\w+_on_faces"
    integrated = r"t[xy]_trans|\w+_[xy]flux_adv"
    labelled_exactly = "salt_[xy]flux_adv"  # in kg of salt: ocean_tracers/ocean_tempsalt.F90

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        """Place the faces' lengths, which are saved on the cells' dimensions: ocean_core/ocean_grids.F90."""
        own = output.variables
        found: dict[str, xr.Variable] = {}
        if {"dyte", "dxtn"} <= own.keys():
            found["dyte_on_faces"] = renamed(own["dyte"], {"xt_ocean": "xu_ocean"})
            found["dxtn_on_faces"] = renamed(own["dxtn"], {"yt_ocean": "yu_ocean"})
        return found

    def quantity(self, output: xr.Dataset, usual: str) -> str:
        """Say which temperature the run steps forward as temp: ocean_tracers/ocean_tempsalt.F90."""
        title = said(output.variables["temp"], "long_name").lower() if "temp" in output.variables else ""
        return usual.replace("potential", "conservative") if "conservative" in title else usual
