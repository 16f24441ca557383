"""Fit each level: here, or on any ``concurrent.futures.Executor``."""

import traceback
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._support.errors import InputWarning
from ..dataset import LevelResult
from ..fitting.task import Task
from .checkpoint import Checkpoint
from .workers import perform, perform_pickled, pickled, width

_LOOK_AGAIN = 5.0  # seconds; a cluster may gain workers


@dataclass
class Job:
    """One task.

    In the end ``outcome`` is what ``keep`` retains of its result, or the error that stopped it.
    """

    task: Task
    checkpoint: Checkpoint | None
    keep: Callable[[LevelResult], LevelResult] = dict
    outcome: LevelResult | BaseException | None = None

    def resume(self) -> bool:
        """Take the result from the checkpoint, if it is there."""
        if self.checkpoint and (stored := self.checkpoint.load(self.task.label)) is not None:
            self.outcome = self.keep(stored)
        return self.outcome is not None

    def receive(self, get: Callable[[], tuple[LevelResult, list[str]]]) -> None:
        try:
            level_result, said = get()
        except Exception as error:
            cause: BaseException | None = error
            while cause is not None:  # the frames of a traceback hold the level's arrays
                traceback.clear_frames(cause.__traceback__)
                cause = cause.__context__
            self.outcome = error
            return
        for line in said:
            warnings.warn(line, InputWarning, stacklevel=2)
        if self.checkpoint is not None:
            self.checkpoint.save(self.task.label, level_result)
        self.outcome = self.keep(level_result)


def run_all(jobs: Sequence[Job], executor: Executor | None, update: Callable[[float, str], None]) -> None:
    """``update`` is told how many jobs have ended, and what is going on."""

    def tell(job: Job, message: str) -> None:
        done = sum(each.outcome is not None for each in jobs)
        update(done, f"{job.task.plugins.closure.name}, {job.task.label}: {message}")

    waiting = deque(job for job in jobs if not job.resume())
    if executor is None:
        for job in waiting:
            job.receive(partial(perform, job.task, partial(tell, job)))
        return

    pending: dict[Future[Any], Job] = {}
    try:
        update(0, "waiting for the workers; the first run also compiles its forms")
        while waiting or pending:
            # A job that is submitted holds its data here, so submit only enough to keep the workers busy.
            while waiting and len(pending) < 2 * width(executor):
                job = waiting.popleft()
                try:
                    pending[executor.submit(perform_pickled, pickled(job.task))] = job
                except BrokenExecutor as error:
                    job.outcome = error
            for future in wait(pending, _LOOK_AGAIN, FIRST_COMPLETED).done:
                (job := pending.pop(future)).receive(future.result)
                tell(job, "done")
    finally:
        for future in pending:
            future.cancel()
