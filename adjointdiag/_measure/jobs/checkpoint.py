"""Finished jobs, kept beside the output until it is written, so that ``--resume`` does only the rest.

    RESULT.nc.partial/<hash of the input>-<hash of the settings>-<release>/<job>.npz

A run with other settings or data therefore never reads, overwrites or removes these.
"""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._support.errors import InputError, InputWarning
from ..._support.files import atomic, located
from ..._support.types import PathLike
from ..._version import __version__
from ..dataset import LevelResult

FORMAT_VERSION = 3
_RELEASE = f"-{__version__}-{FORMAT_VERSION}"


class Checkpoint:
    def __init__(self, output: PathLike, data_hash: str, settings_hash: str, *, resume: bool) -> None:
        self._root = located(f"{output}.partial")
        self._folder = self._root / f"{data_hash[:16]}-{settings_hash[:16]}{_RELEASE}"
        self.resume, self._warned = resume, False
        runs = self._runs() if resume else []
        if runs and self._folder not in runs:
            same_data = any(run.name.startswith(data_hash[:16]) for run in runs)
            raise InputError(
                f"cannot resume: the {'settings have' if same_data else 'input has'} changed since "
                f"{self._root} was written. Change it back, or leave out --resume to start again."
            )

    def load(self, job: str) -> LevelResult | None:
        """Return None if the job has still to be done."""
        if not (self.resume and self._path(job).is_file()):
            return None
        try:
            return read(self._path(job))
        except MemoryError:
            raise
        except Exception:  # zipfile and NumPy have many ways to say that an archive is damaged
            return None

    def save(self, job: str, level_result: LevelResult) -> None:
        """A failure only warns: the work in hand is worth more than the chance to resume it."""
        try:
            with atomic(self._path(job)) as draft, draft.open("wb") as file:
                # The version comes last, so that it is missed if damage cuts short the archive's index.
                np.savez(file, **level_result, format_version=FORMAT_VERSION)  # type: ignore[arg-type]
        except InputError as error:
            if not self._warned:
                cause = getattr(error.__cause__, "strerror", None) or error
                message = (
                    f"cannot keep finished levels in {self._root} ({cause}), so --resume will do them again."
                )
                warnings.warn(
                    f"{message} Free some space before the result is written.", InputWarning, stacklevel=2
                )
            self._warned = True

    def discard(self) -> None:
        with suppress(OSError):
            for file in self._folder.glob("*.npz"):
                file.unlink()
            self._folder.rmdir()
            self._root.rmdir()

    def _runs(self) -> list[Path]:
        return [
            path
            for path in self._root.glob("*")
            if re.fullmatch("[0-9a-f]{16}-[0-9a-f]{16}" + _RELEASE, path.name)
        ]

    def _path(self, job: str) -> Path:
        return self._folder / (re.sub(r"\W+", "-", job) + ".npz")


def read(path: Path) -> LevelResult:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        if stored.zip.testzip():  # NumPy would trust a damaged shape, and stop short of the checksum
            raise OSError(f"{path} is damaged")
        level_result = dict(stored)
    if level_result.pop("format_version") != FORMAT_VERSION:
        raise OSError(f"{path} was written by another release")
    return level_result
