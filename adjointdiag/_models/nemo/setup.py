"""A run of NEMO 4 or 5, from its namelists. Paths are in the source of version 5."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import ClassVar

import netCDF4
import numpy as np

from ..._support.errors import InputError
from ..coefficient import read_netcdf
from ..setup import BULK_FORMULAE, Constant, Geometry, Mixing, Setting, not_saved, refuse_schemes, within
from .folder import NemoFolder, as_cells, mean_files

_COEFFICIENTS = {
    "e": ("namtra_eiv", "nn_aei_ijk_t", "eddy_induced_velocity", 0.02, 200e3),
    "d": ("namtra_ldf", "nn_aht_ijk_t", "eddy_diffusivity", 0.01, 200e3),
    "v": ("namdyn_ldf", "nn_ahm_ijk_t", "eddy_viscosity", 0.1, 10e3),
}
"""By the last letter of rn_Ue and its like: the group, the key, the file, and the usual U and L."""
_GROUPS = (
    "namdom namsbc namsbc_ssr namlbc namdrg namdrg_bot nambbl namtra_adv namtra_ldf "
    "namtra_eiv namtra_mle namtra_dmp namdyn_ldf namzdf nambdy namisf"
)
_HARMLESS = (
    r"ln_(meshmask|linssh|read_cfg|traqsr|dm2dc|rnf|apr_dyn|flx)|[sc]n_\w+|nn_(fsbc|fwb|msh|lsm)|rn_atfp"
    r"|ln_(drg(ice_)?imp|zad_aimp|shuman|dynldf_(lev|hor)|traldf_msc|coords_file|vorlat|zdfcst|traadv_\w+)"
    r"|ln_(mus_ups|sssr_bnd)|nn_(cen|fct|ubs)_\w+|nn_(dynldf_typ|evdm)"
)
"""The grid, the files, the forcing, the time stepping, and other discretisations of our terms."""
_GYRE_RESTORING = 40.0  # W/m²/K: src/OCE/USR/usrdef_sbc.F90


class NEMOSetup(NemoFolder):
    unreadable: ClassVar = {"vertical": "NEMO reads no vertical diffusivity from a file, however it is built"}

    @property
    def has_seasons(self) -> bool | None:
        """Tell whether the forcing has seasons. A configuration's own code may or may not have them."""
        return any(self._given.get("namsbc", f"ln_{name}", False) for name in ("blk", "abl", "cpl")) or None

    def obstacles(self) -> Iterator[str]:
        if self._given.get("nambdy", "ln_bdy", False):
            yield "it has open boundaries (ln_bdy)"

    def schemes(self) -> Iterator[str]:
        given = self._given
        if given.get("namtra_eiv", "ln_ldfeiv", False) and (
            choice := given.get("namtra_eiv", "nn_aei_ijk_t", 0)
        ) in (21, 32):
            yield f"nn_aei_ijk_t = {choice}"
        if (choice := given.get("namtra_ldf", "nn_aht_ijk_t", 0)) in (21, 31):
            yield f"nn_aht_ijk_t = {choice}"

    def cannot_read(self, coefficient: str, program: Path | None = None) -> str:
        if scheme := next((name for name in self.schemes() if ("aei" in name) == (coefficient == "gm")), ""):
            return f"NEMO adds no field to the κ of {scheme}, so only its --constant can be"
        if self._given and coefficient == "redi" and not self._is_isoneutral:
            return "the run does not mix along the isopycnals (ln_traldf_iso)"
        return super().cannot_read(coefficient, program)

    def mixing(self, geometry: Geometry) -> Mixing:
        """Read the schemes. Treguier's κ is capped at ½ rn_Ue rn_Le: ldf_eiv, in src/OCE/LDF/ldftra.F90."""
        if not (self.has_settings_files and self.folder):
            return super().mixing(geometry)
        get, fixed, found, constants = self._given.get, self.settings(geometry), {}, {}
        refuse_schemes([name for name in self.schemes() if name.endswith("31")])
        along = "horizontal" if np.any(fixed["horizontal_diffusivity"].value) else "redi"
        for acting, stem, letter in (("gm", "aei", "e"), (along, "aht", "d")):
            group, _, _, speed, _ = _COEFFICIENTS[letter]
            speed, choice = get(group, f"rn_U{letter}", speed), get(group, f"nn_{stem}_ijk_t", 0)
            part = fixed["horizontal_diffusivity" if acting == "horizontal" else f"kappa_{acting}"].value
            span = None
            if (scheme := f"nn_{stem}_ijk_t = {choice}") in self.schemes():
                faces = [geometry.saved(f"{stem}{face}_3d", f"{stem}{face}_2d") for face in "uv"]
                if not (faces[0] and faces[1]):
                    raise not_saved(scheme, f"{stem}u_2d and {stem}v_2d", "XIOS's files on the U and V grids")
                sums, counts = (
                    as_cells(*(each(face.value) for face in faces if face))
                    for each in (np.nan_to_num, lambda own: 1.0 * (own > 0))
                )
                kappa, cap = sums / np.maximum(counts, 0.25), speed * get(group, f"rn_L{letter}", 200e3) / 2
                found[f"{acting}_added"] = Setting(kappa, faces[0].source)
                is_free = within(kappa, -1.0, cap)  # until the cap comes down to it
                part, span = cap * (kappa > 0) * (choice == 21), (-1e3, np.where(is_free, kappa / cap, 1e3))
                if acting == "gm" and choice == 21:
                    found["gm_feedback"] = Setting(kappa * is_free, faces[0].source)
                    found["eady_depth"] = Setting(geometry.thickness.sum(), "the whole column")
            if choice >= 0:
                constants[f"rn_U{letter}"] = Constant(speed, {acting: part}, (acting,), span)

        background = part = fixed["vertical_diffusivity"].value
        if total := geometry.saved("avt", "votkeavt", "difvho", files=mean_files(self.folder, "W")):
            found["vertical_added"] = Setting(np.fmax(total.value - background, 0.0), total.source)
            part = background * (total.value < 3 * background)  # it is a floor: src/OCE/ZDF/zdftke.F90
        constants["rn_avt0"] = Constant(get("namzdf", "rn_avt0", 1.2e-5), {"vertical": part})
        return Mixing(found, constants)

    def left_out(self) -> Iterator[str]:
        yield from (name for name in ("ln_blk", "ln_abl", "ln_cpl") if self._given.get("namsbc", name, False))
        unread = (key for group in _GROUPS.split() for key in self._given.unread(group))
        yield from (key for key in unread if not re.fullmatch(_HARMLESS, key.lower()))

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        get = self._given.get
        if not self.has_settings_files:
            return {}
        scheme = "centred" if get("namtra_adv", "ln_traadv_cen", False) else "limited"
        has_triads = get("namtra_ldf", "ln_traldf_triad", False)
        steepest = np.minimum(get("namtra_ldf", "rn_slpmax", 0.01), geometry.thickness / 7e3)  # ldfslp.F90
        found = {
            "time_step": Setting(get("namdom", "rn_Dt", get("namdom", "rn_rdt", 5400.0)), "rn_Dt"),
            "advection": Setting(scheme, "&namtra_adv"),
            "taper": Setting("clipping", "NEMO's own"),
            "gm_form": Setting("advective" if has_triads else "smoothed", "ln_traldf_triad"),
            "max_slope": Setting(steepest, "rn_slpmax and the levels"),
        }
        if geometry.spherical:
            found["rotation_rate"] = Setting(7.2921e-5, "the Earth's")
        for part in (self._eddies, self._momentum, self._vertical, self._restoring):
            found |= part(geometry)
        return found

    def _coefficient(self, geometry: Geometry, letter: str, biharmonic: bool = False) -> Setting:
        """Return ½UL, or UL³/12, in the shape that is chosen: src/OCE/LDF/ldftra.F90 and ldfc1d_c2d.F90."""
        group, key, stem, *scales = _COEFFICIENTS[letter]
        choice = self._given.get(group, key, 0)
        speed, length = map(partial(self._given.get, group), (f"rn_U{letter}", f"rn_L{letter}"), scales)
        if choice < 0:
            path = self._input(f"{stem}_{-choice // 10}D.nc", key)
            one, other = read_netcdf(path, geometry.shape)[-2:]
            return Setting(other if letter == "v" else as_cells(one, other), f"{path.name}, under {key}")
        if choice not in (0, 10, 20, 30):
            return Setting(None if letter == "v" else 0.0, f"{key}, which is {choice}")
        length = geometry.widest if choice >= 20 else length
        value = speed * length**3 / 12 if biharmonic else speed * length / 2
        if choice in (10, 30):
            depth = geometry.top + geometry.thickness / 2
            value = value * (0.25 + 0.75 * (1 + np.tanh((500 - depth) / 200)) / (1 + np.tanh(2.5)))
        return Setting(value, f"rn_U{letter}, rn_L{letter} and {key}")

    def _input(self, name: str, key: str) -> Path:
        assert self.folder is not None
        if not (path := self.folder / name).is_file():
            raise InputError(f"by {key}, the run reads {name}, which is not in {self.folder}. Copy it there.")
        return path

    def _eddies(self, geometry: Geometry) -> dict[str, Setting]:
        get = self._given.get
        gm, mixing = Setting(0.0, "ln_ldfeiv"), Setting(0.0, "ln_traldf_lap")
        if get("namtra_eiv", "ln_ldfeiv", False):
            gm = self._coefficient(geometry, "e")
        if get("namtra_ldf", "ln_traldf_lap", False):
            mixing = self._coefficient(geometry, "d")
        none = Setting(0.0, "&namtra_ldf")
        redi, along = (mixing, none) if self._is_isoneutral else (none, mixing)
        return {"kappa_gm": gm, "kappa_redi": redi, "horizontal_diffusivity": along}

    def _momentum(self, geometry: Geometry) -> dict[str, Setting]:
        get, found = self._given.get, {}
        get("namdyn_ldf", "ln_dynldf_OFF", False)
        for name, operator in (("viscosity", "lap"), ("biharmonic_viscosity", "blp")):
            found[name] = Setting(0.0, f"ln_dynldf_{operator}")
            if get("namdyn_ldf", f"ln_dynldf_{operator}", False):
                own = self._coefficient(geometry, "v", biharmonic=operator == "blp")
                found[name] = own if own.value is not None else Setting(None, "")
        drag = get("namdrg_bot", "rn_Cd0", 1e-3)
        linear, *others, _ = (
            get("namdrg", f"ln_{own}", False) for own in ("lin", "non_lin", "loglayer", "drg_OFF")
        )
        is_quadratic = any(others)
        speed = (
            get("namdrg_bot", "rn_Uc0", 0.4) * linear
            + get("namdrg_bot", "rn_ke0", 2.5e-3) ** 0.5 * is_quadratic
        )
        return found | {
            "no_slip": Setting(get("namlbc", "rn_shlat", 0.0) >= 1, "rn_shlat"),
            "bottom_drag": Setting(drag * speed, "&namdrg_bot"),
            "quadratic_drag": Setting(drag * is_quadratic, "rn_Cd0"),
            "vertical_viscosity": Setting(get("namzdf", "rn_avm0", 1.2e-4), "rn_avm0"),
        }

    def _vertical(self, geometry: Geometry) -> dict[str, Setting]:
        """Read the vertical mixing, as src/OCE/ZDF/zdfphy.F90 sets it."""
        get = self._given.get
        value = get("namzdf", "rn_avt0", 1.2e-5)
        if get("namzdf", "nn_avb", 0):
            value = value + (3e-4 - 2 * value) * 1e-4 * geometry.top
        if get("namzdf", "nn_havtb", 0):
            value = value * np.interp(abs(geometry.y), [5, 15], [0.1, 1.0])
        found = {"vertical_diffusivity": Setting(value, "rn_avt0")}
        if get("namzdf", "ln_zdfevd", False):
            found["convective_diffusivity"] = Setting(get("namzdf", "rn_evd", 100.0), "rn_evd")
        return found

    def _restoring(self, geometry: Geometry) -> dict[str, Setting]:
        """Read the restoring of src/OCE/SBC/sbcssr.F90 and TRA/tradmp.F90. rn_deds is in mm/day."""
        get = self._given.get
        heat, piston, sources = 0.0, 0.0, ["&namsbc"]
        if get("namsbc", "ln_ssr", False):
            heat = -get("namsbc_ssr", "rn_dqdt", -40.0) * bool(get("namsbc_ssr", "nn_sstr", 0))
            piston = -get("namsbc_ssr", "rn_deds", -166.67) / 86400e3 * bool(get("namsbc_ssr", "nn_sssr", 0))
            sources = ["&namsbc_ssr"]
        if self.has_seasons:
            heat = heat + BULK_FORMULAE
            sources = [*sources, f"{BULK_FORMULAE:g} W/m²/K for the bulk formulae"]
        is_coded = get("namsbc", "ln_usr", False)
        if is_coded and get("namusr_def", "nn_GYRE", 0):
            heat, sources, is_coded = heat + _GYRE_RESTORING, [*sources, "GYRE's own code"], False
        sponge = Setting(0.0, "ln_tradmp")
        if get("namtra_dmp", "ln_tradmp", False):
            path = self._input(get("namtra_dmp", "cn_resto", "resto.nc").strip(), "ln_tradmp")
            with netCDF4.Dataset(path) as file:
                sponge = Setting(np.ma.filled(file["resto"][:], 0.0).reshape(geometry.shape), path.name)
        found = {"salinity_sponge": sponge}
        if not is_coded or np.any(sponge.value):
            found["temperature_sponge"] = sponge
        if not is_coded:
            found["sst_restoring"] = Setting(geometry.restoring_time(heat), ", and ".join(sources))
            found["sss_restoring"] = Setting(
                geometry.thickness[0].item() / piston if piston else 0.0, sources[0]
            )
        return found

    @property
    def _is_isoneutral(self) -> bool:
        on = [
            own
            for own in ("iso", "triad", "lev", "hor", "OFF")
            if self._given.get("namtra_ldf", f"ln_traldf_{own}", False)
        ]
        return "iso" in on or "triad" in on
