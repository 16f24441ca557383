"""Write files so that a failure loses nothing: a reader sees the old file or the whole new one."""

from __future__ import annotations

import fcntl
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from io import BufferedReader
from pathlib import Path
from typing import IO

from .errors import InputError
from .types import PathLike


def located(path: PathLike) -> Path:
    """With ~ expanded, which no shell does in a Python string or in --output=~/result.nc."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  (Path's own fails on a name like ~draft.nc)


def check_writable(output: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Fail now, not after the work, if ``output`` cannot be written or would replace an input."""
    try:
        path = located(output).resolve()
        for source in filter(Path.exists, map(located, inputs)):
            if source.resolve() in path.parents or (path.exists() and path.samefile(source)):
                raise InputError(
                    f"the output {output} would overwrite the input {source}. Choose another name."
                )
        if path.exists() and not path.is_file():
            raise InputError(
                f"the output {output} exists and is not a regular file. Give the name of a file."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path.parent, buffering=0) as probe:
            probe.write(b"\0")
    except (OSError, RuntimeError) as error:  # a loop of links is a RuntimeError
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot write {output}: {cause}. Choose another name or folder.") from error


@contextmanager
def readable(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error


def read_text(path: Path) -> str:
    with readable(path) as stream:
        return stream.read().decode(errors="replace").replace("\r\n", "\n")


def in_utf8(path: Path) -> Path:
    """A name by which the NetCDF library can open a file. If its own is not UTF-8, that is a link to it."""
    if str(path).encode(errors="replace").decode() == str(path):
        return path
    link = Path(_links().name, uuid.uuid4().hex + path.suffix.encode(errors="replace").decode())
    link.symlink_to(path.absolute())
    return link


@cache
def _links() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@contextmanager
def atomic(output: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``output`` once the block has succeeded."""
    path = located(output).resolve()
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
