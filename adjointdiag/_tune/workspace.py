"""The folder in which `tune` runs the model, and the journal by which it resumes.

journal.json    which tuning this is, the first run's inputs, and how each run that was started ended
round_1.nc      the step of that round, as `tune` without --run would write it
round_1/        the run of that step
"""

from __future__ import annotations

import fcntl
import json
import signal
import subprocess
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from .. import _models
from .._input.files import Data
from .._models.setup import KAPPA_FILE, LOG_FILE, RETURNED_FILE, differences
from .._results.export.tuned import coefficients_of
from .._results.opening import load
from .._results.tuning import constants_of
from .._support.errors import InputError
from .._support.files import check_writable, located, locked, write_text
from .._support.netcdf import write_netcdf
from .._support.notes import listing
from .._support.types import PathLike
from .repeat import Experiment
from .run import Run

Command: TypeAlias = str | Callable[[Path], xr.Dataset | None]
_JOURNAL, _VERSION = "journal.json", 2
_CANNOT_START = 126, 127  # as the shell reports it
_SLIPS = NameError, AttributeError, TypeError, ImportError  # in a function, which no other κ would mend
_STOPPED = signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGHUP


@contextmanager
def workspace(
    path: PathLike, experiment: Experiment, identity: str, made: Callable[[xr.Dataset], bool]
) -> Iterator[Workspace]:
    """Lock and open the folder. ``identity`` hashes what is tuned, and ``made`` knows its first step."""
    root = located(path).absolute()
    if root.exists() and not root.is_dir():
        raise InputError(f"--work {path} is a file. Give a folder.")
    check_writable(root / ".lock", "lock")
    with (root / ".lock").open("a+b") as lock:
        if not locked(lock, fcntl.LOCK_EX):
            raise InputError(f"another tune is at work in {path}. Wait for it, or choose another --work.")
        yield Workspace(root, experiment, identity, made)


class Workspace:
    def __init__(
        self, root: Path, experiment: Experiment, identity: str, made: Callable[[xr.Dataset], bool]
    ) -> None:
        self._root, self._experiment, self._start = root, experiment, experiment.run
        self._journal: dict[str, Any] = {"rounds": {}}
        if (root / _JOURNAL).exists():
            self._journal = read_journal(root / _JOURNAL)
            self._check_same_tuning(identity, made)
        elif any(root.glob("round_*")):
            raise InputError(f"{root} has rounds in it, but no {_JOURNAL}. Choose another --work.")
        self._journal |= {"format_version": _VERSION, "identity": identity, "inputs": experiment.inputs}
        self._save()

    def _check_same_tuning(self, identity: str, made: Callable[[xr.Dataset], bool]) -> None:
        journal, setup, now = self._journal, self._start.setup, self._experiment.inputs
        if not journal["rounds"]:
            return
        is_same, before = journal["identity"] == identity, journal.get("inputs", now)
        if journal["format_version"] == 1:
            # Its identity is that of other averages, and it lists no inputs. But its rounds show both.
            is_same = is_same or made(load(self.folder(1).with_suffix(".nc")))
            if setup.has_settings_files and self.folder(1).is_dir():
                before = setup.moved_to(self.folder(1)).inputs()
        if not setup.has_settings_files:  # a file that has been added since may be anything
            now = {name: now[name] for name in now.keys() & before.keys()}
        if changed := differences(before, now):
            if any(
                each.get("outcome") != "failed" and each.get("ending") == ""
                for each in journal["rounds"].values()
            ):
                raise InputError(
                    f"the inputs of {self._start.name} have changed since the rounds in {self._root} were "
                    f"made: {listing(changed, 6)}. Change them back to resume, or choose another --work."
                )
            journal["rounds"] = {}  # none of them has worked, and this may be the mend
        elif not is_same:
            raise InputError(
                f"{self._root} holds a tuning of another run, target or options. Repeat those to resume it, "
                "or choose another --work."
            )

    def _save(self) -> None:
        write_text(json.dumps(self._journal, indent=1), self._root / _JOURNAL)

    def folder(self, number: int) -> Path:
        return self._root / f"round_{number}"

    def step(self, number: int) -> xr.Dataset | None:
        """Return the step of a round whose run was started."""
        return (
            load(self.folder(number).with_suffix(".nc")) if str(number) in self._journal["rounds"] else None
        )

    def ending(self, number: int) -> str | None:
        """Say how the command failed: nothing if it succeeded, and None if it has not ended."""
        return self._journal["rounds"].get(str(number), {}).get("ending")

    def end(self, number: int, ending: str) -> None:
        self._journal["rounds"][str(number)]["ending"] = ending
        self._save()

    def outcome(self, number: int) -> str | None:
        """Return "read" once the run's mean has been read, or "failed"."""
        return self._journal["rounds"][str(number)].get("outcome")

    def set_outcome(self, number: int, outcome: str) -> None:
        self._journal["rounds"][str(number)]["outcome"] = outcome
        self._save()

    def forget_mere_failures(self, command: Command, rounds: int) -> None:
        """Start afresh on a new command or at the end, if no run has worked: κ may not be at fault."""
        made = self._journal["rounds"].values()
        mended = len(made) >= rounds or any(each["command"] != _named(command) for each in made)
        if mended and all(each.get("outcome") == "failed" for each in made):
            self._journal["rounds"] = {}

    def launch(self, number: int, step: xr.Dataset, command: Command) -> None:
        """Prepare the round's folder, and run the model in it."""
        folder = self.folder(number)
        if folder.exists() or folder.is_symlink():  # a model that outlived us may still be writing there
            names = (folder.with_name(f"{folder.name}_unfinished_{k}") for k in count(1))
            folder.rename(next(name for name in names if not name.exists()))
        check_writable(folder.with_suffix(".nc"), "tuning")
        write_netcdf(step, folder.with_suffix(".nc"))
        self._prepare(folder, step.assign_attrs(round=number))
        self._journal["rounds"][str(number)] = {"command": _named(command)}
        self._save()
        before = _written(self._start)
        ending = _shell(command, folder) if isinstance(command, str) else _call(command, folder)
        if _written(self._start) != before:
            raise InputError(
                f"the command has overwritten the means of {self._start.name}, which no longer go with its "
                "settings. Run that again, and have the command write only in the folder in which it is "
                "started."
            )
        self.end(number, ending)

    def _prepare(self, folder: Path, step: xr.Dataset) -> None:
        start, fields = self._start, coefficients_of(step)
        folder.mkdir()
        if start.folder is not None:
            self._experiment.prepare(folder, fields, constants_of(step))
        model = _models.named(start.ocean.model)
        if model.reads_kappa and not start.setup.has_settings_files:
            for scheme, field in fields.items():
                model.write_kappa(field, scheme, folder)
        write_netcdf(step, folder / KAPPA_FILE)

    def output(self, number: int) -> Data:
        """Return where a round's means are: named as the first run's were, but in the round's own folder."""
        folder, setup = self.folder(number), self._start.setup
        if (folder / RETURNED_FILE).exists():
            return folder / RETURNED_FILE
        if self._start.is_folder or not setup.paths:
            return folder
        own = [path for path in setup.paths if path in setup.means or (folder / path.name).exists()]
        return [folder / path.name if path in own else path for path in setup.paths]


