"""This code against the last release, taking turns on one core. ``--only`` names some of the parts."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ._checkout import HERE, Process, Run, release
from ._common import options, show, spread
from ._data import channel_in_blocks, gyre
from .one_shot import relative_error

SEARCHES: dict[str, dict[str, Any]] = {
    "GEN with κ ≥ 0": {"layers": 2, "lower_bound": 0},
    "POS": {"layers": 2, "closure": "POS"},
    "GEN": {"layers": 2},
    "GM": {"closure": "GM"},
}
CHANNEL: dict[str, Any] = {"reading": {"periodic": "x"}}


class Bench:
    def __init__(self, given: argparse.Namespace, folder: Path, old_code: Path) -> None:
        self.given, self._folder, self._old_code = given, folder, old_code
        self._search = {"roughness": given.roughness, "uncertainty": False}
        self._tiny = self._saved("tiny", gyre(32, blocks=True))

    def searches(self, new: Process, old: Process) -> None:
        """The search for ε on the gyre, and the answers at the release's ε."""
        path, rows = self._saved("gyre", gyre(self.given.cells)), []
        for name, case in SEARCHES.items():
            for process in (new, old):
                process.invert(self._tiny, roughness=50, uncertainty=False, **case)
            runs = [partial(process.invert, path, **self._search, **case) for process in (new, old)]
            (ours, theirs), (_, reference) = self._turns(*runs)
            epsilon = float(reference["epsilon"][0])
            result = _converged(new.invert(path, epsilon=epsilon, uncertainty=False, **case)).result
            apart = relative_error(result["kappa"].values, reference["kappa"].values)
            higher = float(result["cost"][0] / reference["cost"][0]) - 1
            rows.append([name, *map(spread, (ours, theirs, theirs / ours)), f"{apart:.0e}", f"{higher:+.0e}"])
        show(["gyre", "CPU s", "release", "times faster", "κ differs by", "J / release's − 1"], *rows)

    def channel(self, new: Process, old: Process) -> None:
        """Eight levels with error bars and κ ≥ 0."""
        path, case = self._saved("channel", channel_in_blocks()), CHANNEL | {"lower_bound": 0}
        for process in (new, old):
            process.invert(path, layers=2, resolution="6cells", **case)
        (ours, theirs), _ = self._turns(*(partial(process.invert, path, **case) for process in (new, old)))
        show(
            ["", "CPU s", "release", "times faster"], ["channel", *map(spread, (ours, theirs, theirs / ours))]
        )

    def bars(self, new: Process, old: Process) -> None:
        """What error bars from eight blocks add to GEN. The error out of sample and the maps count too."""
        path, rows = self._saved("blocks", gyre(self.given.cells, blocks=True)), []
        for name, process in {"this code": new, "release": old}.items():
            process.invert(self._tiny, layers=2, roughness=50)
            run = partial(process.invert, path, layers=2, roughness=self.given.roughness)
            (bare, whole), _ = self._turns(partial(run, uncertainty=False), run)
            rows.append([name, *map(spread, (bare, whole - bare, whole / bare - 1))])
        show(["error bars", "the fit, CPU s", "added", "added / fit"], *rows)

    def size(self, new: Process, old: Process) -> None:
        """GEN on 16 times the cells. Each size has its own process, so that the peak of memory is its own."""
        sizes, rows = (self.given.cells, 4 * self.given.cells), []
        paths = [self._saved(f"{n}", gyre(n)[["q", "flux_x", "flux_y"]].isel(layer=[1])) for n in sizes]
        for name, code in {"this code": HERE, "release": self._old_code}.items():
            with Process(code) as small, Process(code) as large:
                for process in (small, large):
                    process.invert(self._tiny, layers=2, roughness=50, uncertainty=False)
                runs = [
                    partial(p.invert, f, **self._search) for p, f in zip((small, large), paths, strict=True)
                ]
                runs[0]()
                each = runs[1]().peak / (sizes[1] + 1) ** 2
                (few, many), _ = self._turns(*runs)
            rows.append([name, *map(spread, (few, many, many / few)), f"{each / 1e3:.2f}"])
        show(["size", *(f"{n + 1}², CPU s" for n in sizes), "ratio", "peak, kB for each cell"], *rows)

    def _turns(self, *runs: Callable[[], Run]) -> tuple[np.ndarray, list[xr.Dataset]]:
        """The seconds of each, as (run, repeat), and its result."""
        rounds = [[_converged(run()) for run in runs] for _ in range(self.given.repeats)]
        return np.array([[run.seconds for run in turn] for turn in rounds]).T, [r.result for r in rounds[-1]]

    def _saved(self, name: str, data: xr.Dataset) -> Path:
        data.to_netcdf(path := self._folder / f"{name}.nc")
        return path


def _converged(run: Run) -> Run:
    if not run.result["converged"].all():
        sys.exit(f"An inversion did not converge, so its time means nothing: {run.result['message'].values}")
    return run


def main() -> None:
    given = options(__doc__, release="", only="searches,channel,bars,size")
    with tempfile.TemporaryDirectory() as folder, release(given) as old_code:
        bench = Bench(given, Path(folder), old_code)
        with Process() as new, Process(old_code) as old:
            for part in given.only.split(","):
                getattr(bench, part)(new, old)


if __name__ == "__main__":
    main()
