"""Finished jobs, kept beside the output until it is written, so that ``--resume`` does only the rest.

    RESULT.nc.partial/<hash of the input>-<hash of the settings>/<job>.npz

A run with other settings or data therefore never reads these, and never overwrites them.
"""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._files import atomic, located
from .._results.dataset import Piece
from .._types import PathLike

FORMAT_VERSION = 1


class Checkpoint:
    def __init__(self, output: PathLike, data_hash: str, settings_hash: str, *, resume: bool) -> None:
        self._root = located(f"{output}.partial")
        self._folder = self._root / f"{data_hash[:16]}-{settings_hash[:16]}"
        self._resume = resume
        if resume and (runs := self._runs()) and self._folder not in runs:
            same_data = any(run.name.startswith(data_hash[:16]) for run in runs)
            raise InputError(
                f"cannot resume: the {'settings have' if same_data else 'input has'} changed since "
                f"{self._root} was written. Change it back, or leave out --resume to start again."
            )

    def load(self, job: str) -> Piece | None:
        """None if the job has to be done."""
        if not self._resume:
            return None
        try:
            return read(self._path(job))
        except (OSError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, job: str, piece: Piece) -> None:
        with atomic(self._path(job)) as draft:
            np.savez(draft, format_version=FORMAT_VERSION, **piece)  # type: ignore[arg-type]

    def discard(self) -> None:
        """Remove what runs for this output have left, and nothing else."""
        with suppress(OSError):
            for run in self._runs():
                for file in run.glob("*.npz"):
                    file.unlink()
                run.rmdir()
            self._root.rmdir()

    def _runs(self) -> list[Path]:
        return [path for path in self._root.glob("*") if re.fullmatch("[0-9a-f]{16}-[0-9a-f]{16}", path.name)]

    def _path(self, job: str) -> Path:
        return self._folder / (re.sub(r"\W+", "-", job) + ".npz")


def read(path: Path) -> Piece:
    with np.load(path, allow_pickle=False) as stored:
        piece = dict(stored)
    if piece.pop("format_version", None) != FORMAT_VERSION:
        raise InputError(
            f"{path} was written by a later release. Upgrade adjointdiag, or leave out --resume."
        )
    return piece
