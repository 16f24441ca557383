"""How far a mean state is from the target, and how much of a gain is noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._results.statistics import jackknife
from .._support.types import Array
from .dynamics import OceanGrid
from .samples import KELVINS
from .target import Target

_PATCH_GROUPS = 8
_HELD_OUT = 2  # of those groups


def rms(values: Array, volume: Array) -> float:
    """Weighted by volume, over the cells that have a value."""
    known = np.isfinite(values)
    return float(np.sqrt(np.average(values[known] ** 2, weights=volume[known]))) if known.any() else np.nan


def smoothing_cells(grid: OceanGrid) -> float:
    """The distance over which a step of κ is correlated, in cells: about a 24th of the ocean's width."""
    return max(2.0, np.count_nonzero(grid.wet.any(axis=0)) ** 0.5 / 24)


@dataclass(frozen=True)
class Cost:
    """⟨ΔT² + (3.7 ΔS)²⟩, as a mean over the volume. The run's tracers lie end to end."""

    goal: Array
    weights: Array
    """Zero wherever there is no goal."""

    @classmethod
    def of(
        cls,
        grid: OceanGrid,
        tracers: Mapping[str, Array],
        goals: Mapping[str, Array],
        where: Array | bool = True,
    ) -> Cost:
        wanted, weights = [], []
        for name in tracers:
            goal = goals.get(name, np.full(grid.size, np.nan))
            volume = grid.volume * (np.isfinite(goal) & where)
            wanted.append(np.nan_to_num(goal))
            weights.append(KELVINS[name] ** 2 * volume / (volume.sum() or 1.0))
        return cls(np.concatenate(wanted), np.concatenate(weights))

    def __call__(self, tracers: Mapping[str, Array]) -> float:
        return float(self.weights @ (np.concatenate(list(tracers.values())) - self.goal) ** 2)


class Judge:
    """The cost on all of a target, and on parts of it: its time means, or else patches of columns."""

    def __init__(self, grid: OceanGrid, tracers: Mapping[str, Array], target: Target) -> None:
        self._grid, self._tracers, self._target = grid, tracers, target
        self.by_time = len(target.durations) > 1
        self._sizes = target.durations if self.by_time else np.ones(_PATCH_GROUPS)
        self._patches = _patch_groups(
            grid, np.isfinite([target.mean(name) for name in target.samples]).any(axis=0)
        )
        self.cost = self._on(np.ones(len(self._sizes), bool))

    def _on(self, parts: Array) -> Cost:
        times, where = (parts, True) if self.by_time else (slice(None), parts[self._patches])
        goals = {name: self._target.mean(name, times) for name in self._target.samples}
        return Cost.of(self._grid, self._tracers, goals, where)

    @property
    def floor(self) -> float:
        """The root of the cost that the target's sampling noise would give a perfect model."""
        errors = [
            KELVINS[name] * rms(self._target.standard_error(name), self._grid.volume)
            for name in self._target.samples
        ]
        return float(np.linalg.norm(errors)) if self.by_time else 0.0

    def split(self) -> tuple[Cost, Cost]:
        """One part to fit, and the rest to test on."""
        count = len(self._sizes)
        held_out = np.arange(count) >= count - (count // 2 if self.by_time else _HELD_OUT)
        return self._on(~held_out), self._on(held_out)

    def gain(self, before: Mapping[str, Array], after: Mapping[str, Array]) -> tuple[float, float]:
        """The fall in the root of the cost, in K, and its standard error."""
        parts = np.arange(len(self._sizes))
        costs = [self.cost, *(self._on(parts != part) for part in parts)]
        whole, *replicates = (cost(before) ** 0.5 - cost(after) ** 0.5 for cost in costs)
        return whole, float(jackknife(np.array(replicates), self._sizes))


def _patch_groups(grid: OceanGrid, known: Array) -> Array:
    """A group for each cell. Patches of columns are dealt out in a fixed, shuffled order."""
    side = round(smoothing_cells(grid)) + 1
    row, column = np.divmod(grid.column, grid.plane.shape[1])
    patch = np.unique((row // side) * grid.plane.shape[1] + column // side, return_inverse=True)[1]
    groups, dealt = (
        np.zeros(patch.max() + 1, int),
        np.random.default_rng(0).permutation(np.unique(patch[known])),
    )
    groups[dealt] = np.arange(len(dealt)) % _PATCH_GROUPS
    return groups[patch]
