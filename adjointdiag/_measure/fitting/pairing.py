"""Which level of one data set is which level of another. A wrong pair gives an error that looks real."""

import math
from itertools import pairwise
from typing import Any

import xarray as xr

from ..._grid.vertical import VerticalAxis, is_numbering
from ..._support.errors import InputError


def same_layers(one: VerticalAxis, other: VerticalAxis) -> bool:
    """If either has no labels, their numbers decide."""
    return one.count == other.count and all(map(_same, one.labels, other.labels))


def places(kappa: xr.Dataset, dimension: str, ocean: xr.Dataset, gm: bool) -> list[int | None]:
    """Where along κ each layer or interface of the data lies: by label if both have one, or by position."""
    count, wanted = ocean.vertical.count - gm, ocean.vertical.labels
    numbered = is_numbering(kappa[dimension])
    if numbered and gm != (dimension == "interface"):
        return [None for _ in range(count)]
    own = VerticalAxis.each_along(kappa, "layer" if numbered else dimension)
    if wanted and own and not gm:
        return _layers(own, ocean)
    if wanted and own and numbered:
        return _beside(own[0], wanted, kappa[dimension].values.tolist())
    if wanted and gm and (depths := VerticalAxis.each_along(kappa, dimension)):
        return _interfaces(depths, wanted)

    size, labelled = kappa.sizes[dimension], ocean.vertical if wanted else next(iter(own), None)
    numbers = [int(number) for number in kappa[dimension]] if numbered else list(range(1, size + 1))
    complete = sorted(numbers) == list(range(1, count + 1))
    if labelled and labelled.labels_are_indices:
        raise InputError(
            f"only {'the data have' if wanted else 'κ has'} levels that are numbered "
            f"{', '.join(f'{value:g}' for value in labelled.labels)}, so they cannot be paired safely. Keep "
            "all the levels and choose with --layer, or give both the same vertical coordinate."
        )
    if not complete and (labelled or not numbered or max(numbers) > count):
        raise InputError(
            f"κ has {size} levels along {dimension}, which cannot be paired with the {count} of "
            f"{ocean.name}. Give both the same levels, or their depths as a coordinate."
        )
    own_numbers = (ocean.vertical.number(k, "interface" if gm else "layer") for k in range(count))
    return [numbers.index(number) if number in numbers else None for number in own_numbers]


def _layers(own: list[VerticalAxis], ocean: xr.Dataset) -> list[int | None]:
    wanted = ocean.vertical.labels
    found = min(([_find(axis, label) for label in wanted] for axis in own), key=_missing)
    if 0 < (paired := len(found) - _missing(found)) < min(len(found), own[0].count):
        ocean.notes.warn(
            f"κ and the data have only {paired} of their depths in common, and only those are scored."
        )
    return found


def _beside(own: VerticalAxis, wanted: list[Any], numbers: list[int]) -> list[int | None]:
    """A result has the labels of the layers beside each of its interfaces, which have these numbers."""
    sides = [[_find(own, label) for label in pair] for pair in pairwise(wanted)]
    below = [max(a, b) if a is not None and b is not None and abs(a - b) == 1 else None for a, b in sides]
    return [numbers.index(number) if number in numbers else None for number in below]


def _interfaces(own: list[VerticalAxis], wanted: list[Any]) -> list[int | None]:
    """Pair interfaces by the interfaces' own depths."""
    if isinstance(own[0].labels[0], str) or isinstance(wanted[0], str):
        raise InputError("the interfaces of κ cannot be placed by text. Give depths, or drop the coordinate.")
    return min(([_between(axis, *sorted(pair)) for pair in pairwise(wanted)] for axis in own), key=_missing)


def _find(axis: VerticalAxis, label: Any) -> int | None:
    return next((k for k, own in enumerate(axis.labels) if _same(own, label)), None)


def _between(axis: VerticalAxis, low: float, high: float) -> int | None:
    return next((k for k, own in enumerate(axis.labels) if low < own < high), None)


def _missing(found: list[int | None]) -> int:
    return found.count(None)


def _same(one: Any, other: Any) -> bool:
    """Tell whether two labels are equal, in single or double precision."""
    if isinstance(one, str) or isinstance(other, str):
        return bool(one == other)
    return math.isclose(one, other, rel_tol=1e-5)
