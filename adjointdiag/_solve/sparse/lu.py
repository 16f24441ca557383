"""Multifrontal LU of an unsymmetric matrix whose unknowns stand in the columns of a grid.

A column of water holds dozens of unknowns, so every front is large and LAPACK does all the work. Pivots are
chosen within a front, which is not always enough: the caller should call `refine_until`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from ..._support.types import Array
from .dissection import Dissection
from .machine import kernel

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
        reserve(8.0 * (sizes @ (sizes + 2 * borders) + 2 * ((sizes + borders) ** 2).max()) + 12 * scaled.nnz)
        self._fronts = _eliminate(scaled, sizes, tree.children)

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
        x: Array = (self._row_scale * right.T).T[self._order]
        for front in self._fronts:
            x[front.own] = front.inverse @ x[front.own]
            x[front.border] -= front.below @ x[front.own]
        for front in reversed(self._fronts):
            x[front.own] -= front.right @ x[front.border]
        return (self._column_scale * x[self._place].T).T

    def _solve_transposed(self, right: Array) -> Array:
        x: Array = (self._column_scale * right.T).T[self._order]
        for front in self._fronts:
            x[front.border] -= front.right.T @ x[front.own]
        for front in reversed(self._fronts):
            x[front.own] = front.inverse.T @ (x[front.own] - front.below.T @ x[front.border])
        return (self._row_scale * x[self._place].T).T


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


def _eliminate(matrix: sp.csr_array, sizes: Array, children: Array) -> list[_Front]:
    """``matrix`` is in the order of elimination. Each front leaves its Schur complement for its parent."""
    by_columns = matrix.tocsc()
    fronts: list[_Front] = []
    waiting: list[tuple[Array, Array]] = []
    for stop, count, waited_for in zip(np.cumsum(sizes), sizes, children, strict=True):
        own, updates = slice(stop - count, stop), [waiting.pop() for _ in range(waited_for)]
        rows, columns = matrix[own], by_columns[:, own]
        reached = np.unique(np.concatenate([rows.indices, columns.indices, *(at for at, _ in updates)]))
        border = reached[reached >= stop].astype(np.intp)

        pivots, right = rows[:, own].toarray(order="F"), rows[:, border].toarray(order="F")
        below, rest = columns[border].toarray(order="F"), np.zeros((len(border), len(border)), order="F")
        unknowns = np.append(np.arange(own.start, stop), border)
        for at, update in updates:
            _add(update.T, np.searchsorted(unknowns, at), pivots.T, right.T, below.T, rest.T)

        if count:
            inverse = _inverse(pivots)
            if len(border):
                right = blas.dgemm(1.0, inverse, right)
                rest = blas.dgemm(-1.0, below, right, 1.0, rest, overwrite_c=True)
            fronts.append(_Front(own, border, inverse, right, below))
        waiting.append((border, rest))
    return fronts


def _inverse(block: Array) -> Array:
    factors, pivots, singular = lapack.dgetrf(block, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("a front is singular")
    return lapack.dgetri(factors, pivots, lwork=64 * len(block), overwrite_lu=True)[0]


@kernel
def _add(update: Array, places: Array, pivots: Array, right: Array, below: Array, rest: Array) -> None:
    """Add a child's update at these ascending places of its parent. Every block comes transposed."""
    count = len(pivots)
    split = np.searchsorted(places, count)
    for j in range(len(places)):
        if j < split:
            upper, lower = pivots[places[j]], below[places[j]]
        else:
            upper, lower = right[places[j] - count], rest[places[j] - count]
        for i in range(split):
            upper[places[i]] += update[j, i]
        for i in range(split, len(places)):
            lower[places[i] - count] += update[j, i]
