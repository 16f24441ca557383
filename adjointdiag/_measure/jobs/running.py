"""Fit each level: in this process, in a pool of local ones, or on the user's executor."""

import gc
import math
import os
import pickle
import signal
import sys
import sysconfig
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from ..._solve.compat import LOCK, on_compile
from ..._support.errors import InputError, InputWarning
from ..dataset import LevelResult
from ..fitting.fit import fit
from ..fitting.resampling import Say
from ..fitting.settings import is_count
from ..fitting.task import Task
from .checkpoint import Checkpoint

_LOOK_AGAIN = 5.0  # seconds; a cluster may gain workers
COMPILING = "compiling forms; this happens once, and takes a second or two for each"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass
class Job:
    """One task. In the end ``outcome`` is what ``keep`` retains of its result, or what stopped it."""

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
    """Run the jobs, and tell ``update`` how many have ended and what is going on."""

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


@contextmanager
def workers(jobs: int, executor: Any) -> Iterator[Executor | None]:
    """Yield the user's executor, or a pool of ``jobs`` processes, or None to work in this one."""
    if not is_count(jobs):
        raise InputError(f"jobs must be a whole number from 1, not {jobs!r}.")
    if executor is not None:
        if jobs > 1:
            raise InputError("give jobs or an executor (or mpiexec), not both.")
        if hasattr(executor, "get_executor"):  # Dask's
            executor = executor.get_executor(pure=False)
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if executor is not None or jobs == 1:
        yield executor
        return

    import loky  # its workers start clean, with no copy of MPI's state and no need for a __main__ guard

    start = partial(_start_worker, os.getpid())
    pool = loky.ProcessPoolExecutor(jobs, timeout=30, env=_ONE_THREAD, initializer=start)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def width(executor: Any) -> float:
    """Return how many jobs an executor can do at once; infinite if it does not say."""
    if hasattr(getattr(executor, "_client", None), "nthreads"):  # Dask's
        return max(1, sum(executor._client.nthreads().values()))
    if type(executor).__module__.startswith("mpi4py."):
        others = sys.modules["mpi4py.MPI"].COMM_WORLD.size - 1  # none, if it spawns its own
        return others or getattr(executor, "num_workers", math.inf)
    return getattr(executor, "_max_workers", math.inf)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and don't outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def perform(task: Task, say: Say) -> tuple[LevelResult, list[str]]:
    """Return the task's result, and its warnings, which a worker has no other way to show."""
    # The dense blocks are small, so BLAS threads only get in the way of each other and of other workers.
    with (
        LOCK,
        _collecting(),
        _threads().limit(limits=1),
        on_compile(lambda: say(COMPILING)),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", InputWarning)
        level_result = fit(task, say)
    return level_result, [str(warning.message) for warning in caught if warning.category is InputWarning]


def perform_pickled(shipped: bytes) -> tuple[LevelResult, list[str]]:
    return perform(pickle.loads(shipped), lambda message: None)


@contextmanager
def _collecting() -> Iterator[None]:
    """Free a job's tapes, which are full of reference cycles, without walking all the older objects."""
    ours = gc.get_freeze_count() == 0
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        gc.collect()
        if ours:
            gc.unfreeze()


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def pickled(task: Task) -> bytes:
    """Pickle a task with the code of the user's plugins, since a worker may be unable to import them."""
    plugins = task.plugins
    used = plugins.closure, getattr(plugins.closure, "closure", plugins.closure), plugins.norm
    names = {kind.__module__ for plugin in used for kind in type(plugin).__mro__}
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    modules = [
        sys.modules[name]
        for name in names - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        if not name.startswith("adjointdiag.")
        and not (getattr(sys.modules.get(name), "__file__", None) or installed[0]).startswith(installed)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(task.packed())
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the closure or the norm cannot be sent to a worker: {error}. "
            "Keep only plain data in it, or use one job."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
