"""The namelists of a run of MITgcm, and what they say of its output."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..._support.errors import InputError
from ..catalogue import Catalogue
from ..namelists import Namelists

_NAMES = "data", "data.pkg", "data.diagnostics", "data.gmredi", "data.obcs", "data.rbcs"
_REDUCED = {"I": "integrated over depth", "P": "interpolated to pressure levels"}


class RunSettings(Namelists):
    def __init__(self, folders: Sequence[Path]) -> None:
        super().__init__(folders, _NAMES)

    @classmethod
    def of(cls, files: Catalogue) -> "RunSettings":
        """Those in a run folder, or beside NetCDF files."""
        if files.run_folders or files.folder is None or any(path.name == "data" for path in files.paths):
            return cls(files.run_folders)
        return cls([files.folder])

    def uses(self, package: str) -> bool:
        """Without data.pkg, a package's own namelist shows that it was used."""
        return self.flag("data.pkg", f"use{package}") if "data.pkg" in self else f"data.{package}" in self

    def check(self) -> None:
        """model/src/ini_parms.F."""
        relation = self.text("data", "buoyancyRelation").upper() or "OCEANIC"
        reasons = {
            f"buoyancyRelation is {relation}, so its levels are at fixed pressures": relation != "OCEANIC",
            "deepAtmosphere is on, so the sizes of its cells change with depth": self.flag(
                "data", "deepAtmosphere"
            ),
            "rhoRefFile is set, so it is anelastic": bool(self.text("data", "rhoRefFile")),
        }
        for reason in filter(reasons.get, reasons):
            raise InputError(f"in {self.paths['data']}, {reason}. Only a Boussinesq ocean in z can be read.")

    def levels(self, name: str) -> list[int]:
        """Those that data.diagnostics chooses for a set of files, from 0; none if it takes them all."""
        lists = self.entries("data.diagnostics", "levels")
        lists = lists if any(isinstance(each, list) for each in lists) else [lists]
        chosen = self._of_set(name, lists)
        numbers = [level for level in chosen if level is not None] if isinstance(chosen, list) else []
        return [int(level) - 1 for level in numbers if type(level) in (int, float) and 1 <= level < 1e5]

    def flags(self, name: str) -> str:
        """Its fileFlags, padded to three: pkg/diagnostics/diagnostics_out.F and diagnostics_setdiag.F."""
        return str(self._of_set(name, self.entries("data.diagnostics", "fileFlags")) or "").ljust(3)

    def reduction(self, name: str) -> str:
        """What the second of those has done to the levels, if anything."""
        return _REDUCED.get(self.flags(name)[1], "")

    def _of_set(self, name: str, values: list[object]) -> object:
        names = (
            str(each).strip().rpartition("/")[2] for each in self.entries("data.diagnostics", "fileName")
        )
        return dict(zip(names, values, strict=False)).get(name)


def is_weighted(table: str, field: str) -> bool:
    """Whether an h in fileFlags multiplies it by hFac, by its code in available_diagnostics.log."""
    found = re.search(rf"\|{re.escape(field)} *\|[^|\n]*\|[^|\n]*\|(.{{10}})\|", table)
    return bool(found and re.fullmatch(r".[UVM]R. ...MR", found[1]))
