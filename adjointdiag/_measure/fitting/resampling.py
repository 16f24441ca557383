"""Fits to parts of the data, and the error bars and the errors out of sample that they give."""

import gc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._results import pointwise, statistics, tensors
from ..._results.schema import PARAMETER
from ..._results.statistics import jackknife, spread
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Solve
from ..._solve.tape.problem import TapedProblem
from ..dataset import LevelResult, stack
from ..inverse import coarse_to_fine
from ..inverse.nearby import solve_nearby
from .measures import measured
from .smoothing import Minimum
from .task import Task

Say = Callable[[str], None]
_RESAMPLED = (
    "kappa",
    "relative_error",
    "roughness",
    "transport_share",
    "bulk_kappa",
    *statistics.NAMES,
    *tensors.COMPONENTS,
)


class Part(NamedTuple):
    name: str
    blocks: list[int]
    test_on: Sequence[int] = ()


def halves(task: Task) -> list[Part]:
    """Each half of the time blocks, tested on the other."""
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
    tracers = [
        _leave_out(task, say, k, whole) for k in range(count * (count > 2 and task.settings.out_of_sample))
    ]
    if not all(answer.pop("converged") for answer in (*tests, *blocks, *tracers)):
        remark = " A fit to a part of the data did not converge, so what needs them is left out."
        return {"message": np.char.strip(np.char.add(whole["message"], remark))}
    if has_bars:  # the jackknife measures the noise better than two halves do
        tests = [answer | {"deviation": whole["sampling_noise"]} for answer in tests]
    found = out_of_sample(tests) | error_bars(task, blocks)
    if tracers:
        by_level = {name: np.stack([answer[name] for answer in tracers], axis=1) for name in tracers[0]}
        found |= stack([pointwise.summary(errors) for errors in by_level.pop("pointwise")])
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
        level_result = {name: u for name, u in every if name in _RESAMPLED or name.startswith(PARAMETER)}
    pairs = zip(observations.targets, np.nan_to_num(whole["force_function"]), strict=True)
    level_result["deviation"] = np.array(
        [
            t.mesh.norm(t.force_function - psi.ravel()) / np.float64(t.mesh.norm(psi.ravel()))
            for t, psi in pairs
        ]
    )
    return level_result | {"converged": np.array(solve.converged)}


def _leave_out(task: Task, say: Say, tracer: int, whole: LevelResult) -> LevelResult:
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
    gc.collect()  # the last fit's tape is full of reference cycles, and holds its factorisation
    start = np.nan_to_num(whole["controls"]).reshape(*whole["controls"].shape[:2], -1)
    solver, solve = coarse_to_fine.resumed(
        observations, task.plugins, task.settings.method, float(whole["epsilon"][0]), start
    )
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
    shared = [
        name for name in answers[0] if name != "converged" and all(name in answer for answer in answers)
    ]
    replicates = {name: np.array([answer[name] for answer in answers]) for name in shared}
    noise = {"sampling_noise": spread(replicates.pop("deviation") ** 2, durations)}
    return noise | {
        f"{name}_standard_error": jackknife(values, durations) for name, values in replicates.items()
    }
