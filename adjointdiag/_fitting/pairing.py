"""Which level of one data set is which level of another. A wrong pair gives an error that looks real."""

import math
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from .._fluxes.base import NUMBERINGS
from .._reading import Source, only_counts, si_factor
from .._support.errors import InputError, InputWarning


@dataclass(frozen=True)
class Labels:
    """A vertical coordinate that does more than count the levels."""

    values: list[Any]
    """Text, or sizes in SI: depths and heights are alike."""
    indices: bool = False
    """Whether they number levels of some larger set, which may count from 0 or from 1."""

    @classmethod
    def of(cls, name: object, coordinate: xr.Variable) -> "Labels | None":
        values, units = np.atleast_1d(coordinate.values), coordinate.attrs.get("units")
        if only_counts(values) or is_numbering(coordinate):
            return None
        if values.dtype.kind not in "iuf":
            return cls(list(values.astype(str)))
        indices = values.dtype.kind != "f" and units in (None, "", "1") and "depth" not in str(name).lower()
        return cls(list(abs(values) * si_factor(coordinate)), indices)

    def find(self, value: Any) -> int | None:
        return next((k for k, own in enumerate(self.values) if _same(own, value)), None)

    def between(self, one: Any, other: Any) -> int | None:
        low, high = sorted([one, other])
        return next((k for k, own in enumerate(self.values) if low < own < high), None)


def is_numbering(coordinate: xr.Variable | xr.DataArray) -> bool:
    """Whether it is a result's own ``layer`` or ``interface``."""
    return coordinate.attrs.get("long_name") in NUMBERINGS.values()


def layer_labels(source: Source) -> Labels | None:
    own = source.layer_coordinates(range(source.layer_count))
    return next((Labels.of(name, values) for name, values in own.items() if name != "layer"), None)


def same_layers(one: Source, other: Source) -> bool:
    ours, theirs = layer_labels(one), layer_labels(other)
    if one.layer_count != other.layer_count or ours is None or theirs is None:
        return one.layer_count == other.layer_count
    return all(map(_same, ours.values, theirs.values))


def places(kappa: xr.Dataset, dimension: str, source: Source, gm: bool) -> list[int | None]:
    """Where along κ each layer or interface of the data lies: by label if both have one, or by position."""
    count, size, wanted = source.layer_count - gm, kappa.sizes[dimension], layer_labels(source)
    numbered = is_numbering(kappa[dimension])
    if numbered and gm != (dimension == "interface"):
        return [None] * count
    own = _labels_along(kappa, "layer" if numbered else dimension)
    if wanted and own:
        if not gm:
            return _layers(own, wanted)
        return (
            _beside(own[0], wanted, kappa[dimension].values.tolist())
            if numbered
            else _interfaces(own, wanted)
        )
    if wanted and gm and (depths := _labels_along(kappa, dimension)):
        return _interfaces(depths, wanted)

    labelled = wanted or next(iter(own), None)
    numbers = [int(number) for number in kappa[dimension]] if numbered else list(range(1, size + 1))
    complete = sorted(numbers) == list(range(1, count + 1))
    if labelled and labelled.indices:
        raise InputError(
            f"only {'the data have' if wanted else 'κ has'} levels that are numbered "
            f"{', '.join(f'{value:g}' for value in labelled.values)}, so they cannot be paired safely. Keep "
            "all the levels and choose with --layer, or give both the same vertical coordinate."
        )
    if not complete and (labelled or not numbered or max(numbers) > count):
        raise InputError(
            f"κ has {size} levels along {dimension}, which cannot be paired with the {count} of "
            f"{source.name}. Give both the same levels, or their depths as a coordinate."
        )
    return [numbers.index(number) if number in numbers else None for number in range(1, count + 1)]


def _labels_along(kappa: xr.Dataset, dimension: str) -> list[Labels]:
    along = [(name, values.variable) for name, values in kappa.coords.items() if values.dims == (dimension,)]
    return [labels for name, values in along if (labels := Labels.of(name, values))]


def _layers(own: list[Labels], wanted: Labels) -> list[int | None]:
    found = min(([labels.find(value) for value in wanted.values] for labels in own), key=_missing)
    if 0 < (paired := len(found) - _missing(found)) < min(len(found), len(own[0].values)):
        message = f"κ and the data have only {paired} of their depths in common, and only those are scored."
        warnings.warn(message, InputWarning, stacklevel=4)
    return found


def _beside(own: Labels, wanted: Labels, numbers: list[int]) -> list[int | None]:
    """A result has the labels of the layers beside each of its interfaces, which have these numbers."""
    sides = [[own.find(value) for value in pair] for pair in pairwise(wanted.values)]
    below = [max(a, b) if a is not None and b is not None and abs(a - b) == 1 else None for a, b in sides]
    return [numbers.index(number) if number in numbers else None for number in below]


def _interfaces(own: list[Labels], wanted: Labels) -> list[int | None]:
    """By the interfaces' own depths."""
    if isinstance(own[0].values[0], str) or isinstance(wanted.values[0], str):
        raise InputError("the interfaces of κ cannot be placed by text. Give depths, or drop the coordinate.")
    return min(([labels.between(*pair) for pair in pairwise(wanted.values)] for labels in own), key=_missing)


def _missing(found: list[int | None]) -> int:
    return found.count(None)


def _same(one: Any, other: Any) -> bool:
    """In single or double precision."""
    if isinstance(one, str) or isinstance(other, str):
        return bool(one == other)
    return math.isclose(one, other, rel_tol=1e-5)
