import re
import sys
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from .. import _loading
from .._input.files import Data
from .._measure.fitting.settings import FitSettings
from .._measure.fitting.task import tasks
from .._measure.jobs.inversion import Inversion
from .._plugins import Closure, axes, is_field
from .._results.ranking import as_csv, rank
from .._solve.tape.signature import check_controls
from .._support.errors import InputError, InputWarning
from .._support.files import check_writable, located, write_text
from .._support.terminal import teller
from ..closures import GEN, GM, Constant
from .invert import invert, oceans, solve
from .options import with_options_of


@with_options_of(invert, but="closure")
def compare(
    data: Data, closures: Sequence[Closure | str], *, uncertainty: bool | None = None, **options: Any
) -> xr.Dataset:
    """Fit several closures and rank them by their error: out of sample, given ``test`` or time blocks.

    With three tracers or more, the error is that on each when it was left out of the fit.

    The arguments are those of ``invert``, but ``output`` is a folder. It receives each closure's result,
    ``ranking.csv`` and ``report.html``. GM closures fit another force function, and rank among themselves.
    The best single constant is ranked with them. By default only closures of numbers alone get error bars;
    ``uncertainty`` gives them to all, or takes away the test on unseen time too.

    Returns:
        For each closure, best first: ``rank``, ``score`` (the mean error over levels), ``converged``,
        ``free_parameters``, and the errors of each level.
        ``rank_best`` to ``rank_worst`` is the range that ties leave open.
    """
    if isinstance(closures, str) or not isinstance(closures, Sequence) or not closures:
        raise InputError("compare needs a list of closures, such as ['gen', 'pos'].")
    vary, layers, progress = options.pop("vary"), options["layers"], options["progress"]
    shared = FitSettings.of(options | {"out_of_sample": uncertainty is None or uncertainty, "by_fold": True})
    asked = [replace(shared, closure=_loading.closure(closure), vary=vary) for closure in closures]
    folder = None if options["output"] is None else located(options["output"])

    with oceans(data, options["test"], shared) as (ocean, second):
        planned = [tasks(ocean, second, _with_error_bars(each, uncertainty), layers) for each in asked]
        names = [settings.closure.name for settings in asked]
        for name, settings in _single_constants(shared, asked).items():
            try:
                planned.append(tasks(ocean, second, _with_error_bars(settings, uncertainty), layers))
                names.append(name)
            except InputError as error:  # all the levels at once may not fit in memory
                ocean.notes.warn(f"{name} is left out: {error}")
        names = _distinct(names)
        if folder is not None:
            check_writable(folder / "ranking.csv", "ranking")
            check_writable(folder / "report.html", "report")
        inversions = [
            Inversion(todo, folder and folder / f"{stem}.nc", resume=options["resume"])
            for todo, stem in zip(planned, _distinct([_stem(name) for name in names], "-"), strict=True)
        ]
        named = dict(zip(names, inversions, strict=True))
        watch = _Log(named if progress and not sys.stderr.isatty() else {})
        solve(inversions, options["jobs"], options["executor"], show=progress, kept=bool(folder), watch=watch)
        results, failures = _finished(named)

    ranking = rank(results, failures)
    if folder is not None:
        from .._results.drawing.report import write_report

        write_text(as_csv(ranking), folder / "ranking.csv")
        ordered = [
            results[own].assign_attrs(closure=own) for own in ranking["closure"].values if own in results
        ]
        write_report(ordered, folder / "report.html", ranking=ranking)
    return ranking


def _single_constants(shared: FitSettings, asked: list[FitSettings]) -> dict[str, FitSettings]:
    """Return the baseline for each kind of force function, unless it has been asked for."""
    found = {}
    for closure, name in ((Constant(), "one constant"), (GM(Constant()), "GM(one constant)")):
        alike = [each.closure for each in asked if each.on_interfaces == isinstance(closure, GM)]
        if alike and not any(map(_is_single_constant, alike)):
            found[name] = replace(shared, closure=closure, vary="none", lower_bound=None)
    return found


def _is_single_constant(closure: Closure) -> bool:
    formula = closure.closure if isinstance(closure, GM) else closure
    return type(formula) in (GEN, Constant) and axes(closure.controls[0]) == "none"


def _with_error_bars(settings: FitSettings, uncertainty: bool | None) -> FitSettings:
    check_controls(settings.closure)
    numbers_alone = not any(map(is_field, settings.closure.controls))
    return replace(settings, error_bars=numbers_alone if uncertainty is None else uncertainty)


class _Log:
    """Prints a line for each of these fits once it has ended, for where there is no progress bar."""

    def __init__(self, inversions: dict[str, Inversion]) -> None:
        self._waiting, self._count, self._start = dict(inversions), len(inversions), time.monotonic()

    def __call__(self) -> None:
        for name, inversion in list(self._waiting.items()):
            if all(job.outcome is not None for job in inversion.jobs):
                del self._waiting[name]
                done, seconds = self._count - len(self._waiting), time.monotonic() - self._start
                teller(True)(f"Finished {name}: {done} of {self._count}, after {seconds:.0f} s.")


def _finished(inversions: dict[str, Inversion]) -> tuple[dict[str, xr.Dataset], dict[str, bool]]:
    """Return the results; and for each closure that failed, whether it lay on the interfaces."""
    results: dict[str, xr.Dataset] = {}
    failures: dict[str, bool] = {}
    for name, inversion in inversions.items():
        try:
            results[name] = inversion.finish()
        except InputError as error:
            is_defeated = all(isinstance(job.outcome, BaseException) for job in inversion.jobs)
            if not is_defeated or len(failures) + 1 == len(inversions):
                raise
            warnings.warn(f"{name} could not be fitted: {error}", InputWarning, stacklevel=3)
            failures[name] = inversion.on_interfaces
    return results, failures


def _stem(name: str) -> str:
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "closure"


def _distinct(names: list[str], separator: str = " #") -> list[str]:
    """Append a number to any name that comes again."""
    distinct: list[str] = []
    for name in names:
        candidates = (f"{name}{separator}{k}" if k > 1 else name for k in range(1, len(names) + 1))
        distinct.append(next(candidate for candidate in candidates if candidate not in distinct))
    return distinct
