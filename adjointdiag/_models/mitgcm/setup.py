"""A run of MITgcm, from its namelists. Defaults are those of model/src/set_defaults.F and ini_parms.F."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._support.errors import InputError
from ..._support.types import Array
from ..setup import BULK_FORMULAE, Geometry, Mixing, SavedKappa, Setting
from .folder import KAPPA_FILES, MitgcmFolder
from .grid import static_tiles
from .keys import passed_over
from .mixing import mixing
from .tiles import Records, read_binary

_ADVECTION = {1: "upwind", 2: "centred", 4: "centred", 20: "centred"}  # pkg/generic_advdiff/GAD.h
_TAPERS = {  # pkg/gmredi/gmredi_slope_psi.F
    "": "none",
    **dict.fromkeys(("orig", "clipping", "linear"), "clipping"),
    **{name: name for name in ("gkw91", "dm95", "ldd97")},
}
_NEAREST_TAPERS = {"fm07": "clipping", "ac02": "gkw91", "stablegmadjtap": "clipping"}


class MITgcmSetup(MitgcmFolder):
    @property
    def has_seasons(self) -> bool | None:
        """Tell whether the forcing cycles: external_fields_load.F and rbcs_fields_load.F, or records."""
        given = self._given
        if not given:
            return None
        return (
            given.flag("data", "periodicExternalForcing")
            or any(map(given.uses, ("exf", "bulkforce", "cheapaml", "offline")))
            or (given.uses("rbcs") and given.number("data.rbcs", "rbcsForcingPeriod").value > 0)
        )

    @property
    def calendar(self) -> str:
        """Return the calendar. Without pkg/cal, the year is the cycle of the forcing."""
        is_365 = round(self._given.number("data", "externForcingCycle").value / 86400) == 365
        return self._given.calendar or ("noleap" if is_365 else "360_day")

    def cannot_read(self, coefficient: str, program: Path | None = None) -> str:
        of_heat, of_salt = (own.value for own in self._vertical_constants())
        if coefficient == "vertical" and np.any(of_heat != of_salt) and not self._kappa_key("vertical"):
            return "diffKrFile serves every tracer, and this run's diffKrS differs from its diffKrT"
        return super().cannot_read(coefficient, program)

    def obstacles(self) -> Iterator[str]:
        if self._given.uses("obcs"):
            yield "it has open boundaries (useOBCS)"
        if self._given.get("data", "selectSigmaCoord"):
            yield "its levels follow the terrain (selectSigmaCoord)"
        if not self._given.get("data", "momStepping", True):
            yield "its flow is prescribed (momStepping)"
        if not self._given.get("data", "tempStepping", True):
            yield "its temperature is prescribed (tempStepping)"

    def schemes(self) -> Iterator[str]:
        keys = "GM_Visbeck_alpha", "GM_useGEOM", "GM_useBatesK3d", "GM_useLeithQG"
        return (key for key in keys if self._given.uses("gmredi") and self._given.get("data.gmredi", key))

    def mixing(self, geometry: Geometry) -> Mixing:
        return mixing(self._given, geometry, self.settings(geometry), list(self.schemes()))

    def pinned(self, coefficient: str, geometry: Geometry) -> Array | None:
        """Pin the diffusivity that KPP overrides or reuses: pkg/kpp/kpp_routines.F.

        It mixes the first interface itself, and takes the last level's as a floor in its boundary layer.
        """
        if coefficient != "vertical" or not self._given.uses("kpp"):
            return None
        own = np.full(geometry.shape, self._diffusivities(geometry)["vertical_diffusivity"].value, float)
        own[2:-1] = np.nan
        return own

    def left_out(self) -> Iterator[str]:
        given = self._given
        taper = given.text("data.gmredi", "GM_taper_scheme") if given.uses("gmredi") else ""
        if taper.lower() in _NEAREST_TAPERS:
            yield f"GM_taper_scheme={taper}"
        for ours, theirs, default in (
            (("viscAhZ", "viscAh"), ("viscAhD", "viscAh"), 0),
            (("viscA4Z", "viscA4"), ("viscA4D", "viscA4"), 0),
            (("tempAdvScheme",), ("saltAdvScheme",), 2),
        ):
            one, other = (given.number("data", *keys, default=default).value for keys in (ours, theirs))
            if one != other and given.get("data", theirs[0]) is not None:
                yield theirs[0]
        yield from passed_over(given)

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._given
        if not given:
            return {}
        scheme = given.number("data", "tempAdvScheme", default=2)
        step = given.number("data", "deltaTtracer", "deltaT", "deltaTClock", "deltaTmom")
        if steps := given.entries("data", "dTtracerLev"):  # a level that is left out takes the first's
            levels = [each or steps[0] or step.value for each in (steps + [0] * len(geometry.thickness))]
            step = Setting(
                np.reshape(levels, (-1, 1, 1))[: len(geometry.thickness)] * 1.0, "dTtracerLev in data"
            )
        found = {
            "time_step": step,
            "advection": scheme._replace(value=_ADVECTION.get(scheme.value, "third-order")),
        }
        if given.clock_step and np.any(step.value != given.clock_step):
            found["acceleration"] = Setting(step.value / given.clock_step, step.source)
        for part in (self._eddies, self._momentum, self._diffusivities, self._restoring):
            found |= part(geometry)
        return found

    def _eddies(self, geometry: Geometry) -> dict[str, Setting]:
        """Read the settings of GM and Redi, as pkg/gmredi/gmredi_readparms.F does."""
        if not self._given.uses("gmredi"):
            off = Setting(0.0, "useGMRedi in data.pkg")
            return dict.fromkeys(("kappa_gm", "kappa_redi"), off) if "data.pkg" in self._given else {}
        if "data.gmredi" not in self._given:
            return {}
        name = self._given.text("data.gmredi", "GM_taper_scheme").lower()
        if (taper := (_TAPERS | _NEAREST_TAPERS).get(name)) is None:
            raise InputError(
                f"GM_taper_scheme in {self._given.paths['data.gmredi']} is {name!r}, which MITgcm lacks."
            )
        form = "advective" if self._given.flag("data.gmredi", "GM_AdvForm") else "skew"
        found = {
            "taper": Setting(taper, "GM_taper_scheme in data.gmredi"),
            "max_slope": self._given.number("data.gmredi", "GM_maxSlope", default=1e-2),
            "gm_form": Setting(form, "GM_AdvForm in data.gmredi"),
        }
        if taper in ("dm95", "ldd97"):
            found["max_slope"] = self._given.number("data.gmredi", "GM_Scrit", default=4e-3)
            found["taper_width"] = self._given.number("data.gmredi", "GM_Sd", default=1e-3)
        found["kappa_gm"] = self._kappa(geometry, "gm", "bol", "GM_background_K")
        found["kappa_redi"] = self._kappa(geometry, "redi", "iso", "GM_isopycK", "GM_background_K")
        return found

    def _kappa(self, geometry: Geometry, scheme: str, factors: str, *constants: str) -> Setting:
        """Read κ. A file replaces the constant and its factors: pkg/gmredi/gmredi_init_fixed.F."""
        if key := self._kappa_key(scheme):
            return self._field("data.gmredi", key, geometry.shape)
        kappa = self._given.number("data.gmredi", *constants)
        for rank, shape in (("1d", geometry.thickness.shape), ("2d", geometry.y.shape)):
            if self._given.text("data.gmredi", key := f"GM_{factors}{rank}File"):
                factor = self._field("data.gmredi", key, shape)
                kappa = Setting(kappa.value * factor.value, f"{kappa.source} and {factor.source}")
        return kappa

    def saved_kappa(self, geometry: Geometry) -> dict[str, SavedKappa]:
        """Read the copy of each κ file that the model writes: pkg/gmredi/gmredi_init_fixed.F."""
        found = {}
        for scheme, file in KAPPA_FILES.items():
            is_read = scheme != "vertical" and self._kappa_key(scheme)
            tiles = static_tiles(self.folder, file.copy) if self.folder and is_read else []
            if tiles and tiles[0].shape == geometry.shape:
                values = Records([tiles], file.copy).variable(("Z", "YC", "XC"), {}).to_numpy()
                found[scheme] = SavedKappa(values.astype(float), file.copy, is_interpolated=False)
        return found

    def _momentum(self, geometry: Geometry) -> dict[str, Setting]:
        no_slip = bool(self._given.get("data", "no_slip_sides", True))
        found = {
            "no_slip": Setting(no_slip, "no_slip_sides, which is true unless data unsets it"),
            "vertical_viscosity": self._given.number("data", "viscAr", "viscAz", "viscArNr"),
            "bottom_drag": self._given.number("data", "bottomDragLinear"),
            "quadratic_drag": self._given.number("data", "bottomDragQuadratic"),
        }
        if self._given.get("data", "no_slip_bottom", True):  # pkg/mom_common/mom_u_botdrag_coeff.F
            drag = found["bottom_drag"].value + 2 * found["vertical_viscosity"].value / geometry.thickness
            found["bottom_drag"] = Setting(drag, "bottomDragLinear and no_slip_bottom in data")

        step = self._given.number(
            "data", "deltaTmom", "deltaT", "deltaTClock", "deltaTtracer", default=1
        ).value
        for name, key, most in (  # pkg/mom_common/mom_calc_visc.F and mom_init_fixed.F
            ("viscosity", "viscAh", geometry.spacing**2 / (4 * step)),
            ("biharmonic_viscosity", "viscA4", geometry.spacing**4 / (32 * step)),
        ):
            parts = [self._given.number("data", f"{key}Z", key)]
            if (share := self._given.number("data", f"{key}Grid")).value:
                parts.append(Setting(share.value * most, share.source))
            if file := self._given.text("data", f"{key}Zfile"):
                parts.append(self._field("data", f"{key}Zfile", geometry.shape))
            if file != self._given.text("data", f"{key}Dfile"):
                self._given.asked.discard(f"{key}Dfile".lower())
            low, high, cap = (
                self._given.number("data", key + word, default=default).value
                for word, default in (("GridMin", 0), ("GridMax", 1e21), ("Max", 1e21))
            )
            value = np.clip(sum(part.value for part in parts), low * most, np.minimum(high * most, cap))
            found[name] = Setting(value, " and ".join(part.source for part in parts))

        return found | self.rotation(geometry.spherical)

    def rotation(self, spherical: bool) -> dict[str, Setting]:
        """Read the Coriolis parameter's settings, as model/src/ini_cori.F uses them."""
        if not self._given:
            return {}
        kind = self._given.number("data", "selectCoriMap", default=2 if spherical else 1).value
        if kind < 2:
            beta = self._given.number("data", "beta", default=1e-11) if kind else Setting(0.0, "an f-plane")
            return {"f0": self._given.number("data", "f0", default=1e-4), "beta": beta}
        period = self._given.number("data", "rotationPeriod", default=86164.0).value
        omega = self._given.number("data", "omega", default=2 * math.pi / (period or math.inf))
        return {"rotation_rate": omega}

    def _diffusivities(self, geometry: Geometry) -> dict[str, Setting]:
        """Read the tracers' diffusivities, as model/src/calc_3d_diffusivity.F uses them."""
        given = self._given
        horizontal, of_salt = (given.number("data", f"diffKh{letter}") for letter in "TS")
        found = {"horizontal_diffusivity": horizontal}
        if of_salt.value != horizontal.value:
            found["salinity_horizontal_diffusivity"] = of_salt
        vertical, of_salt = self._vertical_constants()
        if given.text("data", "diffKrFile"):
            vertical = of_salt = self._field("data", "diffKrFile", geometry.shape)
        top, deep, scale, depth = (
            given.number("data", f"diffKrBL79{word}", default=default).value
            for word, default in (("surf", 0), ("deep", 0), ("scl", 200), ("Ho", -2000))
        )
        bryan_lewis = top + (deep - top) * (np.arctan((geometry.top + depth) / scale) / np.pi + 0.5)
        for name, own in (("vertical_diffusivity", vertical), ("salinity_vertical_diffusivity", of_salt)):
            if name == "vertical_diffusivity" or np.any(own.value != vertical.value):
                source = own.source + " and diffKrBL79deep" * bool(top or deep)
                found[name] = Setting(own.value + bryan_lewis, source)
        if given.get("data", "ivdc_kappa"):
            found["convective_diffusivity"] = given.number("data", "ivdc_kappa")
        return found

    def _restoring(self, geometry: Geometry) -> dict[str, Setting]:
        found = {}
        for tracer, surface, word, letter, number in (
            ("temperature", "sst_restoring", "Theta", "T", 1),
            ("salinity", "sss_restoring", "Salt", "S", 2),
        ):
            time, rates = self._given.number("data", f"tau{word}ClimRelax"), []
            if under_exf := self._given.uses("exf") and "data.exf" in self._given:  # exf_readparms.F
                time = self._given.number("data.exf", f"climss{letter.lower()}TauRelax")
                if letter == "T" and self._given.text("data.exf", "atempfile"):
                    rate = 1 / geometry.restoring_time(BULK_FORMULAE) + 1 / (time.value or np.inf)
                    time = Setting(
                        1 / rate, f"{time.source}, and {BULK_FORMULAE:g} W/m²/K for the bulk formulae"
                    )
            if self._given.text("data", key := f"lambda{word}File"):  # model/src/ini_forcing.F
                rates.append(_at_surface(self._field("data", key, geometry.y.shape), geometry))
                time = Setting(0.0, rates[0].source)
            elif time.value and (band := self._given.get("data", "latBandClimRelax")) is not None:
                within = Setting((abs(geometry.y) <= band) / time.value, "latBandClimRelax in data")
                rates.append(_at_surface(within, geometry))
                time = Setting(0.0, within.source)
            if time.value or rates or under_exf or not any(map(self._given.uses, ("exf", "bulkforce"))):
                found[surface] = time
            rates += self._sponge(geometry, letter, number)
            sources = " and ".join(rate.source for rate in rates) or "no relaxation in data.rbcs"
            found[f"{tracer}_sponge"] = Setting(sum(rate.value for rate in rates), sources)
            if self._given.uses("rbcs") and "data.rbcs" not in self._given:
                found[f"{tracer}_sponge"] = Setting(None, "useRBCS is on, and data.rbcs is not in the folder")
        return found

    def _sponge(self, geometry: Geometry, letter: str, number: int) -> list[Setting]:
        """Return the mask over the time scale: pkg/rbcs/rbcs_add_tendency.F."""
        names = self._given.entries("data.rbcs", "relaxMaskFile")
        name = str(names[number - 1] or "").strip() if len(names) >= number else ""
        used = self._given.uses("rbcs") and self._given.get(
            "data.rbcs", ("useRBCtemp", "useRBCsalt")[number - 1]
        )
        time = self._given.number("data.rbcs", f"tauRelax{letter}")
        if not (used and name and time.value):
            return []
        mask = self._input(name, f"relaxMaskFile({number}) in data.rbcs", geometry.shape)
        return [Setting(mask / time.value, f"{name} and {time.source}")]

    def _field(self, file: str, key: str, shape: tuple[int, ...]) -> Setting:
        name = self._given.text(file, key)
        return Setting(self._input(name, f"{key} in {file}", shape), f"{name}, which is {key} in {file}")

    def _input(self, name: str, setting: str, shape: tuple[int, ...]) -> Array:
        """Read an input. MITgcm tries the name, and then with .data: pkg/mdsio/mdsio_read_field.F."""
        assert self.folder is not None
        for path in (self.folder / name, self.folder / f"{name}.data"):
            if path.is_file():
                return read_binary(path, shape, self.bits)
        raise InputError(f"{setting} names {name}, which is not in {self.folder}. Copy it from the run.")

    def _vertical_constants(self) -> tuple[Setting, Setting]:
        """Return the vertical diffusivities of temperature and of salinity."""
        of_heat, of_salt = ([f"diffK{kind}{letter}" for kind in ("r", "z", "rNr")] for letter in "TS")
        return self._given.number("data", *of_heat), self._given.number("data", *of_salt, *of_heat)


def _at_surface(rate: Setting, geometry: Geometry) -> Setting:
    top = np.arange(len(geometry.thickness))[:, None, None] == 0
    return Setting(top * rate.value, rate.source)
