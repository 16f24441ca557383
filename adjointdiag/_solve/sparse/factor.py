"""Multifrontal LDLᵀ of a quasi-definite matrix, with D = ±1 and no pivoting."""

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .dissection import Dissection, indexing, padded
from .fronts import add_child, eliminate_large, eliminate_small, pack
from .machine import LANES, fma, kernel, load, pointer, repeat, shifted, store, total

_SMALL = 24_000  # entries of a panel, which then stays in a core's own cache


class NotQuasiDefiniteError(ArithmeticError):
    """A pivot had the wrong sign: the matrix is singular to working precision."""


class Factor:
    """The factors of [[R, Bᵀ], [B, −C]], with R and C positive definite and C possibly empty.

    Such a matrix has an LDLᵀ factorisation in any order of elimination, and the signs of D are known.
    """

    def __init__(self, tree: Dissection, *, compact: bool = False) -> None:
        """A ``compact`` factor is found in double precision and stored in single, which halves a solve."""
        self.whole = tree
        self._arrange(tree)
        self._tiles = np.empty(self._starts[-1], "f4" if compact else "f8")
        self._work = _aligned(self._largest)

    def _arrange(self, tree: Dissection) -> None:
        self.tree, pivots = tree, padded(np.diff(tree.first))
        sizes = pivots + padded(np.diff(tree.offset))
        self._starts = np.append(0, np.cumsum(pivots * (2 * sizes - pivots + LANES) // 2))
        self._largest, self._panel = int(sizes.max()) + LANES, int((pivots * (sizes + LANES)).max())

    def update(
        self,
        upper: sp.csr_array,
        coupling: sp.csr_array | None = None,
        lower: sp.csr_array | None = None,
        *,
        weight: float = 1.0,
        diagonal: Array | None = None,
        transposed: sp.csr_array | None = None,
    ) -> None:
        """Factor, in the memory of the last time, with R = ``weight`` · ``upper``, B and C.

        ``diagonal`` replaces that of R and then of C. Where it is infinite, the unknown is left out and
        every solution is zero. Bᵀ is made unless it is given as ``transposed``.
        """
        count = upper.shape[0]
        if coupling is None or lower is None:
            coupling, lower = sp.csr_array((0, count)), sp.csr_array((0, 0))
        if diagonal is None:
            diagonal = np.concatenate([weight * upper.diagonal(), lower.diagonal()])
        if not (diagonal > 0).all():
            raise NotQuasiDefiniteError("the matrix is singular to working precision")
        self._arrange(tree := self.whole.of_only(np.isfinite(diagonal)))
        self.scale = diagonal**-0.5  # to a unit diagonal, which single precision has the range for
        blocks = upper, coupling.T.tocsr() if transposed is None else transposed, coupling, lower
        indptr, indices = zip(*map(indexing, blocks), strict=True)
        data = tuple(np.ascontiguousarray(block.data, float) for block in blocks)
        single, double = (self._tiles if self._tiles.dtype == t else np.empty(0, t) for t in ("f4", "f8"))
        work = (_aligned(size) for size in (self._panel, tree.waiting[-1], LANES * self._largest))
        integers = np.empty(len(tree.order) + self._largest + len(tree.first) + 16, np.int32)
        matrix = indptr, indices, data, np.array([weight, 1, 1, -1.0]), count, self.scale
        if not _factor(*matrix, *tree, self._starts, single, double, *work, integers):
            raise NotQuasiDefiniteError("the matrix is singular to working precision")

    def solve(self, right: Array) -> Array:
        return self.backward(self.forward(self.permuted(right)))

    def permuted(self, right: Array) -> Array:
        """Scale a right side as the matrix is, and put it in the order of elimination."""
        return (self.scale * right).take(self.tree.order)

    def forward(self, permuted: Array) -> Array:
        """Overwrite it with DL⁻¹ of it. Fronts that it does not reach cost next to nothing."""
        return self._sweep(permuted, True)

    def backward(self, half: Array) -> Array:
        """Return the solution, from what :meth:`forward` gave."""
        if not len(half):
            return np.zeros_like(self.scale)
        solution = self._sweep(half, False).take(self.tree.place)
        solution *= self.scale
        return solution

    def _sweep(self, x: Array, forward: bool) -> Array:
        tree = self.tree
        shape = tree.first, tree.positives, tree.offset, tree.border, self._starts
        _substitute(self._tiles, *shape, x, self._work, forward)
        return x


def _aligned(size: int) -> Array:
    """Allocate an array in which no four entries straddle two lines of the cache."""
    spare = np.empty(size + 8)
    return spare[-spare.__array_interface__["data"][0] // 8 % 8 :]


@kernel
def _factor(
    indptr: tuple[Array, ...], indices: tuple[Array, ...], data: tuple[Array, ...], weights: Array,
    upper: int, scales: Array,
    orders: Array, places: Array, firsts: Array, positives: Array, children: Array, offsets: Array,
    borders: Array, waiting: Array,
    starts: Array, single: Array, double: Array, panels: Array, stack: Array, reals: Array, integers: Array,
) -> bool:  # fmt: skip
    scale, order, place, first = pointer(scales), pointer(orders), pointer(places), pointer(firsts)
    offset, border, waits, panel = pointer(offsets), pointer(borders), pointer(waiting), pointer(panels)
    local = shifted(pointer(integers), 16)  # an unknown's row in the present front
    pending = shifted(local, len(orders))
    rows, top = shifted(pending, len(firsts)), 0
    for f in range(len(children)):
        own, edge, positive = first[f + 1] - first[f], offset[f + 1] - offset[f], pointer(positives)[f]
        pivots = (own + 3) & -4
        size = pivots + ((edge + 3) & -4)
        for j in range(own):
            local[first[f] + j] = j
        for j in range(edge):
            local[border[offset[f] + j]] = pivots + j
        for j in range(pivots * (size + 4)):
            panel[j] = 0.0

        for j in range(pivots):
            column = shifted(panel, j * (size + 4))
            column[j] = 1.0 if j < positive else -1.0
            for side in range(2 if j < own else 0):
                u = order[first[f] + j]
                block, row = (side, u + 0) if u < upper else (2 + side, u - upper)
                start, link, value = pointer(indptr[block]), pointer(indices[block]), pointer(data[block])
                weight = pointer(weights)[block] * scale[u]
                for entry in range(start[row], start[row + 1]):
                    v = link[entry] + side * upper
                    if place[v] > first[f] + j:
                        column[local[place[v]]] += weight * value[entry] * scale[v]

        # The children add to the panel before the elimination, and to the Schur complement after it.
        schur, step = shifted(pointer(stack), waits[f]), size - pivots + 4
        top -= pointer(children)[f]
        for after in range(2):
            for k in range(pointer(children)[f]):
                child = pending[top + k]
                count, split = offset[child + 1] - offset[child], 0
                for i in range(count):
                    rows[i] = local[border[offset[child] + i]] - after * pivots
                    split += border[offset[child] + i] < first[f + 1]
                low, high, target, stride = (
                    (split, count, schur, step) if after else (0, split, panel, size + 4)
                )
                add_child(shifted(pointer(stack), waits[child]), count, rows, low, high, target, stride)
            if after:
                break
            if pivots * size <= _SMALL:
                done = eliminate_small(panel, size, pivots, positive, schur, pointer(reals))
            else:
                done = eliminate_large(
                    panel, size, pivots, positive, schur, pointer(reals), pointer(integers)
                )
            if not done:
                return False
        if len(single):
            pack(panel, size, pivots, shifted(pointer(single), pointer(starts)[f]))
        else:
            pack(panel, size, pivots, shifted(pointer(double), pointer(starts)[f]))
        pending[top] = f
        top += 1
    return True


@kernel
def _substitute(
    tiles: Array, firsts: Array, positives: Array, offsets: Array, borders: Array, starts: Array,
    permuted: Array, works: Array, forward: bool,
) -> None:  # fmt: skip
    """Apply DL⁻¹ or L⁻ᵀ in place. Either reads the factor once, from end to end."""
    first, offset = pointer(firsts), pointer(offsets)
    x, work, fronts = pointer(permuted), pointer(works), len(positives)
    for visit in range(fronts):
        f = visit if forward else fronts - 1 - visit
        own, edge, mine = first[f + 1] - first[f], offset[f + 1] - offset[f], shifted(x, first[f])
        pivots, border = (own + 3) & -4, shifted(pointer(borders), offset[f])
        size = pivots + ((edge + 3) & -4)
        store(work, pivots - 4 if pivots else 0, repeat(0.0))
        store(work, size - 4 if size else 0, repeat(0.0))
        reached = not forward
        for j in range(own):
            work[j] = mine[j]
            reached |= mine[j] != 0
        if not reached:
            continue
        for i in range(edge):
            work[pivots + i] = x[border[i]]
        t = shifted(pointer(tiles), pointer(starts)[f if forward else f + 1])
        if forward:
            for j in range(0, pivots, 4):
                w = shifted(work, j)
                v0 = w[0] * t[0]
                v1 = (w[1] - v0 * t[1]) * t[5]
                v2 = (w[2] - v0 * t[2] - v1 * t[6]) * t[10]
                v3 = (w[3] - v0 * t[3] - v1 * t[7] - v2 * t[11]) * t[15]
                w[0], w[1], w[2], w[3] = v0, v1, v2, v3
                a, b, c, d = repeat(-v0), repeat(-v1), repeat(-v2), repeat(-v3)
                for i in range(4, size - j, 4):
                    rest = fma(b, load(t, 4 * i + 4), fma(a, load(t, 4 * i), load(w, i)))
                    store(w, i, fma(d, load(t, 4 * i + 12), fma(c, load(t, 4 * i + 8), rest)))
                t = shifted(t, 4 * (size - j))
            for i in range(edge):
                x[border[i]] = work[pivots + i]
        else:
            for j in range(pivots - 4, -1, -4):
                t, w = shifted(t, -4 * (size - j)), shifted(work, j)
                a = b = c = d = repeat(0.0)
                for i in range(size - j - 4, 0, -4):
                    known = load(w, i)
                    a, b = fma(known, load(t, 4 * i), a), fma(known, load(t, 4 * i + 4), b)
                    c, d = fma(known, load(t, 4 * i + 8), c), fma(known, load(t, 4 * i + 12), d)
                v3 = (w[3] - total(d)) * t[15]
                v2 = (w[2] - total(c) - v3 * t[11]) * t[10]
                v1 = (w[1] - total(b) - v3 * t[7] - v2 * t[6]) * t[5]
                w[0] = (w[0] - total(a) - v3 * t[3] - v2 * t[2] - v1 * t[1]) * t[0]
                w[1], w[2], w[3] = v1, v2, v3
        positive = pointer(positives)[f] if forward else own
        for j in range(own):
            mine[j] = work[j] if j < positive else -work[j]
