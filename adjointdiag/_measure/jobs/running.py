"""Run plans: here, or on any ``concurrent.futures.Executor``. The executor does all the scheduling."""

import traceback
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..._support.errors import InputWarning
from ..dataset import LevelResult
from ..fitting.plan import Job, Plan
from .checkpoint import Checkpoint
from .workers import perform, perform_pickled, pickled, width

_LOOK_AGAIN = 5.0  # seconds; a cluster may gain workers


@dataclass
class RunningPlan:
    """A plan on its way. In the end ``outcome`` is its result, or the exception that stopped it."""

    plan: Plan
    checkpoint: Checkpoint | None
    keep: Callable[[LevelResult], LevelResult] = dict
    """What to hold on to, of the result."""
    outcome: LevelResult | BaseException | None = None
    _answers: dict[str, LevelResult | None] = field(default_factory=dict)
    _started: bool = False

    def advance(self) -> list[Job]:
        """The jobs that can start now and that no checkpoint answers."""
        while self.outcome is None and None not in self._answers.values():
            answers = [answer for answer in self._answers.values() if answer is not None]
            try:
                jobs = self.plan.send(answers) if self._started else next(self.plan)
            except StopIteration as end:
                self.outcome, self._answers = self.keep(end.value), {}
                break
            self._started = True
            self._answers = {
                job.name: self.checkpoint.load(job.name) if self.checkpoint else None for job in jobs
            }
            if todo := [job for job in jobs if self._answers[job.name] is None]:
                return todo
        return []

    def receive(self, job: Job, get: Callable[[], tuple[LevelResult, list[str]]]) -> None:
        try:
            level_result, doubts = get()
        except Exception as error:
            return self.fail(error)
        for doubt in doubts:
            warnings.warn(doubt, InputWarning, stacklevel=2)
        if self.checkpoint is not None:
            self.checkpoint.save(job.name, level_result)
        if self.outcome is None:
            self._answers[job.name] = level_result

    def fail(self, error: BaseException) -> None:
        """Let go of the level's arrays, also those that the frames of the traceback hold."""
        self.outcome, self._answers = self.outcome or error, {}
        self.plan.close()
        cause: BaseException | None = error
        while cause is not None:
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__context__


def run_alone(plan: Plan, checkpoint: Checkpoint) -> LevelResult:
    run_all([run := RunningPlan(plan, checkpoint)], None, lambda done, message: None)
    if isinstance(run.outcome, BaseException):
        raise run.outcome
    assert run.outcome is not None
    return run.outcome


def run_all(
    runs: Sequence[RunningPlan], executor: Executor | None, update: Callable[[float, str], None]
) -> None:
    """``update`` is told how many runs have ended, and what is going on."""

    def tell(job: Job, message: str) -> None:
        update(
            sum(run.outcome is not None for run in runs),
            f"{job.task.plugins.closure.name}, {job.name}: {message}",
        )

    if executor is None:
        for run in runs:
            while jobs := run.advance():
                for job in jobs:
                    run.receive(job, partial(perform, job, partial(tell, job)))
        return

    pending: dict[Future[Any], tuple[RunningPlan, Job]] = {}

    def submit(run: RunningPlan) -> None:
        for job in run.advance():
            shipped = pickled(job)
            try:
                pending[executor.submit(perform_pickled, shipped)] = run, job
            except BrokenExecutor as error:
                run.fail(error)

    try:
        update(0, "waiting for the workers; the first run also compiles its forms")
        waiting = deque(runs)
        while waiting or pending:
            # A level that has begun holds its maps here, so begin only enough to keep the workers busy.
            room = 2 * width(executor)
            while waiting and len(pending) < room:
                submit(waiting.popleft())
            for future in wait(pending, _LOOK_AGAIN, FIRST_COMPLETED).done:
                run, job = pending.pop(future)
                run.receive(job, future.result)
                submit(run)
                tell(job, "done")
    finally:
        for future in pending:
            future.cancel()
