"""Finished jobs, kept beside the output until it is written, so that ``--resume`` does only the rest.

    RESULT.nc.partial/<hash of the input>-<hash of the settings>-<release>/<job>.npz

A run with other settings or data therefore never reads, overwrites or removes these.
"""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._results.schema import is_map
from ..._support.errors import InputError, InputWarning
from ..._support.files import atomic, located
from ..._support.types import Array, PathLike
from ..._version import __version__
from ..dataset import LevelResult

FORMAT_VERSION = 3
_RELEASE = f"-{__version__}-{FORMAT_VERSION}"
IN_MEMORY = 64e6
"""Bytes. A result with more is written a level at a time."""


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
        """Save a level. A failure only warns, since the work in hand is worth more than resuming it."""
        try:
            with atomic(self._path(job)) as draft, draft.open("wb") as file:
                # The version comes last, so that it is missed if damage cuts short the archive's index.
                np.savez(file, **level_result, format_version=FORMAT_VERSION)  # type: ignore[arg-type]
        except InputError as error:
            if not self._warned:
                cause = getattr(error.__cause__, "strerror", None) or error
                text = (
                    f"cannot keep finished levels in {self._root} ({cause}), so --resume will do them again."
                )
                warnings.warn(f"{text} Free some space for the result.", InputWarning, stacklevel=2)
            self._warned = True

    def discard(self) -> None:
        with suppress(OSError):
            for file in self._folder.glob("*.npz"):
                file.unlink()
            self._folder.rmdir()
            self._root.rmdir()

    def _runs(self) -> list[Path]:
        return list(self._root.glob(f"{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}{_RELEASE}"))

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


class Gathering:
    """What is kept of each finished level. The maps of a large result stay in its checkpoints."""

    def __init__(self, levels: int, *, checkpoints: bool) -> None:
        self._levels = levels
        self._on_disk: bool | None = None if checkpoints and levels > 1 else False
        self._area: Array | None = None
        self.wet: Array = np.array(False)
        """Where any level has a force function."""
        self.left_out: dict[str, tuple[int, ...]] = {}
        """The shape of each map that was not kept."""

    def keep(self, level_result: LevelResult) -> LevelResult:
        if (area := level_result.pop("cell_area", None)) is not None:
            self._area = area[0] if self._area is None else np.fmax(self._area, area[0])
        self.wet = self.wet | np.isfinite(level_result["force_function"]).any(axis=0)
        own = maps(level_result)
        if self._on_disk is None:
            self._on_disk = self._levels * sum(values.nbytes for values in own.values()) > IN_MEMORY
        if not self._on_disk:
            return level_result
        self.left_out |= {name: values.shape for name, values in own.items()}
        return {name: values for name, values in level_result.items() if name not in own}

    @property
    def shared(self) -> LevelResult:
        """Return the maps that belong to no one level."""
        return {} if self._area is None else {"cell_area": self._area}


def maps(level_result: LevelResult) -> LevelResult:
    return {
        key: own for key, own in level_result.items() if own.ndim > 2 and is_map(key) and key != "cell_area"
    }
