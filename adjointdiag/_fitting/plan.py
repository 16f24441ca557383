"""The jobs of one task, in the order that they depend on each other, and how their answers combine."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .._results.dataset import Piece
from .._results.statistics import jackknife, spread
from .fit import Say, fit, refit
from .task import Task


@dataclass(frozen=True)
class Job:
    name: str
    """Unique within an inversion. It names the job's checkpoint."""
    task: Task
    work: Callable[[Task, Say], Piece]


Plan: TypeAlias = Generator[list[Job], list[Piece], Piece]
"""Yields jobs that can run side by side, and is sent their answers."""


def plan(task: Task) -> Plan:
    (piece,) = yield [Job(task.label, task, fit)]
    if piece["status"][0] != "not converged":
        halves, others = _resamplings(task, piece)
        answers = yield halves + others
        if not all(answer.pop("converged") for answer in answers):
            remark = " A fit to part of the time blocks did not converge, so what needs them is left out."
            piece["message"] = np.char.strip(np.char.add(piece["message"], remark))
        else:
            piece |= _out_of_sample(answers[: len(halves)]) | _error_bars(task, answers[len(halves) :])
    if "sampling_noise" in piece:
        piece["below_noise"] = piece["relative_error"] < piece["sampling_noise"]
    return piece


def _resamplings(task: Task, piece: Piece) -> tuple[list[Job], list[Job]]:
    """Each half of the time blocks tested on the other, and the whole less each block."""
    durations, settings = task.source.block_durations, task.settings
    if durations is None or not task.resamples:
        return [], []
    whole = {name: piece[name] for name in ("controls", "epsilon", "force_function")}
    halves, others = [], []
    if settings.out_of_sample and task.test is None:
        for name, (blocks, rest) in {"early": task.halves, "late": task.halves[::-1]}.items():
            halves.append(
                Job(
                    f"{task.label}, {name} half",
                    task,
                    partial(refit, blocks=blocks, whole=whole, test_on=rest),
                )
            )
    if settings.error_bars:
        for left_out in range(len(durations)):
            blocks = [block for block in range(len(durations)) if block != left_out]
            others.append(
                Job(
                    f"{task.label} less block {left_out + 1}",
                    task,
                    partial(refit, blocks=blocks, whole=whole),
                )
            )
    return halves, others


def _out_of_sample(answers: list[Piece]) -> Piece:
    if not answers:
        return {}
    # The halves lie on either side of the whole, each at about the whole's own standard error.
    return {
        "test_error": np.mean([answer["test_error"] for answer in answers], axis=0),
        "sampling_noise": np.mean([answer["deviation"] for answer in answers], axis=0),
    }


def _error_bars(task: Task, answers: list[Piece]) -> Piece:
    durations = task.source.block_durations
    if durations is None or not answers:
        return {}
    replicates = {name: np.array([answer[name] for answer in answers]) for name in answers[0]}
    noise = {"sampling_noise": spread(replicates.pop("deviation") ** 2, durations)}
    return noise | {
        f"{name}_standard_error": jackknife(values, durations) for name, values in replicates.items()
    }
