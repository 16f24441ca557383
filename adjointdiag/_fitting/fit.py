"""The two kinds of job: fit a task to all of its data, and fit it again to some of its time blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from .._mesh.observations import Observations
from .._minimise import cascade
from .._minimise.resolution import resolution_lengths
from .._minimise.solver import Log, Solve
from .._minimise.validation import cross_validate
from .._results import statistics
from .._results.dataset import Piece
from .._tape.problem import TapedProblem
from .observe import ENERGY
from .task import Task
from .verdict import check_blocks, verdict

Say = Callable[[str], None]


def fit(task: Task, say: Say) -> Piece:
    """Every variable of the result that needs no resampling."""
    settings, model, observations = task.settings, task.model, task.observe()
    test = None if task.test is None else task.observe_test(observations)
    if task.resamples:
        check_blocks(task, observations)
    log = Log(
        lambda solve: say(f"{solve.nodes} nodes, ε = {solve.epsilon:.2e}, roughness {solve.roughness:.0f}")
    )
    piece: Piece = {}
    remarks, reached = [], True

    if model.regularised and settings.roughness not in (None, "auto"):
        solver, found = cascade.at_roughness(
            observations, model, settings.method, log, float(settings.roughness)
        )
        solve, reached = found.solve, found.reached
    else:
        epsilon = (settings.epsilon or 0.0) if model.regularised else 0.0
        if model.regularised and settings.roughness == "auto":
            sweep = cross_validate(_folds(task, observations, test), model, settings.method, log)
            piece |= {
                f"sweep_{name}": np.tile(row, (len(observations.levels), 1))
                for name, row in sweep.rows.items()
            }
            epsilon, remarks = sweep.epsilon, [sweep.remark]
        solver, solve = cascade.at_epsilon(observations, model, settings.method, log, epsilon)

    problem = solver.problem
    piece |= _measured(problem, solve) | _inputs(observations) | _record(solve, log, len(observations.levels))
    piece |= verdict(task, solver, solve, reached, remarks)
    if test is not None or not model.signature.nodal:
        triangles = problem.triangle_kappa(solve.x)
        if not model.signature.nodal:
            piece["kappa_triangle"] = np.array(
                [
                    level.mesh.as_triangle_maps(kappa)
                    for level, kappa in zip(observations.levels, triangles, strict=True)
                ]
            )
            piece["kappa_checksum"] = np.nansum(piece["kappa"], axis=(1, 2))
        if test is not None:
            piece["test_error"] = test.errors(test.fit(triangles))
            # Two samples differ by √2 times the noise of each.
            piece["sampling_noise"] = observations.errors(test.targets) / 2**0.5
    piece["assumptions"] = np.array(["\n".join(task.source.assumptions)])  # some are made as a level is read
    if settings.error_bars and model.regularised and solve.converged:
        say("mapping the resolution")
        piece["resolution_length"] = observations.level_maps(resolution_lengths(solver, solve))
    return piece


def refit(task: Task, say: Say, blocks: Sequence[int], whole: Piece, test_on: Sequence[int] = ()) -> Piece:
    """Fit these time blocks at the ε, and from the ξ, that the ``whole`` record gave."""
    say("fitting again")
    observations = task.observe(task.source.blocks(blocks))
    start = np.nan_to_num(whole["controls"]).reshape(*whole["controls"].shape[:2], -1)
    solver, solve = cascade.resumed(
        observations, task.model, task.settings.method, float(whole["epsilon"][0]), start
    )
    if test_on:
        test = task.observe(task.source.blocks(test_on))
        piece = {"test_error": test.errors(test.fit(solver.problem.triangle_kappa(solve.x)))}
    else:
        measured = _measured(solver.problem, solve)
        piece = {name: measured[name] for name in ("kappa", "relative_error", "roughness", *statistics.NAMES)}
    pairs = zip(observations.layers, np.nan_to_num(whole["force_function"]), strict=True)
    piece["deviation"] = np.array(
        [
            y.mesh.norm(y.force_function - psi.ravel()) / np.float64(y.mesh.norm(psi.ravel()))
            for y, psi in pairs
        ]
    )
    return piece | {"converged": np.array(solve.converged)}


def _folds(
    task: Task, whole: Observations, test: Observations | None
) -> list[tuple[Observations, Observations]]:
    if test is not None:
        return [(whole, test)]
    early, late = (task.observe(task.source.blocks(half)) for half in task.halves)
    return [(early, late), (late, early)]


def _measured(problem: TapedProblem, solve: Solve) -> Piece:
    """The maps of the answer, and their statistics."""
    observations = problem.observations
    kappas, controls, fits = (
        problem.nodal_kappa(solve.x),
        problem.layout.fields(solve.x),
        problem.fits(solve.x),
    )
    rows = [
        statistics.statistics(level.mesh, kappa, fields[0], level.fields.get(ENERGY))
        for level, kappa, fields in zip(observations.levels, kappas, controls, strict=True)
    ]
    return {name: np.array([row[name] for row in rows]) for name in statistics.NAMES} | {
        "kappa": observations.level_maps(kappas),
        "controls": np.stack([observations.level_maps(fields) for fields in controls.swapaxes(0, 1)], axis=1),
        "force_function_fit": observations.layer_maps(fits),
        "relative_error": observations.errors(fits),
        "roughness": np.full(len(rows), solve.roughness),
    }


def _inputs(observations: Observations) -> Piece:
    """What the result repeats of the data, so that it can be drawn and checked alone."""
    levels = observations.levels
    piece = {
        "force_function": observations.layer_maps(observations.targets),
        "unsolved_nodes": np.array([np.count_nonzero(level.wet & ~level.mesh.active) for level in levels]),
    }
    if ENERGY in levels[0].fields:
        piece[ENERGY] = observations.level_maps([level.fields[ENERGY] for level in levels])
    return piece


def _record(solve: Solve, log: Log, count: int) -> Piece:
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
