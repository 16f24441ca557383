"""One step of `tune` beside one run of the real MITgcm, in time; and what a step on lumps really gains."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import adjointdiag as ad

from ._common import show


def one_round(given: argparse.Namespace, lump: int) -> tuple[float, float, float]:
    """The seconds of the step and of the run, and the fall in the bias of temperature."""
    times = [time.perf_counter()]

    def run(folder: Path) -> None:
        times.append(time.perf_counter())
        subprocess.run(given.executable.resolve(), cwd=folder, capture_output=True, check=True)
        times.append(time.perf_counter())

    with tempfile.TemporaryDirectory() as work:
        tuned = ad.tune(given.run, given.target, run=run, rounds=1, work=work, lump=lump, progress=False)
    return (
        times[1] - times[0],
        times[2] - times[1],
        float(tuned["bias_rms"][0] - tuned["round_bias_rms"][0, 0]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("executable", "run", "target"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    given = parser.parse_args()
    rounds = {lump: one_round(given, lump) for lump in (2, 1)}
    rows = (
        [
            str(lump),
            f"{step:.0f}",
            f"{run:.0f}",
            f"{step / run:.2f}",
            f"{gain:.4f}",
            f"{gain / rounds[1][2]:.0%}",
        ]
        for lump, (step, run, gain) in rounds.items()
    )
    show(["--lump", "step, s", "run, s", "ratio", "real gain, K", "of the direct solve's"], *rows)


if __name__ == "__main__":
    main()
