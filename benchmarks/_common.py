"""Data, timing and tables for the benchmarks."""

import argparse
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from adjointdiag._support.terminal import columns
from adjointdiag._support.types import Array


def options(description: str | None, **more: float | str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    for name, default in ({"cells": 256, "repeats": 3, "roughness": 7500.0} | more).items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help=" ")
    return parser.parse_args()


def race(
    contenders: Mapping[str, Callable[[], Any]], repeats: int
) -> tuple[dict[str, Array], dict[str, Any]]:
    """CPU seconds and answers. After one untimed round they take turns, so a busy moment slows all alike."""
    answers = {name: run() for name, run in contenders.items()}
    times: dict[str, Array] = {name: np.empty(repeats) for name in contenders}
    for repeat in range(repeats):
        for name, run in contenders.items():
            start = time.process_time()
            run()
            times[name][repeat] = time.process_time() - start
    return times, answers


def measured(*command: object, log: Path | None = None) -> tuple[float, float]:
    """Run a program, and return its seconds on the clock and its peak in GB.

    It may be flagged, but not fail.
    """
    start = time.perf_counter()
    with (
        Path(log or os.devnull).open("wb") as stream,
        subprocess.Popen([*map(str, command)], stdout=stream, stderr=stream) as process,
    ):
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"This failed: {shlex.join(map(str, command))}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def spread(values: Array) -> str:
    """The median, and the range over repeats."""
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def show(*rows: list[str]) -> None:
    print("\n".join(columns(rows, str.rjust)), end="\n\n", flush=True)
