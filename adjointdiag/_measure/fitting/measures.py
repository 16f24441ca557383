"""What a solve says of κ: its maps, and their statistics."""

import numpy as np

from ..._plugins import is_field
from ..._results import statistics, tensors, transport
from ..._results.schema import PARAMETER
from ..._solve.optimise.solver import Solve
from ..._solve.tape.problem import TapedProblem
from ..dataset import LevelResult
from ..fluxes import ENERGY
from .task import Task


def measured(task: Task, problem: TapedProblem, solve: Solve) -> LevelResult:
    """The maps of the answer, and their statistics."""
    observations, loads = problem.observations, problem.load_values(solve.x)
    kappas = problem.nodal_kappa(solve.x)
    controls = problem.layout.fields(solve.x)
    fits = observations.response(loads)
    rows = [
        statistics.statistics(level.mesh, kappa, fields[0], level.fields.get(ENERGY))
        for level, kappa, fields in zip(observations.levels, kappas, controls, strict=True)
    ]
    level_result = {name: np.array([row[name] for row in rows]) for name in statistics.NAMES} | {
        "kappa": observations.level_maps(kappas),
        "controls": np.stack([observations.level_maps(fields) for fields in controls.swapaxes(0, 1)], axis=1),
        "force_function_fit": observations.target_maps(fits),
        "relative_error": observations.errors(fits),
        "roughness": np.full(len(rows), solve.roughness),
    }
    for c, control in enumerate(problem.layout.controls):
        if not is_field(control):
            level_result[PARAMETER + control.name] = np.nanmax(level_result["controls"][:, c], axis=(1, 2))
    if task.plugins.signature.tensor:
        components = np.swapaxes(problem.nodal_components(solve.x), 0, 1)
        level_result |= dict(zip(tensors.COMPONENTS, map(observations.level_maps, components), strict=True))
    return level_result | transport.check(observations, loads, every_row=task.flux.has_overturning)
