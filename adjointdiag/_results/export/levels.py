"""A result's κ as a stack of complete maps, and the ways from its levels to a model's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ..._grid.geometry import filled
from ..._grid.vertical import VerticalAxis, level_thickness
from ..._support.errors import InputError
from ..._support.types import Array

_STIFFNESS = 0.03  # on the curvature of a profile, beside the misfit of its means


@dataclass(frozen=True)
class Stack:
    values: Array
    """(level, y, x), with the nearest value carried over land."""
    wet: Array
    numbers: Array
    """The number of each level in the input, from 1."""
    depths: Array | None
    """Metres."""
    misses: dict[int, float] = field(default_factory=dict)
    """For each interface, how far the mean of the levels beside it is from its κ: relative, in rms."""
    is_mean: bool = False
    """Whether its one map stands for the whole column."""

    @classmethod
    def of(cls, result: xr.Dataset, *, as_map: bool = False) -> Stack:
        """Stack the levels that have a κ. GM's interfaces become the levels beside them, or their mean."""
        kappa = result["kappa"]
        dimension = str(kappa.dims[0])
        kappa = kappa.isel({dimension: kappa.notnull().any(kappa.dims[1:]).values}).sortby(dimension)
        if not kappa.sizes[dimension]:
            raise InputError("this result has no κ on any level, so there is nothing to export.")
        wet = np.isfinite(kappa.values)
        values = np.array([*map(filled, np.maximum(kappa.values, 0.0), wet)])
        stack = cls(values, wet, kappa[dimension].values.astype(int), None)
        if dimension == "interface" and as_map:
            return stack._mean_over_interfaces(VerticalAxis.of_result(result).nominal_depths)
        if dimension == "interface":
            stack = stack._beside_interfaces()
        return replace(stack, depths=VerticalAxis.of_result(result.sel(layer=stack.numbers)).nominal_depths)

    def _mean_over_interfaces(self, depths: Array | None) -> Stack:
        """Weigh each interface by the water between its levels' centres, and the outer ones by all beyond."""
        heights = np.ones(len(self.values))
        if depths is not None and len(depths) > self.numbers[-1]:
            order = np.argsort(depths)
            edges = np.r_[0.0, depths[order][1:-1], level_thickness(depths[order]).sum()]
            heights = np.diff(edges)[:: 1 if order[0] == 0 else -1][self.numbers - 1]
        wet = self.wet.any(axis=0)
        mean = np.average(self.values, axis=0, weights=heights[:, None, None] * (self.wet | ~wet))
        return Stack(mean[None], wet[None], self.numbers[:1], None, is_mean=True)

    def _beside_interfaces(self) -> Stack:
        """Undo the mean of two levels that a model takes on an interface, as far as that is smooth."""
        between = self.at(self.numbers, np.arange(self.numbers[0], self.numbers[-1] + 1))
        count = len(between.values) + 1
        mean, bend = (np.eye(count)[1:] + np.eye(count)[:-1]) / 2, np.diff(np.eye(count), 2, axis=0)
        undo = np.linalg.pinv(np.vstack([mean, _STIFFNESS**0.5 * bend]))[:, : count - 1]
        wet = np.pad(between.wet, [(1, 1), (0, 0), (0, 0)])
        values = np.maximum(np.tensordot(undo, between.values, 1), 0.0)
        on_interfaces = np.tensordot(mean, values, 1)[self.numbers - self.numbers[0]]
        miss, size = np.sqrt(
            np.sum(self.wet * np.square([on_interfaces - self.values, self.values]), axis=(2, 3))
        )
        misses = dict(zip(self.numbers.tolist(), miss / np.maximum(size, 1e-300), strict=True))
        return Stack(values, wet[1:] | wet[:-1], self.numbers[0] + np.arange(count), None, misses)

    def at(self, ours: Array, theirs: Array) -> Stack:
        """Interpolate linearly, and hold κ beyond our levels. The arrays place both sets in one measure."""
        order = np.argsort(ours)
        weights = np.array([np.interp(theirs, ours[order], unit[order]) for unit in np.eye(len(ours))]).T
        values, wet = np.tensordot(weights, self.values, 1), self.wet[weights.argmax(axis=1)]
        return Stack(values, wet, np.arange(len(theirs)) + 1, None)
