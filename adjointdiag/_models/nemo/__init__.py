"""NEMO, from version 3 to version 5. Paths are in the source of version 5."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import xarray as xr

from ..._grid.vertical import VerticalAxis
from ..._support.lazy import formula
from ..._support.types import Array
from ..base import Model, Tracer, under_teos10
from ..coefficient import Coefficient, netcdf_names, read_netcdf
from ..output import long_dims, number, said
from .folder import NemoNamelists, as_cells, mean_files, write_field
from .setup import NEMOSetup

_NOT_LINEAR, _DENSITY = ("lambda1", "lambda2", "mu1", "mu2", "nu"), 1026.0


def _between(top: Array, level: Array, bottom: Array) -> Array:
    return (top > 0) & (top <= level) & (level <= bottom)


def _with_partial_steps(bottom: Array, count: Array, level: Array, whole: Array) -> Array:
    return np.where((level == count) & (bottom > 0), bottom, whole)


class NEMO(Model):
    name = "nemo"
    marks = r"nav_l(on|at)\w*|time_counter|depth[tuv]|e[123][tuv](_0)?|glamt|tmask|[uvt]oce|vo(temper|zocrtx)"
    names: ClassVar = {  # cfgs/SHARED/field_def_nemo-oce.xml and src/OCE/DOM/domwri.F90
        "x,y": "glamt,gphit nav_lon,nav_lat nav_lon_grid_T,nav_lat_grid_T",
        "u,v": "uoce,voce vozocrtx,vomecrty u_masstr,v_masstr",
        "mask": "tmask wet_levels",
        "spacing_x,spacing_y": "e1u,e2v",
        "face_width_x,face_width_y": "e2u,e1v",
        "cell_area": "e1e2t",
        "coriolis": "ff_t",
        "cell_thickness": "e3t e3t_steps e3t_0 e3t_1d",
        "face_thickness_x,face_thickness_y": "e3u,e3v e3u_0,e3v_0",
        "face_mask_x,face_mask_y": "umask,vmask",
    }
    tracers = (
        Tracer("toce_con", "conservative temperature", "ut,vt"),
        Tracer("soce_abs", "absolute salinity", "us,vs"),
        Tracer("toce toce_pot votemper", "potential temperature", "ut,vt"),
        Tracer("soce soce_pra vosaline", "practical salinity", "us,vs"),
        Tracer("sosstsst sosaline", "surface"),
    )
    levels = "depth"
    faces = "east-north"
    placed = r"e[123][uv](_0)?|[uv]mask|depth[uv]|[xy]_grid_[uv]\w*"
    staggered = "[uv](o|oce|t|s)|vozocrtx|vomecrty"
    integrated = "[uv]_masstr|[uv]ocetr_eff"  # src/OCE/DIA/diawri.F90
    setup = NEMOSetup

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        own = output.variables
        found: dict[str, xr.Variable] = {}
        if {"e1t", "e2t"} <= own.keys():  # src/OCE/DOM/domhgr.F90
            found["e1e2t"] = formula(np.multiply, own["e1t"], own["e2t"], units="m2")
        profile = next((own[name] for name in ("gdept_1d", "e3t_1d", "nav_lev") if name in own), None)
        if profile is None:
            return found
        dim, count = str(profile.dims[-1]), profile.shape[-1]
        if {"top_level", "bottom_level"} <= own.keys():  # domain_cfg has no mask: src/OCE/DOM/dommsk.F90
            levels = xr.Variable(dim, np.arange(1, count + 1))
            found["wet_levels"] = formula(_between, own["top_level"], levels, own["bottom_level"])
        # Version 3 may give only the thickness of the bottom cell. Up to 3.4, e3t_0 is the profile.
        whole = own.get("e3t_0", own.get("e3t_1d"))
        if {"e3t_ps", "mbathy"} <= own.keys() and whole is not None and len(long_dims(whole)) == 1:
            levels = xr.Variable(whole.dims[-1], np.arange(1, count + 1))
            parts = own["e3t_ps"], own["mbathy"], levels, whole
            found["e3t_steps"] = formula(_with_partial_steps, *parts, units="m")
        for name in ("gdept_1d", "nav_lev"):  # the grid's files do not say that these are depths
            if name in own and (np.diff(depths := own[name].to_numpy().ravel()[-count:]) != 1).any():
                return found | {dim: xr.Variable(dim, depths, {"units": "m", "positive": "down"})}
        return found

    def kind_of_levels(self, output: xr.Dataset, levels: VerticalAxis) -> str:
        return "terrain" if said(output, "vertcoord") == "sco" or number(output, "ln_sco") else "depth"

    def mean_files(self, folder: Path, as_state: bool) -> list[Path]:
        return mean_files(folder)

    def is_run_folder(self, folder: Path) -> bool:
        return bool(NemoNamelists(folder))

    def settings_files(self, output: xr.Dataset) -> list[Path]:
        return NemoNamelists(output.encoding["folder"]).paths

    def equation_of_state(self, output: xr.Dataset) -> str:
        """Name the equation of state. Version 3.6 has the number nn_eos in place of three switches."""
        get = partial(NemoNamelists(output.encoding["folder"]).get, "nameos")
        by_number = {-1: "TEOS10", 0: "EOS80", 1: "SEOS"}.get(get("nn_eos", None), "")
        return next((name for name in ("TEOS10", "EOS80", "SEOS") if get(f"ln_{name}", False)), by_number)

    def constants(self, output: xr.Dataset) -> dict[str, float]:
        """Read α and β of the simplified equation, if its other terms are off. Only α/β matters."""
        get = partial(NemoNamelists(output.encoding["folder"]).get, "nameos")
        if self.equation_of_state(output) != "SEOS" or any(get(f"rn_{name}", 1.0) for name in _NOT_LINEAR):
            return {}
        alpha, beta = get("rn_a0", 0.1655), get("rn_b0", 0.76554)
        return {"thermal_expansion": alpha / _DENSITY, "haline_contraction": beta / _DENSITY}

    def quantity(self, output: xr.Dataset, usual: str) -> str:
        return under_teos10(usual) if self.equation_of_state(output) == "TEOS10" else usual

    def wraps(self, output: xr.Dataset) -> dict[str, int]:
        """Read the topology. Until 4.0 one number told it, and files kept a halo: src/OCE/DOM/domain.F90."""
        if said(output, "iperio"):
            return {axis: 0 for axis, key in (("x", "iperio"), ("y", "jperio")) if number(output, key) == 1}
        code = number(output, "jperio")
        return {axis: 2 for axis, codes in (("x", (1, 4, 6, 7)), ("y", (2, 7))) if code in codes}

    def doubts(self, output: xr.Dataset, roles: Mapping[str, str]) -> Iterator[str]:
        if roles.get("u", "").lower() == "uocetr_eff" and roles.get("uq", "").lower() in ("ut", "us"):
            yield (  # src/OCE/TRA/traadv.F90
                f"uocetr_eff includes the parameterised flows, and {roles['uq']} does not. Add --var u=uoce "
                "--var v=voce."
            )

    def write_kappa(self, field: Coefficient, scheme: str, folder: Path) -> tuple[Path, str]:
        path, group, settings = write_field(field, scheme, folder)
        needs = (
            "It needs ln_traldf_lap, and ln_traldf_iso or ln_traldf_triad, under &namtra_ldf. Slopes are "
            "limited to rn_slpmax, 0.01 by default."
        )
        if scheme == "redi":
            settings = {"ln_traldf_lap": ".true.", "ln_traldf_iso": ".true."} | settings
            needs = (
                "That direction is Redi's, with slopes limited to rn_slpmax. To mix along the levels, as a "
                "tracer's κ was fitted, set ln_traldf_lev in its place."
            )
        lines = [
            f"It holds {' and '.join(sorted(netcdf_names(path)))} on {field.size_in(3 - field.flat)} "
            "points, which must be the size of domain_cfg.nc. Put it in the run folder. No build option is "
            "needed. In namelist_cfg:",
            f"&{group}",
            *(f"   {key} = {value}" for key, value in settings.items()),
            "/",
            needs,
        ]
        return path, "\n".join(lines)

    def wrote_kappa(self, path: Path) -> bool:
        return netcdf_names(path) in ({"aeiu", "aeiv"}, {"ahtu_3D", "ahtv_3D"}, {"ahtu_2D", "ahtv_2D"})

    def read_exported(self, path: Path, shape: tuple[int, ...]) -> Array:
        return as_cells(*read_netcdf(path, shape))
