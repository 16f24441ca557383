"""Run inversions in another process, with this code or with the last release's."""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "30196f2"
HERE = Path(__file__).resolve().parents[1]


class Run(NamedTuple):
    seconds: float
    """Of CPU."""
    peak: int
    """Bytes, of the whole process since it began."""
    result: Any


@contextmanager
def release(given: argparse.Namespace) -> Iterator[Path]:
    """The folder of ``--release``, or else a fresh export of the release from this repository."""
    if given.release:
        yield Path(given.release).resolve()
        return
    archive = subprocess.run(["git", "archive", RELEASE, "adjointdiag"], cwd=HERE, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git does not have commit {RELEASE}. Give a checkout of it with --release FOLDER.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
        yield Path(folder)


class Process:
    """It stays alive between inversions, so that only the first pays for imports."""

    def __init__(self, code: Path = HERE) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("_serve.py"))]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": str(code)}
        )
        if not Path(found := self._answer()).is_relative_to(code):
            sys.exit(f"Python imported {found}, and not the code in {code}.")

    def invert(self, path: Path, **options: Any) -> Run:
        """``closure`` is the name of a class, and ``reading`` a dictionary."""
        assert self._child.stdin is not None
        pickle.dump((str(path), options), self._child.stdin)
        self._child.stdin.flush()
        return Run(*self._answer())

    def _answer(self) -> Any:
        assert self._child.stdout is not None
        return pickle.load(self._child.stdout)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self._child.communicate()
