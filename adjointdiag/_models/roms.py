"""ROMS and CROCO, whose levels follow the terrain. Paths are in the source of ROMS."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import xarray as xr

from .._support.lazy import formula, renamed
from .._support.types import Array
from .base import Model, Tracer
from .output import first, number, said


def _spacing(before: Array, after: Array) -> Array:
    return 2 / (before + after)


def _area(pm: Array, pn: Array) -> Array:
    return 1 / (pm * pn)


def _under_ice(h: Array, draft: Array) -> Array:
    return h - np.abs(np.nan_to_num(draft))


def _first_transform(zeta: Array, ds: Array, dc: Array, h: Array, hc: Array) -> Array:
    return (hc * (ds - dc) + h * dc) * (1 + zeta / h)


def _second_transform(zeta: Array, ds: Array, dc: Array, h: Array, hc: Array) -> Array:
    return (hc * ds + h * dc) * (zeta + h) / (hc + h)


class ROMS(Model):
    name = "roms"
    marks = r"(xi|eta)_(rho|u|v)|s_(rho|w)|(mask|lon|lat)_rho|Huon\w*|Hvom\w*|p[mn]"
    names: ClassVar = {  # ROMS/External/varinfo.yaml
        "x,y": "lon_rho,lat_rho x_rho,y_rho",
        "u,v": "Huon,Hvom",
        "mask": "mask_rho",
        "spacing_x,spacing_y": "om_u,on_v",
        "face_width_x,face_width_y": "on_u,om_v",
        "cell_area": "omn",
        "cell_thickness": "Hz",
        "face_mask_x,face_mask_y": "mask_u,mask_v",
    }
    tracers = (Tracer("temp", "potential temperature"), Tracer("salt", "practical salinity"))
    totals = "Huon_{},Hvom_{} u_{},v_{}"  # ROMS/Nonlinear/set_avg.F
    levels = "terrain"
    faces = "east-north"
    placed = "xi_u|eta_v"
    integrated = r"Huon\w*|Hvom\w*"
    ghost_cells = True

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        return _metrics(output) | _thickness(output)


def _metrics(output: xr.Dataset) -> dict[str, xr.Variable]:
    """Work out the metrics as in ROMS/Utility/metrics.F."""
    own = output.variables
    if not ({"pm", "pn"} <= own.keys() and {"xi_rho", "eta_rho"} <= {*own["pm"].dims}):
        return {}
    found = {"omn": formula(_area, own["pm"], own["pn"], units="m2")}
    for point, along in (("u", "xi"), ("v", "eta")):
        dim = f"{along}_rho"
        for letter in "mn":
            sides = [own[f"p{letter}"].isel({dim: part}) for part in (slice(-1), slice(1, None))]
            sides = [renamed(side, {dim: f"{along}_between"}) for side in sides]
            found[f"o{letter}_{point}"] = formula(_spacing, *sides, units="m")
    return found


def _thickness(output: xr.Dataset) -> dict[str, xr.Variable]:
    """Work out the thickness as in ROMS/Nonlinear/set_depth.F."""
    floor, critical = first(output, "h"), number(output, "hc")
    transform = number(output, "Vtransform") or {"NEW": 2}.get(said(output, "VertCoordType"))
    if "s_rho" not in output.sizes or floor is None or critical is None or transform not in (1, 2):
        return {}
    if (steps := _steps(output)) is None:
        return {}
    if (draft := first(output, "zice")) is not None:
        floor = formula(_under_ice, floor, draft)
    surface = output.variables["zeta"] if "zeta" in output.variables else formula(np.zeros_like, floor)
    inputs = surface, *(xr.Variable("s_rho", step) for step in steps), floor, xr.Variable((), critical)
    return {"Hz": formula(_first_transform if transform == 1 else _second_transform, *inputs, units="m")}


def _steps(output: xr.Dataset) -> tuple[Array, Array] | None:
    """Return the change across each level in s and in its stretching, which CROCO keeps as attributes."""
    count = output.sizes["s_rho"]
    centres = output.variables["s_rho"].to_numpy() if "s_rho" in output.variables else np.ones(count)
    if centres.max() > 0:  # they are only numbered
        centres = (np.arange(count) + 0.5) / count - 1
    as_variables = first(output, "sc_w", "s_w"), first(output, "Cs_w")
    for edges, stretched in (as_variables, (output.attrs.get("sc_w"), output.attrs.get("Cs_w"))):
        if (
            edges is None
            or stretched is None
            or not np.shape(edges) == np.shape(stretched) == (np.size(edges),)
        ):
            continue
        order = np.argsort(np.asarray(edges))
        s, curve = np.asarray(edges, float)[order], np.asarray(stretched, float)[order]
        above = np.clip(np.searchsorted(s, centres), 1, s.size - 1)
        if np.allclose((s[above] + s[above - 1]) / 2, centres, rtol=0, atol=1e-4):
            return np.diff(s)[above - 1], np.diff(curve)[above - 1]
    return None
