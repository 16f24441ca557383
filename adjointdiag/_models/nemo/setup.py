"""A run of NEMO 4 or 5, from its namelists. Paths are in the source of version 5."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import netCDF4
import numpy as np

from ..._support.errors import InputError
from ..._support.files import read_text
from ..._support.types import Array
from ..coefficient import read_netcdf
from ..quoted import texts
from ..setup import BULK_FORMULAE, Geometry, Setting, Setup
from .namelists import NemoNamelists

_GROUPS = (
    "namdom namsbc namsbc_ssr namlbc namdrg namdrg_bot nambbl namtra_adv namtra_ldf "
    "namtra_eiv namtra_mle namtra_dmp namdyn_ldf namzdf nambdy namisf"
)
_HARMLESS = (
    # The grid, the files and the forcing; how time is stepped; and other discretisations of a term that we
    # have
    r"ln_(meshmask|linssh|read_cfg|traqsr|dm2dc|rnf|apr_dyn|flx)|[sc]n_\w+|nn_(fsbc|fwb|msh|lsm)|rn_atfp|ln_(drg(ice_)?imp|zad_aimp|shuman|dynldf_(lev|hor)"
    r"|traldf_msc|vorlat|zdfcst|traadv_\w+|mus_ups|sssr_bnd)|nn_(cen|fct|ubs)_\w+|nn_(dynldf_typ|evdm)"
)
_MESHES = (
    ("mesh_mask*.nc",),
    ("mask*.nc", "mesh_hgr*.nc", "mesh_zgr*.nc"),
    ("domain_cfg_out*.nc",),
    ("domain_cfg*.nc",),
)
_GYRE_RESTORING = 40.0  # W/m²/K: src/OCE/USR/usrdef_sbc.F90


def mean_files(folder: Path) -> list[Path]:
    """Return the means on the three grids, which are named after the experiment, and one grid."""
    given = NemoNamelists(folder)
    named = (
        Path(name).parent
        for file in folder.glob("file_def*.xml")
        for key, name in texts(read_text(file))
        if key == "name"
    )
    pattern = re.compile(
        rf"{re.escape(given.get('namrun', 'cn_exp', '').strip())}.*_grid_?[TUV](_\d+(-\d+)?)*\.nc"
    )
    means = sorted(
        path
        for place in {Path(), *named}
        for path in (folder / place).glob("*.nc")
        if pattern.fullmatch(path.name)
    )
    meshes = [*_MESHES, (f"{given.get('namcfg', 'cn_domcfg', 'domain_cfg').strip().removesuffix('.nc')}.nc",)]
    grids = ([sorted((folder / name).parent.glob(Path(name).name)) for name in names] for names in meshes)
    grid = next(([path for paths in each for path in paths] for each in grids if all(each)), [])
    return [*means, *grid] if means and (given or grid) else []


def as_cells(east: Array, north: Array) -> Array:
    """A cell has the mean of its four faces."""
    west = np.concatenate([east[..., :1], east[..., :-1]], axis=-1)
    south = np.concatenate([north[..., :1, :], north[..., :-1, :]], axis=-2)
    return (west + east + south + north) / 4


class NEMOSetup(Setup):
    unreadable: ClassVar = {"vertical": "NEMO reads no vertical diffusivity from a file, however it is built"}

    @cached_property
    def _given(self) -> NemoNamelists:
        return NemoNamelists(self.folder)

    @property
    def has_seasons(self) -> bool | None:
        """A configuration's own code may or may not have them."""
        return (
            True
            if any(self._given.get("namsbc", f"ln_{name}", False) for name in ("blk", "abl", "cpl"))
            else None
        )

    def obstacles(self) -> Iterator[str]:
        if self._given.get("nambdy", "ln_bdy", False):
            yield "it has open boundaries (ln_bdy)"

    def varying_kappa(self) -> Iterator[str]:
        given = self._given
        if given.get("namtra_eiv", "ln_ldfeiv", False) and (
            choice := given.get("namtra_eiv", "nn_aei_ijk_t", 0)
        ) in (21, 32):
            yield f"nn_aei_ijk_t = {choice}"
        if (choice := given.get("namtra_ldf", "nn_aht_ijk_t", 0)) in (21, 31):
            yield f"nn_aht_ijk_t = {choice}"

    def left_out(self) -> Iterator[str]:
        yield from (name for name in ("ln_blk", "ln_abl", "ln_cpl") if self._given.get("namsbc", name, False))
        unread = (key for group in _GROUPS.split() for key in self._given.unread(group))
        yield from (key for key in unread if not re.fullmatch(_HARMLESS, key.lower()))

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        """Version 3 has other keys, and the choice of its schemes is made as it is built."""
        get = self._given.get
        if not self._given or get("nameos", "nn_eos", None) is not None:
            return {}
        scheme = "centred" if get("namtra_adv", "ln_traadv_cen", False) else "third-order"
        found = {
            "time_step": Setting(get("namdom", "rn_Dt", get("namdom", "rn_rdt", 5400.0)), "rn_Dt"),
            "advection": Setting(scheme, "&namtra_adv"),
            "taper": Setting("clipping", "NEMO's own"),
            "max_slope": Setting(get("namtra_ldf", "rn_slpmax", 0.01), "rn_slpmax"),
        }
        if geometry.spherical:
            found["rotation_rate"] = Setting(7.2921e-5, "the Earth's")
        return (
            found
            | self._eddies(geometry)
            | self._momentum(geometry)
            | self._vertical(geometry)
            | self._restoring(geometry)
        )

    def _coefficient(
        self,
        geometry: Geometry,
        group: str,
        letter: str,
        scales: tuple[float, float],
        *,
        biharmonic: bool = False,
    ) -> Setting:
        """Return ½UL, or UL³/12, in the shape that is chosen: src/OCE/LDF/ldftra.F90 and ldfc1d_c2d.F90."""
        key = {"e": "nn_aei_ijk_t", "d": "nn_aht_ijk_t", "v": "nn_ahm_ijk_t"}[letter]
        choice = self._given.get(group, key, 0)
        speed, length = (
            self._given.get(group, f"rn_{kind}{letter}", default)
            for kind, default in zip("UL", scales, strict=True)
        )
        if choice < 0:
            stem = {"e": "eddy_induced_velocity", "d": "eddy_diffusivity", "v": "eddy_viscosity"}[letter]
            path = self._input(f"{stem}_{-choice // 10}D.nc", key)
            one, other = read_netcdf(path, geometry.shape)[-2:]
            return Setting(other if letter == "v" else as_cells(one, other), f"{path.name}, under {key}")
        if choice not in (0, 10, 20, 30):
            return Setting(None, f"{key} is {choice}")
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
            gm = self._coefficient(geometry, "namtra_eiv", "e", (0.02, 200e3))
        if get("namtra_ldf", "ln_traldf_lap", False):
            mixing = self._coefficient(geometry, "namtra_ldf", "d", (0.01, 200e3))
        on = [
            name
            for name in ("iso", "triad", "lev", "hor", "OFF")
            if get("namtra_ldf", f"ln_traldf_{name}", False)
        ]
        none = Setting(0.0, "&namtra_ldf")
        redi, along = (mixing, none) if {"iso", "triad"} & {*on} else (none, mixing)
        return {"kappa_redi": redi, "horizontal_diffusivity": along} | (
            {} if gm.value is None else {"kappa_gm": gm}
        )

    def _momentum(self, geometry: Geometry) -> dict[str, Setting]:
        get, found = self._given.get, {}
        get("namdyn_ldf", "ln_dynldf_OFF", False)
        for name, operator in (("viscosity", "lap"), ("biharmonic_viscosity", "blp")):
            found[name] = Setting(0.0, f"ln_dynldf_{operator}")
            if get("namdyn_ldf", f"ln_dynldf_{operator}", False):
                own = self._coefficient(
                    geometry, "namdyn_ldf", "v", (0.1, 10e3), biharmonic=operator == "blp"
                )
                found[name] = own if own.value is not None else Setting(None, "")
        drag = get("namdrg_bot", "rn_Cd0", 1e-3)
        kinds = {
            kind: get("namdrg", f"ln_{kind}", False) for kind in ("lin", "non_lin", "loglayer", "drg_OFF")
        }
        is_quadratic = kinds["non_lin"] or kinds["loglayer"]
        speed = (
            get("namdrg_bot", "rn_Uc0", 0.4) * kinds["lin"]
            + get("namdrg_bot", "rn_ke0", 2.5e-3) ** 0.5 * is_quadratic
        )
        return found | {
            "no_slip": Setting(get("namlbc", "rn_shlat", 0.0) >= 1, "rn_shlat"),
            "bottom_drag": Setting(drag * speed, "&namdrg_bot"),
            "quadratic_drag": Setting(drag * is_quadratic, "rn_Cd0"),
            "vertical_viscosity": Setting(get("namzdf", "rn_avm0", 1.2e-4), "rn_avm0"),
        }

    def _vertical(self, geometry: Geometry) -> dict[str, Setting]:
        """src/OCE/ZDF/zdfphy.F90."""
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
        """src/OCE/SBC/sbcssr.F90 and src/OCE/TRA/tradmp.F90. rn_deds is in mm/day."""
        get = self._given.get
        heat, piston, sources = 0.0, 0.0, ["&namsbc"]
        if get("namsbc", "ln_ssr", False):
            heat = -get("namsbc_ssr", "rn_dqdt", -40.0) * bool(get("namsbc_ssr", "nn_sstr", 0))
            piston = -get("namsbc_ssr", "rn_deds", -166.67) / 86400e3 * bool(get("namsbc_ssr", "nn_sssr", 0))
            sources = ["&namsbc_ssr"]
        if self.has_seasons:
            heat, sources = (
                heat + BULK_FORMULAE,
                [*sources, f"{BULK_FORMULAE:g} W/m²/K for the bulk formulae"],
            )
        is_coded = get("namsbc", "ln_usr", False)
        if is_coded and get("namusr_def", "nn_GYRE", 0):
            heat, sources, is_coded = heat + _GYRE_RESTORING, [*sources, "GYRE's own code"], False
        sponge = Setting(0.0, "ln_tradmp")
        if get("namtra_dmp", "ln_tradmp", False):
            path = self._input(get("namtra_dmp", "cn_resto", "resto.nc").strip(), "ln_tradmp")
            with netCDF4.Dataset(path) as file:
                sponge = Setting(np.ma.filled(file["resto"][:], 0.0).reshape(geometry.shape), path.name)
        found = {"salinity_sponge": sponge} | (
            {} if is_coded and not np.any(sponge.value) else {"temperature_sponge": sponge}
        )
        return found | (
            {}
            if is_coded
            else {
                "sst_restoring": Setting(geometry.restoring_time(heat), ", and ".join(sources)),
                "sss_restoring": Setting(
                    geometry.thickness[0].item() / piston if piston else 0.0, sources[0]
                ),
            }
        )

    def _files_with_paths(self) -> list[str]:
        paths = [*self.folder.glob("namelist*"), *self.folder.glob("*.xml")] if self.folder else []
        return [path.name for path in paths if path.is_file()]

    def _output_names(self) -> dict[str, bool]:
        assert self.folder is not None
        pairs = (pair for file in self._files_with_paths() for pair in texts(read_text(self.folder / file)))
        written = ((key, name) for key, name in pairs if re.fullmatch(r"cn_(exp|\w+_out(dir)?)|name", key))
        return {name: key.endswith("dir") for key, name in written}

    def is_output(self, path: Path) -> bool:
        return super().is_output(path) or bool(
            re.fullmatch(r"ocean\.output.*|run\.stat.*|time\.step", path.name)
        )