def check_output_is_apart(output: PathLike | None, work: PathLike) -> None:
    if output is None:
        return
    path, root = located(output).resolve(), located(work).resolve()
    if not path.is_relative_to(root):
        return
    if path == root or path.relative_to(root).parts[0].startswith(("round_", _JOURNAL)):
        raise InputError(f"{output} is a name that tune needs in {work}. Choose another for the output.")


def read_journal(path: Path) -> dict[str, Any]:
    try:
        journal = json.loads(path.read_text(encoding="utf-8"))
        version, _, _ = journal["format_version"], journal["identity"], journal["rounds"].items()
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"cannot read {path}: it is damaged. Choose another --work.") from error
    if version not in (1, _VERSION):
        raise InputError(f"{path} was written by a later release. Upgrade adjointdiag.")
    return journal


def _written(run: Run) -> list[int]:
    return [path.stat().st_mtime_ns for path in sorted(run.setup.with_means) if path.exists()]


def _named(command: Command) -> str:
    return command if isinstance(command, str) else getattr(command, "__qualname__", type(command).__name__)


def _shell(command: str, folder: Path) -> str:
    with (folder / LOG_FILE).open("wb") as log:
        status = subprocess.run(
            command, shell=True, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log, check=False
        ).returncode
    if status in _CANNOT_START:
        said = (folder / LOG_FILE).read_text(errors="replace").strip().splitlines()[-1:]
        raise InputError(
            f"the command could not be started ({''.join(said)}). It runs in {folder}, so give the full path "
            "of any program that is not in the run's own folder."
        )
    if -status in _STOPPED or status - 128 in _STOPPED:
        raise InputError(f"the run in {folder} was killed. Repeat this command to resume.")
    return f"the command ended with status {status}" if status else ""


def _call(function: Callable[[Path], xr.Dataset | None], folder: Path) -> str:
    try:
        returned = function(folder)
    except _SLIPS:
        raise
    except Exception as error:  # which is how a model in Python blows up
        (folder / LOG_FILE).write_text(traceback.format_exc(), "utf-8", "replace")
        return f"{type(error).__name__}: {error}"
    if isinstance(returned, xr.Dataset):
        write_netcdf(returned, folder / RETURNED_FILE)
    return ""
