"""The files of a run of MOM6: which it reads, which it writes, and how to lay out another like it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import cftime
import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.files import edit_text, read_text
from ..._support.netcdf import write_netcdf
from ..coefficient import Coefficient, for_fortran
from ..namelists import Namelists
from ..quoted import texts
from ..run_folder import as_output, digest, leaves
from ..setup import Setup
from .parameters import Parameters, diagnostics, is_of, overridden, parameter_files

READ_KHTH = {
    "THICKNESSDIFFUSE": "True",
    "READ_KHTH": "True",
    "KHTH": "0.0",
    "KHTH_FILE": '"khth.nc"',
    "KHTH_VARIABLE": '"khth"',
}
"""What makes it read `write_khth`'s file: src/parameterizations/lateral/MOM_thickness_diffuse.F90."""
_NAMELIST = "input.nml"
_OUTPUT_FILES = (
    "ENERGYFILE CPU_TIME_FILE U_TRUNC_FILE V_TRUNC_FILE IC_OUTPUT_FILE GEOM_FILE RESTARTFILE DEPTH_LIST_FILE "
    "DOCUMENT_FILE AVAILABLE_DIAGS_FILE CHKSUM_DIAG_FILE"
)
"""The parameters that name a file which it writes."""
_OUTPUT = re.compile(
    r"ocean\.stats.*|MOM_parameter_doc\..*|available_diags.*|CPU_stats|exitcode|time_stamp\.out"
    r"|(Vertical_coordinate|ocean_geometry|MOM_IC(_\d+)?)\.nc|[UV]_velocity_truncations"
)
SETS_NO_PHYSICS = re.compile(
    r"\w*(DEBUG|DIAG|ENERGYSAVE|RESTART|RESTINT|VERBOS|LAYOUT|DOC|MASKTABLE)\w*"
    r"|DAYMAX|MAXCPU|N[IJ]PROC|INPUTDIR|SAVE_INITIAL_CONDS|WRITE_GEOM"
)
_RECORDED = re.compile(r"(?m)^(\w+) = (\S+) *!.*default = (\S+)")
_OF_MIXING = (
    "THICKNESSDIFFUSE READ_KHTH KHTH KHTH_MIN KHTH_MAX KHTR KD KH AH LAPLACIAN USE_MEKE SPONGE RESTOREBUOY"
)
"""Parameters that only the user's files can have moved from the default that is recorded."""
_CALENDARS = {
    "julian": "julian",
    "gregorian": "proleptic_gregorian",
    "noleap": "noleap",
    "thirty_day": "360_day",
}


