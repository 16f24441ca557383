import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from .. import _loading
from .._input.files import Data
from .._plugins import Closure, Varies, axes_named, varying
from .._results.summary import delivered
from .._results.tuning import verdict
from .._support import terminal as _terminal
from .._support.errors import InputError, InputWarning
from .._support.types import PathLike
from .._tune.controls import Exponential
from .._tune.cost import Judge
from .._tune.loop import Loop, Tuning
from .._tune.options import Options, coefficients_named
from .._tune.period import duration
from .._tune.plan import Plan
from .._tune.repeat import Experiment
from .._tune.response import Finished
from .._tune.run import check_output, check_outside
from .._tune.settings import check_names
from .._tune.start import GivenRuns
from .._tune.step import History, unevenness
from .._tune.target import Target, TargetOptions
from .._tune.workspace import Command, check_output_is_apart, workspace
from .bias import bias
from .options import with_options_of


@with_options_of(bias)
def tune(
    runs: Data | Sequence[Data],
    target: Data,
    *,
    run: str | Callable[[Path], xr.Dataset | None] | None = None,
    rounds: int | None = None,
    work: PathLike | None = None,
    coefficient: str | Sequence[str] | None = None,
    constant: str | Sequence[str] = (),
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    closure: Closure | str | None = None,
    vary: Varies | None = None,
    resolution: str = "auto",
    physics: Mapping[str, Any] | None = None,
    lump: int | None = None,
    optimiser: Literal["l-bfgs-b", "newton-cg"] = "l-bfgs-b",
    progress: bool = True,
    **shared: Any,
) -> xr.Dataset:
    """Find a κ that brings a coarse model's mean state nearer to a target. It does not measure eddies.

    Without ``run``, this takes one step, for you to run. With it, it steps and runs the model in turn.

    Args:
        runs: A coarse run's folder or files, or a list of runs. The one nearest the target is the start.
        target: An eddying run, or a climatology. It may have its own grid, its own depths, and gaps.
        run: A shell command that runs the model to its end in the current folder, or a function that does
            so in the folder that it is given. A function may return the means as a Dataset.
        rounds: How many times to run the model, at most. The default is 3.
        work: The folder in which each run gets one of its own. Repeat a call to resume it.
        coefficient: Any of ``"gm"``, ``"redi"`` and ``"vertical"``, or ``"all"``. The default is GM's,
            unless a ``constant`` is given. Under a scheme such as Visbeck's, it is a background to the
            scheme's κ.
        constant: Any of the model's own constants to fit, as ``"GM_Visbeck_alpha"``; ``sensitivity`` lists
            them.
        lower_bound: On the lateral κ, in m²/s; or on the vertical one, if only that is tuned.
        upper_bound: The same. κ also stays within the model's stability limit.
        closure: A formula for κ, as for ``invert``. By default ln κ is a smooth field.
        vary: How its controls vary, as for ``invert``.
        resolution: The lengths over which the change in κ is smooth, along the levels and across them, as in
            ``"500km,200m"``. By default they are chosen from the data.
        physics: Settings of the run that its files lack, as in ``{"viscosity": 1e3}``.
        lump: Solve the linear model on lumps of so many columns each way. By default, the fewest that are
            quick to solve: 1, unless the grid is large.
        optimiser: For each step.
        progress: Show it on standard error.
        shared: Those of ``bias``. Every run is averaged over the same time, and a transport with no
            value is held within 5 % of the first run's.

    Returns:
        ``kappa`` as the model reads it, the bias before and after, and that of each round. After runs, κ is
        that of the best. If none was better than the start, or a lone step did not converge, there is a
        ``ConvergenceWarning``.
    """
    _check_loop(run, rounds, work)
    formula = Exponential() if closure is None else _loading.closure(closure)
    if vary is not None and isinstance(formula, Closure):
        formula = varying(formula, axes_named(vary))
    given_constants = constant if isinstance(constant, list | tuple) else [constant] * bool(constant)
    constants = [str(name).strip() for name in given_constants]
    is_only_constants = constants and coefficient is None
    fields = () if is_only_constants else coefficients_named("gm" if coefficient is None else coefficient)
    options = Options(fields, formula, lower_bound, upper_bound, optimiser, resolution)
    given = check_names(physics)
    of_run, of_target = duration(shared["last"], "--last"), TargetOptions.of(shared | {"target": target})
    reading, output = shared["reading"], shared["output"]
    made = GivenRuns.read(runs, reading, of_run, constants)
    check_output(output, "tuning", made.finished, target, of_target.weight, *given.values())
    if work is not None:
        check_outside(work, made.finished)
        check_output_is_apart(output, work)
    models = made.models(given, Plan.of(made.finished[0], lump, len(fields), progress=progress))
    spelt = (model.settings.constant_named(name) for name in constants for model in models)
    options = replace(options, constants=tuple(dict.fromkeys(spelt)))
    goal = Target.read(target, made.finished[0], of_target, is_fitted=True)
    first = min(models, key=lambda model: unevenness(options.kappa_of(model)))  # as no step has changed its κ
    judge = Judge(first.run.grid, first.mean, goal, first.run.sections(of_target.sections))
    best, worse = made.best_and_others(models, judge, options)
    finished = [Finished(options.kappa_of(model), model.mean) for model in models]
    tuning = Tuning(best, History(options.kappa_of(first), worse, finished), judge, options, reading)

    if run is None or work is None:
        with _terminal.progress(1, show=progress) as update:
            result = tuning.step(tuning.start, tuning.history, lambda what: update(0, what))
    else:
        result = _loop(tuning, run, rounds or 3, work, progress)
    if result["status"] == "within noise":
        warnings.warn(verdict(result), InputWarning, stacklevel=3)
    return delivered(result, output, stacklevel=4)


def _check_loop(run: Command | None, rounds: int | None, work: PathLike | None) -> None:
    if run is None:
        if rounds is not None or work is not None:
            raise InputError("--rounds and --work go with --run COMMAND. Without it, tune takes one step.")
    elif not (callable(run) or (isinstance(run, str) and run.strip())):
        raise InputError(f"run must be a shell command or a function, not {run!r}.")
    elif work is None:
        raise InputError("--run needs --work DIR, a folder for the new runs.")
    elif rounds is not None and not (isinstance(rounds, Integral) and rounds > 0):
        raise InputError(f"--rounds must be a whole number from 1, not {rounds!r}.")


def _loop(tuning: Tuning, command: Command, rounds: int, work: PathLike, progress: bool) -> xr.Dataset:
    tell = _terminal.teller(progress)
    settings = tuning.start.settings
    for line in [*settings.assumptions, *settings.doubts]:  # before hours are spent on them
        tell(line)
    experiment = Experiment.of(tuning.start, tuning.options.coefficients, command)
    with (
        workspace(work, experiment, tuning.identity(), tuning.made) as folders,
        _terminal.progress(rounds, show=progress) as update,
    ):

        def say(number: int, what: str) -> None:
            update(number - 1, f"round {number} of {rounds}: {what}")

        try:
            return Loop(tuning, folders, command, say, tell).run(rounds)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"The finished runs are kept in {work}. Repeat the command to resume.")
            raise
