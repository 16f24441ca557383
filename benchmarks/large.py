"""One step of `tune` on a 1° globe, and on one with a tenth of its cells. Each has a process of its own.

RUN is MITgcm's 4° globe, and RELIEF a map such as etopo20.cdf from Debian's ferret-datasets.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import adjointdiag as ad

from ._common import show
from ._globe import Globe, physics
from .sizes import apart

SIZES = (168, 140, 23), (360, 300, 50)


def write(path: Path, size: tuple[int, int, int], run: Path, relief: Path) -> None:
    Globe(size, relief).dataset(run).to_netcdf(path)


def step(
    folder: Path, size: tuple[int, int, int], given: argparse.Namespace
) -> tuple[float, float, list[str]]:
    """Its minutes, its peak in GB, and what it found."""
    data, output = folder / "globe.nc", folder / "tuned.nc"
    apart(write, data, size, given.run, given.relief)
    line = [sys.executable, "-m", "adjointdiag", "tune", data, "--target", given.climatology, "-o", output]
    line += [f"--physics={name}={value}" for name, value in physics(size[0]).items()]
    start = time.perf_counter()
    with subprocess.Popen([*map(str, line)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:  # as it is if the step did not converge
        sys.exit(f"The step on {size} ended with status {os.waitstatus_to_exitcode(status)}.")
    minutes, result = (time.perf_counter() - start) / 60, ad.open_result(output)
    lumps = result.attrs["assumptions"].partition("lumps of ")[2].partition(" cells")[0]
    biases = " to ".join(f"{result[name][0]:.3f}" for name in ("bias_rms", "bias_rms_after"))
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return minutes, peak, [" × ".join(map(str, size)), f"{int(result['volume'].count()):,}", lumps, biases]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("run", "climatology", "relief"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        small, large = (step(Path(folder), size, given) for size in SIZES)
    rows = ([*found, f"{minutes:.1f}", f"{peak:.1f}"] for minutes, peak, found in (small, large))
    show(["grid", "wet cells", "lumps", "bias, K, and as predicted", "minutes", "peak, GB"], *rows)
    print(f"Ratios: {large[0] / small[0]:.1f} in time, and {large[1] / small[1]:.1f} in memory.")


if __name__ == "__main__":
    main()
