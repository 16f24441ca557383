"""The files of a run of MITgcm: which it reads, which it writes, and how to lay out another like it."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.errors import InputError
from ..._support.files import edit_text, read_text, readable
from ..coefficient import Coefficient
from ..namelists import parse_namelist, read_namelist
from ..quoted import texts, with_setting
from ..run_folder import digest
from ..setup import Setup
from .keys import SETS_OUTPUT, SETS_TIMES
from .settings import RunSettings
from .tiles import write_binary


class KappaFile(NamedTuple):
    key: str
    older_key: str
    """The key's former name, from pkg/gmredi/gmredi_readparms.F."""
    name: str
    """What we call the file."""
    copy: str
    """What the model calls the copy that it writes."""
    option: str
    header: str = "GMREDI_OPTIONS.h"
    """The model must be built with that option in this file."""
    complaint: str = "is set in data.gmredi"
    """Only a program built without it holds this text after the key: gmredi_check.F and config_check.F."""
    namelist: str = "data.gmredi"
    group: str = "GM_PARM01"


KAPPA_FILES = {
    "gm": KappaFile("GM_K3dGMFile", "GM_background_K3dFile", "kappa.bin", "KapGM", "#define GM_READ_K3D_GM"),
    "redi": KappaFile(
        "GM_K3dRediFile", "GM_isopycK3dFile", "kappa_redi.bin", "KapRedi", "#define GM_READ_K3D_REDI"
    ),
    "vertical": KappaFile(
        *("diffKrFile", "diffKrFile", "diffkr.bin", "DiffKr", "#define ALLOW_3D_DIFFKR"),
        *("CPP_OPTIONS.h", "is set but never used", "data", "PARM05"),
    ),
}
_OUTPUT_STEMS = "filename", "stat_fname", "mnc_outdir_str"
_OUTPUT_FOLDERS = "diagmdsdir", "mdsiolocaldir", "adtapedir", "ctrldir", "profilesdir"
_OUTPUT = re.compile(
    r".*\.\d{10}(\.\d{3}\.\d{3})?\.(data|meta|txt)|(pickup|Kap(GM|Redi)).*\.(data|meta)"
    r"|STD(OUT|ERR)\.\d+|scratch\d.*|mnc_.*"
)
_SETS_KAPPA = r"diffkrfile|gm_((background_k|isopyck)(3dfile)?|k3d(gm|redi)file|(bol|iso)[12]dfile)"
_ABOUT_OUTPUT = "data.diagnostics", "data.mnc", "data.layers"
_NAMED_OTHERWISE = "pkg cal exch2 ice blk shap zonfilt off cost optim aimphys dic cfc bling"
"""The namelists whose package has no switch of the same name."""
_LOG_DELAY = 5.0  # seconds
_LONGEST_LINE = 200  # MAX_LEN_PREC in eesupp/inc/EEPARAMS.h


