"""What makes a round the first run over again with another κ, and the checks that it is."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from .._models.coefficient import COEFFICIENTS, Coefficient
from .._models.setup import differences
from .._support.errors import InputError
from .._support.files import located, read_text
from .._support.notes import listing
from .coarse_model import CoarseModel
from .period import DAY
from .run import Run

_NAMES_A_PLACE = re.compile(
    r"""(?:\b(?:cd|pushd)\s|--chdir|--workdir|-wdir|\s-[dD]\s|=|(?P<writes>>))[ \t=]*["']?([^\s"';&|]+)"""
)
_OWN_FOLDER = re.compile(r"\bcd\b.*(dirname|BASH_SOURCE|\$\{0%)")


@dataclass(frozen=True)
class Experiment:
    run: Run
    inputs: dict[str, str]
    """The first run's inputs, as they were when the tuning began."""

    @classmethod
    def of(cls, start: CoarseModel, tuned: Sequence[str], command: object) -> Experiment:
        """Refuse a run that cannot be repeated."""
        run, setup, period = start.run, start.run.setup, start.run.period
        if changes := list(setup.changed_since_the_run()):
            raise InputError(f"the settings of {run.name} have changed since it ran: {listing(changes, 4)}.")
        for scheme, saved in setup.saved_kappa(run.geometry).items():
            if scheme in tuned or saved.is_interpolated:
                continue
            given = setup.settings(run.geometry)[f"kappa_{scheme}"].value
            if not np.allclose(given, saved.values, rtol=1e-5):
                raise InputError(
                    f"a κ file of {run.name} has changed since it ran. Restore it from {saved.source}."
                )
        if period.timeline.is_placed and (first := setup.start_time) is not None:
            last, slack = setup.end_time or np.inf, 0.01 * period.length
            if period.start < first - slack or period.end > last + slack:
                until = f" to day {last / DAY:.6g}" if last < np.inf else ""
                raise InputError(
                    f"the settings of {run.name} are for a run from day {first / DAY:.6g}{until}, and it is "
                    f"judged by {period}. Set them to cover that time, as they did when it ran."
                )
        if isinstance(command, str) and run.folder is not None:
            for program, name in product(_programs(command, run.folder), tuned):
                if reason := setup.cannot_read(name, program):
                    raise InputError(f"{COEFFICIENTS[name].title} cannot be tuned: {reason}.")
            _check_command(command, run.folder)
        return cls(run, {} if run.folder is None else setup.inputs())

    def prepare(self, folder: Path, kappa: Mapping[str, Coefficient], constants: Mapping[str, float]) -> None:
        """Fill the folder of a round, and check that nothing but κ differs from the first run."""
        setup = self.run.setup
        setup.prepare(folder, kappa, constants)
        if not setup.has_settings_files:
            return
        copy = setup.moved_to(folder)
        tuned = [key for name in constants for key in setup.keys_of(name)]
        if changed := differences(self.inputs, copy.inputs(), tuned):
            raise InputError(
                f"the run in {folder} would differ from {self.run.name} in more than κ: in "
                f"{listing(changed, 6)}. If you have changed that since the tuning began, change it back."
            )
        settings = copy.settings(self.run.geometry)
        for scheme, field in kappa.items():
            used = settings[COEFFICIENTS[scheme].setting].value
            if not np.allclose(used, setup.as_read(scheme, field), rtol=1e-5):
                raise InputError(
                    f"by its settings, the run in {folder} would not use the new κ as it is. Take out "
                    "whatever limits it, or give tune the same --lower-bound and --upper-bound."
                )
        for name, value in constants.items():
            if not np.isclose(copy.mixing(self.run.geometry).constants[name].value, value, rtol=1e-5, atol=0):
                raise InputError(
                    f"{name} could not be set in {folder}. Write it once in the first run's settings."
                )


def _programs(command: str, folder: Path) -> list[Path]:
    """List the executable files that a command names."""
    paths = (folder / (word if "/" in word else shutil.which(word) or word) for word in _words(command))
    return [path for path in paths if path.is_file() and os.access(path, os.X_OK | os.R_OK)]


def _words(command: str) -> list[str]:
    """List the words of a command that are short enough to name a file."""
    return [word.strip("'\"") for word in command.split() if len(word) < 255]


def _check_command(command: str, origin: Path) -> None:
    """Refuse a job script that changes to the first run's folder, since it would run the model there."""
    scripts = [origin / word for word in _words(command)]
    by_full_path = {Path(word).resolve() for word in _words(command) if word.startswith("/")}
    texts = {"the command": command} | {
        path.name: read_text(path) for path in scripts if path.is_file() and path.stat().st_size < 1e6
    }
    for name, text in texts.items():
        text = re.sub(r"(?m)(^|\s)#(?!SBATCH|PBS|BSUB|\$).*", "", text)
        is_called_there = (origin / name).resolve() in by_full_path
        places = [
            (writes, located(os.path.expandvars(place)))
            for writes, place in _NAMES_A_PLACE.findall(text)
            if len(place) < 255
        ]
        leads_there = any(
            place.is_absolute() and (place.parent if writes else place).resolve() == origin.resolve()
            for writes, place in places
        )
        if leads_there or (is_called_there and _OWN_FOLDER.search(text)):
            raise InputError(
                f"{name} changes to the folder {origin}, or writes there, so it would overwrite the first "
                "run. Have it run the model in the folder in which it is started, and call a script as "
                "./NAME."
            )
