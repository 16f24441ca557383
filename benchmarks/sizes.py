"""Peak memory against the number of levels, and for one level of a global model, on a synthetic ocean.

Each row is the command line in a process of its own. The error is that of the planted κ, over every wet cell.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

import adjointdiag as ad
from adjointdiag._support.types import Array

from ._common import show, spread
from ._ocean import Ocean

PARTS = "levels", "repeats", "onto", "full"
HEADINGS = ["cells", "levels", "options", "result, MB", "peak, MB", "CPU, s", "L2 error, %", "worst cell, %"]


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """In another process, because the peak that is recorded for a child starts from its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write(path: Path, size: tuple[int, int, int]) -> None:
    Ocean(*size).write(path)


def errors(path: Path, size: tuple[int, int, int], block: int) -> tuple[float, float]:
    """Relative, on the worst level. They are NaN if a wet cell has no κ."""
    ocean = Ocean(*size)
    sums = xr.DataArray([ocean.wet, ocean.wet * ocean.kappa()], dims=("kind", "y", "x"))
    count, total = sums.coarsen(y=block, x=block, boundary="pad").sum().values  # type: ignore[attr-defined]
    wet = count > 0
    truth = total[wet] / count[wet]
    with xr.open_dataset(path) as result:
        misses = [level.values[wet] - truth for level in result["kappa"]]
    return np.max(np.linalg.norm(misses, axis=1)) / np.linalg.norm(truth), np.max(np.abs(misses) / truth)


def measured(
    folder: Path, size: tuple[int, int, int], flags: Sequence[str] = (), block: int = 1
) -> list[str]:
    """``size`` is the number of columns, of rows and of levels."""
    data, output = folder / "ocean.nc", folder / "result.nc"
    flags = [*flags, *["--onto", str(block)] * (block > 1)]
    apart(write, data, size)
    line = [sys.executable, "-m", "adjointdiag", "invert", str(data), "-o", str(output), *flags]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(line)} ended with status {os.waitstatus_to_exitcode(status)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    figures = output.stat().st_size / 1e6, peak / 1e6, usage.ru_utime + usage.ru_stime
    return [
        f"{size[0]} × {size[1]}",
        str(size[2]),
        " ".join(flags),
        *(f"{figure:.0f}" for figure in figures),
        *(f"{100 * error:.2g}" for error in apart(errors, output, size, block)),
    ]


def resident(path: Path, count: int) -> Array:
    """MB after each of so many inversions in one process."""
    sizes = np.empty(count)
    for k in range(count):
        ad.invert(path, progress=False)
        sizes[k] = psutil.Process().memory_info().rss / 1e6
    return sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=PARTS, action="append", help="repeatable; full needs a large machine"
    )
    parser.add_argument(
        "--shrink", type=int, default=1, metavar="K", help="divide each side of the grids by K"
    )
    arguments = parser.parse_args()
    parts, k = arguments.only or PARTS, arguments.shrink
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measured(folder, (120, 84, 1))  # so that nothing is left to compile
        if "levels" in parts:
            rows = [
                measured(folder, (432 // k, 306 // k, count + bool(flags)), flags)
                for flags in ([], ["--closure", "gm"])
                for count in (1, 3, 12, 50)
            ]
            show(HEADINGS, *rows)
        if "repeats" in parts:
            apart(write, path := folder / "ocean.nc", (216 // k, 153 // k, 1))
            sizes = apart(resident, path, 50)[4:]
            show(
                ["MB after 5 inversions", "up to the 50th, as a multiple"],
                [f"{sizes[0]:.0f}", spread(sizes / sizes[0])],
            )
        if "onto" in parts:
            show(HEADINGS, measured(folder, (4320 // k, 3059 // k, 1), block=12))
        if "full" in parts:
            show(HEADINGS, measured(folder, (2160 // k, 1530 // k, 1)))


if __name__ == "__main__":
    main()
