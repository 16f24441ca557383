"""One step of `tune` beside one run of the real model: its time, its memory, and what it really gains.

Each ``--lump`` is tried in turn, and 0 stands for the default. Further options go to `tune`.
"""

import argparse
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import adjointdiag as ad

from ._common import measured, show


def one_round(given: argparse.Namespace, more: list[str], lump: int, folder: Path) -> tuple[float, ...]:
    """Return the seconds of the step and of the run, the GB that were used and announced, and two biases."""
    tune = [sys.executable, "-m", "adjointdiag", "tune", given.run, "--target", given.target, *more]
    tune += ["--lump", lump] * bool(lump)
    step, peak = measured(*tune, "-o", folder / "step.nc", log=folder / "log")
    said = re.search(r"in about ([\d.]+) GB", (folder / "log").read_text())
    command = f"touch began && {shlex.quote(str(given.executable.resolve()))} && touch ended"
    measured(*tune, "--run", command, "--rounds", 1, "--work", folder / "work", "-o", folder / "tuned.nc")
    began, ended = ((folder / "work/round_1" / name).stat().st_mtime for name in ("began", "ended"))
    tuned = ad.open_result(folder / "tuned.nc")
    return (
        step,
        ended - began,
        peak,
        float(said[1] if said else "nan"),
        tuned["bias_rms"][0].item(),
        tuned["round_bias_rms"][0, 0].item(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    for name in ("executable", "run", "target"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    parser.add_argument("--lump", type=int, nargs="+", default=[0])
    given, more = parser.parse_known_args()
    del os.environ["OPENBLAS_NUM_THREADS"], os.environ["OMP_NUM_THREADS"]  # as a user would run it
    rows = []
    for lump in given.lump:
        with tempfile.TemporaryDirectory() as folder:
            step, run, peak, said, before, after = one_round(given, more, lump, Path(folder))
        rows.append(
            [f"{each:.4g}" for each in (lump, step, run, step / run, peak, said / peak, before, after)]
        )
    show(["--lump", "step, s", "run, s", "ratio", "peak, GB", "announced / peak", "bias, K", "after"], *rows)


if __name__ == "__main__":
    main()
