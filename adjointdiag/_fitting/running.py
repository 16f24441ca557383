"""Run plans: here, or on any ``concurrent.futures.Executor``. The executor does all the scheduling."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._errors import InputWarning
from .._results.dataset import Piece
from .checkpoint import Checkpoint
from .plan import Job, Plan
from .workers import perform, perform_pickled, pickled


@dataclass
class Run:
    """A plan on its way. In the end ``outcome`` is its piece, or the exception that stopped it."""

    plan: Plan
    checkpoint: Checkpoint | None
    outcome: Piece | BaseException | None = None
    _answers: dict[str, Piece | None] = field(default_factory=dict)
    _started: bool = False

    def advance(self) -> list[Job]:
        """The jobs that can start now and that no checkpoint answers."""
        while self.outcome is None and None not in self._answers.values():
            answers = [answer for answer in self._answers.values() if answer is not None]
            try:
                jobs = self.plan.send(answers) if self._started else next(self.plan)
            except StopIteration as end:
                self.outcome, self._answers = end.value, {}
                break
            self._started = True
            self._answers = {
                job.name: self.checkpoint.load(job.name) if self.checkpoint else None for job in jobs
            }
            if todo := [job for job in jobs if self._answers[job.name] is None]:
                return todo
        return []

    def receive(self, job: Job, get: Callable[[], tuple[Piece, list[str]]]) -> None:
        try:
            piece, doubts = get()
        except Exception as error:
            self.outcome = self.outcome or error
            return
        for doubt in doubts:
            warnings.warn(doubt, InputWarning, stacklevel=2)
        if self.checkpoint is not None:
            self.checkpoint.save(job.name, piece)
        self._answers[job.name] = piece


def run_all(runs: Sequence[Run], executor: Executor | None, update: Callable[[float, str], None]) -> None:
    """``update`` is told how many runs have ended, and what is going on."""

    def tell(job: Job, message: str) -> None:
        update(
            sum(run.outcome is not None for run in runs),
            f"{job.task.model.closure.name}, {job.name}: {message}",
        )

    if executor is None:
        for run in runs:
            while jobs := run.advance():
                for job in jobs:
                    run.receive(job, partial(perform, job, partial(tell, job)))
        return

    pending: dict[Future[Any], tuple[Run, Job]] = {}

    def submit(run: Run) -> None:
        for job in run.advance():
            shipped = pickled(job)
            try:
                pending[executor.submit(perform_pickled, shipped)] = run, job
            except BrokenExecutor as error:
                run.outcome = error

    try:
        update(0, "waiting for the workers; the first run also compiles its forms")
        for run in runs:
            submit(run)
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                run, job = pending.pop(future)
                run.receive(job, future.result)
                submit(run)
                tell(job, "done")
    finally:
        for future in pending:
            future.cancel()
