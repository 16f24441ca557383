"""Time every command, from the command line and from Python, on a small input and on larger ones."""

import compileall
import contextlib
import io
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import adjointdiag as ad

from . import _enlarged
from ._common import measured, options, show
from .sizes import apart

WAYS = "cells", "levels", "records", "files"
_FLAGS = {"kappa": "--kappa", "target": "--target", "closures": "--closure", "to": "--to", "output": "-o"}
Call = tuple[str, Any, dict[str, Any]]


def calls(folder: Path, way: str) -> Iterator[Call]:
    """Yield each command, with its first argument and its options."""
    data, run = _enlarged.eddying(folder, way), _enlarged.coarse(folder / "run", way)
    result, page, fit = folder / "kappa.nc", folder / "page.html", {"resolution": "6cells"}
    yield "inspect", data, {}
    yield "average", data, {"output": folder / "averaged.nc"}
    yield "force-function", data, {"output": folder / "force.nc"}
    yield "invert", data, fit | {"output": result}
    yield "score", data, {"kappa": 500}
    yield "compare", data, fit | {"closures": "constant", "output": folder / "compared"}
    yield "report", result, {"output": page}
    yield "export", result, {"to": "mitgcm", "output": folder / "input", "force": True}
    yield "bias", run, {"target": data}
    yield "predict", run, {"kappa": 700}
    yield "sensitivity", run, {"target": data}
    yield "tune", run, {"target": data, "output": folder / "tuned.nc"}


def from_the_shell(command: str, first: Any, given: dict[str, Any]) -> tuple[float, float]:
    def words(value: Any) -> list[Any]:
        return value if isinstance(value, list) else [] if value is True else [value]

    flags = (word for key, value in given.items() for word in (_FLAGS.get(key, f"--{key}"), *words(value)))
    return measured(sys.executable, "-m", "adjointdiag", command, *words(first), *flags)


def seconds(run: Callable[[], object]) -> float:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        start = time.perf_counter()
        run()
        return time.perf_counter() - start


def from_python(command: str, first: Any, given: dict[str, Any]) -> float:
    if command == "compare":
        shutil.rmtree(given["output"])
        given = given | {"closures": [given["closures"]]}
    elif command == "invert":
        given["output"].unlink()
    return seconds(lambda: getattr(ad, command.replace("-", "_"))(first, **given))


def timed(folder: Path, way: str) -> dict[str, tuple[float, ...]]:
    """Return the seconds from the shell, the peak in GB, and the seconds from Python."""
    (folder := folder / way).mkdir()
    return {call[0]: (*apart(from_the_shell, *call), from_python(*call)) for call in calls(folder, way)}


def scaling(folder: Path) -> None:
    compileall.compile_dir(Path(ad.__file__).parent, quiet=1)  # as pip does when it installs
    timed(folder, "warm-up")
    small, five_files, *large = (timed(folder, way) for way in ("small", "five files", *WAYS))
    pairs = list(zip(large, [five_files if way == "files" else small for way in WAYS], strict=True))
    plain = min(measured(sys.executable, "-c", "import xarray")[0] for _ in range(3))
    opening = measured(
        sys.executable,
        "-c",
        "import sys, xarray; xarray.load_dataset(sys.argv[1])",
        folder / "small/kappa.nc",
    )[0]
    rows = (
        [
            name,
            f"{own[0]:.1f}",
            f"{own[2]:.2f}",
            f"{own[1]:.2f}",
            *(" ".join(f"{ten[name][k] / one[name][k]:4.1f}" for k in (0, 2, 1)) for ten, one in pairs),
        ]
        for name, own in small.items()
    )
    print("For ten times the input, the ratios are those of the shell's time, Python's, and the memory.")
    show(["", "shell, s", "Python, s", "GB", *WAYS], *rows)
    rows = (
        [name, f"{small[name][0] / plain:.1f}", f"{small[name][0] / opening:.1f}"]
        for name in ("inspect", "export")
    )
    show(["", "over importing xarray", "over opening a file with it"], *rows)


def targets(folder: Path) -> None:
    """Set `bias` beside xarray's mean of the same files."""

    def plain(files: list[Path]) -> object:
        return xr.concat([xr.load_dataset(file, decode_times=False)["theta"] for file in files], "time").mean(
            "time"
        )

    run = _enlarged.atlas(folder / "run.nc", 4, 15)
    cases = {
        "96 months at 1°": [_enlarged.atlas(folder / f"{month:02}.nc", 1, 42, month) for month in range(96)],
        "one file at 0.25°": [_enlarged.atlas(folder / "fine.nc", 0.25, 57)],
    }
    seconds(lambda: ad.bias(run, run))
    rows = []
    for name, files in cases.items():
        turns = [
            [seconds(job) for job in (partial(ad.bias, run, files), partial(plain, files))] for _ in range(3)
        ]
        ours, theirs = np.min(turns, axis=0)
        rows.append([name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}"])
    show(["target", "bias, s", "xarray's mean, s", "ratio"], *rows)


def main() -> None:
    parts = {"scaling": scaling, "targets": targets}
    with tempfile.TemporaryDirectory() as folder:
        for name in options(__doc__, only=",".join(parts)).only.split(","):
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
