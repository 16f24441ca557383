"""The time blocks: those that the input stores, or runs of its records if they are time means."""

from dataclasses import dataclass

import numpy as np

from ..._support.errors import InputError
from ..._support.types import Array
from ..storage import times
from ..storage.archive import Series
from .field import Field
from .table import FieldTable

MOST_BLOCKS = 10


@dataclass(frozen=True)
class Blocks:
    series: Series
    weights: Array
    """Seconds, for each record."""
    groups: list[Array]
    """The records in each block."""

    @property
    def durations(self) -> Array:
        return np.array([self.weights[group].sum() for group in self.groups])


def find_blocks(table: FieldTable, clock: Field | None, any_records: bool) -> Blocks | None:
    """``clock`` is the tracer, or what stands for it. Snapshots make no blocks, unless ``any_records``."""
    if table.has("block_duration"):
        weights = np.array(table.profile("block_duration"))
        return Blocks(table.field("block_duration").series, weights, list(np.arange(weights.size)[:, None]))
    if clock is None or not clock.varies:
        return None
    fluxes = [field.series for field in map(table.planned, table.assigned.forcing) if field and field.varies]
    said = {series.is_mean for series in (clock.series, *fluxes)}
    if False in said or not (True in said or len(table.assigned.forcing) == 2):
        if not any_records:
            return None
        table.notes.assume("Its records are not marked as time means, and are averaged all the same.")
    clock.series.check_distinct()
    weights = times.weights(clock.series.timed_by(fluxes), True, table.notes)
    groups = np.array_split(np.arange(weights.size), min(weights.size, MOST_BLOCKS))
    table.notes.assume(f"The {weights.size} time means are merged, and serve as {len(groups)} time blocks.")
    return Blocks(clock.series, weights, groups)


def check_times(table: FieldTable, blocks: Blocks | None, field: Field) -> None:
    """Fail unless a field has one time, or can be merged with the others."""
    if blocks is None or table.has("block_duration"):
        if field.varies:
            raise InputError(field.too_many_times)
    elif field.is_map and (field.varies or table.role(field.name) in table.assigned.flux_roles):
        field.series.check_simultaneous(blocks.series)
