"""What a user must be told about a level, in words."""

import warnings
from concurrent.futures import BrokenExecutor

import numpy as np

from ..._input.derived import ENERGY
from ..._results.schema import LARGEST_KAPPA
from ..._results.tensors import ALIKE
from ..._results.transport import is_aimed_at, missed
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Solve
from ..._support.errors import InputError, InputWarning, StackError
from ..dataset import LevelResult
from ..fluxes.checks import NothingToSolveError
from ..inverse.poisson import PoissonSolver
from .smoothing import Minimum
from .task import Task


def verdict(task: Task, minimum: Minimum, level_result: LevelResult) -> LevelResult:
    """Return ``status``, ``converged`` and ``message`` for each level of the task."""
    solver, solve, messages = minimum.solver, minimum.solve, []
    status, headline = _outcome(task, minimum)
    if solve.converged and (size := np.nanmedian(abs(level_result["kappa"]))) > LARGEST_KAPPA:
        status = "implausible"
        headline = f"IMPLAUSIBLE: κ is typically {size:.1e} m²/s. Check the data and their units."
    statuses, warned = [], {}
    for k in range(len(solver.problem.observations.levels)):
        missed_transport = _on_the_transport(task, level_result, k) if solve.converged else []
        undetermined = _on_the_tracers(task, level_result, k) if solve.converged else []
        statuses.append("undetermined" if undetermined and status == "converged" else status)
        if cautions := [*missed_transport, *undetermined]:
            warned[task.level_label(k)] = cautions
        remarks = [headline, *(f"WARNING: {caution}" for caution in cautions)]
        remarks += [minimum.sweep.remark] if minimum.sweep else []
        remarks += _on_the_answer(solver, solve, k) + _on_the_data(solver, k)
        messages.append(" ".join(filter(None, remarks)))
    if warned:
        first, *others = warned
        rest = f" The result has a like warning for {', '.join(others)}." if others else ""
        for caution in warned[first]:
            message = f"for {task.plugins.closure.name} in {first}, {caution}{rest}"
            warnings.warn(message, InputWarning, stacklevel=2)
    outcomes = np.array(statuses)
    return {"status": outcomes, "converged": outcomes == "converged", "message": np.array(messages)}


def _outcome(task: Task, minimum: Minimum) -> tuple[str, str]:
    settings, solve = task.settings, minimum.solve
    if not solve.converged:
        advice = "Do not use this κ; see troubleshooting.md in the manual."
        return "not converged", f"NOT CONVERGED: {solve.reason}. {advice}"
    if minimum.reached or settings.assumed:
        return "converged", ""
    if settings.resolution is None:
        return "roughness not reached", (
            f"roughness {settings.roughness:g} cannot be reached with this grid and these data. "
            f"This κ is converged at the nearest that was: {solve.roughness:.5g}."
        )
    cells = minimum.resolution / minimum.solver.problem.observations.cell_size
    return "resolution not reached", (
        f"this grid and these data cannot give a resolution of {settings.resolution}. This κ is converged "
        f"at the nearest that they can, {cells:.3g} cells: --resolution {minimum.resolution / 1e3:.4g}km."
    )


def _on_the_transport(task: Task, level_result: LevelResult, level: int) -> list[str]:
    shares = level_result["transport_share"].reshape(len(level_result["kappa"]), -1)[level]
    failing = missed(shares)
    if not (failing.any() and is_aimed_at(task.settings.boundary)):
        return []
    whose = [f" for {name}" for name in task.flux.tracer_names(task.ocean)] or [""]
    parts = " and ".join(f"{shares[k]:.0%}{whose[k]}" for k in np.flatnonzero(failing))
    return [
        f"κ does not carry the eddies' transport down the mean gradient: its share is {parts}. "
        f"Try {'a finer --resolution, or ' if task.plugins.regularised else ''}a closure with more freedom."
    ]


