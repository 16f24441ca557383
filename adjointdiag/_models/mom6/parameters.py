"""MOM6's parameter files, as src/framework/MOM_file_parser.F90 reads them, and FMS's diag_table."""

import csv
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from ..._support.errors import InputError
from ..._support.files import read_text
from ..quoted import read_settings

_LINE = re.compile(
    r"\s*(?P<override>#override\s+)?(?:#(?P<word>define|undef)\s+)?(?P<name>[\w%]+)\s*=?(?P<value>.*)"
)
_NATIVE, _ON_Z = "ocean_model", "ocean_model_z"
_TRACERS = {"thetao", "temp", "contemp", "bigthetao", "so", "salt", "abssalt", "absso"}
_FLOWS = {"uo", "u", "umo", "uh", "vo", "v", "vmo", "vh"}
_FLUXES = {"T_adx", "T_ady", "S_adx", "S_ady", "GM_sfn_x", "GM_sfn_y"}
_OTHERS = {"thkcello", "h", "volcello", "KHTH_u", "KHTH_t", "KHTH_u1", "KHTH_t1", "diftrblo"}
_OTHERS |= {"Kd_heat", "difvho", "Kd_interface", "Kd_ePBL"}


def parameter_files(folder: Path | None) -> list[Path]:
    """Return the files that input.nml lists, or else the two that are customary."""
    if folder is None:
        return []
    names, namelist = ["MOM_input", "MOM_override"], folder / "input.nml"
    text = re.sub(r"!.*", "", read_text(namelist)) if namelist.is_file() else ""
    if listed := re.search(r"parameter_filename\s*=((?:\s*['\"][^'\"]*['\"]\s*,?)+)", text, re.IGNORECASE):
        names = re.findall(r"['\"]([^'\"]*)['\"]", listed[1])
    paths = [folder / name for name in names]
    return [path for path in paths if path.is_file()] if paths[0].is_file() else []


class Parameters:
    """The parameters of a run. It is false if there are no files."""

    def __init__(self, files: list[Path]) -> None:
        plain: dict[str, str] = {}
        overrides: dict[str, str] = {}
        self.files: dict[str, str] = {}
        """The name of the last file that sets each."""
        for path in files:
            text = re.sub(r"/\*.*?\*/", "", read_settings(path, "!"), flags=re.DOTALL)
            text = re.sub(r"(\"[^\"\n]*\"|'[^'\n]*')|!.*", lambda found: found[1] or "", text)
            block = ""  # between NAME% and %NAME, a parameter is that module's own
            for line in re.sub(r"&[ \t]*\n", " ", text).splitlines():
                if edge := re.fullmatch(r"\s*(?:(\w+%)|%\w+)\s*", line):
                    block = edge[1] or ""
                if edge or not (found := _LINE.fullmatch(line)):
                    continue
                value = found["value"].strip() or str(found["word"] != "undef")
                (overrides if found["override"] else plain)[block + found["name"]] = value.strip("\"'")
                self.files[block + found["name"]] = path.name
        self._values: dict[str, str] = plain | overrides
        self.asked: set[str] = set()
        """The names that have been looked up."""

    def __bool__(self) -> bool:
        return bool(self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def values(self) -> list[str]:
        return list(self._values.values())

    def text(self, name: str, default: str = "") -> str:
        self.asked.add(name)
        return self._values.get(name, default)

    def flag(self, name: str, default: bool = False) -> bool:
        return self.text(name, str(default)).lower().lstrip(".").startswith("t")

    def number(self, name: str, default: float = 0.0) -> float:
        try:
            return float(self.text(name, str(default)).lower().replace("d", "e"))
        except ValueError:
            raise InputError(f"MOM6's {name} is {self.text(name)!r}, which is not a number.") from None


def overridden(text: str, settings: dict[str, str]) -> str:
    """Override these settings in a file's text. MOM6 stops at a second override, so older lines go."""
    lines = [
        line
        for line in text.splitlines()
        if not ((found := _LINE.fullmatch(line)) and found["override"] and found["name"] in settings)
    ]
    return "\n".join([*lines, *(f"#override {name} = {value}" for name, value in settings.items()), ""])


def mean_files(folder: Path, as_state: bool) -> list[Path]:
    """Return the static files, and the means on the model's layers or on z, whichever serve better."""
    given = Parameters(parameter_files(folder))
    is_flat = not given or (
        given.flag("USE_REGRIDDING") and given.text("REGRIDDING_COORDINATE_MODE").upper() in ("Z*", "ZSTAR")
    )

    files = partial(files_with, folder)

    def merits(module: str) -> list[bool]:
        tracers, flows, fluxes = (bool(files(module, each)) for each in (_TRACERS, _FLOWS, _FLUXES))
        return [tracers, module == _ON_Z or is_flat, flows] if as_state else [fluxes, flows, tracers]

    module = max((_NATIVE, _ON_Z), key=merits)
    means = files(module, _TRACERS | _FLOWS | _FLUXES | _OTHERS)
    return sorted({*means, *files(_NATIVE, {"wet"})}) if means else []


def files_with(folder: Path, module: str, wanted: Collection[str]) -> list[Path]:
    """Return the files that hold the means of any of these diagnostics."""
    sought = {(module, field, field != "wet") for field in wanted}
    names = [name for name, fields in diagnostics(folder).items() if fields & sought]
    return sorted(
        {path for name in names for path in (folder / name).parent.glob("*.nc*") if is_of(path, name)}
    )


def diagnostics(folder: Path) -> dict[str, set[tuple[str, str, bool]]]:
    """Return the module and the name of each file's fields, and whether each is a time mean."""
    table = folder / "diag_table"
    lines = (line.strip() for line in (read_text(table).splitlines() if table.is_file() else []))
    files: dict[str, set[tuple[str, str, bool]]] = {}
    for row in csv.reader((line for line in lines if not line.startswith("#")), skipinitialspace=True):
        if len(row) >= 6 and not re.fullmatch(r"-?\d+", row[1].strip()):
            module, field, _, file, _, reduction = (word.strip() for word in row[:6])
            is_mean = reduction.lower() in ("mean", "avg", "average", ".true.") and field != "wet"
            files.setdefault(file, set()).add((module, field, is_mean))
    return files


def is_of(path: Path, name: str) -> bool:
    """Tell whether a file has that name. FMS puts a date before it, or in place of %4yr and its like."""
    stem = re.escape(Path(name).name.partition("%")[0])
    return bool(re.fullmatch(rf"(\d+\.)?{stem}[_\d]*\.nc(\.\d+)?", path.name))
