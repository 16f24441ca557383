"""The runs that the user gives: which is the best, and what the others rule out."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._reading import Data, ReadOptions
from .._support.errors import InputError, InputWarning
from .._support.files import located
from .coarse_model import CoarseModel
from .cost import Judge
from .kappa_files import read_field
from .options import Options
from .run import Run, separate
from .settings import from_kappa_file
from .step import Kappa


@dataclass(frozen=True)
class GivenRuns:
    finished: list[Run]
    blown_up: dict[Path, InputError]
    """The folders that hold no usable mean, and why."""

    @classmethod
    def read(cls, runs: Data | Sequence[Data], reading: ReadOptions | None) -> GivenRuns:
        finished, blown_up = [], {}
        for each in separate(runs):
            try:
                finished.append(Run.read(each, reading))
            except InputError as error:
                if not (isinstance(each, str | os.PathLike) and located(each).is_dir()):
                    raise
                blown_up[located(each)] = error
        if not finished:
            raise next(iter(blown_up.values()))
        for other in finished[1:]:
            finished[0].check_same_grid(other)
        return cls(finished, blown_up)

    def best_and_others(
        self, judge: Judge, options: Options, physics: Mapping[str, Any], lump: int | None
    ) -> tuple[CoarseModel, list[Kappa]]:
        """The run nearest the target, and the κ of each of the rest. Runs within the bounds come first."""
        several = len(self.finished) + len(self.blown_up) > 1
        models = [CoarseModel.of(run, physics, among_others=several, lump=lump) for run in self.finished]
        best, *others = sorted(
            models, key=lambda model: (not options.admits(model), judge.cost(model.run.tracers))
        )
        options.check(best)
        for other in others:
            _check_comparable(best, other)
        return best, [*map(options.kappa_of, others), *self._failed_kappas(best.run, options)]

    def _failed_kappas(self, like: Run, options: Options) -> Iterator[Kappa]:
        for folder, error in self.blown_up.items():
            setup = like.setup.moved_to(folder)
            found = from_kappa_file(setup, True) or (
                setup.settings(like.geometry) if setup.has_settings_files else {}
            )
            if any(f"kappa_{name}" not in found for name in options.coefficients):
                raise error  # it is no run at all
            warnings.warn(f"{folder.name} counts as a run that blew up: {error}", InputWarning, stacklevel=2)
            values = {name: found[f"kappa_{name}"].value for name in options.coefficients}
            yield {name: read_field(value, like, "m2 s-1") for name, value in values.items()}


def _check_comparable(best: CoarseModel, other: CoarseModel) -> None:
    names = f"{best.run.name} and {other.run.name}"
    same = all(np.array_equal(best.physics.kappa(name), other.physics.kappa(name)) for name in ("gm", "redi"))
    if same and not np.allclose(best.run.tracers["temperature"], other.run.tracers["temperature"], atol=1e-4):
        warnings.warn(
            f"{names} differ, and yet seem to have had one κ. If a run had a step of tune that its own "
            "settings do not show, put that step in its folder as kappa.nc.",
            InputWarning,
            stacklevel=2,
        )
    if not np.isclose(best.physics.adjustment_time, other.physics.adjustment_time, rtol=0.1):
        warnings.warn(
            f"{names} ran for different times, so the lower bias may not be due to κ. If one stopped early, "
            "delete its means.",
            InputWarning,
            stacklevel=2,
        )
