"""Multifrontal LU of an unsymmetric matrix whose unknowns stand in the columns of a grid.

A column of water holds dozens of unknowns, so every front is large and LAPACK does all the work. Pivots are
chosen within a front, which is not always enough: the caller should call `refine_until`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .dissection import Dissection
from .machine import kernel
from .subtrees import Subtrees

_MOST_REFINEMENTS = 6
_LEAF = 200  # unknowns; below this, Python's own time for each front outweighs the fill that is saved


class _Front(NamedTuple):
    """The factors of [[A, B], [C, D]], where A joins the unknowns that it eliminates, and D those on its
    border.
    """

    own: slice
    border: Array
    inverse: Array
    """A⁻¹."""
    right: Array
    """A⁻¹B."""
    below: Array
    """C."""


_Step = Callable[[_Front, Array], None]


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
        self._row_scale, self._column_scale = _equilibration(matrix)
        scaled = sp.diags_array(self._row_scale) @ matrix @ sp.diags_array(self._column_scale)
        pattern = sp.csr_array(abs(scaled) + abs(scaled.T))
        tree = Dissection.of(pattern, rows, columns, 0, _LEAF)
        front = _fronts_of_unknowns(tree, pattern)
        self._order = np.argsort(front, kind="stable")
        self._place = np.argsort(self._order)
        sizes = np.bincount(front, minlength=len(tree.children))
        scaled, borders = sp.csr_array(scaled[self._order][:, self._order]), np.diff(tree.offset)
        del pattern
        reserve(8.0 * (sizes @ (sizes + 2 * borders) + 3 * ((sizes + borders) ** 2).max()) + 12 * scaled.nnz)
        self._tree = Subtrees(tree.children, sizes * (sizes + 2.0 * borders))
        self._fronts = _eliminate(scaled, sizes, self._tree)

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

    def solve(self, right: Array) -> Array:
        """Several right sides may stand side by side, and then cost much less each."""
        x = self._solve(right)
        for _ in range(self._refinements):
            x += self._solve(right - self._matrix @ x)
        return x

    def solve_transposed(self, right: Array) -> Array:
        x = self._solve_transposed(right)
        for _ in range(self._refinements):
            x += self._solve_transposed(right - self._matrix.T @ x)
        return x

    def _solve(self, right: Array) -> Array:
        def up(front: _Front, x: Array) -> None:
            x[front.own] = own = front.inverse.dot(x[front.own])
            x[front.border] -= front.below.dot(own)

        def down(front: _Front, x: Array) -> None:
            x[front.own] -= front.right.dot(x[front.border])

        return (self._column_scale * self._sweeps((self._row_scale * right.T).T, up, down).T).T

    def _solve_transposed(self, right: Array) -> Array:
        def up(front: _Front, x: Array) -> None:
            x[front.border] -= front.right.T.dot(x[front.own])

        def down(front: _Front, x: Array) -> None:
            x[front.own] = front.inverse.T.dot(x[front.own] - front.below.T.dot(x[front.border]))

        return (self._row_scale * self._sweeps((self._column_scale * right.T).T, up, down).T).T

    def _sweeps(self, right: Array, up: _Step, down: _Step) -> Array:
        """Go up the tree and down again. On the way up, each thread sums into an array of its own.

        The steps use ``dot``, which lets other threads run however small the result.
        """
        x, fronts, tree = right[self._order], self._fronts, self._tree

        def apart(numbers: list[int]) -> Array:
            values = np.zeros(x.shape)
            for k in numbers:
                values[fronts[k].own] += x[fronts[k].own]
                x[fronts[k].own] = 0
                up(fronts[k], values)
            return values

        def descend(numbers: list[int]) -> None:
            for k in reversed(numbers):
                down(fronts[k], x)

        for values in tree.each(apart):
            x += values
        for k in tree.top:
            up(fronts[k], x)
        descend(tree.top)
        tree.each(descend)
        return x[self._place]


def _equilibration(matrix: sp.csr_array) -> tuple[Array, Array]:
    """Ruiz's scales, which bring the largest entry of every row and column near 1, whatever its units."""
    size = abs(matrix)
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(4):
        by_row, by_column = (size.max(axis=axis).toarray().ravel() ** -0.5 for axis in (1, 0))
        size.data *= np.repeat(by_row, np.diff(size.indptr)) * by_column[size.indices]
        rows, columns = rows * by_row, columns * by_column
    return rows, columns


def _fronts_of_unknowns(tree: Dissection, pattern: sp.csr_array) -> Array:
    """An unknown with no diagonal, such as a pressure, waits for the last of its neighbours.

    Otherwise the front of a part whose outflow is still to come would be singular.
    """
    front = np.repeat(np.arange(len(tree.children)), np.diff(tree.first))[tree.place]
    late = np.flatnonzero(pattern.diagonal() == 0)
    unknown, neighbour = pattern[late].nonzero()
    np.maximum.at(front, late[unknown], front[neighbour])
    return front


def _eliminate(matrix: sp.csr_array, sizes: Array, tree: Subtrees) -> dict[int, _Front]:
    """``matrix`` is in the order of elimination. Each front leaves its Schur complement for its parent."""
    by_columns, stops = matrix.tocsc(), np.cumsum(sizes)
    fronts: dict[int, _Front] = {}
    waiting: dict[int, tuple[Array, Array]] = {}

    def eliminate(numbers: list[int]) -> None:
        for k in numbers:
            own, updates = (
                slice(stops[k] - sizes[k], stops[k]),
                [waiting.pop(child) for child in tree.below[k]],
            )
            rows, columns = matrix[own], by_columns[:, own]
            reached = np.unique(np.concatenate([rows.indices, columns.indices, *(at for at, _ in updates)]))
            border = reached[reached >= own.stop].astype(np.intp)

            unknowns, rest = (
                np.append(np.arange(own.start, own.stop), border),
                np.zeros((len(border), len(border))),
            )
            pivots, right = _dense(rows, unknowns[: sizes[k]]), _dense(rows, border)
            below = _dense(columns, border).T.copy()
            while updates:
                at, update = updates.pop()
                _add(update, np.searchsorted(unknowns, at), pivots, below, right, rest)
            inverse = np.linalg.inv(pivots)
            right = inverse.dot(right)
            rest -= below.dot(right)
            fronts[k], waiting[k] = _Front(own, border, inverse, right, below), (border, rest)

    tree.each(eliminate)
    eliminate(tree.top)
    return fronts


def _dense(lines: sp.csr_array | sp.csc_array, wanted: Array) -> Array:
    """Return the entries of some rows, or of some columns, at these ascending places along them.

    There must be no other entries between the first place and the last.
    """
    block = np.zeros((len(lines.indptr) - 1, len(wanted)))
    if block.size:
        kept = (lines.indices >= wanted[0]) & (lines.indices <= wanted[-1])
        line = np.repeat(np.arange(len(block)), np.diff(lines.indptr))
        block[line[kept], np.searchsorted(wanted, lines.indices[kept])] = lines.data[kept]
    return block


@kernel
def _add(update: Array, places: Array, pivots: Array, below: Array, right: Array, rest: Array) -> None:
    """Add a child's update at these ascending places of its parent."""
    count = len(pivots)
    split = np.searchsorted(places, count)
    for j in range(len(places)):
        if j < split:
            left, beyond = pivots[places[j]], right[places[j]]
        else:
            left, beyond = below[places[j] - count], rest[places[j] - count]
        for i in range(split):
            left[places[i]] += update[j, i]
        for i in range(split, len(places)):
            beyond[places[i] - count] += update[j, i]
