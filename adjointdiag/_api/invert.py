from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Literal

import xarray as xr

from .._fitting.inversion import Inversion, tasks
from .._fitting.running import run_all
from .._fitting.settings import Settings
from .._fitting.workers import workers
from .._plugins import Closure, Norm
from .._reading import Data, ReadOptions, Source, open_source
from .._terminal import progress as progress_bar
from .._types import PathLike
from ..closures import GEN
from ..norms import L2


def invert(
    data: Data,
    *,
    closure: Closure | None = None,
    norm: Norm | None = None,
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

    In each layer this minimises J(ξ) = ‖Ψp − Ψe‖² + ε∫|∇ξ|², where ∇²Ψe = −∇·F and ∇²Ψp = ∇·(κ∇q̄).

    Args:
        data: Time means: a file, several files, or a Dataset.
        closure: The formula for κ; ``GEN()`` by default.
        norm: The measure of the mismatch; ``L2()`` by default.
        roughness: ε is chosen to give this area·∫|∇κ|²/∫κ², within 0.5 %; 7500 by default.
            ``"auto"`` takes the ε with the least error on ``test``, or across the data's time blocks.
        epsilon: ε itself, in SI units, in place of ``roughness``.
        lower_bound: On ξ.
        layers: Counted from 1; all by default.
        coarsen: Solve for κ on every k-th node. Ψe is still solved on all of them.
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
        a ``ConvergenceWarning``.

    Raises:
        InputError: The data, a setting or a plugin cannot be used.
    """
    settings = Settings(
        closure=GEN() if closure is None else closure,
        norm=L2() if norm is None else norm,
        roughness=roughness,
        epsilon=epsilon,
        optimiser=optimiser,
        lower_bound=lower_bound,
        coarsen=coarsen,
        max_iterations=max_iterations,
        tape=tape,
        reading=reading,
        out_of_sample=uncertainty,
        error_bars=uncertainty,
    )
    with sources(data, test, reading, coarsen) as (source, second):
        inversion = Inversion(tasks(source, second, settings, layers), output, resume=resume)
        solve([inversion], jobs, executor, show=progress, kept=output is not None)
        return inversion.finish()


@contextmanager
def sources(
    data: Data, test: Data | None, reading: ReadOptions | None, coarsen: int
) -> Iterator[tuple[Source, Source | None]]:
    with ExitStack() as stack:
        source = stack.enter_context(open_source(data, reading, coarsen=coarsen))
        yield (
            source,
            None if test is None else stack.enter_context(open_source(test, reading, coarsen=coarsen)),
        )


def solve(
    inversions: Sequence[Inversion], jobs: int, executor: Executor | None, *, show: bool, kept: bool
) -> None:
    """Run them all on the same workers."""
    runs = [run for inversion in inversions for run in inversion.runs]
    try:
        with workers(jobs, executor) as pool, progress_bar(len(runs), show=show) as update:
            run_all(runs, pool, update)
    except KeyboardInterrupt as interrupt:
        if kept:
            interrupt.add_note(
                "What was finished is kept. Run the same command with --resume to do the rest."
            )
        raise
