"""Veros, whose files carry its settings. Paths are in the source of its package."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from .._support.types import Array
from .base import Model, Tracer, under_teos10
from .output import first, said
from .setup import Geometry, SavedKappa, Setting, Setup

_ACCOUNTED_FOR = (
    r"enable_((skew|neutral|hor)_diffusion|(hor|biharmonic|bottom|quadratic_bottom)_friction|hor_friction_cos_scaling"
    r"|noslip_lateral|superbee_advection|cyclic_x|streamfunction|conserve_energy|\w+plicit_vert_friction|eke\w*)"
)
"""The switches that are used, refused or harmless."""


def _settings(output: xr.Dataset) -> dict[str, Any]:
    """Read the settings, which io_tools/netcdf.py writes as JSON."""
    try:
        return dict(json.loads(said(output, "setup_settings")))
    except (TypeError, ValueError):
        return {}


class VerosSetup(Setup):
    """Its forcing is Python code, so restoring is for the user to give."""

    def schemes(self) -> Iterator[str]:
        return filter(_settings(self.output).get, ["enable_eke"])

    def left_out(self) -> Iterator[str]:
        switches = (name for name, on in _settings(self.output).items() if name.startswith("enable_") and on)
        return (name for name in switches if not re.fullmatch(_ACCOUNTED_FOR, name))

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        given = _settings(self.output)
        if not given:
            return {}

        def setting(name: str, switch: str = "", factor: Array | float = 1.0) -> Setting:
            used = not switch or given.get(f"enable_{switch}")
            return Setting(given.get(name, 0.0) * factor if used else 0.0, f"Veros's {name}")

        cosine = np.cos(np.radians(geometry.y)) if geometry.spherical else 1.0
        power = given.get("hor_friction_cosPower", 0) if given.get("enable_hor_friction_cos_scaling") else 0
        least = "min" if given.get("enable_tke") else "0"
        advection = "third-order" if given.get("enable_superbee_advection") else "centred"
        # core/friction.py, core/tke.py and core/isoneutral/isoneutral.py
        return self._adjustment_time(given.get("runlen")) | {
            "kappa_gm": setting("K_gm_0", "skew_diffusion"),
            "kappa_redi": setting("K_iso_0", "neutral_diffusion"),
            "taper": Setting("dm95", "Veros's own"),
            "max_slope": setting("iso_slopec"),
            "taper_width": setting("iso_dslope"),
            "viscosity": setting("A_h", "hor_friction", cosine**power),
            "biharmonic_viscosity": setting("A_hbi", "biharmonic_friction"),
            "vertical_viscosity": setting(f"kappaM_{least}"),
            "no_slip": Setting(bool(given.get("enable_noslip_lateral")), "Veros's enable_noslip_lateral"),
            "bottom_drag": setting("r_bot", "bottom_friction", geometry.thickness),
            "quadratic_drag": setting("r_quad_bot", "quadratic_bottom_friction"),
            "horizontal_diffusivity": setting("K_h", "hor_diffusion"),
            "vertical_diffusivity": setting(f"kappaH_{least}"),
            "convective_diffusivity": Setting(1.0, "Veros's own"),
            "advection": Setting(advection, "Veros's enable_superbee_advection"),
            "time_step": setting("dt_tracer"),
        }

    def experiment(self) -> dict[str, str]:
        unlike = r"K_(gm|iso)_0|runlen|identifier|description|restart_\w+|force_overwrite"
        return {key: str(own) for key, own in _settings(self.output).items() if not re.fullmatch(unlike, key)}

    def is_output(self, path: Path) -> bool:
        """Tell Veros's output, which it will not overwrite. By default that is named after the run."""
        named = path.name.startswith(said(self.output, "setup_identifier") or "/")
        return super().is_output(path) or (named and path.suffix in (".nc", ".h5"))

    def _adjustment_time(self, length: float | None) -> dict[str, Setting]:
        """Return the time from the start to the middle of the mean, which is stamped at its end."""
        clocks = (own.encoding["times"] for own in self.output.variables.values() if "times" in own.encoding)
        ends = next((clock.instants for clock in clocks if clock.instants is not None), None)
        if not length or ends is None:
            return {}
        span = ends[-1] - ends[-2] if len(ends) > 1 else min(ends[0], length)
        return {"adjustment_time": Setting(min(ends[-1], length) - span / 2, "Veros's runlen")}

    def saved_kappa(self, geometry: Geometry) -> dict[str, SavedKappa]:
        """Return the last mean of κ, moved from the top of each cell to its centre."""
        found = {}
        for scheme, name, switch in (("gm", "K_gm", "skew"), ("redi", "K_iso", "neutral")):
            is_used = _settings(self.output).get(f"enable_{switch}_diffusion", True)  # it is saved anyway
            if is_used and (saved := first(self.output, name)) is not None:
                on_top = saved[(-1,) * (saved.ndim - 3)].to_numpy()[::-1]
                below = np.concatenate([on_top[1:], on_top[-1:]])
                values = np.where(np.isnan(below), on_top, (on_top + below) / 2)
                found[scheme] = SavedKappa(values, f"{name} in the averages", is_interpolated=True)
        return found


class Veros(Model):
    name = "veros"
    marks = "[xy][tu]|z[tw]|tensor[12]|isle"
    names: ClassVar = {"x,y": "xt,yt", "cell_thickness": "dzt"}  # variables.py
    tracers = Tracer("temp", "potential temperature"), Tracer("salt", "practical salinity")
    setup = VerosSetup

    def mean_files(self, folder: Path, as_state: bool) -> list[Path]:
        return sorted(folder.glob("*.averages.nc"))  # diagnostics/averages.py

    def holds_means(self, file: xr.Dataset) -> bool:
        """Tell means from snapshots. Only snapshots hold the grid, unless the user asks for it."""
        name = file.encoding["file"]
        is_snapshot = "snapshot" in name or ("dzt" in file.variables and "averages" not in name)
        return "veros_version" in file.attrs and not is_snapshot

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        if {"zt", "zw"} <= output.variables.keys() and output.sizes["zt"] == output.sizes["zw"]:
            tops, deepest = output["zw"].to_numpy(), output["zt"].to_numpy()[0]
            if (np.diff(tops) > 0).all():  # the deepest point is midway in its cell: core/numerics.py
                thickness = np.diff(tops, prepend=2 * deepest - tops[0])
                return {"dzt": xr.Variable("zt", thickness, {"units": "m"})}
        return {}

    def wraps(self, output: xr.Dataset) -> dict[str, int]:
        return {"x": 0} if _settings(output).get("enable_cyclic_x") else {}

    def edges(self, output: xr.Dataset) -> str | None:
        return "closed" if self._is_whole(output) else None

    def walls(self, output: xr.Dataset) -> str:
        if not self._is_whole(output):
            return ""
        return "y" if self.wraps(output) else "xy"

    def _is_whole(self, output: xr.Dataset) -> bool:
        return all(output.sizes.get(f"{axis}t", 0) == _settings(output).get(f"n{axis}") for axis in "xy")

    def constants(self, output: xr.Dataset) -> dict[str, float]:
        """Return the coefficients of core/density/linear_eq.py, if the run uses it."""
        linear = _settings(output).get("eq_of_state_type") == 1
        return {"thermal_expansion": 1.67e-4, "haline_contraction": 0.78e-3} if linear else {}

    def quantity(self, output: xr.Dataset, usual: str) -> str:
        """Say which temperature and salinity the run steps, by the choice in core/density/get_rho.py."""
        return under_teos10(usual) if _settings(output).get("eq_of_state_type") == 5 else usual
