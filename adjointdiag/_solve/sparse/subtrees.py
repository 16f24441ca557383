"""Share a tree of fronts among the cores. BLAS's own threads gain little on blocks of this size."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import threadpoolctl

from ..._support.types import Array

_T = TypeVar("_T")
_CORES = ContextVar("cores", default=1)
_MOST_CORES = 8  # beyond which the threads only wait for Python's lock
_SMALL = 2e7  # entries in all, for which threads are not worth starting
_UNEVEN = 1.1


@contextmanager
def on_all_cores() -> Iterator[None]:
    """Hand the threads that BLAS would use to the factors that are made within this context."""
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    token = _CORES.set(min([_MOST_CORES, *(each["num_threads"] for each in libraries.info())]))
    try:
        with libraries.limit(limits=1):
            yield
    finally:
        _CORES.reset(token)


class Subtrees:
    """The fronts, children first: a share for each core, none of which waits for another, and the ``top``."""

    def __init__(self, children: Array, sizes: Array) -> None:
        self.below: list[list[int]] = []
        roots: list[int] = []
        first, total = list(range(len(sizes))), sizes.tolist()
        for k, count in enumerate(children):
            self.below.append([roots.pop() for _ in range(count)])
            first[k] = min([k, *(first[child] for child in self.below[k])])
            total[k] += sum(total[child] for child in self.below[k])
            roots.append(k)

        cores, self.top = _CORES.get() if sizes.sum() > _SMALL else 1, list[int]()
        while True:
            self._shares: list[list[int]] = [[] for _ in range(cores)]
            loads = [0.0] * cores
            for root in sorted(roots, key=lambda k: -total[k]):
                self._shares[idlest := loads.index(min(loads))] += range(first[root], root + 1)
                loads[idlest] += total[root]
            if max(loads) <= _UNEVEN * sum(loads) / cores:
                break
            roots.remove(largest := max(roots, key=total.__getitem__))
            roots += self.below[largest]
            self.top = sorted([*self.top, largest])

    def each(self, work: Callable[[list[int]], _T]) -> list[_T]:
        """Do the work on every share, side by side."""
        if len(self._shares) == 1:
            return [work(self._shares[0])]
        with ThreadPoolExecutor(len(self._shares)) as pool:
            return list(pool.map(work, self._shares))
