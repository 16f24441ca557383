"""Nested dissection by coordinates: the order of elimination, and the shape of every front."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .machine import LANES, Pointer, helper, kernel, pointer, shifted

_LEAF = 32  # unknowns; smaller leaves save fill, but handling them then costs more than it saves
_MANY = 1000  # unknowns, from which a part is worth trying along the rows and columns too


class Dissection(NamedTuple):
    """A tree of fronts, children first. It serves any matrix whose pattern lies within the one analysed.

    Front f eliminates the unknowns ``order[first[f]:first[f + 1]]``, of which the first ``positives[f]``
    have a positive pivot, and updates those at the places ``border[offset[f]:offset[f + 1]]`` of ``order``.
    Its Schur complement waits for its parent at ``waiting[f]``, in a workspace of size ``waiting[-1]``.
    """

    order: Array
    place: Array
    first: Array
    positives: Array
    children: Array
    offset: Array
    border: Array
    waiting: Array

    @classmethod
    def of(
        cls, pattern: sp.csr_array, rows: Array, columns: Array, positives: int, leaf: int = _LEAF
    ) -> "Dissection":
        """Analyse a symmetric pattern whose unknowns sit at the grid nodes ``[rows, columns]``.

        The first ``positives`` have a positive pivot. One with a negative row has no place on the grid, and
        is eliminated last. The pattern may be the sum of several square ones, which lie one below another.
        A part of ``leaf`` unknowns or fewer is not cut.
        """
        count, links = len(rows), indexing(pattern)
        # Most cuts run along a diagonal, where the nodes of a separator are √2 farther apart.
        axes = np.stack([columns + rows, columns - rows + rows.max(), columns, rows], axis=1, dtype=np.int32)
        axes, lines = np.maximum(axes, 0), np.zeros(2 * (axes.max() + 3), np.int32)
        order = np.argsort(rows < 0, kind="stable").astype(np.int32)
        tree, placed = np.empty((2 * count + 2, 3), np.int32), int(np.count_nonzero(rows >= 0))
        sides = np.where(rows < 0, -1, 0).astype(np.int32)
        work = np.empty(4 * count + 9, np.int32)
        fronts = _dissect(*links, axes, axes.copy(), placed, leaf, order, tree, sides, lines, work)

        starts, parents, depths = tree[:fronts][::-1].T
        first, parents = np.append(starts, count).astype(np.int64), fronts - 1 - parents
        front = np.repeat(np.arange(fronts, dtype=np.int32), np.diff(first))
        place = np.empty_like(order)
        place[order] = np.arange(count)
        ends, border = np.zeros(fronts, np.int64), np.empty(0, np.int32)
        _borders(*links, order, place, front, parents, np.full(fronts, -1, np.int32), ends, border)
        offset, border = np.append(0, np.cumsum(ends)), np.empty(ends.sum(), np.int32)
        _borders(*links, order, place, front, parents, np.full(fronts, -1, np.int32), offset.copy(), border)
        children = np.bincount(parents[:-1], minlength=fronts)
        sizes = padded(ends) * (padded(ends) + LANES)
        waiting = _waiting(sizes.tolist(), children.tolist(), (depths % 2).tolist())
        signs = np.bincount(front[order < positives], minlength=fronts)
        return cls(order, place, first, signs, children, offset, border, waiting)

    def of_only(self, kept: Array) -> "Dissection":
        """Return the same tree for the flagged unknowns alone. The place of any other is −1."""
        if kept.all():
            return self
        ordered = kept[self.order]
        before = np.append(0, np.cumsum(ordered)).astype(np.int32)
        place, first = np.where(kept, before[self.place], np.int32(-1)), before[self.first].astype(np.int64)
        staying = np.flatnonzero(ordered.take(self.border))
        return self._replace(
            order=self.order[ordered],
            place=place,
            first=first,
            positives=before[self.first[:-1] + self.positives] - first[:-1],
            offset=np.searchsorted(staying, self.offset),
            border=before.take(self.border.take(staying)),
        )


def saddle_pattern(
    upper: sp.csr_array, coupling: sp.csr_array, transposed: sp.csr_array, lower: sp.csr_array
) -> sp.csr_array:
    """Return the pattern of [[R, Bᵀ], [B, C]], with its left columns above its right ones."""
    blocks, count = (upper, coupling, transposed, lower), upper.shape[0]
    indices = np.concatenate([block.indices for block in blocks], dtype=np.int32)
    indices[upper.nnz + coupling.nnz :] += count
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]), dtype=np.int32)
    size = count + lower.shape[0]
    return sp.csr_array((np.ones(len(indices), bool), indices, indptr), shape=(2 * size, size))


def indexing(matrix: sp.csr_array) -> tuple[Array, Array]:
    """Return indices of one type whatever SciPy chose, so that each kernel is compiled once."""
    return np.ascontiguousarray(matrix.indptr, np.int32), np.ascontiguousarray(matrix.indices, np.int32)


def padded(counts: Array) -> Array:
    return -(-counts // LANES) * LANES


def _waiting(sizes: Sequence[int], children: Sequence[int], sides: Sequence[int]) -> Array:
    """Place the fronts in two stacks at the ends of one workspace, so a parent is beside its children."""
    tops: tuple[list[int], list[int]] = [0], [0]
    places, most = [], 0
    for size, count, side in zip(sizes, children, sides, strict=True):
        own, other = tops[side], tops[1 - side]
        places.append(-own[-1] - size if side else own[-1])
        own.append(own[-1] + size)
        most = max(most, own[-1] + other[-1])
        del other[len(other) - count :]
    return np.append(np.array(places, np.int64) + most * np.array(sides), most)


@helper
def _best_cut(part: Pointer, count: int, axes: Pointer, reach: Pointer, lines: Pointer) -> tuple[int, int]:
    """Find the axis and the line with the fewest unknowns astride it for its balance; or −1.

    So cuts follow straits and take in land. ``lines`` holds zeros, and is left so.
    """
    best, axis, cut = 1e300, -1, 0
    for trial in range(2 if count < _MANY else 4):
        least, most, farthest = 1 << 40, 0, 0
        for k in range(count):
            here, there = axes[4 * part[k] + trial] + 0, reach[4 * part[k] + trial] + 0
            lines[2 * here] += 1
            lines[2 * here + 1] += 1
            lines[2 * there + 1] -= 1
            least, most = here if here < least else least, here if here > most else most
            farthest = there if there > farthest else farthest
        behind, astride = 0.0, 0.0
        for line in range(least, farthest + 1):
            behind, astride = behind + lines[2 * line], astride + lines[2 * line + 1]
            lines[2 * line], lines[2 * line + 1] = 0, 0
            cost = (astride + 1) / ((behind - astride + 0.01) * (count - behind))
            if line < most and cost < best:
                best, axis, cut = cost, trial, line
    return axis, cut


@kernel
def _dissect(
    indptr: Array, indices: Array, axes: Array, reaches: Array, placed: int, leaf: int,
    order: Array, tree: Array, sides: Array, lines: Array, work: Array,
) -> int:  # fmt: skip
    """Split the unknowns again and again, setting aside those that touch the other part.

    Each front gets a row of ``tree``, parents first: where it starts in ``order``, its parent and its depth.
    The unknowns of a front keep the order that they had.
    """
    n, start, link, xy, reach = len(order), pointer(indptr), pointer(indices), pointer(axes), pointer(reaches)
    unknown, row, beyond, scratch = pointer(order), pointer(tree), pointer(sides), pointer(work)
    for r in range(len(indptr) - 1):
        u = r % n
        for entry in range(start[r], start[r + 1]):
            for axis in range(4):
                there, known = xy[4 * link[entry] + axis], reach[4 * u + axis]
                reach[4 * u + axis] = there if there > known else known

    row[0], row[1], row[2] = placed, -1, 0
    scratch[n], scratch[n + 1], scratch[n + 2] = 0, placed, 0  # a stack of parts, above room for one's copy
    top, fronts = n + 3, 1
    while top > n:
        top -= 3
        low, high, parent = scratch[top] + 0, scratch[top + 1] + 0, scratch[top + 2]
        axis, cut = -1, 0
        if high - low > leaf:
            axis, cut = _best_cut(shifted(unknown, low), high - low, xy, reach, pointer(lines))
        near, end = low, low
        if axis >= 0:
            far, between = 0, 0
            for k in range(low, high):
                if xy[4 * unknown[k] + axis] > cut:
                    beyond[unknown[k]], scratch[far] = fronts, unknown[k]
                    far += 1
            for k in range(low, high):
                u = unknown[k] + 0
                touches = False
                if xy[4 * u + axis] <= cut:
                    if reach[4 * u + axis] > cut:
                        for r in range(u, len(indptr) - 1, n):
                            for entry in range(start[r], start[r + 1]):
                                touches |= beyond[link[entry]] == fronts
                    if touches:
                        scratch[far + between] = u
                        between += 1
                    else:
                        unknown[near] = u
                        near += 1
            for k in range(far + between):
                unknown[near + k] = scratch[k]
            end = near + far
            if near > low:
                scratch[top], scratch[top + 1], scratch[top + 2] = low, near, fronts
                top += 3
            scratch[top], scratch[top + 1], scratch[top + 2] = near, end, fronts
            top += 3
        row[3 * fronts], row[3 * fronts + 1], row[3 * fronts + 2] = end, parent, row[3 * parent + 2] + 1
        fronts += 1
    return fronts


@kernel
def _borders(
    indptr: Array, indices: Array, order: Array, places: Array, fronts: Array, parents: Array,
    seen: Array, ends: Array, border: Array,
) -> None:  # fmt: skip
    """List the borders. An unknown borders every front from an earlier neighbour's up to its own.

    With no room in ``border`` they are only counted.
    """
    start, link, place, front = pointer(indptr), pointer(indices), pointer(places), pointer(fronts)
    unknown, parent, latest, end = pointer(order), pointer(parents), pointer(seen), pointer(ends)
    found, room = pointer(border), len(border) > 0
    for k in range(len(order)):
        for r in range(unknown[k], len(indptr) - 1, len(order)):
            for entry in range(start[r], start[r + 1]):
                f = front[place[link[entry]]]
                while f < front[k] and latest[f] != k:
                    if room:
                        found[end[f]] = k
                    latest[f] = k
                    end[f] += 1
                    f = parent[f]
