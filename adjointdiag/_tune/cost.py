"""How far a mean state is from the target, and how much of a gain is noise."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._results.statistics import jackknife
from .._support.types import Array
from .dynamics.grid import OceanGrid
from .dynamics.physics import MeanState
from .goals import with_usual_error
from .samples import KELVINS
from .sections import Section, transports_through
from .target import Target

_PATCH_GROUPS = 8
_HELD_OUT = 0.25  # of the columns
_ONE_ERROR = 0.05
"""A transport that misses by its error counts as this share of the first run's bias."""
_FREE, _WALL = 0.4, 0.2
"""A held transport is free within the first share of its error. Each further second share is one error."""


def rms(values: Array, volume: Array) -> float:
    """Return the root mean square by volume, over the cells that have a value."""
    known = np.isfinite(values) & (volume > 0)
    return float(np.sqrt(np.average(values[known] ** 2, weights=volume[known]))) if known.any() else np.nan


def smoothing_cells(grid: OceanGrid) -> float:
    """Return over how many cells a step of κ is correlated: about a 24th of the ocean's width."""
    return max(2.0, np.count_nonzero(grid.wet.any(axis=0)) ** 0.5 / 24)


@dataclass(frozen=True)
class Cost:
    """⟨ΔT² + (3.7 ΔS)²⟩ as a mean over the volume, plus a term for each transport.

    It is a `Differentiable` of the misses. Those are the run's tracers, end to end, and then its transports,
    less ``goal``.
    """

    goal: Array
    weights: Array
    """Zero wherever there is no goal."""
    slack: Array
    """A miss costs only as far as it exceeds this."""

    def __call__(self, observed: Array) -> float:
        return self.value(observed - self.goal)

    @property
    def quadratic(self) -> Cost:
        """Return the same cost without the transports that are only held."""
        return Cost(self.goal, self.weights * (self.slack == 0), 0 * self.slack)

    def _excess(self, misses: Array) -> Array:
        return misses - np.clip(misses, -self.slack, self.slack)

    def value(self, misses: Array) -> float:
        return float(self.weights @ self._excess(misses) ** 2)

    def gradient(self, misses: Array) -> Array:
        return 2 * self.weights * self._excess(misses)

    def hessian(self, misses: Array) -> sp.csr_array:
        return sp.diags_array(2 * self.weights * (abs(misses) >= self.slack), format="csr")


