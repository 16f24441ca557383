"""Write files so that a failure loses nothing: a reader sees the old file or the whole new one."""

from __future__ import annotations

import fcntl
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import BufferedReader, TextIOWrapper
from pathlib import Path
from typing import IO

from .errors import InputError
from .types import PathLike

_SIGNATURES = {"report": b"<footer>adjointdiag ", "ranking": b"rank,closure,target,"}
"""The text by which we know our own pages and tables. A NetCDF file states its kind in an attribute."""


def located(path: PathLike) -> Path:
    """Expand ~, which no shell does in a Python string or in --output=~/result.nc."""
    found = Path(os.path.expanduser(path))  # noqa: PTH111  (Path's own fails on a name like ~draft.nc)
    if (name := str(found.absolute())) != name.encode(errors="replace").decode():
        raise InputError(f"the path {name} is not UTF-8, which the NetCDF library needs. Rename it.")
    return found


def check_writable(output: PathLike, kind: str, inputs: Iterable[PathLike] = ()) -> None:
    """Fail now, not after the work, if ``output`` cannot be written or if a file would be lost by it.

    An output may replace only an earlier one of its own ``kind``, and never one of the ``inputs``.
    """
    try:
        path = _destination(output)
        for source in filter(Path.exists, map(located, inputs)):
            if source.resolve() in path.parents or (path.exists() and path.samefile(source)):
                raise InputError(
                    f"the output {output} would overwrite the input {source}. Choose another name."
                )
        if path.exists() and not path.is_file():
            raise InputError(f"the output {output} exists and is not a regular file. Give a file's name.")
        if path.exists() and path.stat().st_size and not _is_our(kind, path):
            raise InputError(
                f"the output {output} would overwrite a file that this command did not write. Choose another "
                "name, or delete that file."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path.parent, buffering=0) as probe:
            probe.write(b"\0")
    except (OSError, RuntimeError) as error:  # a loop of links is a RuntimeError
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write {output}: {cause}. Choose another name or folder.") from error


def _destination(output: PathLike) -> Path:
    """Resolve the folder of an output. A link is replaced, since it may lead to another run's file."""
    path = located(output)
    return path.parent.resolve() / path.name


def _is_our(kind: str, path: Path) -> bool:
    if kind in _SIGNATURES:
        with path.open("rb") as stream:
            head = stream.read(4096)
            stream.seek(max(path.stat().st_size - 4096, 0))
            return _SIGNATURES[kind] in head + stream.read()
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            return str(getattr(file, "adjointdiag_file", "")) == kind
    except OSError:
        return False


@contextmanager
def readable(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error


@contextmanager
def reporting_damage(name: object) -> Iterator[None]:
    """Word a failure to read that file. Each storage library and codec has its own exceptions."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {name}: permission denied. Check its permissions.") from error
    except Exception as error:
        raise InputError(
            f"cannot read {name} ({getattr(error, 'strerror', None) or error}). It may be truncated or "
            "damaged, or still being written: copy or write it again."
        ) from error


def read_text(path: Path) -> str:
    with readable(path) as stream, TextIOWrapper(stream, "utf-8-sig", "replace") as text:
        return text.read()


@contextmanager
def atomic(output: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``output`` once the block has succeeded."""
    path = _destination(output)
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write {output}: {cause}. Check the folder's permissions and free space; "
            "any earlier file of that name is unchanged."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def locked(file: IO[bytes], kind: int) -> bool:
    """Take a lock of that kind, unless another process holds it."""
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except OSError as error:  # some cluster file systems have no locks
        return not isinstance(error, BlockingIOError)
    return True


def write_text(text: str, output: PathLike) -> None:
    """Write UTF-8 atomically."""
    with atomic(output) as draft:
        draft.write_text(text, encoding="utf-8")


def edit_text(path: Path, change: Callable[[str], str]) -> None:
    """Change a text file atomically. The bytes that ``change`` leaves alone stay as they are."""
    old = path.read_bytes().decode(errors="surrogateescape")
    if (new := change(old)) != old:
        with atomic(path) as draft:
            draft.write_bytes(new.encode(errors="surrogateescape"))
