"""Choose the cells on which the linear model is solved, and check that the memory will hold it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import psutil

from .._input import limits
from .._support.errors import InputError
from .._support.terminal import teller
from .dynamics.lumped import factor_entries, lumping_for
from .dynamics.lumping import Lumping
from .run import Run

_FEWEST_LUMPS = 4  # along each axis
_TO_LINEARISE, _KEPT = 2500, 1500  # bytes for each wet cell
_FOR_EACH_FIELD = 1500  # bytes for each wet cell of each field that is tuned
_FOR_THE_MAP, _AT_MOST = 4500, 1e9  # the same, for the map of what is constrained; and in all
_LIBRARIES = 2e8  # which are loaded only for a solve
_AT_LEAST = 4  # bytes for each entry of the factors, as they are reckoned before there is a matrix
_SPARE = 1.25
_SLOW = 2e8  # bytes of factors, with which a step takes a few seconds


@dataclass(frozen=True)
class Plan:
    name: str
    cells: int
    lumping: Lumping | None
    fields: int
    """How many are to be tuned."""
    tell: Callable[[str], None]
    held: float
    """The bytes that the process held before any linear model was built."""

    @classmethod
    def of(cls, run: Run, lump: int | None = None, fields: int = 0, *, progress: bool = False) -> Plan:
        grid, most = run.grid, max(min(run.grid.plane.shape) // _FEWEST_LUMPS, 1)
        if lump is not None and (isinstance(lump, bool) or lump not in range(1, most + 1)):
            raise InputError(f"--lump must be a whole number from 1 to {most} on this grid, not {lump!r}.")
        lumping = lumping_for(grid, len(run.tracers), lump and int(lump))
        plan = cls(run.name, grid.size, lumping, fields, teller(progress), _resident())
        plan._in_all(_TO_LINEARISE * grid.size, "Use")
        lumps = plan.lumping or Lumping(grid, 1, 1)
        plan._with_factors(_AT_LEAST * factor_entries(grid, len(run.tracers), lumps.across, lumps.down))
        if plan.lumping is not None:
            run.ocean.notes.assume(
                f"The response to κ is solved on lumps of {plan.lumping} cells, and has no finer detail "
                "(--lump overrules this)."
            )
        return plan

    def reserve(self, factors: float) -> None:
        """Refuse factors of so many bytes if they will not fit. If they are slow to make, say so first."""
        needed = self._with_factors(factors)
        if factors > _SLOW:
            where = "the run's own cells" if self.lumping is None else f"lumps of {self.lumping} cells"
            self.tell(f"The linear model is solved by LU factors on {where}, in about {needed / 1e9:.2g} GB.")

    def _with_factors(self, factors: float) -> float:
        values = self.fields * self.cells
        for_fields = _FOR_EACH_FIELD * values + min(_FOR_THE_MAP * values, _AT_MOST)
        more = factors + _LIBRARIES + _KEPT * self.cells + for_fields
        return self._in_all(more, "Add a larger --lump, or use")

    def _in_all(self, more: float, remedy: str) -> float:
        """Return the bytes that the process will hold, if it takes so many more than it ``held``."""
        used, available, needed = _resident(), limits.available_memory(), _SPARE * (self.held + more)
        if _SPARE * more - max(used - self.held, 0) > available:
            raise InputError(
                f"the {self.cells:,} wet cells of {self.name} need about {needed / 1e9:.2g} GB of memory "
                f"with --lump {self.lumping.across if self.lumping else 1}, and "
                f"{(used + available) / 1e9:.2g} GB is available. {remedy} a larger machine."
            )
        return needed


def _resident() -> float:
    return psutil.Process().memory_info().rss
