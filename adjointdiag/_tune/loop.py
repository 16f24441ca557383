"""Rounds of a step and a run of the real model, each from the best run so far."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np
import xarray as xr

from .._input.options import ReadOptions
from .._results.tuning import UNITS, constants_of, tuned_coefficients
from .._support.errors import InputError, InputWarning
from .._support.notes import listing
from .._support.types import Array
from .coarse_model import CoarseModel, Kappa
from .controls import Controls, Window
from .cost import Judge
from .datasets import Outcome, biases, noted
from .kappa_files import read_field
from .options import Options
from .problem import Lengths
from .response import Finished
from .run import MissingMeans, Run
from .saved import unlike
from .step import History, propose
from .target import Target
from .tunings import step_dataset, tuning_dataset, with_the_rounds
from .uncertainty import shortfall
from .workspace import Command, Workspace

_UNMOVED = 1e-6  # of the predicted change


@dataclass(frozen=True)
class Tuning:
    """What stays the same from round to round."""

    start: CoarseModel
    """The best of the runs that were given."""
    history: History
    judge: Judge
    options: Options
    reading: ReadOptions | None

    @property
    def target(self) -> Target:
        return self.judge.target

    def step(self, model: CoarseModel, history: History, say: Callable[[str], None]) -> xr.Dataset:
        proposal = propose(model, self.judge, self.options, history, say)
        return step_dataset(model, self.judge, self.options, proposal)

    def made(self, step: xr.Dataset) -> bool:
        """Tell whether a first step went from this run towards this target, within the bounds."""
        run, names = self.start.run, tuned_coefficients(step)
        origin = step.attrs["input"], step.attrs["target"], tuple(names)

        def is_ours(scheme: str, name: str) -> bool:
            low, high = self.options.bounds(scheme)
            is_from_here = np.allclose(
                read_field(step[f"{name}_before"], run), self.start.physics.acting(scheme)
            )
            is_within = is_from_here and low <= step[name].min() and step[name].max() <= high
            return bool(is_within and self._is_of_the_closure(read_field(step[name], run)))

        return origin == (run.name, self.target.name, self.options.coefficients) and all(
            starmap(is_ours, names.items())
        )

    def _is_of_the_closure(self, kappa: Array) -> bool:
        window = Window(kappa, kappa / 10, kappa * 10, kappa)
        controls = Controls(self.options.closure, self.start.run, window, self.start.run.setup.reads_a_map)
        return bool(np.median(abs(controls.kappa(controls.start) / kappa - 1)) < 0.02)

    def identity(self) -> str:
        """Hash what is tuned. It is rounded, so that another machine's round-off makes no other tuning."""
        physics, options = self.start.physics, self.options
        numbers = [*self.start.run.tracers.values(), *self.target.samples.values()]
        sizes = [*map(_outline, [*numbers, physics.kappa_gm, physics.kappa_redi, self.target.volume])]
        sizes += [
            f"{name} {goal.value:.6g} {goal.error:.6g}" for name, goal in self.target.transports.items()
        ]
        sizes += [*self.judge.sections, *self.start.settings.given.values(), *options.constants]
        bounds = options.lower_bound, options.upper_bound
        varies = [control.varies for control in options.closure.controls if control.varies]
        lumps = [] if self.start.lumping is None else [self.start.lumping]
        asked = options.coefficients, options.closure.name, *bounds, options.resolution, *varies, *lumps
        return hashlib.sha256(repr((sizes, list(map(str, asked)))).encode()).hexdigest()


def _outline(values: np.ndarray) -> str:
    values = np.nan_to_num(values.ravel())
    return f"{values.size} {np.abs(values).sum():.6e} {np.abs(values) @ np.arange(values.size):.6e}"


