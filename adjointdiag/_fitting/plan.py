"""The jobs of one task, in the order that they depend on each other, and how their answers combine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._results import pointwise
from .._results.dataset import LevelResult, split, stack
from .._results.statistics import jackknife, spread
from .fit import LEFT_OUT, Say, fit, leave_out, refit
from .task import Task


@dataclass(frozen=True)
class Job:
    name: str
    """Unique within an inversion. It names the job's checkpoint."""
    task: Task
    work: Callable[[Task, Say], LevelResult]


Plan: TypeAlias = Generator[list[Job], list[LevelResult], LevelResult]
"""Yields jobs that can run side by side, and is sent their answers."""


def plan(task: Task) -> Plan:
    (level_result,) = yield [Job(task.label, task, fit)]
    unsolved = {
        name.removeprefix(LEFT_OUT): level_result.pop(name)
        for name in [*level_result]
        if name.startswith(LEFT_OUT)
    }
    every, task = task.indices, task.without(unsolved.pop("index", ()))
    if level_result["status"][0] != "not converged":
        whole = {name: level_result[name] for name in ("controls", "epsilon", "force_function")}
        groups = _halves(task, whole), _less_one_block(task, whole), _less_one_tracer(task, whole)
        jobs = [job for group in groups for job in group]
        answers = yield jobs
        if not all(answer.pop("converged") for answer in answers):
            remark = " A fit to a part of the data did not converge, so what needs them is left out."
            level_result["message"] = np.char.strip(np.char.add(level_result["message"], remark))
        else:
            by_name = {job.name: answer for job, answer in zip(jobs, answers, strict=True)}
            halves, blocks, tracers = ([by_name[job.name] for job in group] for group in groups)
            level_result |= _out_of_sample(halves) | _error_bars(task, blocks) | _left_out(tracers)
    if "sampling_noise" in level_result:
        level_result["below_noise"] = level_result["relative_error"] < level_result["sampling_noise"]
    return _on_all_levels(level_result, unsolved, [index in task.indices for index in every])


def _on_all_levels(level_result: LevelResult, unsolved: LevelResult, solved: list[bool]) -> LevelResult:
    """With a row for each level that a shared fit went without."""
    if all(solved):
        return level_result
    shared = {name: level_result.pop(name) for name in ("cell_area", "assumptions")}
    rows, others = iter(split(level_result, sum(solved))), iter(split(unsolved, solved.count(False)))
    return stack([next(rows if is_solved else others) for is_solved in solved]) | shared


def _halves(task: Task, whole: LevelResult) -> list[Job]:
    """Each half of the time blocks, tested on the other."""
    if not (task.resamples and task.settings.out_of_sample and task.test is None):
        return []
    return [
        Job(f"{task.label}, {name} half", task, partial(refit, blocks=blocks, whole=whole, test_on=rest))
        for name, (blocks, rest) in {"early": task.halves, "late": task.halves[::-1]}.items()
    ]


def _less_one_block(task: Task, whole: LevelResult) -> list[Job]:
    every = range(task.blocks if task.resamples and task.settings.error_bars else 0)
    return [
        Job(
            f"{task.label} less block {k + 1}",
            task,
            partial(refit, blocks=[b for b in every if b != k], whole=whole),
        )
        for k in every
    ]


def _less_one_tracer(task: Task, whole: LevelResult) -> list[Job]:
    count = len(task.settings.tracer)
    return [
        Job(f"{task.label} less tracer {k + 1}", task, partial(leave_out, tracer=k, whole=whole))
        for k in range(count if count > 2 and task.settings.out_of_sample else 0)
    ]


def _out_of_sample(answers: list[LevelResult]) -> LevelResult:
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


def _left_out(answers: list[LevelResult]) -> LevelResult:
    if not answers:
        return {}
    by_level = {name: np.stack([answer[name] for answer in answers], axis=1) for name in answers[0]}
    baseline = stack([pointwise.summary(errors) for errors in by_level.pop("pointwise")])
    return {name: values.ravel() for name, values in by_level.items()} | baseline


def _error_bars(task: Task, answers: list[LevelResult]) -> LevelResult:
    durations = task.source.block_durations
    if durations is None or not answers:
        return {}
    shared = [name for name in answers[0] if all(name in answer for answer in answers)]
    replicates = {name: np.array([answer[name] for answer in answers]) for name in shared}
    noise = {"sampling_noise": spread(replicates.pop("deviation") ** 2, durations)}
    return noise | {
        f"{name}_standard_error": jackknife(values, durations) for name, values in replicates.items()
    }
