"""The mean state that a run should have, in the run's own cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._reading import Data, Source
from .._results.statistics import jackknife
from .._support.errors import InputError
from .._support.types import Array
from .period import Timeline, longest_mean
from .remap import horizontal_weights, vertical_weights
from .run import Run
from .samples import Samples
from .seawater import converted, downward, in_usual_units, opened

_COVERED = 0.02, 2 / 3  # the least share of a cell's area, and of its height, that the target must cover
_TOO_LITTLE = 0.01  # of the run's volume


@dataclass(frozen=True)
class Target:
    name: str
    samples: dict[str, Array]
    """For each tracer that the run has too: (time mean, cell), with NaN in the target's gaps."""
    durations: Array
    """Of those means. There is only one, unless they are independent samples of one climate."""
    throughflow: float
    """In Sv, round a periodic domain; NaN if it is not known."""
    averaged: str
    """Which of its means, in words."""
    assumptions: list[str]
    doubts: list[str]

    @classmethod
    def read(cls, data: Data, run: Run, last: float | None = None) -> Target:
        """Averaged over its ``last`` seconds. By default that is all its whole years, unless it drifts."""
        with opened(data, None, longest_mean(last)) as sources:
            first = next(iter(sources.values()))
            sources = {name: source for name, source in sources.items() if name in run.tracers}
            if not sources:
                raise InputError(f"the target {first.name} has only a salinity, and {run.name} has none.")
            remap = partial(_remapped, run=run, across=horizontal_weights(run.source, first))
            one, *others = map(Timeline.of, sources.values())
            if all(np.array_equal(one.ends, other.ends) for other in others):
                parts = [Samples.of(sources, run, remap, last)]
            else:  # as a monthly atlas of temperature beside an annual one of salinity
                parts = [Samples.of({name: own}, run, remap, last).merged() for name, own in sources.items()]
            fields = {name: values for part in parts for name, values in part.fields.items()}
            averaged = "; and of its salinity, ".join(part.averaged for part in parts)
            kinds, wanted = first.seawater_kinds, run.source.seawater_kinds
            for name in sources:
                if kinds[name] != wanted[name]:
                    first.assume(f"Its {kinds[name]} {name} is converted to the run's kind, {wanted[name]}.")
            samples = converted(fields, kinds, wanted, run.grid.depth[run.grid.level])
            throughflow = _throughflow(next(iter(sources.values())).select(records=parts[0].period.records))
            notes = (
                [f"Of the target: {line}" for line in lines] for lines in (first.assumptions, first.doubts)
            )
            target = cls(first.name, samples, parts[0].durations, throughflow, averaged, *notes)
        for name in samples:
            if (share := target.coverage(name, run)) < _TOO_LITTLE:
                raise InputError(
                    f"the target {target.name} does not overlap {run.name} enough: it has a {name} for "
                    f"{share:.1%} of the run's water. Check the origin and the units of their coordinates "
                    "and depths."
                )
        return target

    def mean(self, name: str, chosen: Array | slice = slice(None)) -> Array:
        """Over the chosen time means."""
        return np.average(self.samples[name][chosen], axis=0, weights=self.durations[chosen])

    def coverage(self, name: str, run: Run) -> float:
        """The share of the run's volume."""
        return float(np.average(np.isfinite(self.mean(name)), weights=run.grid.volume))

    def standard_error(self, name: str) -> Array:
        """Of the mean in each cell; NaN without several time means."""
        every = np.arange(len(self.durations))
        if len(every) == 1:
            return np.full(self.samples[name].shape[1], np.nan)
        return jackknife(np.array([self.mean(name, every != block) for block in every]), self.durations)


def _remapped(name: str, source: Source, run: Run, across: sp.csr_array) -> Array:
    """Weighted by the target's volume on each of its levels, and then in the vertical."""
    assert source.vertical.depths is not None
    levels, grid = downward(source), run.grid
    down = vertical_weights(grid.depth, grid.level_thickness, source.vertical.depths[levels])
    total, weight = np.zeros((2, len(grid.depth), across.shape[0]))
    for shares, level in zip(down.T, levels, strict=True):
        if not shares.any():
            continue
        values, thickness = (each.ravel() for each in source.level(level).water())
        known = np.isfinite(values) & (thickness > 0)
        if np.count_nonzero(values[known] == 0) > 1:
            source.assume(f"Where its {name} is exactly zero, it is taken to have none.")
            known &= values != 0
        values, thickness = (
            np.where(known, in_usual_units(name, values, source), 0.0),
            np.where(known, thickness, 0.0),
        )
        covered = across @ known.astype(float) >= _COVERED[0]
        mean = np.divide(
            across @ (values * thickness), across @ thickness, out=np.zeros(len(covered)), where=covered
        )
        total += np.outer(shares, mean)
        weight += np.outer(shares, covered)
    remapped = np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight >= _COVERED[1])
    return grid.in_cells(remapped.reshape(grid.wet.shape))


def _throughflow(source: Source) -> float:
    if not (source.periodic[1] and source.flow_name and source.has("cell_thickness")):
        return np.nan
    eastward = [
        np.nansum(source.level(level).flow()[0], axis=0).mean() for level in range(source.vertical.count)
    ]
    return float(np.sum(eastward)) / 1e6
