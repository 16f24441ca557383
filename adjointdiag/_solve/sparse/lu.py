"""Multifrontal LU of an unsymmetric matrix whose unknowns stand in the columns of a grid.

A column of water holds dozens of unknowns, so every front is large and LAPACK does all the work. Pivots are
chosen within a front, which is not always enough: the caller should call `refine_until`.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .dissection import Dissection
from .elimination import blocks, borders_of, eliminated
from .machine import helper, kernel
from .subtrees import Subtrees

_MOST_REFINEMENTS = 6
_LEAF = 100  # unknowns; below this, Python's own time for each front outweighs the fill that is saved


class LU:
    def __init__(
        self,
        matrix: sp.csr_array,
        rows: Array,
        columns: Array,
        reserve: Callable[[float], None] = lambda size: None,
    ) -> None:
        """Factor a matrix whose unknown k stands in the grid's column ``[rows[k], columns[k]]``.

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
        borders = borders_of(pattern[self._order], self._place, first, self._tree)
        edges = np.array([len(border) for border in borders])
        del pattern
        reserve(8.0 * (sizes @ (sizes + 2 * edges) + 3 * ((sizes + edges) ** 2).max()) + 12 * scaled.nnz)
        self._fronts = eliminated(scaled, first, borders, self._tree)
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
        """Solve for a right side, or for several side by side, which then cost much less each."""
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
        (inverse, right, below), own = blocks(k, first, offset, starts, values), x[first[k] : first[k + 1]]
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
        (inverse, right, below), own = blocks(k, first, offset, starts, values), x[first[k] : first[k + 1]]
        known = np.empty((right.shape[1], x.shape[1]))
        for i, place in enumerate(border[offset[k] : offset[k + 1]]):
            for j in range(x.shape[1]):
                known[i, j] = x[place, j]
        _put(own, _times(below if transposed else right, known, False), 1.0)
        if transposed:
            _put(own, _times(inverse, own, transposed), 0.0)


@helper
def _put(old: Array, new: Array, kept: float) -> None:
    """Copy in a plain loop, since numba's assignment to a slice takes seconds to compile."""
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
    """Assign the fronts. An unknown with no diagonal, such as a pressure, waits for its neighbours.

    Otherwise the front of a part whose outflow is still to come would be singular.
    """
    front = np.repeat(np.arange(len(tree.children)), np.diff(tree.first))[tree.place]
    late = np.flatnonzero(pattern.diagonal() == 0)
    unknown, neighbour = pattern[late].nonzero()
    np.maximum.at(front, late[unknown], front[neighbour])
    return front
