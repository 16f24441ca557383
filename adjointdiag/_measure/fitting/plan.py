"""The jobs of one task, in the order that they depend on each other, and how their answers combine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ..._results import pointwise
from ..dataset import LevelResult, split, stack
from .fit import LEFT_OUT, fit
from .resampling import Part, Say, error_bars, halves, leave_out, less_one_block, out_of_sample, refit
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
        groups = (
            _refits(task, [] if "test_error" in level_result else halves(task), whole),
            _refits(task, [] if "kappa_standard_error" in level_result else less_one_block(task), whole),
            _less_one_tracer(task, whole),
        )
        jobs = [job for group in groups for job in group]
        answers = yield jobs
        if not all(answer.pop("converged") for answer in answers):
            remark = " A fit to a part of the data did not converge, so what needs them is left out."
            level_result["message"] = np.char.strip(np.char.add(level_result["message"], remark))
        else:
            by_name = {job.name: answer for job, answer in zip(jobs, answers, strict=True)}
            tests, blocks, tracers = ([by_name[job.name] for job in group] for group in groups)
            if "kappa_standard_error" in level_result:  # whose measure of the noise is the better one
                tests = [answer | {"deviation": level_result["sampling_noise"]} for answer in tests]
            level_result |= out_of_sample(tests) | error_bars(task, blocks) | _left_out(tracers)
    if "sampling_noise" in level_result:
        level_result["below_noise"] = level_result["relative_error"] < level_result["sampling_noise"]
    return _on_all_levels(level_result, unsolved, [index in task.indices for index in every])


def _on_all_levels(level_result: LevelResult, unsolved: LevelResult, solved: list[bool]) -> LevelResult:
    """With a row for each level that a shared fit went without."""
    if all(solved):
        return level_result
    shared = {name: level_result.pop(name) for name in ("cell_area", "assumptions", "doubts")}
    rows, others = iter(split(level_result, sum(solved))), iter(split(unsolved, solved.count(False)))
    return stack([next(rows if is_solved else others) for is_solved in solved]) | shared


def _refits(task: Task, parts: list[Part], whole: LevelResult) -> list[Job]:
    return [Job(task.label + part.name, task, partial(refit, part=part, whole=whole)) for part in parts]


def _less_one_tracer(task: Task, whole: LevelResult) -> list[Job]:
    count = len(task.settings.tracer)
    return [
        Job(f"{task.label} less tracer {k + 1}", task, partial(leave_out, tracer=k, whole=whole))
        for k in range(count if count > 2 and task.settings.out_of_sample else 0)
    ]


def _left_out(answers: list[LevelResult]) -> LevelResult:
    if not answers:
        return {}
    by_level = {name: np.stack([answer[name] for answer in answers], axis=1) for name in answers[0]}
    baseline = stack([pointwise.summary(errors) for errors in by_level.pop("pointwise")])
    return {name: values.ravel() for name, values in by_level.items()} | baseline
