"""The runs that the user gives: which is the best, and what the others rule out."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._input.files import Data
from .._input.options import ReadOptions
from .._models.coefficient import COEFFICIENTS
from .._models.setup import differences
from .._support.errors import InputError
from .._support.files import located
from .._support.notes import listing
from .coarse_model import CoarseModel, Kappa
from .cost import Judge
from .kappa_files import read_field
from .options import Options
from .period import DAY, NotComparable
from .plan import Plan
from .run import MissingMeans, Run, separate
from .settings import from_kappa_file


@dataclass(frozen=True)
class GivenRuns:
    finished: list[Run]
    """They differ only in κ, and are averaged over the same time."""
    failed: dict[Path, InputError]
    """The folders of those that blew up or stopped early, and how that shows."""

    @classmethod
    def read(
        cls,
        runs: Data | Sequence[Data],
        reading: ReadOptions | None,
        last: float | None,
        constants: Sequence[str] = (),
    ) -> GivenRuns:
        """Read runs that differ only in κ, or in those ``constants``."""
        read, failed = [], {}
        for each in separate(runs):
            try:
                read.append((each, Run.read(each, reading, last)))
            except InputError as error:
                if (
                    isinstance(error, NotComparable)
                    or not isinstance(each, str | os.PathLike)
                    or not located(each).is_dir()
                ):
                    raise
                failed[located(each)] = error
        if not read:
            raise next(iter(failed.values()))

        latest, finished = max(run.period.end for _, run in read), []
        for each, run in read:
            read[0][1].check_same_grid(run)
            if run.has_finished is False and run.period.end < latest and run.folder is not None:
                failed[run.folder] = InputError(
                    f"it stopped at day {run.period.end / DAY:.6g}, before its end."
                )
            else:
                finished.append((each, run))
        shortest = min((run for _, run in finished), key=lambda run: (run.period.end, -run.period.length))
        alike = [_over_the_time_of(shortest, run, each, reading) for each, run in finished]
        for other in alike[1:]:
            _check_same_experiment(alike[0], other, constants)
        return cls(alike, failed)

    def models(self, physics: Mapping[str, Any], plan: Plan) -> list[CoarseModel]:
        if "kappa_gm" in physics and (schemes := list(self.finished[0].setup.schemes())):
            raise InputError(
                f"the model works out κ for itself ({', '.join(schemes)}), and would add that to any κ that "
                "it is given. Give no kappa_gm: the scheme's κ is taken from the run's output."
            )
        several = len(self.finished) + len(self.failed) > 1
        return [CoarseModel.of(run, physics, plan, among_others=several) for run in self.finished]

    def best_and_others(
        self, models: Sequence[CoarseModel], judge: Judge, options: Options
    ) -> tuple[CoarseModel, list[Kappa]]:
        """Return the run nearest the target, preferring one within the bounds, and the κ of the others."""
        best, *others = sorted(models, key=lambda model: (not options.admits(model), judge.of(model.mean)))
        options.check(best)
        for other in others:
            _check_kappa_explains(best, other)
        return best, [*map(options.kappa_of, others), *self._failed_kappas(best.run, options)]

    def _failed_kappas(self, like: Run, options: Options) -> Iterator[Kappa]:
        for folder, error in self.failed.items():
            setup = like.setup.moved_to(folder)
            found = from_kappa_file(setup, True) or (
                setup.settings(like.geometry) if setup.has_settings_files else {}
            )
            constants = setup.mixing(like.geometry).constants if found and options.constants else {}
            if {*options.constants} - {*constants} or any(
                COEFFICIENTS[name].setting not in found for name in options.coefficients
            ):
                raise error  # it is no run at all
            like.ocean.notes.warn(f"{folder.name} counts as a run that blew up: {error}")
            values = {name: found[COEFFICIENTS[name].setting].value for name in options.coefficients}
            yield {name: read_field(value, like) for name, value in values.items()} | {
                name: np.full(like.grid.size, constants[name].value) for name in options.constants
            }


def _over_the_time_of(shortest: Run, run: Run, data: Data, reading: ReadOptions | None) -> Run:
    """Read a longer run over the years of the shortest, if that is known to have finished."""
    same = run.period.timeline.during(shortest.period)
    if same is not None and same.records == run.period.records:
        return run
    if shortest.has_finished or (same is not None and same.records.stop == run.period.records.stop):
        with suppress(MissingMeans):
            return Run.read(data, reading, shortest.period)
    raise InputError(
        f"{shortest.name} and {run.name} cover different times, so their biases cannot be compared. The "
        f"first has {shortest.period}, and the second {run.period}. Leave out one that stopped early or ran "
        "other years."
    )


def _check_same_experiment(one: Run, other: Run, constants: Sequence[str]) -> None:
    if not ((ours := one.setup.experiment()) and (theirs := other.setup.experiment())):
        return
    tuned = [key for name in constants for key in one.setup.keys_of(name)]
    changed, starts = differences(ours, theirs, tuned), [_start(one), _start(other)]
    if None not in starts and starts[0] != starts[1]:
        changed.append("the state from which they start")
    if changed:
        raise InputError(
            f"{one.name} and {other.name} differ in more than κ: in {listing(changed, 6)}. Give only runs of "
            "one experiment."
        )


def _start(run: Run) -> tuple[float | None, str] | None:
    """Return how the run began, or None for a later leg, whose pickup has already felt its κ."""
    time, timeline = run.setup.start_time, run.period.timeline
    if time is not None and timeline.ends[0] <= time:
        return None
    with suppress(InputError):
        return time, run.setup.initial_state()
    return None


def _check_kappa_explains(best: CoarseModel, other: CoarseModel) -> None:
    same = np.array_equal(best.physics.horizontal_diffusivity, other.physics.horizontal_diffusivity) and all(
        np.array_equal(best.physics.acting(name), other.physics.acting(name)) for name in COEFFICIENTS
    )
    one, two = (model.run.tracers["temperature"] for model in (best, other))
    names = f"{best.run.name} and {other.run.name}"
    if same and not np.allclose(one, two, atol=1e-4):
        raise InputError(
            f"{names} differ, and yet seem to have had one κ. If a run had a step of tune that its own "
            "settings do not show, put that step in its folder as kappa.nc."
        )
    if np.array_equal(one, two) and not np.array_equal(best.physics.kappa_gm, other.physics.kappa_gm):
        raise InputError(
            f"{names} had different κ, and yet have the very same mean. So one did not read its κ, or its "
            "mean is left from the other, as in a copied folder. Leave that run out."
        )
