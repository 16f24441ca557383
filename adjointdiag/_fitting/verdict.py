"""What a user must be told about a level, in words."""

import warnings

import numpy as np

from .._errors import InputWarning
from .._mesh.observations import Observations
from .._minimise.solver import Solve, Solver
from .._results.dataset import Piece
from .observe import ENERGY
from .task import Task


def verdict(task: Task, solver: Solver, solve: Solve, reached: bool, remarks: list[str]) -> Piece:
    """``status``, ``converged`` and ``message`` for each level of the task."""
    status, headline = "converged", ""
    if not solve.converged:
        status = "not converged"
        headline = f"NOT CONVERGED: {solve.reason}. Do not use this κ; see Troubleshooting in the manual."
    elif not reached:
        status = "roughness not reached"
        headline = (
            f"roughness {task.settings.roughness:g} cannot be reached with this grid and these data. "
            f"This κ is converged at the nearest that was: {solve.roughness:.5g}."
        )
    levels = solver.problem.observations.levels
    messages = [
        " ".join(
            filter(None, [headline, *remarks, *_on_the_answer(solver, solve, k), *_on_the_data(solver, k)])
        )
        for k in range(len(levels))
    ]
    return {
        "status": np.full(len(levels), status),
        "converged": np.full(len(levels), status == "converged"),
        "message": np.array(messages),
    }


def _on_the_answer(solver: Solver, solve: Solve, level: int) -> list[str]:
    if not solve.converged:
        return []
    problem, remarks = solver.problem, []
    observations, layout = problem.observations, problem.layout
    loads = [load * (k == level) for k, load in enumerate(problem.load_values(solve.x))]
    if observations.relative_size(observations.response(loads)) < 1e-5:
        remarks.append("κ is zero here: no small change that the closure allows improves the fit.")
    elif (unseen := solver.metric.blocks[level].offsets.unseen).any():
        controls = np.unique(layout.control_indices[layout.of_level(level)][unseen])
        names = " or ".join(layout.controls[c].name for c in controls)
        remarks.append(f"The data cannot see a constant added to {names}, so its mean is arbitrary.")
    return remarks


def _on_the_data(solver: Solver, index: int) -> list[str]:
    level, remarks = solver.problem.observations.levels[index], []
    if unsolved := np.count_nonzero(level.wet & ~level.mesh.active):
        remarks.append(
            f"{unsolved} wet nodes are NaN: too narrow to solve on, or in a basin with no gradient."
        )
    if ENERGY in level.fields and (missing := np.count_nonzero(np.isnan(level.fields[ENERGY]))):
        remarks.append(
            f"The eddy energy is missing at {missing} wet nodes, so the statistics that need it are NaN."
        )
    return remarks


def check_blocks(task: Task, whole: Observations) -> None:
    """Error bars come from the time blocks, so the blocks must add up to the means that are fitted."""
    early, late = task.halves
    merged = task.observe(task.source.blocks(early + late))
    if (apart := whole.relative_size(whole.mismatches(merged.targets))) > 0.02:
        warnings.warn(
            f"in {task.label}, the force function of all the time blocks together differs from that of the "
            f"means by {apart:.0%}. If you changed the means, change or drop the blocks too.",
            InputWarning,
            stacklevel=2,
        )
