"""FMS's diag_table, which says where a run of MOM6 keeps its means."""

import csv
import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

from ..._support.files import read_text
from .parameters import Parameters, parameter_files

_NATIVE, _ON_Z = "ocean_model", "ocean_model_z"
_TRACERS = {"thetao", "temp", "contemp", "bigthetao", "so", "salt", "abssalt", "absso"}
_FLOWS = {"uo", "u", "umo", "uh", "vo", "v", "vmo", "vh"}
_FLUXES = {"T_adx", "T_ady", "S_adx", "S_ady", "GM_sfn_x", "GM_sfn_y"}
_OTHERS = {
    "thkcello",
    "h",
    "volcello",
    "KHTH_u",
    "KHTH_t",
    "KHTH_u1",
    "KHTH_t1",
    "Kd_heat",
    "difvho",
    "Kd_interface",
    "Kd_ePBL",
    "diftrblo",
}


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
    names = (
        name
        for name, fields in diagnostics(folder).items()
        if any((module, field, field != "wet") in fields for field in wanted)
    )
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
    """FMS puts a date before the name of a file, or in place of each %4yr and its like."""
    return bool(
        re.fullmatch(rf"(\d+\.)?{re.escape(Path(name).name.partition('%')[0])}[_\d]*\.nc(\.\d+)?", path.name)
    )
