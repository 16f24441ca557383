"""The mean of any of a model's own diagnostics, over the time that a run is judged by."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from .._input import files
from .._input.merging import open_output
from .._input.times import Times, lag
from .._support.notes import Notes
from .._support.types import Array
from .period import Period


def mean_of(ocean: xr.Dataset, period: Period, name: str, paths: Sequence[Path]) -> Array | None:
    """Return it as (level, y, x), as the files have it: from the run's output, or else from ``paths``."""
    outputs = [ocean.encoding["output"]]
    if name not in outputs[0].variables and paths:
        outputs.append(open_output(paths, ocean.options, Notes(quiet=True)))
    try:
        variable = outputs[-1].variables.get(name)
        if variable is None or "times" not in variable.encoding:
            return None
        weights = _weights(variable.encoding["times"], ocean.times, period)
        if not weights.any():
            return None
        each = variable if len(weights) > 1 else [variable]
        records = (weights[k] * each[k].values for k in np.flatnonzero(weights))
        return np.reshape(sum(records) / weights.sum(), (-1, *variable.shape[-2:]))
    finally:
        for output in outputs[1:]:
            files.close_all(output.encoding["closers"])


def _weights(times: Times, clock: Times, period: Period) -> Array:
    """Return how much each record counts. None does unless they cover nearly all of the period."""
    if times.instants is None or not period.timeline.is_placed:
        same = times.count == len(period.timeline)
        return 1.0 * np.isin(np.arange(times.count), period.records) if same else np.zeros(times.count)
    if times.starts is None or times.spans is None:
        instants = times.instants + lag(times, clock)
        return 1.0 * ((instants > period.start) & (instants <= period.end))
    starts = times.starts + lag(times, clock)
    overlap = (np.minimum(starts + times.spans, period.end) - np.maximum(starts, period.start)).clip(min=0)
    return overlap * (overlap.sum() > 0.9 * period.length)
