"""Nested dissection by coordinates: the order of elimination, and the shape of every front."""

from typing import NamedTuple

import numba
import numpy as np
import scipy.sparse as sp

from .._types import Array

_LEAF = 24  # unknowns; smaller leaves save fill, but the calls to BLAS then cost more than they do


class Dissection(NamedTuple):
    """A tree of fronts, children first. It serves any matrix whose pattern lies within the one analysed.

    Front f eliminates the unknowns ``order[first[f]:first[f + 1]]``, of which the first ``positives[f]``
    have a positive pivot, and updates those at the places ``border[offset[f]:offset[f + 1]]`` of ``order``.
    """

    order: Array
    place: Array
    first: Array
    positives: Array
    children: Array
    offset: Array
    border: Array

    @classmethod
    def of(cls, pattern: sp.csr_array, rows: Array, columns: Array, positive: Array) -> "Dissection":
        """Analyse a symmetric pattern whose unknowns sit at the grid nodes ``[rows, columns]``.

        An unknown with a negative row has no place on the grid, and is eliminated last.
        """
        indptr, indices = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32, copy=False)
        # Cuts run along the diagonals, where the nodes of a separator are √2 farther apart.
        coordinates = np.stack([columns + rows, columns - rows]).astype(np.int32)
        order, first, children = _dissect(indptr, indices, coordinates, rows < 0)
        front = np.repeat(np.arange(len(children)), np.diff(first))
        order = order[np.argsort(2 * front + ~positive[order], kind="stable")]
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        positives = np.bincount(front[positive[order]], minlength=len(children))
        offset, border = _borders(indptr, indices, order, place, first, children)
        return cls(order, place, first, positives, children, offset, border)


@numba.njit(cache=True)
def _dissect(indptr: Array, indices: Array, coordinates: Array, last: Array) -> tuple[Array, Array, Array]:
    """Halve the unknowns again and again, setting aside those that touch the other half."""
    order = np.concatenate((np.flatnonzero(~last), np.flatnonzero(last)))
    n, placed = len(order), len(order) - last.sum()
    reach = coordinates.copy()  # the greatest coordinate among each unknown's neighbours
    for u in order[:placed]:
        for v in indices[indptr[u] : indptr[u + 1]]:
            if not last[v]:
                reach[0, u] = max(reach[0, u], coordinates[0, v])
                reach[1, u] = max(reach[1, u], coordinates[1, v])

    beyond = np.full(n, -1)  # the latest cut that left an unknown on its far side
    starts, children, pending = [placed], [1], [(0, placed)]
    while pending:
        low, high = pending.pop()
        part = order[low:high].copy()
        extents = [np.ptp(coordinates[axis][part]) if len(part) > _LEAF else 0 for axis in range(2)]
        axis = int(extents[1] > extents[0])
        if extents[axis] == 0:
            starts.append(low)
            children.append(0)
            continue
        along = coordinates[axis][part]
        cut = min(int(np.floor(along.mean() + 0.5)), along.max() - 1)
        side = (along > cut).astype(np.int8)  # 0 near, 1 far, 2 separator
        beyond[part[side == 1]] = len(starts)
        for k, u in enumerate(part):
            if side[k] == 0 and reach[axis, u] > cut:
                for v in indices[indptr[u] : indptr[u + 1]]:
                    if beyond[v] == len(starts):
                        side[k] = 2
                        break
        near, far = part[side == 0], part[side == 1]
        order[low:high] = np.concatenate((near, far, part[side == 2]))
        middle, end = low + len(near), low + len(near) + len(far)
        starts.append(end)
        children.append(2)
        pending.append((low, middle))
        pending.append((middle, end))
    return order, np.append(np.array(starts)[::-1], n), np.array(children)[::-1].copy()


@numba.njit(cache=True)
def _borders(
    indptr: Array, indices: Array, order: Array, place: Array, first: Array, children: Array
) -> tuple[Array, Array]:
    """For each front, the later unknowns that touch its own or lie on its children's borders."""
    offset = np.zeros(len(first), np.int64)
    borders: list[Array] = [np.empty(0, np.int64)]
    waiting = [0]
    seen, found = np.full(len(order), -1), np.empty(len(order), np.int64)
    for f in range(len(children)):
        count = 0
        for _ in range(children[f]):
            for k in borders[waiting.pop()]:
                if k >= first[f + 1] and seen[k] != f:
                    seen[k], found[count] = f, k
                    count += 1
        for u in order[first[f] : first[f + 1]]:
            for v in indices[indptr[u] : indptr[u + 1]]:
                k = place[v]
                if k >= first[f + 1] and seen[k] != f:
                    seen[k], found[count] = f, k
                    count += 1
        waiting.append(len(borders))
        borders.append(np.sort(found[:count]))
        offset[f + 1] = offset[f] + count
    border = np.empty(offset[-1], np.int32)
    for f in range(len(children)):
        for i, entry in enumerate(borders[f + 1]):
            border[offset[f] + i] = entry
    return offset, border
