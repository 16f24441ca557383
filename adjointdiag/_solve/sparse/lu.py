"""Multifrontal LU of an unsymmetric matrix whose unknowns stand in the columns of a grid.

A column of water holds dozens of unknowns, so every front is large and LAPACK does all the work. Pivots are
chosen within a front, which is not always enough: the caller should call `refine_until`.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .dissection import Dissection
from .machine import helper, kernel
from .subtrees import Subtrees

_MOST_REFINEMENTS = 6
_LEAF = 100  # unknowns; below this, Python's own time for each front outweighs the fill that is saved


class _Fronts(NamedTuple):
    """Front k eliminates the unknowns from ``first[k]``, and updates those at ``border[offset[k]:]``.

    Its matrix is [[A, B], [C, D]]. From ``starts[k]``, the ``values`` are A⁻¹, −A⁻¹B and −Cᵀ.
    """

    first: Array
    offset: Array
    border: Array
    starts: Array
    values: Array


class LU:
    def __init__(
        self,
        matrix: sp.csr_array,
        rows: Array,
        columns: Array,
        reserve: Callable[[float], None] = lambda size: None,
    ) -> None:
        """Unknown k stands in the grid's column ``[rows[k], columns[k]]``.

        ``reserve`` is told how many more bytes the elimination will take, before it starts.
        """
        self._matrix, self._refinements = matrix, 0
        self._scales, scaled = _equilibrated(matrix)
        pattern = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
        pattern = pattern + pattern.T
        tree = Dissection.of(pattern, rows, columns, 0, _LEAF)
        front = _fronts_of_unknowns(tree, pattern)
        self._order = np.argsort(front, kind="stable")
        self._place = np.argsort(self._order)
        sizes = np.bincount(front, minlength=len(tree.children))
        first, scaled = np.append(0, np.cumsum(sizes)), sp.csr_array(scaled[self._order][:, self._order])
        self._tree = Subtrees(tree.children, sizes * (sizes + 2.0 * np.diff(tree.offset)))
        borders = _borders(pattern[self._order], self._place, first, self._tree)
        edges = np.array([len(border) for border in borders])
        del pattern
        reserve(8.0 * (sizes @ (sizes + 2 * edges) + 3 * ((sizes + edges) ** 2).max()) + 12 * scaled.nnz)
        self._fronts = _eliminate(scaled, first, borders, self._tree)
        top = np.isin(front[self._order], self._tree.top)
        self._top, self._in_top = np.flatnonzero(top), np.where(top, np.cumsum(top) - 1, -1)

    def refine_until(self, accuracy: float, right: Array, part: slice) -> bool:
        """Make every solve refine its answer as often as this ``part`` of one needs.

        Return whether that works.
        """
        for self._refinements in range(_MOST_REFINEMENTS):
            x = self.solve(right)
            if np.linalg.norm(self._solve(right - self._matrix @ x)[part]) < accuracy * np.linalg.norm(
                x[part]
            ):
                return True
        return False

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Several right sides may stand side by side, and then cost much less each."""
        x, matrix = self._solve(right, transposed), self._matrix.T if transposed else self._matrix
        for _ in range(self._refinements):
            x += self._solve(right - matrix @ x, transposed)
        return x

    def _solve(self, right: Array, transposed: bool = False) -> Array:
        """Go up the tree and down again. On the way up, each thread sums its updates of the top apart."""
        before, after = (scale[self._order, None] for scale in self._scales[:: -1 if transposed else 1])
        x, tree = np.ascontiguousarray(right.reshape(len(right), -1)[self._order], float), self._tree

        def up(numbers: list[int], apart: int = len(self._top)) -> Array:
            top = np.zeros((apart, x.shape[1]))
            _up(np.array(numbers, int), *self._fronts, x, transposed, self._in_top, top)
            return top

        def down(numbers: list[int]) -> None:
            _down(np.array(numbers[::-1], int), *self._fronts, x, transposed)

        x *= before
        updates = sum(tree.each(up))
        x[self._top] += updates
        up(tree.top, 0)
        down(tree.top)
        tree.each(down)
        x *= after
        return x[self._place].reshape(right.shape)


@helper
def _blocks(k: int, first: Array, offset: Array, starts: Array, values: Array) -> tuple[Array, Array, Array]:
    own, edge, start = first[k + 1] - first[k], offset[k + 1] - offset[k], starts[k]
    sides = values[start + own * own : starts[k + 1]].reshape(2, own, edge)
    return values[start : start + own * own].reshape(own, own), sides[0], sides[1]