class Loop:
    """To resume, it goes through the same rounds, and finds their steps and runs already made."""

    def __init__(
        self,
        tuning: Tuning,
        work: Workspace,
        command: Command,
        say: Callable[[int, str], None],
        tell: Callable[[str], None],
    ) -> None:
        """``say(round, what)`` shows what is under way, and ``tell`` reports on a finished round."""
        self._tuning, self._work, self._command, self._say, self._tell = tuning, work, command, say, tell
        self._best, self._history = tuning.start, tuning.history
        self._best_step: xr.Dataset | None = None
        self._last_step: xr.Dataset | None = None
        """One from the best run that was not worth running."""
        self._rounds: list[xr.Dataset] = []
        self._remarks: list[str] = []

    def run(self, rounds: int) -> xr.Dataset:
        self._work.forget_mere_failures(self._command, rounds)
        for number in range(1, rounds + 1):
            if not self._round(number):
                break
        tuning, best = self._tuning, self._best
        status = "improved"
        if best is tuning.start:
            status = "not improved" if self._rounds else "within noise"
        else:
            if tuning.judge.of(best.mean) >= tuning.judge.of(tuning.start.mean):
                status = "not improved"
            self._remarks.insert(0, f"The best run is {best.run.name}.")
        if not tuning.options.admits(tuning.start):
            self._remarks.append(f"The κ of {tuning.start.run.name} is outside the bounds.")
        outcome = Outcome(tuning.options.kappa_of(best), best.mean, best.transports())
        result = tuning_dataset(tuning.start, tuning.judge, outcome, self._rounds, status, self._remarks)
        result = with_the_rounds(result, self._rounds[:1], self._best_step, self._last_step, best.run)
        if best is tuning.start:  # so the verdict rests on a prediction
            return noted(result, doubts=tuning.start.settings.doubts)
        return noted(result, tuning.start.settings.doubts, best.run.ocean.notes.doubts)

    def _round(self, number: int) -> bool:
        """Take one step and run it. Return False if another round is not worth making."""
        tuning, best = self._tuning, self._best
        step = self._work.step(number)
        if step is None:
            step = tuning.step(best, self._history, lambda what: self._say(number, what))
        if step["status"] == "within noise":
            self._remarks.append(
                f"It stopped before round {number}, whose predicted gain is within the noise."
            )
            self._last_step = step
            return False
        if step["status"] == "not converged" and step["round_gain"] <= step["round_noise"]:
            self._remarks.append(f"It stopped before round {number}, since the optimiser found no step.")
            return False
        kappa = {scheme: read_field(step[own], best.run) for scheme, own in tuned_coefficients(step).items()}
        kappa |= {name: np.full(best.run.grid.size, value) for name, value in constants_of(step).items()}

        try:
            new = self._finished(number, step, kappa)
        except _Failed as failure:
            if self._work.outcome(number) == "read":
                raise InputError(
                    f"round {number} had finished, but now {failure}. "
                    "Restore its output, or choose another --work."
                ) from failure
            self._work.set_outcome(number, "failed")
            self._remarks.append(f"Round {number} failed: {failure}. See {self._work.folder(number).name}.")
            self._record(number, step, "failed", None)
            self._reject(kappa)
            return True

        self._work.set_outcome(number, "read")
        self._history = replace(self._history, finished=[*self._history.finished, Finished(kappa, new.mean)])
        gain, noise = tuning.judge.gain(best.mean, new.mean)
        strays = tuning.judge.strays(new.mean)
        if strays and tuning.options.admits(best) and not tuning.judge.strays(best.mean):
            self._remarks.append(
                f"Round {number} counts as worse, since it moved {listing(strays)} by over 5 %."
            )
            gain = min(gain, 0.0)
        self._record(number, step, "better" if gain > 0 else "worse", new)
        if gain <= 0 and tuning.options.admits(best):
            self._reject(kappa)
            return True
        if "constant" in step:  # twice, since a response weakens on the way
            change = step["constant"] - step["constant_before"]
            left = 2 * shortfall(tuning.judge, best.mean, new.mean) * change
            step = step.assign(constant_standard_error=np.hypot(step["constant_standard_error"], left))
        best.forget_factors()
        self._best, self._best_step = new, step
        if not self._history.smoothing and "round_length_along" in step:  # which the first format lacks
            lengths = Lengths(step["round_length_along"].item(), step["round_length_across"].item())
            self._history = replace(self._history, smoothing=(lengths, step["round_epsilon"].item()))
        if 0 < gain <= noise and step["round_gain"].item() <= 2 * noise:
            self._remarks.append(f"It stopped after round {number}, whose gain is within the noise.")
            return False
        return True

    def _reject(self, kappa: Kappa) -> None:
        self._history = replace(self._history, rejected=[*self._history.rejected, kappa])

    def _record(self, number: int, step: xr.Dataset, outcome: str, new: CoarseModel | None) -> None:
        target = self._tuning.target
        step = step.assign(round_outcome=step["round_outcome"].copy(data=[outcome]))
        line = self._remarks[-1] if new is None else f"Round {number} is {outcome}:"
        if new is not None:
            real = biases(target, new.run.tracers)
            step["round_bias_rms"] = step["round_bias_rms"].copy(data=[real])
            pairs = zip(target.samples, real, step["round_predicted_rms"].values[0], strict=True)
            line += ",".join(
                f" {own:#.4g} {UNITS[name]} (predicted {hoped:#.4g})" for name, own, hoped in pairs
            )
            line += "".join(f"; {name} {value:.4g}" for name, value in constants_of(step).items())
            for name, value in self._tuning.judge.transports(new.mean).items():
                line += f"; {name} {value:#.3g} {self._tuning.judge.sections[name].units}"
        self._rounds.append(step)
        self._tell(line)

    def _finished(self, number: int, step: xr.Dataset, kappa: Kappa) -> CoarseModel:
        """Return the run of this step, and make it unless it is there already."""
        work = self._work
        if work.ending(number) is None:
            if work.step(number) is not None and self._outlived_us(number, kappa):
                work.end(number, "")
            else:
                self._say(number, "running the model")
                work.launch(number, step, self._command)
        if ending := work.ending(number):
            raise _Failed(ending)
        new = self._read(number, kappa)
        for scheme, saved in new.run.setup.saved_kappa(new.run.geometry).items():
            added = new.physics.gm_added * (scheme == "gm")
            if difference := unlike(new.run, saved, new.physics.kappa(scheme), added):
                raise InputError(
                    f"the run in {work.folder(number)} did not use the κ that it was given: {difference}. "
                    "Mend that, and tune again with another --work."
                )
        before = self._best.run.tracers["temperature"]
        hoped = step["temperature_bias_after"] - step["temperature_bias"]
        if np.abs(new.run.tracers["temperature"] - before).max() <= _UNMOVED * abs(hoped).max():
            raise InputError(
                f"the run in {work.folder(number)} has the same mean as {self._best.run.name}, so the "
                "model did not read its new κ. Mend that, and tune again with another --work."
            )
        return new

    def _outlived_us(self, number: int, kappa: Kappa) -> bool:
        """Tell whether a run that we did not see end has reached its last mean all the same."""
        try:
            return self._read(number, kappa).run.ocean.times.instants is not None
        except _Failed:
            return False

    def _read(self, number: int, kappa: Kappa) -> CoarseModel:
        """Read a round's run. It has the first run's settings, since its folder is a copy."""
        start = self._tuning.start
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # the first run gave them
                run = Run.read(self._work.output(number), self._tuning.reading, start.run.period)
                start.run.check_same_grid(run)
                return CoarseModel.with_settings(run, start.settings.of_a_round(run, kappa), start.plan)
        except MissingMeans as error:
            raise _Failed("the model stopped before its last mean, or ran over other years") from error
        except InputError as error:
            raise _Failed(f"its output cannot be used ({str(error).rstrip('.')})") from error


class _Failed(Exception):
    """The model blew up, or left no mean. The argument says how."""
