"""Run a coarse MITgcm with our κ and with constants, and score each against the eddying run.

The score is the volume-weighted rms difference in temperature between the coarse model's last time mean and
the eddying run's mean on the coarse grid. Its standard errors leave out each of that run's means in turn.
"""

import argparse
import contextlib
import io
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag._observing import Observer, opened
from adjointdiag._results.statistics import jackknife
from adjointdiag._types import Array

from ._common import show

CONSTANTS = 250, 500, 750, 1000
FITS: dict[str, dict[str, Any]] = {
    "GM on every interface": {"closure": "gm", "lower_bound": 0},
    "GM on interfaces 2 to 6": {"closure": "gm", "lower_bound": 0, "layers": range(2, 7)},
}


def targets(run: Path, coarse: Path) -> tuple[Array, Array, Array]:
    """The coarse temperature, whole and less each time mean; the cells' volumes; the means' lengths."""
    with opened(run, None, onto=coarse, tracer=["THETA"]) as source:
        grid, durations = Observer.of(source, onto=coarse).grid, source.block_durations
        if durations is None:
            raise SystemExit(f"{run} must hold several time means.")
        every = range(len(durations))
        samples = [source, *(source.blocks([b for b in every if b != k]) for k in every)]
        means = [[grid.read(each, k, flux=False).mean for k in range(source.layer_count)] for each in samples]  # type: ignore[attr-defined]
    fraction, thickness = (np.fromfile(coarse / f"{name}.data", ">f4") for name in ("hFacC", "DRF"))
    return np.array(means), fraction.reshape(np.shape(means)[1:]) * thickness[:, None, None], durations


def simulate(executable: Path, coarse: Path, kappa: float | xr.Dataset, volume: Array) -> Array:
    """THETA, which is the first field of the last file that the model's diagnostics write."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in coarse.iterdir():
            if path.suffix not in (".data", ".meta"):
                shutil.copyfile(path, folder / path.name)
        if isinstance(kappa, xr.Dataset):
            with contextlib.redirect_stdout(io.StringIO()):
                ad.export(kappa, "mitgcm", folder)
        else:
            np.full(volume.shape, kappa, ">f4").tofile(folder / "kappa.bin")
        said = subprocess.run([executable.resolve()], cwd=folder, capture_output=True, text=True, check=False)
        if "Execution ended Normally" not in said.stdout:
            raise SystemExit(f"The model stopped early:\n{said.stdout[-2000:]}{said.stderr[-2000:]}")
        return np.fromfile(max(folder.glob("state.*.data")), ">f4", volume.size).reshape(volume.shape)


def rms(difference: Array, volume: Array) -> Array:
    return np.sqrt((np.where(volume > 0, difference, 0.0) ** 2 * volume).sum((-3, -2, -1)) / volume.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("executable", type=Path, help="MITgcm for the coarse grid, which can read κ")
    parser.add_argument("run", type=Path, help="the eddying run's folder")
    parser.add_argument("coarse", type=Path, help="the coarse model's grid, and all its inputs but kappa.bin")
    given = parser.parse_args()

    means, volume, durations = targets(given.run, given.coarse)
    kappas: dict[str, float | xr.Dataset] = {f"constant {value}": value for value in CONSTANTS}
    for name, options in FITS.items():
        kappas[name] = ad.invert(given.run, onto=given.coarse, **options)
    scores = {
        name: rms(simulate(given.executable, given.coarse, kappa, volume) - means, volume)
        for name, kappa in kappas.items()
    }
    best = min(list(scores.values())[: len(CONSTANTS)], key=lambda score: score[0])

    def stated(score: Array) -> str:
        return f"{score[0]:.4f} ± {jackknife(score[1:], durations):.4f}"

    show(
        ["κ", "score, K", "less the best constant's"],
        *([n, stated(s), stated(s - best)] for n, s in scores.items()),
    )
    noise = rms(np.nan_to_num(jackknife(means[1:], durations)), volume)
    print(f"The sampling noise of the eddying run alone would score {noise:.3f} K.")


if __name__ == "__main__":
    main()