class Judge:
    """The cost on all of a target, and on parts of it: its time means, or else patches of columns."""

    def __init__(
        self, grid: OceanGrid, first: MeanState, target: Target, sections: Mapping[str, Section]
    ) -> None:
        """A transport with no goal is held near that of the ``first`` run."""
        self._grid, self._tracers, self.target, self.sections = grid, tuple(first.tracers), target, sections
        self.by_time = len(target.durations) > 1
        known = np.isfinite([target.mean(name) for name in target.samples]).any(axis=0)
        self._patches = _patch_groups(grid, known)
        self.held = {
            name: with_usual_error(value, sections[name].units)
            for name, value in self.transports(first).items()
            if name not in target.transports
        }
        if "amoc" in target.transports:  # which carries that heat, so the two cannot be set apart
            self.held.pop("atlantic-heat", None)
        self._unit = 0.0
        self._unit = _ONE_ERROR**2 * self._on()(self.observe(first))
        self.cost = self._on()

    def transports(self, mean: MeanState) -> dict[str, float]:
        return transports_through(self.sections, self._grid, mean.transport, mean.tracers)

    def strays(self, mean: MeanState) -> list[str]:
        """Name the transports that were to be held, and have moved by more than their error."""
        found = self.transports(mean)
        return [name for name, goal in self.held.items() if abs(found[name] - goal.value) > goal.error]

    def observe(self, mean: MeanState) -> Array:
        return np.concatenate([*mean.tracers.values(), list(self.transports(mean).values())])

    def _on(
        self, times: Array | slice = slice(None), where: Array | bool = True, *, transports: bool = True
    ) -> Cost:
        goals, weights, rows = [], [], []
        for name in self._tracers:
            goal = (
                self.target.mean(name, times) if name in self.target.samples else np.nan * self._grid.volume
            )
            volume = self.target.volume * (np.isfinite(goal) & where)
            goals.append(np.nan_to_num(goal))
            weights.append(KELVINS[name] ** 2 * volume / (volume.sum() or 1.0))
        for name in self.sections:
            value, error = self.target.transports.get(name) or self.held.get(name) or (0.0, np.inf)
            error, slack = (_WALL * error, _FREE * error) if name in self.held else (error, 0.0)
            rows.append((value, transports * self._unit / error**2, slack))
        goal, weight, slacks = np.reshape(rows, (-1, 3)).T
        slacks = np.pad(slacks, (sum(map(len, goals)), 0))
        return Cost(np.concatenate([*goals, goal]), np.concatenate([*weights, weight]), slacks)

    @property
    def floor(self) -> float:
        """Return the root of the cost that the target's sampling noise would give a perfect model."""
        target = self.target
        errors = [KELVINS[name] * rms(target.standard_error(name), target.volume) for name in target.samples]
        return float(np.linalg.norm(errors)) if self.by_time else 0.0

    def split(self) -> tuple[Cost, Cost, Cost]:
        """Return the cost on a part to fit, on the rest to test on, and on the water of that rest alone."""
        count, size = len(self.target.durations), self._grid.plane.area.size
        late = np.arange(count) >= count - count // 2
        held_out = (np.random.default_rng(0).permutation(size) < _HELD_OUT * size)[self._grid.column]
        fitted, rest = (
            ((~late, True), (late, True)) if self.by_time else ((~late, ~held_out), (~late, held_out))
        )
        return self._on(*fitted).quadratic, self._on(*rest).quadratic, self._on(*rest, transports=False)

    def of(self, mean: MeanState) -> float:
        return self.cost(self.observe(mean))

    def gain(self, before: MeanState, after: MeanState) -> tuple[float, float]:
        """Return the fall in the root of the cost, in K, and its standard error."""
        old, new = map(self.observe, (before, after))

        def fall(cost: Cost) -> float:
            return cost(old) ** 0.5 - cost(new) ** 0.5

        return fall(self.cost), float(self._over_times(fall) if self.by_time else self._over_patches(fall))

    def standard_error(self, estimate: Callable[[Cost], Array]) -> Array:
        """Combine the scatter between patches of columns with any between the time means."""
        return np.hypot(self._over_patches(estimate), self._over_times(estimate) if self.by_time else 0.0)

    def _over_times(self, estimate: Callable[[Cost], Array | float]) -> Array:
        parts = np.arange(len(self.target.durations))
        costs = (self._on(parts != part) for part in parts)
        return jackknife(np.array([estimate(cost) for cost in costs]), self.target.durations)

    def _over_patches(self, estimate: Callable[[Cost], Array | float]) -> Array:
        costs = (self._on(where=self._patches != group) for group in range(_PATCH_GROUPS))
        return jackknife(np.array([estimate(cost) for cost in costs]), np.ones(_PATCH_GROUPS))


def _patch_groups(grid: OceanGrid, known: Array) -> Array:
    """Give each cell a group. Patches of columns are dealt out in a fixed, shuffled order."""
    side = round(smoothing_cells(grid)) + 1
    row, column = np.divmod(grid.column, grid.plane.shape[1])
    patch = np.unique((row // side) * grid.plane.shape[1] + column // side, return_inverse=True)[1]
    groups = np.zeros(patch.max() + 1, int)
    dealt = np.random.default_rng(0).permutation(np.unique(patch[known]))
    groups[dealt] = np.arange(len(dealt)) % _PATCH_GROUPS
    return groups[patch]
