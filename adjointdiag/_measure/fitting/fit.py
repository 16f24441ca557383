"""Fit one task: to the whole record, and then to its parts."""

from dataclasses import replace

import numpy as np

from ..._input.derived import ENERGY
from ..._results import tensors
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Log, Solve
from ..._support.errors import InputError
from ..._support.notes import as_attributes
from ..dataset import LevelResult, split, stack
from ..fluxes.checks import TAPER, TEMPERATURE, NothingToSolveError
from ..inverse import resolution
from .resampling import Say, measured, with_refits, with_the_factor
from .smoothing import Minimum, minimise
from .task import Task
from .verdict import check_blocks, verdict, without_kappa


def fit(task: Task, say: Say) -> LevelResult:
    """Return every variable of the result on the task's levels, with its error bars and its notes."""
    every = task.indices
    task, observations, errors = _solvable(task.loaded())
    level_result = _fit_whole_record(task, observations, say)
    del observations
    if level_result["status"][0] != "not converged":
        level_result |= with_refits(task, level_result, say)
    if "sampling_noise" in level_result:
        level_result["below_noise"] = level_result["relative_error"] < level_result["sampling_noise"]

    shared = {"cell_area": level_result.pop("cell_area")}
    if errors:
        rows = iter(split(level_result, len(task.indices)))
        level_result = stack([without_kappa(errors[k]) if k in errors else next(rows) for k in every])
    oceans = [task.ocean] if task.test is None else [task.ocean, task.test]
    doubts = (line for each in oceans for line in each.notes.doubts)
    notes = as_attributes(task.ocean.notes.assumptions, doubts)
    return level_result | shared | {name: np.array([lines]) for name, lines in notes.items()}


def _fit_whole_record(task: Task, observations: Observations, say: Say) -> LevelResult:
    """Return the variables that need no factorisation but the fit's own."""
    test = task.observe_test(observations)
    if task.resamples:
        check_blocks(task, observations)
    log = Log(lambda solve: say(f"solved on {solve.nodes} points with ε = {solve.epsilon:.2e}"))
    minimum = minimise(task, observations, test, log)
    solve, problem, count = minimum.solve, minimum.solver.problem, len(observations.levels)

    level_result = measured(task, problem, solve) | _inputs(observations) | _record(solve, log, count)
    level_result["resolution"] = np.full(count, minimum.resolution / 1e3)
    level_result["free_parameters"] = np.full(count, _freedom(task, minimum) / count)
    if minimum.sweep is not None:
        level_result |= {f"sweep_{key}": np.tile(row, (count, 1)) for key, row in minimum.sweep.rows.items()}
    if task.plugins.signature.tensor:
        level_result |= tensors.principal(*(level_result[name] for name in tensors.COMPONENTS))
    if not task.plugins.signature.nodal:
        pairs = zip(observations.levels, problem.kappa_at_quadrature(solve.x), strict=True)
        maps = [level.mesh.quadrature_maps(kappa) for level, kappa in pairs]
        if maps[0] is not None:
            level_result["kappa_triangle"] = np.array(maps)
            level_result["kappa_checksum"] = np.nansum(level_result["kappa"], axis=(1, 2))
    if test is not None:
        level_result["test_error"] = test.errors(test.fit(problem.kappa_at_quadrature(solve.x)))
        # Two samples differ by √2 times the noise of each.
        level_result["sampling_noise"] = observations.errors(test.force_functions) / 2**0.5
    level_result |= verdict(task, minimum, level_result)
    if task.settings.error_bars and task.plugins.regularised and solve.converged:
        say("mapping the resolution")
        lengths = resolution.lengths(minimum.solver, solve.epsilon, solve.x)
        level_result["resolution_length"] = observations.level_maps(lengths)
    if task.resamples and solve.converged:
        say("leaving out each part of the record")
        if task.plugins.regularised:
            minimum.solver.linearise(solve.epsilon, solve.x, within=1.5)
        level_result |= with_the_factor(task, minimum, level_result)
    return level_result


def _solvable(task: Task) -> tuple[Task, Observations, dict[int | None, InputError]]:
    """Leave out of a shared fit any level that cannot be fitted, and return the reason for each."""
    try:
        return task, task.observe(), {}
    except InputError:
        if len(task.indices) == 1:
            raise
    errors = {}
    for index in task.indices:
        try:
            replace(task, indices=(index,)).observe()
        except InputError as error:
            errors[index] = error
    if len(errors) == len(task.indices):
        raise min(errors.values(), key=lambda error: isinstance(error, NothingToSolveError))
    rest = task.without(errors)
    return rest, rest.observe(), errors


def _freedom(task: Task, minimum: Minimum) -> float:
    """Count the numbers that the data fix. Smoothing leaves a field fewer than it has points."""
    problem = minimum.solver.problem
    if not task.plugins.regularised:
        return problem.layout.size - len(task.plugins.signature.normalised)
    return sum(task.plugins.field_areas(problem.observations)) / minimum.resolution**2


def _inputs(observations: Observations) -> LevelResult:
    """Return what the result repeats of the data, so that it can be drawn and checked alone."""
    levels, areas = observations.levels, [mesh.as_map(mesh.lumped_mass) for mesh in {*observations.meshes}]
    level_result = {
        "force_function": observations.target_maps(observations.force_functions),
        "cell_area": np.fmax.reduce(areas, keepdims=True),
        "mean_tracer": np.array([level.mesh.as_map(mean) for level in levels for mean in level.means]),
        "unsolved_nodes": np.array([np.count_nonzero(level.wet & ~level.mesh.active) for level in levels]),
    }
    for name in {ENERGY, TAPER, TEMPERATURE} & levels[0].fields.keys():
        level_result[name] = observations.level_maps([level.fields[name] for level in levels])
    if observations.tracers > 1:
        level_result["gradient_spread"] = observations.level_maps([*map(tensors.gradient_spread, levels)])
    return level_result


def _record(solve: Solve, log: Log, count: int) -> LevelResult:
    """Record what the optimiser did. All the levels of a task share it."""
    values = {name: getattr(solve, name) for name in ("epsilon", "cost", "decrement")}
    values["stop_reason"] = solve.reason
    values |= {
        own: log.counts[own] for own in ("iterations", "evaluations", "hessian_actions", "factorisations")
    }
    values |= {f"history_{name}": [float(row[name]) for row in log.history] for name in log.history[0]}
    return {name: np.array([value] * count) for name, value in values.items()}