class MitgcmFolder(Setup):
    @cached_property
    def _given(self) -> RunSettings:
        given = RunSettings(
            [] if self.folder is None or self.folder / "data" in self.paths else [self.folder]
        )
        return given if "data" in given else RunSettings([])

    @property
    def has_settings_files(self) -> bool:
        return bool(self._given)

    @property
    def bits(self) -> int:
        bits = self._given.number("data", "readBinaryPrec", default=32).value
        if bits not in (32, 64):
            raise InputError(f"readBinaryPrec in {self._given.paths['data']} must be 32 or 64, not {bits:g}.")
        return int(bits)

    @property
    def start_time(self) -> float | None:
        return self._given.start_time if self._given else None

    @property
    def end_time(self) -> float | None:
        """Return when the run ends, as model/src/ini_parms.F works it out."""
        given = self._given
        if steps := given.number("data", "nTimeSteps").value:
            return given.start_time + steps * given.clock_step
        if last := given.number("data", "nEndIter").value:
            return given.number("data", "baseTime").value + last * given.clock_step
        return given.number("data", "endTime").value or None

    def _kappa_key(self, scheme: str) -> str:
        """Return the setting that names the file of this κ; empty if the run reads none."""
        file = KAPPA_FILES[scheme]
        keys = file[:2] if file.namelist == "data" or self._given.uses("gmredi") else ()
        return next((key for key in keys if self._given.text(file.namelist, key)), "")

    def cannot_read(self, coefficient: str, program: Path | None = None) -> str:
        file, given = KAPPA_FILES[coefficient], self._given
        if program is not None:
            with readable(program) as stream:
                if f"{file.key} {file.complaint}".encode() not in stream.read():
                    return ""
            return f"{program.name} cannot read {file.key}. Put {file.option} in {file.header}, and rebuild"
        if not given:
            return ""
        if coefficient != "vertical":
            is_on = given.uses("gmredi") and "data.gmredi" in given
            return "" if is_on else "the run has no data.gmredi with useGMRedi on"
        if given.number("data", "diffKrBL79deep", "diffKrBL79surf").value:
            return "MITgcm would add its Bryan–Lewis profile to diffKrFile. Move that profile into the file"
        return ""

    def written_at_start(self) -> list[Path]:
        patterns = "KapGM*.data", "KapRedi*.data", "available_diagnostics.log"
        return [path for pattern in patterns for path in self.folder.glob(pattern)] if self.folder else []

    def experiment(self) -> dict[str, str]:
        found = {}
        for file in self._files_with_paths():
            assert self.folder is not None
            if file in _ABOUT_OUTPUT or not self._may_be_read(file):
                continue
            for key, value in read_namelist(self.folder / file).items():
                if not re.fullmatch(f"{_SETS_KAPPA}|{SETS_TIMES}|{SETS_OUTPUT}", key):
                    found[f"{key} in {file}"] = self._content(value)
        return found

    def _may_be_read(self, file: str) -> bool:
        """Tell a package's namelist from a spare copy, such as data.spinup."""
        package = file.partition(".")[2]
        return not package or package in _NAMED_OTHERWISE.split() or self._given.uses(package)

    @cached_property
    def _log(self) -> tuple[Path, str] | None:
        """Return the standard output of the run, unless what is there is left from an earlier one."""
        spared = r".*\.(data|meta)|STDERR.*|STDOUT\.0*[1-9]\d*"
        paths = (
            [path for path in self.folder.iterdir() if not re.fullmatch(spared, path.name)]
            if self.folder
            else []
        )
        log = max(filter(_is_log, paths), key=os.path.getmtime, default=None)
        if (
            log is None
            or log.stat().st_mtime < max(map(os.path.getmtime, self.with_means), default=0) - _LOG_DELAY
        ):
            return None
        with readable(log) as stream:  # the settings come first, and the verdict last
            head = stream.read(2**20)
            stream.seek(max(stream.tell(), log.stat().st_size - 2**16))
            return log, (head + stream.read()).decode(errors="replace")

    @property
    def was_cut_short(self) -> bool:
        text = self._log[1] if self._log else ""
        return "Parameter file" in text and "Execution ended Normally" not in text

    def changed_since_the_run(self) -> Iterator[str]:
        """Compare the namelists with their echo in the log: eesupp/src/open_copy_data_file.F."""
        if self._log is None or self.folder is None:
            return
        echoes = r'Parameter file "(data[.\w]*)"\s*\n.*\n((?:\(PID.TID [\d.]+\) >.*\n)+)'
        for file, echo in re.findall(echoes, self._log[1]):
            if file not in _ABOUT_OUTPUT and (self.folder / file).is_file():
                used = parse_namelist(re.sub(r"(?m)^.*?\) >", "", echo), self._log[0])
                now = read_namelist(self.folder / file)
                for key in sorted(used.keys() | now.keys()):
                    if used.get(key) != now.get(key) and not re.fullmatch(f"{SETS_TIMES}|{SETS_OUTPUT}", key):
                        then = f"by {self._log[0].name} the run had {used.get(key, 'none')}"
                        yield f"{key} in {file} is {now.get(key, 'unset')}, and {then}"

    def _content(self, value: object) -> str:
        if isinstance(value, list):
            return " ".join(map(self._content, value))
        if isinstance(value, str):
            return digest(files) if (files := self._files_called(value.strip())) else Path(value.strip()).name
        return str(float(value) if type(value) is int else value)

    def _files_called(self, name: str) -> list[Path]:
        """Expand a stem for tiles or years: mdsio_read_field.F and exf_getyearlyfieldname.F."""
        assert self.folder is not None
        if not name or (path := self.folder / name).is_file():
            return [path] if name else []
        found = path.parent.glob(f"{glob.escape(path.name)}[._]*")
        suffix = r"(\.\d{3}\.\d{3})?\.data|_\d{4}(\.data)?|\.face\d{3}\.bin"
        return [file for file in found if re.fullmatch(suffix, file.name.removeprefix(path.name))]

    @cached_property
    def _first_step(self) -> int:
        given = self._given
        since = given.start_time - given.number("data", "baseTime").value
        return int(given.number("data", "nIter0", default=round(since / (given.clock_step or np.inf))).value)

    @cached_property
    def _pickup_suffix(self) -> str:
        """Return the pickup's suffix, if the run has one: model/src/ini_fields.F and read_pickup.F."""
        return self._given.text("data", "pickupSuff") or f"{self._first_step:010d}" * bool(self._first_step)

    def _is_its_pickup(self, name: str) -> bool:
        return name.startswith("pickup") and self._pickup_suffix in name.split(".")[1:]

    def initial_state(self) -> str:
        """Identify the start. A rolling checkpoint is rewritten by the run: do_write_pickup.F."""
        if not (self.folder and self._given and self._pickup_suffix):
            return ""
        files = [path for path in self.folder.glob("pickup*") if self._is_its_pickup(path.name)]
        name, remedy = f"pickup.{self._pickup_suffix}", "Restore the pickup from which the run began"
        if not files:
            raise InputError(f"the run in {self.folder} starts from {name}, which is not there. {remedy}.")
        for meta in (path for path in files if path.suffix == ".meta" and "ckpt" in path.name):
            step = re.search(r"timeStepNumber = \[ *(\d+)", read_text(meta))
            if step and int(step[1]) > self._first_step:
                raise InputError(
                    f"the run in {self.folder} began at step {self._first_step} from {name}, and has "
                    f"overwritten it with step {step[1]}. {remedy}, under a name that it does not write."
                )
        return digest(path for path in files if path.suffix != ".meta")

    def _files_with_paths(self) -> list[str]:
        paths = sorted(self.folder.glob("data*")) if self.folder and self._given else []
        named = (path for path in paths if re.fullmatch(r"data(\.\w+)?", path.name) and path.is_file())
        return [path.name for path in named if path.stat().st_size < 1e6 and "&" in read_text(path)]

    @cached_property
    def _texts(self) -> list[tuple[str, str]]:
        files = self._files_with_paths()
        return [pair for file in files if self.folder for pair in texts(read_text(self.folder / file))]

    def _output_names(self) -> dict[str, bool]:
        named = ((key, name) for key, name in self._texts if key in (*_OUTPUT_STEMS, *_OUTPUT_FOLDERS))
        return {name: key in _OUTPUT_FOLDERS for key, name in named}

    @cached_property
    def _named_inputs(self) -> dict[Path, set[str]]:
        """Return each file that the settings have the model read, with the settings that name it."""
        found: dict[Path, set[str]] = {}
        for key, name in self._texts:
            for file in self._files_called(name) if "file" in key and key not in _OUTPUT_STEMS else ():
                for path in (file, file.with_suffix(".meta")) if file.suffix == ".data" else (file,):
                    found.setdefault(path, set()).add(key)
        return found

    def _is_only_read(self, path: Path) -> bool:
        assert self.folder is not None
        if self._is_its_pickup(path.name):
            return "ckpt" not in path.name
        written = {Path(name) if whole else Path(name).parent for name, whole in self._output_names().items()}
        return self.folder / path in self._named_inputs or path.parent not in {Path(), *written}

    def is_output(self, path: Path) -> bool:
        assert self.folder is not None
        file = self.folder / path
        if self._is_its_pickup(path.name) or file in self._named_inputs:
            return False
        return super().is_output(path) or bool(_OUTPUT.fullmatch(path.name)) or _is_log(file)

    def keys_of(self, constant: str) -> list[str]:
        """List a constant's keys. diffKrT's include diffKrS, which is what counts under ALLOW_3D_DIFFKR."""
        of_salt = [key for key in ("diffKrS", "diffKzS") if self._given.get("data", key)]
        return [constant, *of_salt * constant.lower().startswith("diffk")]

    def _places(self, constants: Mapping[str, float]) -> Iterator[tuple[str, str, str, str]]:
        for name, value in constants.items():
            place = ("data", "PARM01") if name.startswith("diffK") else ("data.gmredi", "GM_PARM01")
            yield from ((*place, key, f"{value:.6E}") for key in self.keys_of(name))

    def lines_for(self, constants: Mapping[str, float]) -> str:
        return "\n".join("In {}, under &{}:\n {}={},".format(*place) for place in self._places(constants))

    def _give(self, folder: Path, kappa: Mapping[str, Coefficient], constants: Mapping[str, float]) -> None:
        if self.folder is None or not self._given:
            raise InputError("to start a new run, MITgcm's folder must have its data.")
        settings = list(self._places(constants))
        for scheme, field in kappa.items():
            key, name = self._kappa_key(scheme) or KAPPA_FILES[scheme].key, KAPPA_FILES[scheme].name
            while self._named_inputs.get(self.folder / name, set()) - {key.lower()}:
                name = f"tuned_{name}"
            write_binary(field.values, folder / name, self.bits)
            settings.append((KAPPA_FILES[scheme].namelist, KAPPA_FILES[scheme].group, key, f"'{name}'"))
        for file, group, key, value in settings:
            edit_text(folder / file, partial(with_setting, group=group, key=key, value=value))
        for file in self._files_with_paths():
            before = read_text(self.folder / file).splitlines()
            for line in read_text(folder / file).splitlines():
                if len(line.encode()) > _LONGEST_LINE and line not in before:
                    raise InputError(
                        f"in a new run, {file} would have a line that is too long for MITgcm: {line.strip()} "
                        "Link that file into the run's folder, and name the link."
                    )


def _is_log(path: Path) -> bool:
    """Tell MITgcm's standard output by its first line, whatever it is called: eesupp/src/print.F."""
    if not path.is_file():
        return False
    with readable(path) as stream:
        return stream.read(9) == b"(PID.TID "
