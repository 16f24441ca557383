"""The namelists of a run of MITgcm, and what they say of its output."""

import re
from collections.abc import Sequence
from pathlib import Path

import cftime
import xarray as xr

from ..._support.errors import InputError
from ..namelists import Namelists

_NAMES = "data", *(f"data.{own}" for own in ("pkg", "diagnostics", "gmredi", "obcs", "rbcs", "cal", "exf"))
_REDUCED = {"I": "integrated over depth", "P": "interpolated to pressure levels"}
_CALENDARS = {"gregorian": "proleptic_gregorian", "noleapyear": "noleap", "model": "360_day"}  # cal_set.F
_DAY = 86400.0


class RunSettings(Namelists):
    def __init__(self, folders: Sequence[Path]) -> None:
        super().__init__(folders, _NAMES)

    @classmethod
    def of(cls, output: xr.Dataset) -> "RunSettings":
        """Read the namelists in a run folder, or beside NetCDF files."""
        folders, folder, paths = (output.encoding[key] for key in ("run_folders", "folder", "paths"))
        is_beside = folder and not folders and not any(path.name == "data" for path in paths)
        return cls([folder] if is_beside else folders)

    def uses(self, package: str) -> bool:
        """Tell whether a package is on. Without data.pkg, its own namelist shows that it was used."""
        return self.flag("data.pkg", f"use{package}") if "data.pkg" in self else f"data.{package}" in self

    def check(self) -> None:
        """Refuse the settings of model/src/ini_parms.F under which the output would be misread."""
        relation = self.text("data", "buoyancyRelation").upper() or "OCEANIC"
        for reason, holds in (
            (f"buoyancyRelation is {relation}, so its levels are at fixed pressures", relation != "OCEANIC"),
            ("deepAtmosphere is on, so its cells' sizes vary", self.flag("data", "deepAtmosphere")),
            ("rhoRefFile is set, so it is anelastic", self.text("data", "rhoRefFile")),
        ):
            if holds:
                raise InputError(
                    f"in {self.paths['data']}, {reason}. Only a Boussinesq ocean in z can be read."
                )

    @property
    def clock_step(self) -> float:
        return self.number("data", "deltaTClock", "deltaT", "deltaTtracer", "deltaTmom").value

    @property
    def start_time(self) -> float:
        """Return when the run starts, as model/src/ini_parms.F works it out."""
        base, steps = (self.number("data", key).value for key in ("baseTime", "nIter0"))
        return self.number("data", "startTime", default=base + self.clock_step * steps).value

    @property
    def calendar(self) -> str | None:
        """Return CF's name for it. Some packages turn pkg/cal on by themselves: model/src/packages_boot.F."""
        used = any(map(self.uses, ("cal", "ecco", "profiles", "obsfit")))
        return _CALENDARS.get(self.text("data.cal", "TheCalendar").lower()) if used else None

    def interval(self, name: str, stated: tuple[float, ...]) -> tuple[float, ...]:
        """Return the time that a mean of this set covers.

        Under calendarDumps it is a month or a year of the calendar (pkg/cal/cal_time2dump.F), and the start
        in its header is wrong, being a multiple of the frequency (pkg/diagnostics/diagnostics_out.F).
        """
        if len(stated) != 2 or not (self.calendar and self.flag("data.cal", "calendarDumps")):
            return stated
        frequency, phase = (self._number_of_set(name, key) for key in ("frequency", "timePhase"))
        is_yearly = 360 <= frequency / _DAY <= 370
        if not (is_yearly or 30 <= frequency / _DAY <= 31):
            return stated
        day, time = (int(self.number("data.cal", f"startDate_{k}").value) for k in (1, 2))
        origin = re.sub(r"(....)(..)(..) (..)(..)(..)", r"\1-\2-\3 \4:\5:\6", f"{day:08d} {time:06d}")
        try:
            last = cftime.num2date(stated[1] - phase - self.clock_step, f"s since {origin}", self.calendar)
        except ValueError as error:
            raise InputError(
                f"startDate_1 in {self.paths['data.cal']} is {day}, which is no date."
            ) from error
        first = last.replace(month=1 if is_yearly else last.month, day=1, hour=0, minute=0, second=0)
        start = float(cftime.date2num(first, f"seconds since {origin}", self.calendar)) + phase
        return max(start, self.start_time) if self.start_time < stated[1] else start, stated[1]

    def places_of_sets(self) -> list[Path]:
        """Return each set of diagnostics' path, less its suffix: pkg/diagnostics/diagnostics_out.F."""
        folder = self.text("data.diagnostics", "diagMdsDir")
        names = (str(name).strip() for name in self.entries("data.diagnostics", "fileName") if name)
        return [Path(f"{folder}/{name}" if folder else name) for name in names]

    def levels(self, name: str) -> list[int]:
        """Return the levels that data.diagnostics chooses for a set, from 0, or none if it takes them all."""
        lists = self.entries("data.diagnostics", "levels")
        lists = lists if any(isinstance(each, list) for each in lists) else [lists]
        chosen = self._of_set(name, lists)
        numbers = [level for level in chosen if level is not None] if isinstance(chosen, list) else []
        return [int(level) - 1 for level in numbers if type(level) in (int, float) and 1 <= level < 1e5]

    def flags(self, name: str) -> str:
        """Return a set's fileFlags, padded to three: pkg/diagnostics/diagnostics_out.F."""
        return str(self._of_set(name, self.entries("data.diagnostics", "fileFlags")) or "").ljust(3)

    def reduction(self, name: str) -> str:
        """Say what the second of a set's fileFlags has done to the levels, if anything."""
        return _REDUCED.get(self.flags(name)[1], "")

    def _number_of_set(self, name: str, key: str) -> float:
        value = self._of_set(name, self.entries("data.diagnostics", key))
        return float(value) if isinstance(value, int | float) else 0.0

    def _of_set(self, name: str, values: list[object]) -> object:
        names = (str(own).strip().rpartition("/")[2] for own in self.entries("data.diagnostics", "fileName"))
        return dict(zip(names, values, strict=False)).get(name)


def is_weighted(table: str, field: str) -> bool:
    """Tell from a field's code in available_diagnostics.log whether an h in fileFlags applies hFac."""
    found = re.search(rf"\|{re.escape(field)} *\|[^|\n]*\|[^|\n]*\|(.{{10}})\|", table)
    return bool(found and re.fullmatch(r".[UVM]R. ...MR", found[1]))
