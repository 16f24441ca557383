"""What a solve says of κ, and the error bars and errors out of sample from fits to parts of the data."""

import gc
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._input.derived import ENERGY
from ..._plugins import is_field
from ..._results import statistics, tensors, transport
from ..._results.schema import PARAMETER
from ..._results.statistics import jackknife, spread
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Solve
from ..._solve.tape.problem import TapedProblem
from ..dataset import LevelResult, stack
from ..inverse import coarse_to_fine
from ..inverse.nearby import solve_nearby
from .smoothing import Minimum
from .task import Task

_WITHOUT_ERROR_BARS = re.compile("controls|force_function_fit|(eddy|fitted)_transport_[xy]")
Say = Callable[[str], None]


class Part(NamedTuple):
    name: str
    blocks: list[int]
    test_on: Sequence[int] = ()


def halves(task: Task) -> list[Part]:
    """Pair each half of the time blocks with the other, on which it is tested."""
    if not (task.resamples and task.settings.out_of_sample and task.test is None):
        return []
    return [Part("early half", *task.halves), Part("late half", *task.halves[::-1])]


def less_one_block(task: Task) -> list[Part]:
    every = range(task.blocks if task.resamples and task.settings.error_bars else 0)
    return [Part(f"less block {k + 1}", [b for b in every if b != k]) for k in every]


def with_the_factor(task: Task, minimum: Minimum, whole: LevelResult) -> LevelResult:
    """Return the errors out of sample and the error bars, if the fit's factorisation can be reused."""

    def answers(parts: list[Part]) -> list[LevelResult]:
        found = []
        for part in parts:
            if (near := solve_nearby(minimum.solver, minimum.solve, task.observe(part.blocks))) is None:
                return []
            found.append(_summary(task, *near, whole, part.test_on))
        return found

    bars = error_bars(task, answers(parts := less_one_block(task)))
    if parts and not bars:  # then it will not serve for a half either, which differs more from the whole
        return {}
    return out_of_sample(answers(halves(task))) | bars


def with_refits(task: Task, whole: LevelResult, say: Say) -> LevelResult:
    """Return whatever `with_the_factor` could not, by fitting each part of the data anew."""
    has_bars, count = "kappa_standard_error" in whole, len(task.settings.tracer)
    tests = [refit(task, say, part, whole) for part in ([] if "test_error" in whole else halves(task))]
    blocks = [refit(task, say, part, whole) for part in ([] if has_bars else less_one_block(task))]
    left_out = range(count if count > 2 and task.settings.out_of_sample else 0)
    tracers = [_leave_out(task, say, k, whole) for k in left_out]
    if not all(answer.pop("converged") for answer in (*tests, *blocks, *tracers)):
        remark = " A fit to a part of the data did not converge, so what needs them is left out."
        return {"message": np.char.strip(np.char.add(whole["message"], remark))}
    if has_bars:  # the jackknife measures the noise better than two halves do
        tests = [answer | {"deviation": whole["sampling_noise"]} for answer in tests]
    found = out_of_sample(tests) | error_bars(task, blocks)
    if tracers:
        by_level = {name: np.stack([answer[name] for answer in tracers], axis=1) for name in tracers[0]}
        found |= stack([tensors.pointwise_summary(errors) for errors in by_level.pop("pointwise")])
        found |= {name: values.ravel() for name, values in by_level.items()}
    return found


def refit(task: Task, say: Say, part: Part, whole: LevelResult) -> LevelResult:
    """Fit some time blocks at the ε, and from the ξ, that the ``whole`` record gave."""
    say(f"fitting again, {part.name}")
    return _summary(task, *_resumed(task, task.observe(part.blocks), whole), whole, part.test_on)