class Mom6Folder(Setup):
    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters(parameter_files(self.folder))

    @cached_property
    def _namelist(self) -> Namelists:
        return Namelists([self.folder] if self.folder and self._parameters else [], [_NAMELIST])

    @property
    def has_settings_files(self) -> bool:
        return bool(self._parameters)

    @property
    def _inputs(self) -> Path:
        assert self.folder is not None
        return self.folder / self._parameters.text("INPUTDIR", ".")

    def _directory(self, key: str) -> Path:
        """Return one of the folders that src/framework/MOM_get_input.F90 reads."""
        assert self.folder is not None
        return self.folder / self._namelist.text(_NAMELIST, key)

    @property
    def _overwrites_its_restart(self) -> bool:
        return len({self._directory(f"restart_{way}put_dir").resolve() for way in ("in", "out")}) == 1

    @cached_property
    def _dates(self) -> tuple[float, float | None] | None:
        """Return the start and end, in seconds from diag_table's base date: solo_driver/MOM_driver.F90."""
        given, table = self._namelist, self.folder and self.folder / "diag_table"
        calendar = _CALENDARS.get(given.text(_NAMELIST, "calendar", "julian").lower().removesuffix("_months"))
        if not (given.get(_NAMELIST, "date_init") and calendar and table and table.is_file()):
            return None
        first = given.entries(_NAMELIST, "date_init")
        saved = self._directory("restart_input_dir") / "ocean_solo.res"
        lengths = {own: given.number(_NAMELIST, own).value for own in ("days", "hours", "minutes", "seconds")}
        months = int(12 * given.number(_NAMELIST, "years").value + given.number(_NAMELIST, "months").value)
        try:
            if saved.is_file() and not self._overwrites_its_restart:
                first = read_text(saved).splitlines()[2].split()[:6]
            base = re.findall(r"(?m)^\s*((?:\d+\s+){5}\d+)", read_text(table))[0].split()
            start, origin = (cftime.datetime(*map(int, date), calendar=calendar) for date in (first, base))
            year, month = divmod(12 * start.year + start.month - 1 + months, 12)
            end = start.replace(year=year, month=month + 1) + timedelta(**lengths)
        except (IndexError, TypeError, ValueError):  # a base date of zeros stands for the start of the run
            return None
        return (start - origin).total_seconds(), (end - origin).total_seconds() if end > start else None

    @property
    def start_time(self) -> float | None:
        is_lost = self._parameters and self._restarts and self._overwrites_its_restart
        return None if is_lost or self._dates is None else self._dates[0]

    @property
    def end_time(self) -> float | None:
        return None if self.start_time is None or self._dates is None else self._dates[1]

    def written_at_start(self) -> list[Path]:
        names = "MOM_parameter_doc.all", "Vertical_coordinate.nc", "ocean_geometry.nc"
        paths = (self._directory("output_directory") / name for name in names if self._parameters)
        return [path for path in paths if path.is_file()]

    def changed_since_the_run(self) -> Iterator[str]:
        """Compare the parameters with the model's record of them: src/framework/MOM_document.F90."""
        for record in (path for path in self.written_at_start() if path.name == "MOM_parameter_doc.all"):
            used, given = Parameters([record]), Parameters(parameter_files(self.folder))
            for name, value, default in _RECORDED.findall(read_text(record)):
                if name in _OF_MIXING.split() and name not in given and _differ(default, value):
                    yield f"{name} is unset, and the run had {value}"
            for name in filter(used.__contains__, given):
                if not SETS_NO_PHYSICS.fullmatch(name) and _differ(given.text(name), used.text(name)):
                    yield f"{name} is {given.text(name)}, and the run had {used.text(name)}"

    def experiment(self) -> dict[str, str]:
        given, found = Parameters(parameter_files(self.folder)), {}
        for name in given:
            if not (SETS_NO_PHYSICS.fullmatch(name) or name in READ_KHTH or name in _OUTPUT_FILES.split()):
                text = given.text(name)
                files = list(filter(Path.is_file, (self._inputs / word for word in re.split("[:,]", text))))
                found[name] = digest(files) if files else str(_value(text))
        if self.folder and (table := self.folder / "data_table").is_file():
            files = [self.folder / name for _, name in texts(read_text(table))]
            found["the files of data_table"] = " ".join(digest([file]) for file in files if file.is_file())
        return found

    @property
    def _restarts(self) -> bool:
        """Tell whether the run restarts. With F it does if it finds the files: MOM_restart.F90."""
        name = self._namelist.text(_NAMELIST, "input_filename", "n")
        return bool(self._restart_files) if name in ("F", "") else name != "n"

    @property
    def _restart_files(self) -> list[Path]:
        names = self._namelist.text(_NAMELIST, "input_filename", "n").split()
        stems = [self._parameters.text("RESTARTFILE", "MOM.res")] if names in ([], ["r"], ["F"]) else names
        folder = self._directory("restart_input_dir")
        return [path for path in folder.glob("*.nc*") if path.name.startswith(tuple(stems))]

    def initial_state(self) -> str:
        if not (self._parameters and self._restarts):
            return ""
        folder = self._directory("restart_input_dir")
        if self._overwrites_its_restart:
            raise InputError(
                f"the run restarted from {folder}, and wrote its own restart there, so its start is lost. "
                "Put the restart from which it began in another folder, and name that as restart_input_dir."
            )
        if not self._restart_files:
            raise InputError(f"the run restarts from {folder}, which has no restart files. Restore them.")
        return digest(self._restart_files)

    def _files_with_paths(self) -> list[str]:
        names = _NAMELIST, "diag_table", "data_table", "field_table"
        return [name for name in names if self.folder and (self.folder / name).is_file()]

    def _output_names(self) -> dict[str, bool]:
        assert self.folder is not None
        files = [*diagnostics(self.folder), *map(self._parameters.text, _OUTPUT_FILES.split())]
        folders = (self._namelist.text(_NAMELIST, key) for key in ("output_directory", "restart_output_dir"))
        return dict.fromkeys(filter(None, files), False) | dict.fromkeys(filter(None, folders), True)

    def _is_only_read(self, path: Path) -> bool:
        assert self.folder is not None
        written = self.folder, self._directory("output_directory"), self._directory("restart_output_dir")
        is_named = path.name in self._parameters.values()
        return is_named or (self.folder / path).parent not in written

    def is_output(self, path: Path) -> bool:
        assert self.folder is not None
        with_restarts = (self.folder / path).parent.resolve() == self._directory(
            "restart_output_dir"
        ).resolve()
        is_named = path.name in map(self._parameters.text, _OUTPUT_FILES.split())
        if (with_restarts and ".res" in path.name) or is_named or _OUTPUT.fullmatch(path.name):
            return True
        return super().is_output(path) or any(
            is_of(path, name) and path.parent == Path(as_output(name, self.folder)).parent
            for name in diagnostics(self.folder)
        )

    def lines_for(self, constants: Mapping[str, float]) -> str:
        lines = overridden("", _as_text(constants)).rstrip()
        return f"In MOM_override, in place of any line that overrides the same:\n{lines}"

    def _give(self, folder: Path, kappa: Mapping[str, Coefficient], constants: Mapping[str, float]) -> None:
        if self.folder is None or not (given := self._parameters):
            raise InputError("to start a new run, MOM6's folder must have its MOM_input.")
        last = parameter_files(self.folder)[-1]
        if (
            last.parent.resolve() != self.folder.resolve()
            or parameter_files(folder)[-1] != folder / last.name
        ):
            raise InputError(f"the last parameter file, {last}, must be in the run's folder. Copy it there.")

        outputs = {name: given.text(name) for name in _OUTPUT_FILES.split() if leaves(given.text(name))}
        settings = (READ_KHTH if kappa else {}) | _as_text(constants)
        settings |= {name: _quoted(as_output(path, self.folder)) for name, path in outputs.items()}
        inputs = Path(given.text("INPUTDIR", "."))
        if leaves(str(inputs)) or any(".." in Path(given.text(name)).parts for name in given):
            shared = self._inputs.resolve()  # which other runs read too, so κ stays in this folder
            settings["INPUTDIR"] = _quoted(shared)
            if kappa:
                settings["KHTH_FILE"] = _quoted(os.path.relpath(folder.resolve() / "khth.nc", shared))
            inputs = Path()
        if kappa:
            write_khth(kappa["gm"], folder / inputs / "khth.nc")
        edit_text(folder / last.name, lambda text: overridden(text, settings))


