"""A target's time means as samples of one climate, or its last span alone if it drifts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from .._input.means import during
from .._input.times import are_single_months
from .._support.errors import InputError
from .._support.types import Array
from .period import PartOfAYear, Period, Timeline
from .run import Run

KELVINS = {"temperature": 1.0, "salinity": 3.7}
"""What a unit of each tracer counts for in the cost: as much as in the density, roughly."""
_MOST_SAMPLES = 10
_DAMAGED = 0.02  # of the cells
_ROUND_OFF = 1e-12  # K²
_DRIFTING = 0.72
"""Means drift if von Neumann's ratio is below this. It is 1 for noise, and 0.5 for three on a line."""
_COHERENT = 0.08
"""The most of the variance between two steady, eddying means that lies in their levels' averages."""


@dataclass(frozen=True)
class Samples:
    """The means of the tracers that share a timeline, as (sample, cell)."""

    fields: dict[str, Array]
    durations: Array
    period: Period
    reason: str = ""
    """Why the earlier means are left out, or do not measure the noise."""

    @classmethod
    def of(
        cls,
        oceans: Mapping[str, xr.Dataset],
        run: Run,
        remap: Callable[[str, xr.Dataset], Array],
        last: float | None,
        *,
        is_fitted: bool,
    ) -> Samples:
        """Read the samples. ``remap`` takes the mean of a tracer to the run's cells.

        Part of a year is refused if κ ``is_fitted`` to it, and otherwise flags the result.
        """
        ocean = next(iter(oceans.values()))
        timeline = Timeline.of(ocean)

        remapped: dict[tuple[str, range], Array] = {}

        def read(periods: list[Period]) -> Samples:
            for each, (name, own) in product(periods, oceans.items()):
                if (name, each.records) not in remapped:
                    remapped[name, each.records] = remap(name, during(own, each.records))
            fields = {name: np.array([remapped[name, each.records] for each in periods]) for name in oceans}
            whole = Period(timeline, range(periods[0].records.start, periods[-1].records.stop))
            return cls(fields, np.array([each.length or 1.0 for each in periods]), whole)

        try:
            means = read(periods := _periods(timeline, last, ocean))
        except PartOfAYear as error:
            if is_fitted:
                raise
            ocean.notes.doubt(str(error)[0].upper() + str(error)[1:])
            return read([Period(timeline, range(len(timeline)))])
        if not ocean.is_observed:
            _check_gaps(means, periods, ocean)
        is_finer = math.prod(ocean.plane.shape) > 2 * math.prod(run.ocean.plane.shape)
        if not (reason := means.drift(run, is_finer=is_finer)):
            return means
        if last is not None:
            return replace(means.merged(), reason=reason)
        span = timeline.last(run.period.length)
        if span is None or (timeline.may_have_seasons and not span.is_whole_years):
            span = timeline.default_span("--target-last")
        return replace(read([span]), reason=reason)

    @property
    def averaged(self) -> str:
        return f"{self.period}{f', since {self.reason}' if self.reason else ''}"

    def merged(self) -> Samples:
        fields = {name: np.average(own, 0, self.durations)[None] for name, own in self.fields.items()}
        return replace(self, fields=fields, durations=np.ones(1))

    def drift(self, run: Run, *, is_finer: bool) -> str:
        """Say why the samples are not independent samples of one climate, or nothing if they are."""
        count, grid = len(self.durations), run.grid
        values = np.hstack([KELVINS[name] * own for name, own in self.fields.items()])
        known = np.isfinite(values).all(axis=0)
        volume, level = (np.tile(each, len(self.fields))[known] for each in (grid.volume, grid.level))
        steps = np.diff(values[:, known], axis=0)
        if count == 1 or (squares := np.mean(steps**2, axis=0) @ volume) <= _ROUND_OFF * volume.sum():
            return ""
        if count > 2:
            ratio = squares / (2 * np.var(values[:, known], axis=0, ddof=1) @ volume)
            return "it drifts" if ratio < _DRIFTING else ""
        # Two means always have a ratio of 1. But only a finer run has eddies, and those average out.
        level += len(grid.depth) * (np.flatnonzero(known) // grid.size)
        coherent = np.bincount(level, volume * steps[0]) ** 2 @ (1 / np.bincount(level, volume).clip(1.0))
        return "" if is_finer and coherent < _COHERENT * squares else "its two spans may differ by drift"


def _check_gaps(samples: Samples, periods: list[Period], ocean: xr.Dataset) -> None:
    """Refuse a sample that lacks much of what the others have, since its file is damaged."""
    for name, values in samples.fields.items():
        known = np.isfinite(values)
        lacking = (known.any(axis=0) & ~known).sum(axis=1)
        if lacking.max() > _DAMAGED * known.any(axis=0).sum():
            files = ocean.times.files
            where = files[min(periods[lacking.argmax()].records[0], len(files) - 1)]
            raise InputError(
                f"the target has no {name} in {lacking.max()} cells of {where}, where its other means have "
                "one. Copy or write that file again, or leave it out."
            )


def _periods(timeline: Timeline, last: float | None, ocean: xr.Dataset) -> list[Period]:
    """Split the target into periods that would be independent samples, if it were steady."""
    whole = (
        Period(timeline, range(len(timeline))) if last is None else timeline.asked_for(last, "--target-last")
    )
    if timeline.may_have_seasons and last is None and are_single_months(ocean.times):
        ocean.notes.doubt(
            "It has no time bounds and is stamped in the middle of a month, so it may hold single months, "
            "whose season would pass for bias. Give whole years or, if these are annual means, average them."
        )
    if not timeline.has_lengths and timeline.may_have_seasons:
        if len(timeline) % 12 and len(timeline) not in (1, 4):
            ocean.notes.doubt(
                f"Its {len(timeline)} records have no times in known units, and may not make whole years."
            )
        return [whole]
    if last is not None and timeline.may_have_seasons and not whole.is_whole_years:
        return [whole]
    spans = [timeline.default_span("--target-last")]
    if timeline.has_seasons is False or (len(spans[0].records) == 1 and not timeline.may_have_seasons):
        spans = [Period(timeline, range(k, k + 1)) for k in whole.records]
    while spans[0].records.start > whole.records.start:
        earlier = timeline.last_span(spans[0].records.start)
        if earlier is None or not earlier.is_whole_years or earlier.records.start < whole.records.start:
            break
        spans.insert(0, earlier)
    if last is not None and spans[0].records.start != whole.records.start:
        return [whole]
    groups = np.array_split(np.arange(len(spans)), min(len(spans), _MOST_SAMPLES))
    return [
        Period(timeline, range(spans[own[0]].records.start, spans[own[-1]].records.stop)) for own in groups
    ]
