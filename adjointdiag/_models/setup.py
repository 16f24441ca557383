"""How a run was set up, and how to set up another like it."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from .._support.errors import InputError
from .._support.types import Array
from .catalogue import Catalogue
from .coefficient import Coefficient

KAPPA_FILE = "kappa.nc"
"""What `tune` puts in the folder of every run that it prepares, whatever the model."""
LOG_FILE = "model.log"


class Setting(NamedTuple):
    value: Any
    """In SI. An array broadcasts to (level, y, x): from the top down, and otherwise as the files have it."""
    source: str


@dataclass(frozen=True)
class Geometry:
    """What some settings scale with. Maps are in the order of the files."""

    thickness: Array
    """Of each level from the top, as (level, 1, 1)."""
    y: Array
    """Metres, or degrees of latitude."""
    spherical: bool
    spacing: Array
    """The root of the harmonic mean of Δx² and Δy², as models define it for their viscosities."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.thickness), *self.y.shape


class Setup:
    """That of a model whose settings we cannot read. A model's own overrides what it knows."""

    reads_a_map: ClassVar[bool] = False
    """Whether κ must be the same at every depth."""
    coefficients: ClassVar[tuple[str, ...]] = "gm", "redi"
    """Those that it can be given as a field."""

    def __init__(self, files: Catalogue, means: Collection[str]) -> None:
        """``means`` names the variables that hold the run's state."""
        self.files, self.folder = files, files.folder
        self._grid_files = {name for name, data in files.files if not data.variables.keys() & {*means}}

    def moved_to(self, folder: Path) -> Self:
        """That of another run on the same grid."""
        other = type(self)(self.files, ())
        other.folder = folder
        return other

    @property
    def has_settings_files(self) -> bool:
        """Whether the folder holds the files from which the model reads its settings, and its κ."""
        return False

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        """By the names of `Physics`. Whatever is left out must be given, or is assumed."""
        return {}

    def rotation(self, spherical: bool) -> dict[str, Setting]:
        """Those of the settings that give the Coriolis parameter."""
        return {}

    def obstacles(self) -> Iterator[str]:
        """Why this run's equations cannot be linearised."""
        return iter(())

    def varying_kappa(self) -> Iterator[str]:
        """The settings by which the model works out κ for itself, so that no file says what it was."""
        return iter(())

    def left_out(self) -> Iterator[str]:
        """The run's physics that the linear model lacks."""
        return iter(())

    @property
    def start_time(self) -> float | None:
        """When the run began, in seconds on the clock of its output."""
        return None

    @property
    def bits(self) -> int:
        """Of the numbers in a κ file."""
        return 32

    def read_kappa(self, path: Path, geometry: Geometry) -> Array | None:
        """From a file in a format of the model's own, as a `Setting` holds it; None if there is no such."""
        return None

    def prepare(self, folder: Path, kappa: Mapping[str, Coefficient]) -> None:
        """Fill an empty folder with the inputs of this run, but with the κ given for "gm" or "redi"."""
        assert self.folder is not None
        copy_inputs(self.folder, folder, self.is_output)

    def is_output(self, path: Path) -> bool:
        """Whether the run wrote this file of its folder, or `tune` did."""
        return path.name in (KAPPA_FILE, LOG_FILE) or any(path == Path(read.name) for read in self.means)

    @property
    def means(self) -> list[Path]:
        """The files that were read, but for those of the grid."""
        return [path for path in self.files.paths if path.name not in self._grid_files]


def copy_inputs(origin: Path, folder: Path, is_output: Callable[[Path], bool]) -> None:
    """Copies are writable. A link to a file elsewhere stays a link, since shared inputs may be large."""
    home = origin.resolve()

    def copy(source: Path, copied: Path) -> None:
        if is_output(source.relative_to(origin)) or not source.exists():
            return
        if source.is_dir():
            if not (source.is_symlink() and source.parent.resolve().is_relative_to(source.resolve())):
                copied.mkdir()
                for member in source.iterdir():
                    copy(member, copied / member.name)
        elif not source.resolve().is_relative_to(home):
            copied.symlink_to(source.resolve())
        elif source.is_file():
            shutil.copyfile(source, copied)
            copied.chmod(source.stat().st_mode | 0o200)

    try:
        for member in origin.iterdir():
            copy(member, folder / member.name)
    except OSError as error:
        raise InputError(
            f"cannot copy {error.filename or origin} into {folder}: {error.strerror}."
        ) from error


def replaceable(path: Path) -> Path:
    """Remove a copied input that is about to be written anew, so that no link leads the writing elsewhere."""
    path.unlink(missing_ok=True)
    return path