def _as_text(constants: Mapping[str, float]) -> dict[str, str]:
    return {name: f"{value:.6E}" for name, value in constants.items()}


def _value(text: str) -> float | bool | str:
    """Read a value, so that two spellings of a number or of a switch are equal."""
    if re.fullmatch(r"\.?(t|true|f|false)\.?", text, re.IGNORECASE):
        return "t" in text.lower()
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        return re.sub(r"\s", "", text)


def _differ(given: str, recorded: str) -> bool:
    """Tell whether a value differs from its record. Only numbers and switches are recorded as given."""
    ours, theirs = _value(given), _value(recorded)
    return not (isinstance(ours, str) or isinstance(theirs, str) or math.isclose(ours, theirs, rel_tol=1e-6))


def write_khth(field: Coefficient, path: Path) -> None:
    values = field.column_mean()
    variables = {"khth": xr.Variable(("y", "x"), values, {"units": "m2 s-1"})}
    for name, size in zip("yx", values.shape, strict=True):
        variables[name] = xr.Variable(name, np.arange(1.0, size + 1), {"cartesian_axis": name.upper()})
    write_netcdf(for_fortran(variables), path)


def _quoted(path: Path | str) -> str:
    if re.search(r'["\n!]', str(path)):
        raise InputError(f"MOM6 cannot read the path {path} from a parameter file. Choose a plainer one.")
    return f'"{path}"'