def _summary(
    task: Task, problem: TapedProblem, solve: Solve, whole: LevelResult, test_on: Sequence[int]
) -> LevelResult:
    observations = problem.observations
    if test_on:
        kappa_at_quadrature = problem.kappa_at_quadrature(solve.x)
        parts = [test_on, *([block] for block in test_on if task.settings.by_fold)]
        error, *each = (test.errors(test.fit(kappa_at_quadrature)) for test in map(task.observe, parts))
        level_result = {"test_error": error} | ({"fold_error": np.transpose(each)} if each else {})
    else:
        every = measured(task, problem, solve).items()
        level_result = {name: values for name, values in every if not _WITHOUT_ERROR_BARS.fullmatch(name)}
    pairs = zip(observations.targets, np.nan_to_num(whole["force_function"]), strict=True)
    sizes = [[t.mesh.norm(u) for u in (t.force_function - psi.ravel(), psi.ravel())] for t, psi in pairs]
    level_result["deviation"] = np.divide(*np.transpose(sizes))
    return level_result | {"converged": np.array(solve.converged)}


def _leave_out(task: Task, say: Say, tracer: int, whole: LevelResult) -> LevelResult:
    """Return the errors on one tracer of a κ fitted to the others, in other time if there is any."""
    say("fitting without one tracer")
    observations, rows, converged = task.observe(), [], True
    for fitted, unseen in task.pairs(observations, task.observe_test(observations)):
        fitted, unseen = fitted.without_tracer(tracer), unseen.of_tracers([tracer])
        problem, solve = _resumed(task, fitted, whole)
        fits, converged = unseen.fit(problem.kappa_at_quadrature(solve.x)), converged and solve.converged
        row = {"left_out_error": unseen.errors(fits), "left_out_flux_error": unseen.flux_errors(fits)}
        rows.append(row | {"pointwise": tensors.pointwise_errors(fitted, unseen)})
    means = {name: np.mean([row[name] for row in rows], axis=0) for name in rows[0]}
    return means | {"converged": np.array(converged)}


def _resumed(task: Task, observations: Observations, whole: LevelResult) -> tuple[TapedProblem, Solve]:
    gc.collect()  # the last fit's tape is full of reference cycles, and holds its factorisation
    start = np.nan_to_num(whole["controls"]).reshape(*whole["controls"].shape[:2], -1)
    epsilon = float(whole["epsilon"][0])
    solver, solve = coarse_to_fine.resumed(observations, task.plugins, task.settings.method, epsilon, start)
    return solver.problem, solve


def out_of_sample(answers: list[LevelResult]) -> LevelResult:
    if not answers:
        return {}
    # The halves lie on either side of the whole, each at about the whole's own standard error.
    level_result = {
        "test_error": np.mean([answer["test_error"] for answer in answers], axis=0),
        "sampling_noise": np.mean([answer["deviation"] for answer in answers], axis=0),
    }
    if all("fold_error" in answer for answer in answers):
        level_result["fold_error"] = np.hstack([answer["fold_error"] for answer in reversed(answers)])
    return level_result


def error_bars(task: Task, answers: list[LevelResult]) -> LevelResult:
    durations = task.durations
    if not answers:
        return {}
    shared = [name for name in answers[0] if name != "converged" and all(name in own for own in answers)]
    replicates = {name: np.array([answer[name] for answer in answers]) for name in shared}
    noise = {"sampling_noise": spread(replicates.pop("deviation") ** 2, durations)}
    return noise | {f"{name}_standard_error": jackknife(own, durations) for name, own in replicates.items()}


def measured(task: Task, problem: TapedProblem, solve: Solve) -> LevelResult:
    """Return the maps of the answer, and their statistics."""
    observations, loads = problem.observations, problem.load_values(solve.x)
    kappas = problem.nodal_kappa(solve.x)
    controls = problem.layout.fields(solve.x)
    fits = observations.response(loads)
    rows = [
        statistics.statistics(level.mesh, kappa, fields[0], level.fields.get(ENERGY))
        for level, kappa, fields in zip(observations.levels, kappas, controls, strict=True)
    ]
    level_result = {name: np.array([row[name] for row in rows]) for name in rows[0]} | {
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
