"""Copy a run's inputs into a new folder, so that a run there cannot write to any file outside it."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from .._support.errors import InputError
from .._support.files import readable

LARGE = 32 * 2**20
"""Bytes. Only an input of this size may stay a link, since forcing can be too large to copy."""
_BLOCK, _BLOCKS = 2**20, 256


def inputs(folder: Path, is_output: Callable[[Path], bool], avoid: Path | None = None) -> Iterator[Path]:
    """List what is not output, relative to ``folder``, with each subfolder before its files.

    Links are followed, unless they lead round in a circle or to a folder that holds ``avoid``.
    """

    def walk(place: Path, above: list[Path]) -> Iterator[Path]:
        for member in sorted((folder / place).iterdir()):
            if is_output(path := place / member.name) or not member.exists():
                continue
            if member.is_file():
                yield path
            elif member.is_dir() and not any(each.is_relative_to(member.resolve()) for each in above):
                yield path
                yield from walk(path, [*above, member.resolve()])

    return walk(Path(), [path.resolve() for path in (folder, avoid) if path is not None])


def copy_inputs(
    origin: Path, folder: Path, is_output: Callable[[Path], bool], is_only_read: Callable[[Path], bool]
) -> None:
    """Copy a run's inputs. Every folder is made anew, and every copy is writable."""
    try:
        for path in inputs(origin, is_output, folder):
            source, copy = (origin / path).resolve(), folder / path
            is_outside = not source.is_relative_to(origin.resolve())
            if source.is_dir():
                copy.mkdir()
            elif is_outside and source.stat().st_size >= LARGE and is_only_read(path):
                copy.symlink_to(source)
            else:
                shutil.copyfile(source, copy)
                copy.chmod(source.stat().st_mode | 0o200)
    except OSError as error:
        raise InputError(f"cannot copy {error.filename or origin} to {folder}: {error.strerror}.") from error


def leaves(name: str) -> bool:
    """Tell whether a path in a run's settings may lead out of the run's folder."""
    return Path(name).is_absolute() or ".." in Path(name).parts


def as_output(name: str, origin: Path) -> str:
    """Return the path in its own folder to which a copy of the run writes, in place of ``name``."""
    if not leaves(name):
        return name
    path = (origin / name).resolve()
    inside = path.relative_to(origin.resolve()) if path.is_relative_to(origin.resolve()) else path.name
    return f"{inside}{'/' * name.endswith('/')}"


def as_input(name: str, origin: Path) -> str:
    """Return the path by which a copy of the run in ``origin`` finds what that run read from ``name``."""
    if ".." not in Path(name).parts:
        return name
    path = origin / name  # whose last part may be only the stem of some files' names
    found = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    return f"{found}{'/' * name.endswith('/')}"


def digest(paths: Iterable[Path]) -> str:
    """Hash the files' contents. Of one over 256 MB, take the size and 256 evenly spaced blocks."""
    total = hashlib.sha256()
    for path in sorted(paths):
        with readable(path) as stream:
            size = os.fstat(stream.fileno()).st_size
            total.update(str(size).encode())
            for start in range(0, size, max(_BLOCK, size // _BLOCKS)):
                total.update(os.pread(stream.fileno(), _BLOCK, start))
    return total.hexdigest()[:12]
