import re
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Literal

import xarray as xr

from .. import _loading
from .._fitting.settings import Settings, tracer_list
from .._fitting.task import tasks
from .._jobs.inversion import Inversion
from .._plugins import Closure, Norm
from .._reading import Data, ReadOptions
from .._results.ranking import as_csv, rank
from .._support.errors import InputError, InputWarning
from .._support.files import write_text
from .._support.types import PathLike
from .invert import solve, sources


def compare(
    data: Data,
    closures: Sequence[Closure | str],
    *,
    norm: Norm | str | None = None,
    resolution: str | None = None,
    boundary: Literal["no-flux", "dirichlet"] | None = None,
    onto: int | Data | None = None,
    tracer: str | Sequence[str] | None = None,
    roughness: float | Literal["auto"] | None = None,
    layers: Sequence[int] | int | None = None,
    coarsen: int = 1,
    reading: ReadOptions | None = None,
    test: Data | None = None,
    optimiser: Literal["newton-cg", "l-bfgs-b"] = "newton-cg",
    output: PathLike | None = None,
    resume: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit several closures and rank them by their error: out of sample, given ``test`` or time blocks.

    With three tracers or more, the error is that on each when it was left out of the fit.

    The arguments are those of ``invert``, but ``output`` is a folder. It receives each closure's result,
    ``ranking.csv`` and ``report.html``. GM closures fit another force function, and rank among themselves.

    Returns:
        For each closure, best first: ``rank``, ``score`` (the mean error over levels), ``converged``, and the
        errors of each level. ``rank_best`` to ``rank_worst`` is the range that ties leave open.
    """
    if isinstance(closures, str) or not isinstance(closures, Sequence) or not closures:
        raise InputError("compare needs a list of closures, such as ['gen', 'pos'].")
    shared = Settings(
        _loading.closure(None),
        _loading.norm(norm),
        roughness,
        optimiser=optimiser,
        coarsen=coarsen,
        reading=reading,
        error_bars=False,
        resolution=resolution,
        boundary=boundary,
        onto=onto,
        tracer=tracer_list(tracer),
        by_fold=True,
    )
    every = [replace(shared, closure=_loading.closure(closure)) for closure in closures]
    names = _distinct([settings.closure.name for settings in every])
    folder = None if output is None else Path(output)

    with sources(data, test, shared) as (source, second), ExitStack() as stack:
        planned = [tasks(source, second, settings, layers) for settings in every]
        inversions = [
            stack.enter_context(closing(Inversion(todo, folder and folder / f"{stem}.nc", resume=resume)))
            for todo, stem in zip(planned, _distinct([_stem(name) for name in names], "-"), strict=True)
        ]
        solve(inversions, jobs, executor, show=progress, kept=folder is not None)
        results, failures = _finished(dict(zip(names, inversions, strict=True)))

    ranking = rank(results, failures)
    if folder is not None:
        from .._drawing.report import write_report

        write_text(as_csv(ranking), folder / "ranking.csv")
        ordered = [
            results[name].assign_attrs(closure=name) for name in ranking["closure"].values if name in results
        ]
        write_report(ordered, folder / "report.html", ranking=ranking)
    return ranking


def _finished(inversions: dict[str, Inversion]) -> tuple[dict[str, xr.Dataset], dict[str, bool]]:
    """The results; and for each closure that these data defeated, whether it was on the interfaces."""
    results: dict[str, xr.Dataset] = {}
    failures: dict[str, bool] = {}
    for name, inversion in inversions.items():
        try:
            results[name] = inversion.finish()
        except InputError as error:
            if not all(isinstance(run.outcome, BaseException) for run in inversion.runs) or len(
                failures
            ) + 1 == len(inversions):
                raise
            warnings.warn(f"{name} could not be fitted: {error}", InputWarning, stacklevel=3)
            failures[name] = inversion.on_interfaces
    return results, failures


def _stem(name: str) -> str:
    return re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "closure"


def _distinct(names: list[str], separator: str = " #") -> list[str]:
    """Numbers any name that comes again."""
    distinct: list[str] = []
    for name in names:
        candidates = (f"{name}{separator}{k}" if k > 1 else name for k in range(1, len(names) + 1))
        distinct.append(next(candidate for candidate in candidates if candidate not in distinct))
    return distinct
