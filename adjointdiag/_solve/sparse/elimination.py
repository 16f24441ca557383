"""The fronts of `lu`, and how each is eliminated."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .machine import helper, kernel
from .subtrees import Subtrees


class Fronts(NamedTuple):
    """Front k eliminates the unknowns from ``first[k]``, and updates those at ``border[offset[k]:]``.

    Its matrix is [[A, B], [C, D]]. From ``starts[k]``, the ``values`` are A⁻¹, −A⁻¹B and −Cᵀ.
    """

    first: Array
    offset: Array
    border: Array
    starts: Array
    values: Array


@helper
def blocks(k: int, first: Array, offset: Array, starts: Array, values: Array) -> tuple[Array, Array, Array]:
    own, edge, start = first[k + 1] - first[k], offset[k + 1] - offset[k], starts[k]
    sides = values[start + own * own : starts[k + 1]].reshape(2, own, edge)
    return values[start : start + own * own].reshape(own, own), sides[0], sides[1]


def borders_of(pattern: sp.csr_array, place: Array, first: Array, tree: Subtrees) -> list[Array]:
    """Return the later unknowns that each front updates. The pattern's rows are already in order."""
    borders: list[Array] = []
    for children, start, stop in zip(tree.below, first, first[1:], strict=False):
        linked = place[pattern.indices[pattern.indptr[start] : pattern.indptr[stop]]]
        reached = np.concatenate([linked, *(borders[child] for child in children)])
        borders.append(np.unique(reached[reached >= stop]))
    return borders


def eliminated(matrix: sp.csr_array, first: Array, borders: list[Array], tree: Subtrees) -> Fronts:
    """Eliminate the ordered ``matrix``. Each front leaves its Schur complement for its parent."""
    by_columns, sizes, edges = matrix.tocsc(), np.diff(first), np.array([len(each) for each in borders])
    offset, starts = (np.append(0, np.cumsum(each)) for each in (edges, sizes * (sizes + 2 * edges)))
    fronts = Fronts(first, offset, np.concatenate(borders), starts, np.zeros(starts[-1]))
    waiting: dict[int, Any] = {}

    def eliminate(numbers: list[int]) -> None:
        local = np.zeros(first[-1], int)  # the place of an unknown in the present front
        spare: list[Array] = []  # fresh memory costs more than the product that fills it
        for k in numbers:
            inverse, right, below = blocks.py_func(k, first, offset, starts, fronts.values)
            local[borders[k]] = sizes[k] + np.arange(edges[k])
            local[first[k] : first[k + 1]] = np.arange(sizes[k])
            for lines, pivots, side in ((matrix, inverse, right), (by_columns, np.empty((0, 0)), below)):
                _scatter(lines.indptr, lines.indices, lines.data, first[k], local, pivots, side)
            for child in tree.below[k]:
                _add_edges(waiting[child], local[borders[child]], inverse, below, right)
            inverse[:] = np.linalg.inv(inverse)
            right[:] = (-inverse).dot(right)
            waiting[k] = np.dot(below.T, right, out=_square(edges[k], spare))
            np.negative(below, out=below)
            for child in tree.below[k]:
                _add_rest(waiting[child], local[borders[child]] - sizes[k], waiting[k])
                spare.append(waiting.pop(child).base)

    tree.each(eliminate)
    eliminate(tree.top)
    return fronts


def _square(size: int, spare: list[Array]) -> Array:
    """Return a matrix in the smallest of the ``spare`` arrays that holds it, or in place of the largest."""
    spare.sort(key=len)
    found = spare.pop(min(bisect_left(spare, size**2, key=len), len(spare) - 1)) if spare else np.empty(0)
    return (found if len(found) >= size**2 else np.empty(size**2))[: size**2].reshape(size, size)


@kernel
def _scatter(
    indptr: Array, indices: Array, data: Array, first: int, local: Array, pivots: Array, side: Array
) -> None:
    """Copy a front's own rows into A and B; or, if ``pivots`` is empty, its own columns into Cᵀ."""
    for i in range(len(side)):
        for entry in range(indptr[first + i], indptr[first + i + 1]):
            if indices[entry] >= first + len(side):
                side[i, local[indices[entry]] - len(side)] = data[entry]
            elif indices[entry] >= first and len(pivots):
                pivots[i, local[indices[entry]]] = data[entry]


@kernel
def _add_edges(update: Array, places: Array, pivots: Array, below: Array, right: Array) -> None:
    """Add a child's update to its parent's A, B and Cᵀ, at these ascending places."""
    count = len(pivots)
    split = np.searchsorted(places, count)
    for j in range(len(places)):
        row = pivots[places[j]] if j < split else below[:, places[j] - count]
        for i in range(split):
            row[places[i]] += update[j, i]
        for i in range(split, len(places) if j < split else split):
            right[places[j], places[i] - count] += update[j, i]


@kernel
def _add_rest(update: Array, places: Array, rest: Array) -> None:
    """Add the remainder, whose places are not negative, to its Schur complement."""
    split = np.searchsorted(places, 0)
    for j in range(split, len(places)):
        row = rest[places[j]]
        for i in range(split, len(places)):
            row[places[i]] += update[j, i]
