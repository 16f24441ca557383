"""What a user waits for before any work is done: starting Python, and compiling on the first run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ._common import gyre, options, show, spread


def wait(*arguments: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - start


def main() -> None:
    given = options(__doc__, repeats=5)
    commands = {
        "import numpy": ("-c", "import numpy"),
        "import adjointdiag": ("-c", "import adjointdiag"),
        "adjointdiag --help": ("-m", "adjointdiag", "--help"),
    }
    times = np.array([[wait(*line) for line in commands.values()] for _ in range(given.repeats)]).T
    show(
        ["", "s", "/ import numpy"],
        *([n, spread(t), spread(t / times[0])] for n, t in zip(commands, times, strict=True)),
    )

    with tempfile.TemporaryDirectory() as folder:
        gyre(32).drop_encoding().to_netcdf(Path(folder, "in.nc"))
        caches = {"DIJITSO_CACHE_DIR": f"{folder}/forms", "NUMBA_CACHE_DIR": f"{folder}/numba"}
        invert = "-m", "adjointdiag", "invert", f"{folder}/in.nc", "-o", f"{folder}/out.nc"
        runs = {
            "GEN, with empty caches": ("--roughness", "100"),
            "GEN, with another ε and grid": ("--roughness", "50", "--coarsen", "2"),
            "POS, the first time": ("--roughness", "100", "--closure", "pos"),
            "POS, again": ("--roughness", "100", "--closure", "pos"),
        }
        rows = []
        for name, flags in runs.items():
            before = len(list(Path(folder).rglob("*.so")))
            seconds = wait(*invert, *flags, **caches)
            rows.append([name, f"{seconds:.3g}", str(len(list(Path(folder).rglob("*.so"))) - before)])
    show(["a tiny inversion", "s", "libraries compiled"], *rows)


if __name__ == "__main__":
    main()
