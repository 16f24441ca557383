"""A run of MOM6, from its parameter files. Each default is that of the parameter's get_param."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.types import Array
from ..setup import Geometry, SavedKappa, Setting
from .folder import Mom6Folder

_SCALES_KAPPA = "RESOLN_SCALED_KHTH DEPTH_SCALED_KHTH KHTH_USE_EBT_STRUCT KHTH_USE_SQG_STRUCT USE_QG_LEITH_GM"
"""src/parameterizations/lateral/MOM_thickness_diffuse.F90."""
_LEFT_OUT = (
    "SMAGORINSKY_KH SMAGORINSKY_AH LEITH_KH LEITH_AH USE_KPP ENERGETICS_SFC_PBL USE_JACKSON_PARAM "
    "MIXEDLAYER_RESTRAT KHTH_USE_FGNV_STREAMFUNCTION INT_TIDE_DISSIPATION"
)


class MOM6Setup(Mom6Folder):
    reads_a_map = True
    coefficients = ("gm",)

    @property
    def has_seasons(self) -> bool | None:
        """Only the solo driver says: config_src/drivers/solo_driver/MOM_surface_forcing.F90."""
        given = self._parameters
        switches = {"WIND_CONFIG": "VARIABLE_WINDS", "BUOY_CONFIG": "VARIABLE_BUOYFORCE"}
        if not any(name in given for name in switches):
            return None
        return any(
            given.text(name) == "data_override" or (given.text(name) == "file" and given.flag(varies, True))
            for name, varies in switches.items()
        )

    def _number(self, name: str, default: float = 0.0) -> Setting:
        source = f"{name} in MOM_input" if name in self._parameters else f"the default of {name}"
        return Setting(self._parameters.number(name, default), source)

    def obstacles(self) -> Iterator[str]:
        if self._parameters.number("OBC_NUMBER_OF_SEGMENTS"):
            yield "it has open boundaries (OBC_NUMBER_OF_SEGMENTS)"

    def varying_kappa(self) -> Iterator[str]:
        given = self._parameters
        yield from filter(given.number, ["KHTH_SLOPE_CFF", "KH_ETA_CONST", "KH_ETA_VEL_SCALE"])
        yield from filter(given.flag, _SCALES_KAPPA.split())
        if given.flag("USE_MEKE") and (given.number("MEKE_KHTH_FAC") or given.flag("MEKE_GEOMETRIC")):
            yield "USE_MEKE"

    def left_out(self) -> Iterator[str]:
        return filter(self._parameters.flag, _LEFT_OUT.split())

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        if not given:
            return {}
        found = {
            "kappa_gm": self._kappa(geometry),
            "taper": Setting("mom6", "MOM6's own"),
            "max_slope": self._number("KHTH_SLOPE_MAX", 0.01),
            "time_step": self._number("DT_THERM" if "DT_THERM" in given else "DT"),
            "advection": Setting("third-order", "MOM6's upwind schemes"),
            "vertical_diffusivity": self._number("KD"),
        }
        if cap := given.number("KHTH_MAX"):
            found["kappa_cap"] = Setting(cap, "KHTH_MAX in MOM_input")
        # src/tracer/MOM_tracer_hor_diff.F90
        mixing, none = self._number("KHTR"), Setting(0.0, "USE_NEUTRAL_DIFFUSION in MOM_input")
        neutral = given.flag("USE_NEUTRAL_DIFFUSION")
        found["kappa_redi"], found["horizontal_diffusivity"] = (mixing, none) if neutral else (none, mixing)
        return found | self._momentum(geometry) | self._restoring(geometry)

    def _kappa(self, geometry: Geometry) -> Setting:
        given = self._parameters
        if not given.flag("THICKNESSDIFFUSE"):
            return Setting(0.0, "THICKNESSDIFFUSE in MOM_input")
        kappa = self._number("KHTH")
        if given.flag("READ_KHTH"):
            path = self._inputs / given.text("KHTH_FILE", "khth.nc")
            kappa = Setting(_read_map(path, given.text("KHTH_VARIABLE", "khth"), geometry), path.name)
        capped = np.minimum(kappa.value, given.number("KHTH_MAX") or np.inf)
        return Setting(np.maximum(capped, given.number("KHTH_MIN")), kappa.source)

    def saved_kappa(self, geometry: Geometry) -> dict[str, SavedKappa]:
        """Take κ at the surface, where no vertical structure acts. A face has the mean of two cells' κ."""
        ny, nx = geometry.y.shape
        for name in filter(self.output.variables.__contains__, ("KHTH_u1", "KHTH_u", "KHTH_t1", "KHTH_t")):
            saved = self.output.variables[name]
            if saved.ndim > 1 and saved.shape[-2] == ny and saved.shape[-1] in (nx, nx + 1):
                values = saved[
                    tuple(-int(str(dim).startswith("time")) for dim in saved.dims[:-2])
                ].to_numpy()[:, -nx:]
                return {"gm": SavedKappa(np.where(values > 0, values, np.nan), name, is_interpolated=True)}
        return {}

    def _momentum(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        found = {
            "no_slip": Setting(given.flag("NOSLIP"), "NOSLIP in MOM_input"),
            "vertical_viscosity": self._number("KV"),
        }
        for name, used, key, power in (  # src/parameterizations/lateral/MOM_hor_visc.F90
            ("viscosity", given.flag("LAPLACIAN"), "KH", 1),
            ("biharmonic_viscosity", given.flag("BIHARMONIC", True), "AH", 3),
        ):
            value = np.maximum(given.number(key), given.number(f"{key}_VEL_SCALE") * geometry.spacing**power)
            found[name] = Setting(value if used else 0.0, f"{key} and {key}_VEL_SCALE in MOM_input")

        # src/parameterizations/vertical/MOM_set_viscosity.F90
        drag = given.number("CDRAG", 0.003) if given.flag("BOTTOMDRAGLAW", True) else 0.0
        found["bottom_drag"] = Setting(
            drag * given.number("DRAG_BG_VEL"), "CDRAG and DRAG_BG_VEL in MOM_input"
        )
        found["quadratic_drag"] = Setting(0.0 if given.flag("LINEAR_DRAG") else drag, "CDRAG in MOM_input")

        return found | self.rotation(geometry.spherical)

    def rotation(self, spherical: bool) -> dict[str, Setting]:
        """src/initialization/MOM_shared_initialization.F90."""
        given = self._parameters
        kind = given.text("ROTATION", "2omegasinlat")
        if given and kind == "2omegasinlat":
            return {"rotation_rate": self._number("OMEGA", 7.2921e-5)}
        if kind not in ("beta", "betaplane"):
            return {}
        metres = {"k": 1e3, "m": 1.0}.get(given.text("AXIS_UNITS", "degrees")[:1], 111.2e3)
        origin = given.number("BETA") * given.number("BETA_LAT_REF") * metres
        return {"f0": Setting(given.number("F_0") - origin, "F_0 in MOM_input"), "beta": self._number("BETA")}

    def _restoring(self, geometry: Geometry) -> dict[str, Setting]:
        """FLUXCONST is in m/day: config_src/drivers/solo_driver/MOM_surface_forcing.F90."""
        given, found = self._parameters, {}
        for name, key in (("sst_restoring", "FLUXCONST_T"), ("sss_restoring", "FLUXCONST_S")):
            piston = given.number(key, given.number("FLUXCONST")) / 86400
            if given.flag("RESTOREBUOY") and piston:
                found[name] = Setting(geometry.thickness[0].item() / piston, "FLUXCONST in MOM_input")
            elif given.text("BUOY_CONFIG").lower() in ("zero", "none"):
                found[name] = Setting(0.0, "BUOY_CONFIG in MOM_input")

        path = self._inputs / given.text(
            "SPONGE_DAMPING_FILE"
        )  # src/initialization/MOM_state_initialization.F90
        if not given.flag("SPONGE"):
            sponge = Setting(0.0, "SPONGE in MOM_input")
        elif given.text("SPONGE_CONFIG", "file") == "file" and path.is_file():
            sponge = Setting(_read_map(path, given.text("SPONGE_IDAMP_VAR", "Idamp"), geometry), path.name)
        else:
            sponge = Setting(None, "SPONGE is on in MOM_input, and its rates are not in the folder")
        return found | {"temperature_sponge": sponge, "salinity_sponge": sponge}


def _read_map(path: Path, name: str, geometry: Geometry) -> Array:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False) as file:
            values = file[name].to_numpy().squeeze()
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"cannot read {name} from {path}, which MOM_input names. Copy it from the run."
        ) from error
    if values.shape != geometry.y.shape:
        raise InputError(f"{name} in {path} has the shape {values.shape}, and the grid {geometry.y.shape}.")
    return values
