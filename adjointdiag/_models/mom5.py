"""MOM5. Its velocities lie on a B-grid's corners, but its transports on faces. Paths are in src/mom5."""

from __future__ import annotations

from typing import ClassVar

import xarray as xr

from .base import Model, Tracer
from .catalogue import Catalogue
from .lazy import on_dims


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
    faces = "east-north"
    placed = r"\w+_on_faces"
    integrated = r"t[xy]_trans|\w+_[xy]flux_adv"
    labelled_exactly = "salt_[xy]flux_adv"  # in kg of salt: ocean_tracers/ocean_tempsalt.F90

    def derive(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        """The faces' lengths are saved on the cells' dimensions: ocean_core/ocean_grids.F90."""
        own = data.variables
        found: dict[str, xr.Variable] = {}
        if {"dyte", "dxtn"} <= own.keys():
            found["dyte_on_faces"] = on_dims(own["dyte"], xt_ocean="xu_ocean")
            found["dxtn_on_faces"] = on_dims(own["dxtn"], yt_ocean="yu_ocean")
        return found

    def vertical_kind(self, files: Catalogue) -> str | None:
        return "depth" if "st_ocean" in files else None

    def quantity(self, files: Catalogue, usual: str) -> str:
        """temp is whichever temperature the run steps forward: ocean_tracers/ocean_tempsalt.F90."""
        conservative = "temp" in files and "conservative" in files["temp"].attribute("long_name").lower()
        return usual.replace("potential", "conservative") if conservative else usual