def _on_the_tracers(task: Task, level_result: LevelResult, level: int) -> list[str]:
    """Judge whether the tracers determine κ. Each one's divergence is one equation at each point."""
    fields, tracers = task.plugins.fields, max(len(task.settings.tracer), 1)
    if not task.plugins.signature.tensor or fields < 3:
        return []
    if tracers < fields:
        return [
            f"{task.plugins.closure.name} has {fields} fields, and each tracer determines only one: with "
            f"{tracers}, the smoothing chooses the rest. Add tracers with --tracer, or fit a simpler "
            "closure."
        ]
    spread = level_result["gradient_spread"][level]
    if (alike := np.mean(spread[np.isfinite(spread)] < ALIKE)) < 0.5:
        return []
    return [
        f"the tracers' gradients are nearly parallel over {alike:.0%} of the water, where they cannot "
        "determine a tensor (see gradient_spread). Add a tracer whose gradient runs another way."
    ]


def _on_the_answer(solver: PoissonSolver, solve: Solve, level: int) -> list[str]:
    if not solve.converged:
        return []
    problem, remarks = solver.problem, []
    observations, layout = problem.observations, problem.layout
    loads = [load * (k == level) for k, load in enumerate(problem.load_values(solve.x))]
    if observations.relative_size(observations.response(loads)) < 1e-5:
        remarks.append("κ is zero here: no small change that the closure allows improves the fit.")
    elif (unseen := solver.metric.unseen & layout.on_level(level)).any():
        controls = np.unique(layout.control_indices[unseen])
        names = " or ".join(layout.controls[c].name for c in controls)
        remarks.append(f"The data cannot see a constant added to {names}, so its mean is arbitrary.")
    for control in (layout.controls[c] for c in problem.plugins.signature.normalised):
        remarks.append(
            f"Another control can make up for the size of {control.name}, so its mean over the levels is "
            f"held at {control.initial or 1:g}."
        )
    return remarks


def _on_the_data(solver: PoissonSolver, index: int) -> list[str]:
    level, remarks = solver.problem.observations.levels[index], []
    if unsolved := np.count_nonzero(level.wet & ~level.mesh.active):
        remarks.append(
            f"{unsolved} wet points have no κ: their water is cut off or too narrow, or has no gradient."
        )
    if ENERGY in level.fields and (missing := np.count_nonzero(np.isnan(level.fields[ENERGY]))):
        remarks.append(
            f"The eddy energy is missing at {missing} wet nodes, so the statistics that need it are NaN."
        )
    return remarks


def check_blocks(task: Task, whole: Observations) -> None:
    """Check that the time blocks, which give the error bars, add up to the means that are fitted."""
    early, late = task.halves
    merged = task.observe(early + late)
    if (apart := whole.relative_size(whole.mismatches(merged.force_functions))) > 0.02:
        task.ocean.notes.warn(
            f"In {task.label}, the force function of all the time blocks together differs from that of the "
            f"means by {apart:.0%}. If you changed the means, change or drop the blocks too.",
            doubt=apart > 0.2,  # an error bar from ten blocks is no more exact than that in any case
        )


def doubtful(values: LevelResult) -> LevelResult:
    """Flag the verdicts of a result whose input is in doubt, even where it is a true minimum."""
    headline = np.where(values["converged"], "DOUBTFUL: the input may have been misread. ", "")
    return {
        "status": np.where(values["converged"], "doubtful", values["status"]),
        "converged": np.zeros_like(values["converged"]),
        "message": np.char.strip(np.char.add(headline, values["message"])),
    }


def explained(error: BaseException | None) -> str:
    if isinstance(error, BrokenExecutor | MemoryError):
        return "a worker died or memory ran out. Use fewer jobs or --coarsen; --resume keeps what is done."
    if isinstance(error, ArithmeticError):
        return f"the numbers went out of range ({error}). Check the data's units, and any extreme flag."
    return str(error) if isinstance(error, InputError | StackError) else f"{type(error).__name__}: {error}"


def without_kappa(error: BaseException | None) -> LevelResult:
    """Return the row of a level that was dry, or that failed."""
    dry = isinstance(error, NothingToSolveError)
    return {
        "status": np.array(["dry" if dry else "failed"]),
        "message": np.array([str(error) if dry else f"FAILED: {explained(error)}"]),
        "unsolved_nodes": np.array([error.wet_nodes if isinstance(error, NothingToSolveError) else 0]),
    }
