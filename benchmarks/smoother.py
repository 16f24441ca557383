"""Three rounds of `tune` beside forty runs of an ensemble smoother, on the channel with a real MITgcm.

The smoother is ES-MDA from iterative_ensemble_smoother. Its settings are the best of many on the linear
model, whose runs cost nothing. Runs are kept under WORK, and a second call repeats none that has finished.
"""

import argparse
import itertools
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from iterative_ensemble_smoother import LocalizedESMDA
from scipy.ndimage import gaussian_filter

from adjointdiag._support.types import Array
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.cost import rms
from adjointdiag._tune.options import stability_limit
from adjointdiag._tune.run import Run
from adjointdiag._tune.target import Target, TargetOptions
from adjointdiag.data import CHANNEL, COARSE_CHANNEL

from ._common import show
from .online import rounds, scores, simulate

RUNS, TRIED, FINALISTS, SEEDS = 40, 200, 10, 4


class Settings(NamedTuple):
    assimilations: int
    spread: float
    """Of ln κ in the prior."""
    cells: float
    levels: float
    """The widths of the filter that makes the prior smooth."""
    error: float
    """Of each observation, in K."""
    radius: float
    """Of localisation, in cells."""


CHOICES = (1, 2, 3, 4), (0.2, 0.4, 0.7), (1.5, 3, 6), (1, 2, 8), (0.03, 0.1, 0.3, 1), (2, 4, 8, np.inf)


class Smoother:
    def __init__(self, model: CoarseModel, goal: Array) -> None:
        self._model, self._grid, self._goal = model, model.run.grid, goal
        self._seen = np.isfinite(goal)
        rows, columns = np.divmod(self._grid.column, nx := self._grid.plane.shape[1])
        across = abs(columns[:, None] - columns[self._seen])
        self._squared_distance = (
            np.minimum(across, nx - across) ** 2 + (rows[:, None] - rows[self._seen]) ** 2
        )

    def bias(self, temperature: Array) -> float:
        return rms(temperature - self._goal, self._grid.volume)

    def kappa(self, settings: Settings, run: Callable[[Array], Array], seed: int = 0) -> Array:
        """That of the ensemble's mean, after ``RUNS`` calls of ``run``, which gives the temperature."""
        generator, seen, volume = np.random.default_rng(seed), self._seen, self._grid.volume
        variance = (settings.error**2 * volume.mean() / volume)[seen]
        smoother = LocalizedESMDA(variance, self._goal[seen], settings.assimilations, generator)
        taper = np.exp(-self._squared_distance / (2 * settings.radius**2))
        ensemble = self._prior(settings, generator)
        for _ in range(settings.assimilations):
            smoother.prepare_assimilation(Y=np.transpose([run(self._limited(xi))[seen] for xi in ensemble.T]))
            ensemble = smoother.assimilate_batch(X=ensemble, localization_callback=taper.__mul__)
        return self._limited(ensemble.mean(axis=1))

    def _prior(self, settings: Settings, generator: np.random.Generator) -> Array:
        noise = generator.standard_normal((RUNS // settings.assimilations, *self._grid.wet.shape))
        widths = 0, settings.levels, settings.cells, settings.cells
        members = gaussian_filter(noise, widths, mode=["reflect"] * 3 + ["wrap"])[:, self._grid.wet].T
        members -= members.mean(axis=1, keepdims=True)
        return settings.spread * members / members.std()

    def _limited(self, xi: Array) -> Array:
        return np.minimum(
            self._model.physics.kappa_gm * np.exp(np.minimum(xi, 9)), stability_limit(self._model, "gm")
        )

    def best_settings(self) -> tuple[Settings, float]:
        """With their mean bias on the linear model."""

        def predicted(kappa: Array) -> Array:
            return self._model.predict({"gm": kappa}).tracers["temperature"]

        def score(settings: Settings, seeds: int) -> float:
            kappas = (self.kappa(settings, predicted, seed) for seed in range(seeds))
            return float(np.mean([self.bias(predicted(kappa)) for kappa in kappas]))

        every = [Settings(*values) for values in itertools.product(*CHOICES)]  # type: ignore[arg-type]
        tried = (every[k] for k in np.random.default_rng(0).choice(len(every), TRIED, replace=False))
        finalists = sorted(tried, key=lambda settings: score(settings, 1))[:FINALISTS]
        bias, best = min((score(settings, SEEDS), settings) for settings in finalists)
        return best, bias


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("executable", type=Path, metavar="MITGCMUV")
    parser.add_argument("work", type=Path, metavar="WORK")
    given = parser.parse_args()
    command, numbers = shlex.quote(str(given.executable.resolve())), itertools.count(1)
    model = CoarseModel.of(Run.read(COARSE_CHANNEL, None), {})
    eddying = xr.load_dataset(CHANNEL, decode_times=False)

    def real(kappa: Array) -> Array:
        field = np.nan_to_num(model.run.grid.as_field(kappa), nan=kappa.mean())
        return Run.read(simulate(command, given.work / f"member_{next(numbers)}", field), None).tracers[
            "temperature"
        ]

    smoother = Smoother(model, Target.read(eddying, model.run, TargetOptions()).mean("temperature"))
    settings, hoped = smoother.best_settings()
    print(f"{settings} leave {hoped:.4f} K on the linear model.\n", flush=True)
    theirs = smoother.bias(real(smoother.kappa(settings, real)))
    ours = min(
        scores(run, eddying)[0] for run in rounds(command, COARSE_CHANNEL, eddying, given.work / "tune")
    )
    show(
        ["", "bias, K", "ratio"],
        ["ES-MDA", f"{theirs:.4f}", "1"],
        ["tune", f"{ours:.4f}", f"{ours / theirs:.2f}"],
    )


if __name__ == "__main__":
    main()
