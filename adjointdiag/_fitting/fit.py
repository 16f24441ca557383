"""The kinds of job: fit a task to all of its data, and fit it again to a part of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._fluxes import ENERGY, TAPER, TEMPERATURE, NothingToSolveError
from .._inverse import coarse_to_fine, resolution
from .._mesh.observations import Observations
from .._optimise.solver import Log, Solve
from .._plugins import is_field
from .._results import pointwise, statistics, tensors, transport
from .._results.dataset import LevelResult, stack
from .._results.schema import PARAMETER
from .._support.errors import InputError
from .._tape.problem import TapedProblem
from .smoothing import Minimum, minimise
from .task import Task
from .verdict import check_blocks, verdict, without_kappa

Say = Callable[[str], None]
LEFT_OUT = "not_fitted_"
"""Begins the names of the rows for levels that a shared fit went without."""
_RESAMPLED = (
    "kappa",
    "relative_error",
    "roughness",
    "transport_share",
    "bulk_kappa",
    *statistics.NAMES,
    *tensors.COMPONENTS,
)


def fit(task: Task, say: Say) -> LevelResult:
    """Every variable of the result that needs no resampling."""
    task, observations, unsolved = _solvable(task)
    test = task.observe_test(observations)
    if task.resamples:
        check_blocks(task, observations)
    log = Log(lambda solve: say(f"solved on {solve.nodes} points with ε = {solve.epsilon:.2e}"))
    minimum = minimise(task, observations, test, log)
    solve, problem, count = minimum.solve, minimum.solver.problem, len(observations.levels)

    level_result = _measured(task, problem, solve) | _inputs(observations) | _record(solve, log, count)
    level_result["resolution"] = np.full(count, minimum.resolution / 1e3)
    level_result["free_parameters"] = np.full(count, _freedom(task, minimum) / count)
    if minimum.sweep is not None:
        level_result |= {
            f"sweep_{name}": np.tile(row, (count, 1)) for name, row in minimum.sweep.rows.items()
        }
    if task.plugins.signature.tensor:
        level_result |= tensors.principal(*(level_result[name] for name in tensors.COMPONENTS))
    if not task.plugins.signature.nodal:
        maps = [
            lv.mesh.quadrature_maps(kappa_at_quadrature)
            for lv, kappa_at_quadrature in zip(
                observations.levels, problem.kappa_at_quadrature(solve.x), strict=True
            )
        ]
        if maps[0] is not None:
            level_result |= {
                "kappa_triangle": np.array(maps),
                "kappa_checksum": np.nansum(level_result["kappa"], axis=(1, 2)),
            }
    if test is not None:
        level_result["test_error"] = test.errors(test.fit(problem.kappa_at_quadrature(solve.x)))
        # Two samples differ by √2 times the noise of each.
        level_result["sampling_noise"] = observations.errors(test.force_functions) / 2**0.5
    level_result |= verdict(task, minimum, level_result)
    level_result["assumptions"] = np.array(
        ["\n".join(task.source.assumptions)]
    )  # some are made as a level is read
    if task.settings.error_bars and task.plugins.regularised and solve.converged:
        say("mapping the resolution")
        level_result["resolution_length"] = observations.level_maps(
            resolution.lengths(minimum.solver, solve.epsilon, solve.x)
        )
    return level_result | unsolved


def _solvable(task: Task) -> tuple[Task, Observations, LevelResult]:
    """Levels that share a control go on without one that cannot be fitted. It is reported on its own."""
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
    rows = stack([without_kappa(error) | {"index": np.array([index])} for index, error in errors.items()])
    return rest, rest.observe(), {LEFT_OUT + name: values for name, values in rows.items()}


def _freedom(task: Task, minimum: Minimum) -> float:
    """How many numbers the data fix. Smoothing leaves a field fewer than it has points."""
    problem = minimum.solver.problem
    if not task.plugins.regularised:
        return problem.layout.size - len(task.plugins.signature.normalised)
    return sum(task.plugins.field_areas(problem.observations)) / minimum.resolution**2


def refit(
    task: Task, say: Say, blocks: Sequence[int], whole: LevelResult, test_on: Sequence[int] = ()
) -> LevelResult:
    """Fit these time blocks at the ε, and from the ξ, that the ``whole`` record gave."""
    say("fitting again")
    observations = task.observe(blocks)
    problem, solve = _resumed(task, observations, whole)
    if test_on:
        kappa_at_quadrature, parts = (
            problem.kappa_at_quadrature(solve.x),
            [test_on, *([block] for block in test_on if task.settings.by_fold)],
        )
        error, *each = (test.errors(test.fit(kappa_at_quadrature)) for test in map(task.observe, parts))
        level_result = {"test_error": error} | ({"fold_error": np.transpose(each)} if each else {})
    else:
        measured = _measured(task, problem, solve).items()
        level_result = {name: u for name, u in measured if name in _RESAMPLED or name.startswith(PARAMETER)}
    pairs = zip(observations.targets, np.nan_to_num(whole["force_function"]), strict=True)
    level_result["deviation"] = np.array(
        [
            t.mesh.norm(t.force_function - psi.ravel()) / np.float64(t.mesh.norm(psi.ravel()))
            for t, psi in pairs
        ]
    )
    return level_result | {"converged": np.array(solve.converged)}


def leave_out(task: Task, say: Say, tracer: int, whole: LevelResult) -> LevelResult:
    """The errors on one tracer of a κ fitted to the others, in other time if there is any."""
    say("fitting without one tracer")
    observations, rows, converged = task.observe(), [], True
    for fitted, unseen in task.pairs(observations, task.observe_test(observations)):
        fitted, unseen = fitted.without_tracer(tracer), unseen.of_tracers([tracer])
        problem, solve = _resumed(task, fitted, whole)
        fits, converged = unseen.fit(problem.kappa_at_quadrature(solve.x)), converged and solve.converged
        rows.append(
            {
                "left_out_error": unseen.errors(fits),
                "left_out_flux_error": unseen.flux_errors(fits),
                "pointwise": pointwise.errors(fitted, unseen),
            }
        )
    return {name: np.mean([row[name] for row in rows], axis=0) for name in rows[0]} | {
        "converged": np.array(converged)
    }


def _resumed(task: Task, observations: Observations, whole: LevelResult) -> tuple[TapedProblem, Solve]:
    start = np.nan_to_num(whole["controls"]).reshape(*whole["controls"].shape[:2], -1)
    solver, solve = coarse_to_fine.resumed(
        observations, task.plugins, task.settings.method, float(whole["epsilon"][0]), start
    )
    return solver.problem, solve


def _measured(task: Task, problem: TapedProblem, solve: Solve) -> LevelResult:
    """The maps of the answer, and their statistics."""
    observations, loads = problem.observations, problem.load_values(solve.x)
    kappas, controls, fits = (
        problem.nodal_kappa(solve.x),
        problem.layout.fields(solve.x),
        observations.response(loads),
    )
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


def _inputs(observations: Observations) -> LevelResult:
    """What the result repeats of the data, so that it can be drawn and checked alone."""
    levels = observations.levels
    level_result = {
        "force_function": observations.target_maps(observations.force_functions),
        "cell_area": np.fmax.reduce([mesh.as_map(mesh.lumped_mass) for mesh in set(observations.meshes)])[
            None
        ],
        "mean_tracer": np.array(
            [level.mesh.as_map(level.scale_for_plugins * mean) for level in levels for mean in level.means]
        ),
        "unsolved_nodes": np.array([np.count_nonzero(level.wet & ~level.mesh.active) for level in levels]),
    }
    for name in {ENERGY, TAPER, TEMPERATURE} & levels[0].fields.keys():
        level_result[name] = observations.level_maps([level.fields[name] for level in levels])
    if observations.tracers > 1:
        level_result["gradient_spread"] = observations.level_maps(
            [tensors.gradient_spread(level) for level in levels]
        )
    return level_result


def _record(solve: Solve, log: Log, count: int) -> LevelResult:
    """What the optimiser did. All the levels of a task share it."""
    values = {
        "epsilon": solve.epsilon,
        "cost": solve.cost,
        "decrement": solve.decrement,
        "stop_reason": solve.reason,
    }
    values |= {
        name: log.counts[name] for name in ("iterations", "evaluations", "hessian_actions", "factorisations")
    }
    values |= {f"history_{name}": [float(row[name]) for row in log.history] for name in log.history[0]}
    return {name: np.array([value] * count) for name, value in values.items()}
