from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Literal

import xarray as xr

from .._input.files import Data
from .._input.options import ReadOptions
from .._measure.fitting.settings import FitSettings
from .._measure.fitting.task import tasks
from .._measure.fluxes.choice import opened
from .._measure.jobs.inversion import Inversion
from .._measure.jobs.running import run_all, workers
from .._plugins import Closure, Norm, Varies
from .._support.terminal import progress as progress_bar
from .._support.types import PathLike


def invert(
    data: Data,
    *,
    closure: Closure | str | None = None,
    vary: Varies | None = None,
    norm: Norm | str | None = None,
    resolution: str | None = None,
    boundary: Literal["no-flux", "dirichlet"] | None = None,
    onto: int | Data | None = None,
    tracer: str | Sequence[str] | None = None,
    roughness: float | Literal["auto"] | None = None,
    epsilon: float | None = None,
    lower_bound: float | None = None,
    layers: Sequence[int] | int | None = None,
    coarsen: int = 1,
    reading: ReadOptions | None = None,
    test: Data | None = None,
    uncertainty: bool = True,
    optimiser: Literal["newton-cg", "l-bfgs-b"] = "newton-cg",
    max_iterations: int = 200,
    tape: Literal["fast", "stock"] = "fast",
    output: PathLike | None = None,
    resume: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Find the eddy diffusivity κ(ξ) whose force function best matches that of the data's eddy flux.

    On each level this minimises J(ξ) = ‖Ψp − Ψe‖² + ε∫|∇ξ|², where ∇²Ψe = −∇·F and ∇²Ψp = ∇·(κ∇q̄).

    Args:
        data: Time means: a file, several files, MITgcm's run folder, or a Dataset.
        closure: The formula for κ, or its name; ``"gen"`` by default.
        vary: How the closure's controls vary, in place of their own: ``"xyz"`` is a field on each level,
            ``"xy"`` one map, ``"z"`` a number for each level, and ``"none"`` one number. Levels that share a
            control are fitted together, each weighted by its thickness.
        norm: The measure of the mismatch, or its name; ``"l2"`` by default.
        resolution: The side of the square that holds one degree of freedom, as ``"120km"`` or ``"3cells"``.
            ``"auto"`` takes that with the least error on ``test``, across the data's time blocks, or on a
            tracer left out. With no-flux coasts that is the default if it can be done, and else ``"6cells"``.
        boundary: ``"no-flux"``, on cells, is the default on a C-grid. ``"dirichlet"`` is the paper's.
        onto: Fit the flux that a coarse grid cannot carry: blocks of N × N cells, or a model's grid files.
        tracer: One κ is fitted to all of these. ``"NAME:X,Y"`` names a tracer's total fluxes too.
        roughness: In place of ``resolution``, the paper's area·∫|∇κ|²/∫κ², or ``"auto"``. With the Dirichlet
            boundary the default is 7500.
        epsilon: In place of either, ε itself, in SI units.
        lower_bound: On ξ.
        layers: The levels, counted from 1; all by default.
        coarsen: Solve for κ on blocks of k × k cells, or on every k-th node. Ψe still uses all of them.
        reading: What the files do not say for themselves.
        test: A second sample on the same grid, for the error out of sample.
        uncertainty: Map the resolution and, if the data have time blocks, resample them for error bars.
        optimiser: moola's Newton-CG or SciPy's L-BFGS-B. Both are preconditioned.
        max_iterations: Newton steps, or runs of L-BFGS-B, in any one solve.
        tape: ``"stock"`` uses dolfin-adjoint's own annotation: the same answer, slowly.
        output: Write the result here too, keeping each finished level until then.
        resume: Take the levels that an interrupted run left beside ``output``.
        jobs: Processes on this machine.
        executor: Any ``concurrent.futures.Executor``, or a Dask ``Client``, in place of ``jobs``.
        progress: Show it, if standard error is a terminal.

    Returns:
        κ, its statistics and its provenance. A level that fell short has ``converged`` false, and raises
        a ``ConvergenceWarning``. With ``output``, a result of over 64 MB is read from there as it is used.

    Raises:
        InputError: The data, a setting or a plugin cannot be used.
    """
    settings = FitSettings.of(locals() | {"out_of_sample": uncertainty, "error_bars": uncertainty})
    with oceans(data, test, settings) as (ocean, second):
        inversion = Inversion(tasks(ocean, second, settings, layers), output, resume=resume)
        solve([inversion], jobs, executor, show=progress, kept=output is not None)
        return inversion.finish()


@contextmanager
def oceans(
    data: Data, test: Data | None, settings: FitSettings
) -> Iterator[tuple[xr.Dataset, xr.Dataset | None]]:
    how = settings.reading, settings.coarsen, settings.onto, settings.tracer
    with ExitStack() as stack:
        ocean = stack.enter_context(opened(data, *how))
        yield ocean, None if test is None else stack.enter_context(opened(test, *how))


def solve(
    inversions: Sequence[Inversion],
    jobs: int,
    executor: Executor | None,
    *,
    show: bool,
    kept: bool,
    watch: Callable[[], None] = lambda: None,
) -> None:
    """Run them all on the same workers. ``watch`` is called whenever there is progress."""
    every = [job for inversion in inversions for job in inversion.jobs]
    try:
        with workers(jobs, executor) as pool, progress_bar(len(every), show=show) as update:

            def tell(done: float, message: str) -> None:
                update(done, message)
                watch()

            run_all(every, pool, tell)
            watch()
    except KeyboardInterrupt as interrupt:
        if kept:
            interrupt.add_note("What was finished is kept. Add --resume to the same command to do the rest.")
        raise
