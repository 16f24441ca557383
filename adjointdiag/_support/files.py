"""Write files so that a failure loses nothing: a reader sees the old file or the whole new one."""

from __future__ import annotations

import fcntl
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .errors import InputError
from .types import PathLike


def located(path: PathLike) -> Path:
    """With ~ expanded, which no shell does in a Python string or in --output=~/result.nc."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  (Path's own fails on a name like ~draft.nc)


def check_writable(output: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Fail now, not after the work, if ``output`` cannot be written or would replace an input."""
    path = located(output).resolve()
    for source in map(located, inputs):
        if source.exists() and (
            source.resolve() in path.parents or (path.exists() and path.samefile(source))
        ):
            raise InputError(f"the output {output} would overwrite the input {source}. Choose another name.")
    if path.exists() and not path.is_file():
        raise InputError(f"the output {output} exists and is not a regular file. Give the name of a file.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path.parent, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}. Choose another folder.") from error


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
