"""ROMS and CROCO, whose levels follow the terrain. Paths are in the source of ROMS."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import xarray as xr

from .._support.types import Array
from .base import Model, Tracer
from .catalogue import Catalogue
from .lazy import formula, on_dims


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
    ignored_names = "h"  # the sea floor
    faces = "east-north"
    placed = "xi_u|eta_v"
    integrated = r"Huon\w*|Hvom\w*"
    ghost_cells = True

    def derive(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        return self._metrics(data, files) | self._thickness(data, files)

    def _metrics(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        """As in ROMS/Utility/metrics.F."""
        own = data.variables
        if not ({"pm", "pn"} <= own.keys() and {"xi_rho", "eta_rho"} == {*own["pm"].dims}):
            return {}
        found = formula("omn", "m2", _area, own["pm"], own["pn"])
        for point, along in (("u", "xi"), ("v", "eta")):
            dim = f"{along}_rho"
            for letter in "mn":
                sides = [own[f"p{letter}"].isel({dim: part}) for part in (slice(-1), slice(1, None))]
                sides = [on_dims(side, **{dim: f"{along}_between"}) for side in sides]
                found |= formula(f"o{letter}_{point}", "m", _spacing, *sides)
        return found

    def _thickness(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        """As in ROMS/Nonlinear/set_depth.F."""
        floor, critical = files.first("h"), files.number("hc")
        transform = files.number("Vtransform") or {"NEW": 2}.get(files.attribute("vertcoordtype"))
        if "s_rho" not in data.sizes or floor is None or critical is None or transform not in (1, 2):
            return {}
        if "Hz" in data.variables or ("zeta" not in data.variables and "zeta" in files):
            return {}
        if (steps := _steps(data, files)) is None:
            return {}
        if (draft := files.first("zice")) is not None:
            floor = formula("", "m", _under_ice, floor, draft).get("", floor)
        surface = data.variables.get("zeta", xr.Variable((), 0.0))
        function = _first_transform if transform == 1 else _second_transform
        inputs = surface, *(xr.Variable("s_rho", step) for step in steps), floor, xr.Variable((), critical)
        return formula("Hz", "m", function, *inputs, times_of="zeta" if surface.ndim else None)

    def vertical_kind(self, files: Catalogue) -> str | None:
        return (
            "terrain"
            if any("s_rho" in data.variables or "s_rho" in data.sizes for _, data in files.files)
            else None
        )


def _steps(data: xr.Dataset, files: Catalogue) -> tuple[Array, Array] | None:
    """The change across each level in s and in its stretching, which CROCO also keeps as attributes."""
    count = data.sizes["s_rho"]
    centres = data.variables["s_rho"].to_numpy() if "s_rho" in data.variables else np.ones(count)
    if centres.max() > 0:  # they are only numbered
        centres = (np.arange(count) + 0.5) / count - 1
    for edges, stretched in (
        (files.first("sc_w", "s_w"), files.first("Cs_w")),
        (data.attrs.get("sc_w"), data.attrs.get("Cs_w")),
    ):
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
