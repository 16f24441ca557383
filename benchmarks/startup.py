"""What a user waits for before any work is done: starting Python, and compiling on the first run."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from adjointdiag.data import CHANNEL

from ._checkout import HERE, release
from ._common import options, show, spread
from ._data import channel_in_blocks, gyre


def seconds(*arguments: object, **environment: object) -> float:
    """Of CPU, for one Python process and the compilers that it starts."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    settings = os.environ | {name: str(value) for name, value in ({"PYTHONPATH": HERE} | environment).items()}
    subprocess.run(
        [sys.executable, "-P", *map(str, arguments)], env=settings, check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def first_and_second(code: Path, *arguments: object) -> list[float]:
    """The same inversion twice, from empty caches of forms and of kernels."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"DIJITSO_CACHE_DIR": f"{folder}/forms", "NUMBA_CACHE_DIR": f"{folder}/numba"}
        command = "-m", "adjointdiag", "invert", *arguments, "--layer", 2, "-o"
        return [seconds(*command, f"{folder}/{k}.nc", PYTHONPATH=code, **caches) for k in range(2)]


def main() -> None:
    given = options(__doc__, release="")
    commands = {
        "import numpy": ("-c", "import numpy"),
        "import adjointdiag": ("-c", "import adjointdiag"),
        "adjointdiag --help": ("-m", "adjointdiag", "--help"),
    }
    times = np.array([[seconds(*line) for line in commands.values()] for _ in range(given.repeats)]).T
    show(
        ["", "CPU s", "/ import numpy"],
        *([n, spread(t), spread(t / times[0])] for n, t in zip(commands, times, strict=True)),
    )

    with tempfile.TemporaryDirectory() as folder, release(given) as old:
        channel_in_blocks().to_netcdf(blocks := Path(folder, "channel.nc"))
        gyre(32).to_netcdf(tiny := Path(folder, "gyre.nc"))
        cases = {
            "release, a level of the channel": (old, blocks, "--periodic", "x"),
            "this code, a level of the channel": (HERE, CHANNEL, "--periodic", "x"),
            "this code, a tiny gyre on nodes": (HERE, tiny, "--roughness", 100),
        }
        rounds = [[first_and_second(*case) for case in cases.values()] for _ in range(given.repeats)]
    first, second = np.transpose(rounds)
    rows = zip(cases, first, first / first[0], second, strict=True)
    show(["", "first, CPU s", "/ release's", "second"], *([name, *map(spread, rest)] for name, *rest in rows))


if __name__ == "__main__":
    main()
