"""MOM6, on its own layers or remapped to levels. Paths are in the model's source."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np
import xarray as xr

from ..._grid.vertical import VerticalAxis
from ..._support.errors import InputError
from ..._support.lazy import formula
from ..._support.types import Array
from ..base import Model, Slope, Tracer
from ..coefficient import Coefficient, netcdf_names, read_netcdf
from ..output import first
from .folder import READ_KHTH, write_khth
from .parameters import Parameters, mean_files, parameter_files
from .setup import MOM6Setup

_ADVECTED = {"t_adx": ("contemp", "bigthetao"), "s_adx": ("abssalt", "absso")}
"""What the totals carry in a run with USE_CONTEMP_ABSSAL, whatever their units say: src/core/MOM.F90."""
_TITLES = {"SIGMA": "Layer sigma"} | dict.fromkeys(("HYCOM1", "HYBGEN", "ADAPTIVE"), "Layer hybrid")
"""The title of the layers, for each REGRIDDING_COORDINATE_MODE that is not flat or isopycnal."""


class MOM6(Model):
    name = "mom6"
    marks = r"[xy][hq]|z_?[li]|l(on|at)[hq]|d[xy]C[uv]o?|geolon(_[uv])?|\w+_ad[xy]|[uv]h|wet_[uv]"
    names: ClassVar = {  # MOM_diagnostics.F90 and MOM_shared_initialization.F90
        "x,y": "geolon,geolat",
        "u,v": "uo,vo umo,vmo uh,vh",
        "uu,vv": "usq,vsq",
        "transport_x,transport_y": "uh,vh",
        "stream_x,stream_y": "minus_GM_sfn_x,minus_GM_sfn_y",
        "mask": "wet",
        "spacing_x,spacing_y": "dxCu,dyCv",
        "face_width_x,face_width_y": "dyCuo,dxCvo dyCu,dxCv",
        "cell_area": "areacello Ah",
        "cell_thickness": "thkcello h volcello_per_area",
        "face_mask_x,face_mask_y": "wet_u,wet_v",
        "reference_density": "Rho_0 rhozero",
        "heat_capacity": "C_p cpocean",
    }
    tracers = (
        Tracer("contemp bigthetao", "conservative temperature", "T_adx,T_ady"),
        Tracer("temp thetao T", "potential temperature", "T_adx,T_ady"),
        Tracer("abssalt absso", "absolute salinity", "S_adx,S_ady"),
        Tracer("salt so S", "practical salinity", "S_adx,S_ady"),
    )
    totals = "{}_adx,{}_ady"  # src/tracer/MOM_tracer_registry.F90
    faces = "east-north"
    placed = "d[xy]C[uv]o?|wet_[uv]"
    integrated = r"\w+_ad[xy]|[uv]mo|[uv]h"
    includes_gm = "[uv]mo"  # they come from uhtr, to which src/parameterizations/lateral adds its transports
    slope = Slope(by_thickness=True)  # src/parameterizations/lateral/MOM_thickness_diffuse.F90
    setup = MOM6Setup

    def mean_files(self, folder: Path, as_state: bool) -> list[Path]:
        return mean_files(folder, as_state)

    def is_run_folder(self, folder: Path) -> bool:
        return (folder / "diag_table").is_file() and bool(parameter_files(folder))

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        own = output.variables
        found: dict[str, xr.Variable] = {}
        if "volcello" in own and (area := first(output, "areacello")) is not None:
            found["volcello_per_area"] = formula(np.divide, own["volcello"], area, units="m")
        for name in own.keys() & {"GM_sfn_x", "GM_sfn_y"}:
            # It is −κ times the slope: src/parameterizations/lateral/MOM_thickness_diffuse.F90.
            units = own[name].attrs.get("units", "m3 s-1")
            found[f"minus_{name}"] = formula(np.negative, own[name], units=units)
        return found

    def kind_of_levels(self, output: xr.Dataset, levels: VerticalAxis) -> str | None:
        """Say how the layers move, whatever their nominal depths: src/ALE/MOM_regridding.F90."""
        title = "" if levels.coordinate is None else str(levels.coordinate.attrs.get("long_name", ""))
        mode = Parameters(self.settings_files(output)).text("REGRIDDING_COORDINATE_MODE").upper()
        if not title and levels.name == "zl":
            title = _TITLES.get(mode, "")
        if re.fullmatch("Layer sigma", title):
            return "terrain"
        return "hybrid" if re.fullmatch(r"Layer (z-rho|hybrid|adaptive|.*/sigma)", title) else None

    def settings_files(self, output: xr.Dataset) -> list[Path]:
        return parameter_files(output.encoding["folder"])

    def equation_of_state(self, output: xr.Dataset) -> str:
        return Parameters(self.settings_files(output)).text("EQN_OF_STATE").upper()

    def wraps(self, output: xr.Dataset) -> dict[str, int]:
        """Wrap as src/framework/MOM_domains.F90 does, unless the files were cut from the model's grid."""
        given, found = Parameters(self.settings_files(output)), {}
        for axis, size, default in (("x", "NIGLOBAL", True), ("y", "NJGLOBAL", False)):
            line = first(output, f"{axis}h")
            whole = line is not None and line.size == given.number(size)
            if whole and given.flag(f"REENTRANT_{axis.upper()}", default):
                found[axis] = 0
        return found

    def constants(self, output: xr.Dataset) -> dict[str, float]:
        """Read the coefficients of a linear density, as src/equation_of_state/MOM_EOS.F90 does."""
        given = Parameters(self.settings_files(output))
        if given.text("EQN_OF_STATE").upper() != "LINEAR":
            return {}
        density = given.number("RHO_0", 1035.0)
        return {
            "thermal_expansion": -given.number("DRHO_DT", -0.2) / density,
            "haline_contraction": given.number("DRHO_DS", 0.8) / density,
        }

    def edges(self, output: xr.Dataset) -> str | None:
        """Open boundaries need symmetric memory, which saves every face: src/core/MOM_open_boundary.F90."""
        return "closed" if {"xq", "lonq"} & output.variables.keys() else None

    def mismatch(self, output: xr.Dataset, roles: Mapping[str, str], named: Collection[str]) -> str:
        total, tracer, flow = (roles.get(role, "") for role in ("uq", "q", "u"))
        given = Parameters(self.settings_files(output))
        schemes = any(map(given.flag, ("THICKNESSDIFFUSE", "MIXEDLAYER_RESTRAT")))
        has_schemes = schemes if given else "u" not in named
        if total.lower().endswith("_adx") and flow.lower() == "uh" and has_schemes:
            return (
                f"{total} includes the transports of GM and of mixed-layer restratification, and {flow} does "
                "not, so the fit would count them as eddies. Save umo and vmo or, if the run had neither "
                f"scheme, say so with --var u={flow} --var v={roles.get('v')}."
            )
        advected = _ADVECTED.get(total.lower(), ())
        teos10 = first(output, *(name for names in _ADVECTED.values() for name in names)) is not None
        if advected and teos10 and tracer.lower() not in advected:
            name = next((name for name in advected if name in output.variables), advected[0])
            return f"the run used TEOS-10, so {total} carries {name} and not {tracer}. Add --var q={name}."
        return ""

    def write_kappa(self, field: Coefficient, scheme: str, folder: Path) -> tuple[Path, str]:
        """Write one map at the h-points: src/parameterizations/lateral/MOM_thickness_diffuse.F90."""
        if scheme != "gm":
            raise InputError("MOM6 reads no tracer diffusivity from a file. Leave out --coefficient redi.")
        write_khth(field, path := folder / "khth.nc")
        content = f"It holds khth on {field.size_in(2)} h-points."
        if not field.flat:
            content += " MOM6 reads one map, so this is the mean of κ over each water column."
        lines = [
            content,
            "Put it in INPUTDIR. No build option is needed. In MOM_override:",
            *(f"#override {name} = {value}" for name, value in READ_KHTH.items()),
            "These still change κ, so check them in MOM_parameter_doc.all:",
            " KHTH_SLOPE_CFF, MEKE_KHTH_FAC, KH_ETA_CONST and KH_ETA_VEL_SCALE add to it;",
            " RESOLN_SCALED_KHTH and DEPTH_SCALED_KHTH scale it, and KHTH_SLOPE_MAX tapers it;",
            " KHTH_MIN, KHTH_MAX and KHTH_MAX_CFL bound it;",
            " KHTH_USE_EBT_STRUCT and KHTH_USE_SQG_STRUCT make it the value at the surface, which falls with "
            "depth;",
            " KHTH_USE_FGNV_STREAMFUNCTION smooths its streamfunction in the vertical.",
        ]
        return path, "\n".join(lines)

    def wrote_kappa(self, path: Path) -> bool:
        return netcdf_names(path) == {"khth"}

    def read_exported(self, path: Path, shape: tuple[int, ...]) -> Array:
        return read_netcdf(path, shape)[0]