@helper
def _times(block: Array, x: Array, transposed: bool) -> Array:
    if x.shape[1] > 1:
        return np.dot(block.T, x) if transposed else np.dot(block, x)
    vector = x.reshape(len(x))
    return (np.dot(vector, block) if transposed else np.dot(block, vector)).reshape(-1, 1)


@kernel
def _up(
    numbers: Array, first: Array, offset: Array, border: Array, starts: Array, values: Array,
    x: Array, transposed: bool, in_top: Array, top: Array,
) -> None:  # fmt: skip
    for k in numbers:
        (inverse, right, below), own = _blocks(k, first, offset, starts, values), x[first[k] : first[k + 1]]
        if not transposed:
            _put(own, _times(inverse, own, transposed), 0.0)
        update = _times(right if transposed else below, own, True)
        for i, place in enumerate(border[offset[k] : offset[k + 1]]):
            row = top[in_top[place]] if len(top) and in_top[place] >= 0 else x[place]
            for j in range(len(row)):
                row[j] += update[i, j]


@kernel
def _down(
    numbers: Array, first: Array, offset: Array, border: Array, starts: Array, values: Array,
    x: Array, transposed: bool,
) -> None:  # fmt: skip
    for k in numbers:
        (inverse, right, below), own = _blocks(k, first, offset, starts, values), x[first[k] : first[k + 1]]
        known = np.empty((right.shape[1], x.shape[1]))
        for i, place in enumerate(border[offset[k] : offset[k + 1]]):
            for j in range(x.shape[1]):
                known[i, j] = x[place, j]
        _put(own, _times(below if transposed else right, known, False), 1.0)
        if transposed:
            _put(own, _times(inverse, own, transposed), 0.0)


@helper
def _put(old: Array, new: Array, kept: float) -> None:
    """A plain loop, since numba's assignment to a slice takes seconds to compile."""
    for i in range(old.shape[0]):
        for j in range(old.shape[1]):
            old[i, j] = kept * old[i, j] + new[i, j]


def _equilibrated(matrix: sp.csr_array) -> tuple[Array, sp.csr_array]:
    """Return Ruiz's scales, and the matrix with the largest entry of every row and column brought near 1."""
    scaled, scales = abs(matrix), np.ones((2, matrix.shape[0]))
    lines = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(scaled.indptr)), scaled.indices
    for _ in range(4):
        largest = np.zeros_like(scales)
        for most, line in zip(largest, lines, strict=True):
            np.maximum.at(most, line, scaled.data)
        for factor, line in zip(largest**-0.5, lines, strict=True):
            scaled.data *= factor[line]
        scales /= largest**0.5
    np.copysign(scaled.data, matrix.data, out=scaled.data)
    return scales, scaled


def _fronts_of_unknowns(tree: Dissection, pattern: sp.csr_array) -> Array:
    """An unknown with no diagonal, such as a pressure, waits for the last of its neighbours.

    Otherwise the front of a part whose outflow is still to come would be singular.
    """
    front = np.repeat(np.arange(len(tree.children)), np.diff(tree.first))[tree.place]
    late = np.flatnonzero(pattern.diagonal() == 0)
    unknown, neighbour = pattern[late].nonzero()
    np.maximum.at(front, late[unknown], front[neighbour])
    return front


def _borders(pattern: sp.csr_array, place: Array, first: Array, tree: Subtrees) -> list[Array]:
    """Return the later unknowns that each front updates. The pattern's rows are already in order."""
    borders: list[Array] = []
    for children, start, stop in zip(tree.below, first, first[1:], strict=False):
        linked = place[pattern.indices[pattern.indptr[start] : pattern.indptr[stop]]]
        reached = np.concatenate([linked, *(borders[child] for child in children)])
        borders.append(np.unique(reached[reached >= stop]))
    return borders


def _eliminate(matrix: sp.csr_array, first: Array, borders: list[Array], tree: Subtrees) -> _Fronts:
    """``matrix`` is in the order of elimination. Each front leaves its Schur complement for its parent."""
    by_columns, sizes, edges = matrix.tocsc(), np.diff(first), np.array([len(each) for each in borders])
    offset, starts = (np.append(0, np.cumsum(each)) for each in (edges, sizes * (sizes + 2 * edges)))
    fronts = _Fronts(first, offset, np.concatenate(borders), starts, np.zeros(starts[-1]))
    waiting: dict[int, Any] = {}

    def eliminate(numbers: list[int]) -> None:
        local = np.zeros(first[-1], int)  # the place of an unknown in the present front
        spare: list[Array] = []  # fresh memory costs more than the product that fills it
        for k in numbers:
            inverse, right, below = _blocks.py_func(k, first, offset, starts, fronts.values)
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
