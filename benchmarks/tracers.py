"""Five tracers against one, with the same closure, on a level of the channel."""

from typing import Any

import numpy as np

from adjointdiag.data import CHANNEL_TRACERS

from ._checkout import Process, Run
from ._common import options, show, spread

TRACERS = [f"TRAC0{k}" for k in range(1, 6)]
CLOSURES: dict[str, dict[str, str]] = {"GEN, L2": {}, "tensor, H1": {"closure": "Tensor", "norm": "h1"}}


def measure(repeats: int, **case: Any) -> tuple[list[Run], int]:
    """In a new process. The memory is what the inversions add to the peak of a very small one."""
    case |= {"uncertainty": False, "layers": 4}
    with Process() as process:
        idle = process.invert(CHANNEL_TRACERS, coarsen=8, resolution="4cells", **case).peak
        runs = [process.invert(CHANNEL_TRACERS, resolution="6cells", **case) for _ in range(repeats)]
    assert all(run.result["converged"].all() for run in runs)
    return runs, runs[0].peak - idle


def main() -> None:
    given, rows = options(__doc__, repeats=5), []
    for name, case in CLOSURES.items():
        (one, small), (five, large) = (
            measure(given.repeats, tracer=tracers, **case) for tracers in (TRACERS[1], TRACERS)
        )
        few, many = (np.array([run.seconds for run in runs]) for runs in (one, five))
        memory = f"{small / 1e6:.0f}", f"{large / small:.2f}", f"{five[0].peak / one[0].peak:.2f}"
        rows.append([name, spread(few), spread(many / few), *memory])
    show(["", "one, CPU s", "five / one", "one adds, MB", "five / one", "whole process, five / one"], *rows)


if __name__ == "__main__":
    main()
