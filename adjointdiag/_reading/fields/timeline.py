"""The time blocks: those that the input stores, or runs of its records if they are time means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.notes import Notes
from ..._support.types import Array
from ..storage import times
from ..storage.archive import Series
from .field import Field

MOST_BLOCKS = 10


@dataclass(frozen=True)
class TimeBlocks:
    series: Series
    weights: Array
    """Seconds, for each record."""
    groups: list[Array]
    """The records in each block."""

    @classmethod
    def stored(cls, series: Series, durations: list[float]) -> TimeBlocks:
        return cls(series, np.array(durations), list(np.arange(len(durations))[:, None]))

    @classmethod
    def of_records(
        cls, clock: Field | None, forcing: list[Field | None], any_records: bool, notes: Notes
    ) -> TimeBlocks | None:
        """``clock`` is the tracer, or what stands for it. Snapshots make none, unless ``any_records``."""
        if clock is None or not clock.varies:
            return None
        fluxes = [field.series for field in forcing if field and field.varies]
        said = {series.is_mean for series in (clock.series, *fluxes)}
        if False in said or not (True in said or len(forcing) == 2):
            if not any_records:
                return None
            notes.assume("The records are not marked as time means, and are averaged all the same.")
        clock.series.check_distinct()
        weights = times.weights(clock.series.timed_by(fluxes), True, notes)
        groups = np.array_split(np.arange(weights.size), min(weights.size, MOST_BLOCKS))
        if not any_records:  # whose caller chooses among them, and says which
            notes.assume(f"The {weights.size} time means are merged, and serve as {len(groups)} time blocks.")
        return cls(clock.series, weights, groups)

    @property
    def records(self) -> list[int]:
        return np.concatenate(self.groups).tolist()

    @property
    def durations(self) -> Array:
        return np.array([self.weights[group].sum() for group in self.groups])
