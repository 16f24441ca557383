"""Data, timing and tables for the benchmarks."""

import argparse
import time
from collections.abc import Callable, Mapping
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


def spread(values: Array) -> str:
    """The median, and the range over repeats."""
    return f"{np.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def show(*rows: list[str]) -> None:
    print("\n".join(columns(rows, str.rjust)), end="\n\n", flush=True)
