"""A run of MOM6, from its parameter files. Each default is that of the parameter's get_param."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.types import Array
from ..setup import BULK_FORMULAE, Geometry, Mixing, SavedKappa, Setting
from . import mixing
from .folder import SETS_NO_PHYSICS, Mom6Folder

_HARMLESS = {
    "the grid, which the output gives": (
        r"N[IJK](GLOBAL|HALO)?|REENTRANT_[XY]|TRIPOLAR_N|"
        r"(GRID|TOPO|COORD|CHANNEL)_(CONFIG|FILE|VAR\w*|LIST_FILE|EDITS_FILE)|(SOUTH|LEN)LAT|"
        r"(WEST|LEN)LON|M\w+IMUM_DEPTH|MASKING_DEPTH|AXIS_UNITS|RAD_EARTH|ANGSTROM|USE_REGRIDDING|"
        r"REGRID\w+|ALE_\w+|\w*REMAP\w+|BOUNDARY_EXTRAPOLATION|"
        r"M(AX|IN)\w*_(LAYER_THICKNESS|INT_DEPTH)_CONFIG|MIN_THICKNESS|INTERPOLATION_SCHEME"
    ),
    "the initial state": (
        r"(THICKNESS|TS|VELOCITY)_(CONFIG|FILE|PROFILE)|INIT_\w+|\w*Z_INIT\w+|ADJUST_THICKNESS|"
        r"[TS]_(REF|RANGE)|(TEMP|SALT)_(FILE|IC_VAR)"
    ),
    "forcing that does not depend on the state": (
        r"WIND_\w+|TAU[XY]_\w+|GUST\w+|VARIABLE_(WINDS|BUOYFORCE)|BUOY_CONFIG|SS[TS]_(NORTH|SOUTH)|"
        r"\w+_RESTORE_(FILE|VARIABLE)|SPONGE_(STATE_FILE|(ETA|PTEMP|SALT)_VAR)"
    ),
    "the density, which the reader takes up": (
        r"EQN_OF_STATE|D?RHO_\w+|C_P|G_EARTH|USE_CONTEMP_ABSSAL|ENABLE_THERMODYNAMICS|USE_EOS|P_REF"
    ),
    "how time is stepped": (
        r"DT\w*|BE(BT)?|GFS|SPLIT|\w*BT_\w+|\w+_FIRST|THERMO_SPANS_COUPLING|\w+_TOLERANCE|"
        r"MAX(VEL|TRUNC)|CFL_\w+|TIMEUNIT"
    ),
    "another discretisation of a term that we have": (
        r"BOUND_\w+|CORIOLIS_SCHEME|KE_SCHEME|RECONSTRUCT_FOR_PRESSURE|MASS_WEIGHT_\w+|"
        r"TRACER_ADVECTION_SCHEME|\w+_BUGS?|\w*ANSWER\w+|HBBL|BBL_THICK_MIN|USE_STORED_SLOPES|"
        r"USE_VARIABLE_MIXING"
    ),
}


class MOM6Setup(Mom6Folder):
    reads_a_map = limits_gms_flow = True  # src/parameterizations/lateral/MOM_thickness_diffuse.F90
    unreadable: ClassVar = {
        "redi": "MOM6 reads no Redi κ from a file, however it is built",
        "vertical": "MOM6 reads no vertical diffusivity from a file, however it is built",
    }

    @property
    def has_seasons(self) -> bool | None:
        """Tell whether the forcing varies. Only the solo driver's MOM_surface_forcing.F90 says."""
        given = self._parameters
        switches = {"WIND_CONFIG": "VARIABLE_WINDS", "BUOY_CONFIG": "VARIABLE_BUOYFORCE"}
        if not any(name in given for name in switches):
            return None
        return any(
            given.text(name) == "data_override" or (given.text(name) == "file" and given.flag(varies, True))
            for name, varies in switches.items()
        )

    def _number(self, name: str, default: float = 0.0) -> Setting:
        file = self._parameters.files.get(name)
        return Setting(
            self._parameters.number(name, default), f"{name} in {file}" if file else f"the default of {name}"
        )

    def obstacles(self) -> Iterator[str]:
        if self._parameters.number("OBC_NUMBER_OF_SEGMENTS"):
            yield "it has open boundaries (OBC_NUMBER_OF_SEGMENTS)"
        given = self._parameters  # VarMix_init, in MOM_lateral_mixing_coeffs.F90
        has_slopes = given.flag("USE_MEKE") or any(map(given.number, ("KHTH_SLOPE_CFF", "KHTR_SLOPE_CFF")))
        if given.flag("THICKNESSDIFFUSE") and given.flag("USE_STORED_SLOPES") and not has_slopes:
            yield "its GM does nothing, since MOM6 fills USE_STORED_SLOPES only for MEKE or Visbeck's scheme"

    def schemes(self) -> Iterator[str]:
        return iter([*mixing.gm_schemes(self._parameters), *mixing.redi_schemes(self._parameters)])

    def mixing(self, geometry: Geometry) -> Mixing:
        if not (self._parameters and self.folder):
            return Mixing({}, {})
        diagnosed = mixing.Diagnosed(self._parameters, self.folder, geometry)
        return diagnosed.mixing(self.settings(geometry), self._cap(geometry))

    def cannot_read(self, coefficient: str, program: Path | None = None) -> str:
        if coefficient == "gm" and self.folder and mixing.lacks_scale(self._parameters, self.folder):
            return "MOM6 would scale the field by a function that was not saved. Add Res_fn to diag_table"
        return super().cannot_read(coefficient, program)

    def left_out(self) -> Iterator[str]:
        """Name the parameters that the linear model ignores. MOM_input has them all in one group."""
        given = self._parameters
        harmless = re.compile("|".join([*_HARMLESS.values(), SETS_NO_PHYSICS.pattern]))
        used = given.asked - ({"USE_MEKE"} - {*self.schemes()})
        for name in given:
            is_off = re.fullmatch(r"\.?f(alse)?\.?|0*\.?0*([ed][-+]?\d+)?", given.text(name), re.IGNORECASE)
            if not (is_off or name in used or harmless.fullmatch(name)):
                yield name

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        if not given:
            return {}
        found = {
            "kappa_gm": self._kappa(geometry),
            "gm_form": Setting("by-thickness", "MOM6's own"),
            "taper": Setting("mom6", "MOM6's own"),
            "max_slope": self._number("KHTH_SLOPE_MAX", 0.01),
            "time_step": self._number("DT_THERM" if "DT_THERM" in given else "DT"),
            "advection": Setting("limited", "MOM6's own"),
            "vertical_diffusivity": self._number("KD"),
        }
        found |= self._changes_to_kappa(geometry)
        # src/tracer/MOM_tracer_hor_diff.F90
        limited = max(min(given.number("KHTR"), given.number("KHTR_MAX") or np.inf), given.number("KHTR_MIN"))
        own, none = self._number("KHTR")._replace(value=limited), Setting(0.0, "USE_NEUTRAL_DIFFUSION")
        neutral = given.flag("USE_NEUTRAL_DIFFUSION")
        found["kappa_redi"], found["horizontal_diffusivity"] = (own, none) if neutral else (none, own)
        return found | self._momentum(geometry) | self._restoring(geometry)

    def _kappa(self, geometry: Geometry) -> Setting:
        given = self._parameters
        if not given.flag("THICKNESSDIFFUSE"):
            return Setting(0.0, "THICKNESSDIFFUSE")
        kappa = self._number("KHTH")
        if given.flag("READ_KHTH"):
            path = self._inputs / given.text("KHTH_FILE", "khth.nc")
            kappa = Setting(_read_map(path, given.text("KHTH_VARIABLE", "khth"), geometry), path.name)
        if mixing.gm_schemes(given):  # the limits are then on the sum
            return kappa
        least = given.number("KHTH_MIN")
        return Setting(
            np.clip(kappa.value, least, self._cap(geometry)), kappa.source + ", and KHTH_MIN" * bool(least)
        )

    def _cap(self, geometry: Geometry) -> Array:
        given = self._parameters
        step = given.number("DT_THERM", given.number("DT", 1.0))
        if not given.flag("THICKNESSDIFFUSE_FIRST"):  # it then follows each dynamic step: src/core/MOM.F90
            step = given.number("DT", step)
        by_step = given.number("KHTH_MAX_CFL", 0.8) * geometry.spacing**2 / (8 * step)
        return np.minimum(by_step, max(given.number("KHTH_MAX") or np.inf, given.number("KHTH_MIN")))

    def _changes_to_kappa(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        if not given.flag("THICKNESSDIFFUSE"):
            return {}
        found = {"kappa_cap": Setting(self._cap(geometry), "KHTH_MAX and KHTH_MAX_CFL")}
        if given.number("KHTH_MIN") and not mixing.gm_schemes(given):
            found["kappa_floor"] = self._number("KHTH_MIN")
        added = given.number("KH_ETA_CONST") + given.number("KH_ETA_VEL_SCALE") * geometry.spacing
        if np.any(added):
            found["gm_added"] = Setting(added, "KH_ETA_CONST and KH_ETA_VEL_SCALE")
        return found

    def saved_kappa(self, geometry: Geometry) -> dict[str, SavedKappa]:
        """Read the saved κ, but not under a scheme: there is then no given κ to hold it against."""
        if not self.folder or mixing.gm_schemes(self._parameters):
            return {}
        saved = mixing.Diagnosed(self._parameters, self.folder, geometry).at_the_surface()
        return {} if saved is None else {"gm": SavedKappa(*saved, is_interpolated=True)}

    def _momentum(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        found = {"no_slip": Setting(given.flag("NOSLIP"), "NOSLIP"), "vertical_viscosity": self._number("KV")}
        for name, used, key, power in (  # src/parameterizations/lateral/MOM_hor_visc.F90
            ("viscosity", given.flag("LAPLACIAN"), "KH", 1),
            ("biharmonic_viscosity", given.flag("BIHARMONIC", True), "AH", 3),
        ):
            value = np.maximum(given.number(key), given.number(f"{key}_VEL_SCALE") * geometry.spacing**power)
            if key == "KH" and geometry.spherical:
                sine = abs(np.sin(np.radians(geometry.y))) ** given.number("KH_PWR_OF_SINE", 4.0)
                value = np.maximum(value, given.number("KH_SIN_LAT") * sine)
            sources = [key, *(each for each in (f"{key}_VEL_SCALE", f"{key}_SIN_LAT") if each in given)]
            found[name] = Setting(value if used else 0.0, " and ".join(sources))

        # src/parameterizations/vertical/MOM_set_viscosity.F90
        drag = given.number("CDRAG", 0.003) if given.flag("BOTTOMDRAGLAW", True) else 0.0
        found["bottom_drag"] = Setting(drag * given.number("DRAG_BG_VEL"), "CDRAG and DRAG_BG_VEL")
        found["quadratic_drag"] = Setting(0.0 if given.flag("LINEAR_DRAG") else drag, "CDRAG")

        return found | self.rotation(geometry.spherical)

    def rotation(self, spherical: bool) -> dict[str, Setting]:
        """Read the Coriolis parameter, as src/initialization/MOM_shared_initialization.F90 sets it."""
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
        """Read the restoring. FLUXCONST is in m/day: MOM_surface_forcing.F90 and its _gfdl twin."""
        given, found, top = self._parameters, {}, geometry.thickness[0].item()
        is_solo = any(name in given for name in ("WIND_CONFIG", "BUOY_CONFIG", "RESTOREBUOY"))
        is_solo |= bool(self._namelist.get("input.nml", "date_init"))
        for name, solo, coupled, switch in (
            ("sst_restoring", "FLUXCONST_T", "FLUXCONST_TEMP", "RESTORE_TEMPERATURE"),
            ("sss_restoring", "FLUXCONST_S", "FLUXCONST_SALT", "RESTORE_SALINITY"),
        ):
            piston = given.number(solo if given.flag("RESTOREBUOY") else coupled, given.number("FLUXCONST"))
            rate = piston / 86400 / top if given.flag("RESTOREBUOY") or given.flag(switch) else 0.0
            source = "FLUXCONST" if rate else "MOM_input, which turns on no restoring"
            if name == "sst_restoring" and not is_solo:
                rate += 1 / geometry.restoring_time(BULK_FORMULAE)
                source += f", and {BULK_FORMULAE:g} W/m²/K for the coupler's heat flux"
            found[name] = Setting(1 / rate if rate else 0.0, source)

        path = self._inputs / given.text(
            "SPONGE_DAMPING_FILE"
        )  # src/initialization/MOM_state_initialization.F90
        if not given.flag("SPONGE"):
            sponge = Setting(0.0, "SPONGE")
        elif given.text("SPONGE_CONFIG", "file") == "file" and path.is_file():
            sponge = Setting(_read_map(path, given.text("SPONGE_IDAMP_VAR", "Idamp"), geometry), path.name)
        else:
            sponge = Setting(None, "SPONGE is on in MOM_input, and its rates are not in the folder")
        return found | {"temperature_sponge": sponge, "salinity_sponge": sponge}


def _read_map(path: Path, name: str, geometry: Geometry) -> Array:
    try:
        with xr.open_dataset(path.resolve(), engine="netcdf4", decode_times=False) as file:
            values = file[name].to_numpy().squeeze()
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"cannot read {name} from {path}, which MOM_input names. Copy it there.") from error
    if values.shape != geometry.y.shape:
        raise InputError(f"{name} in {path} has the shape {values.shape}, and the grid {geometry.y.shape}.")
    return values
