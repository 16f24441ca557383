"""Multifrontal LDLᵀ of a quasi-definite matrix, with D = ±1 and no pivoting."""

from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
from llvmlite.binding import add_symbol
from numba.extending import get_cython_function_address

from .._types import Array
from .dissection import Dissection


class NotQuasiDefiniteError(ArithmeticError):
    """A pivot had the wrong sign: the matrix is singular to working precision."""


class Factor:
    """The factors of [[R, Bᵀ], [B, −C]], with R and C positive definite and either possibly empty.

    Such a matrix has an LDLᵀ factorisation in any order of elimination, and the signs of D are known.
    """

    def __init__(self, tree: Dissection, *, compact: bool = False) -> None:
        """A ``compact`` factor is found in double precision and stored in single, which halves a solve."""
        self._tree = tree
        self._pivots, self._borders = pivots, borders = np.diff(tree.first), np.diff(tree.offset)
        self._columns = np.empty(
            (pivots * (pivots + 1) // 2 + pivots * borders).sum(), "f4" if compact else "f8"
        )

    def update(self, matrix: sp.csr_array) -> None:
        """Factor a matrix of the tree's pattern. Each one takes the memory of the last."""
        front = np.empty((self._pivots + self._borders).max() ** 2)
        stack = np.empty(_stack_size(self._tree.children, self._borders))
        indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
        with np.errstate(divide="ignore"):  # to a unit diagonal, which single precision has the range for
            self._scale = np.abs(matrix.diagonal()) ** -0.5
        if not _factor(indptr, indices, matrix.data, self._scale, *self._tree, front, stack, self._columns):
            raise NotQuasiDefiniteError("the matrix is singular to working precision")

    def solve(self, right: Array) -> Array:
        tree = self._tree
        x = (self._scale * right)[tree.order]
        _substitute(self._columns, tree.first, tree.positives, tree.offset, tree.border, x)
        return self._scale * x[tree.place]


def _from_scipy(library: str, name: str, arguments: int) -> Any:
    """A routine of SciPy's BLAS or LAPACK, linked by name so that numba can cache its callers."""
    add_symbol(f"adjointdiag_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return numba.types.ExternalFunction(f"adjointdiag_{name}", numba.void(*[numba.uintp] * arguments))


_dpotrf = _from_scipy("lapack", "dpotrf", 5)
_dtrsm = _from_scipy("blas", "dtrsm", 11)
_dsyrk = _from_scipy("blas", "dsyrk", 10)
_LETTERS = np.frombuffer(b"LRTN", np.uint8)
_NUMBERS = np.array([1.0, -1.0])


@numba.njit(cache=True)
def _eliminate(front: Array, size: int, start: int, stop: int, negative: bool, integers: Array) -> bool:
    """Eliminate pivots ``start:stop``, all of one sign, from the lower triangle of a column-major front."""
    if start == stop:
        return True
    if negative:
        for j in range(start, stop):
            column = front[j * size + j : (j + 1) * size]
            for i in range(len(column)):
                column[i] = -column[i]
    # Fortran takes every argument by address.
    integers[0], integers[1], integers[2] = stop - start, size - stop, size
    pivots, rest = integers[0:].ctypes.data, integers[1:].ctypes.data
    stride, info = integers[2:].ctypes.data, integers[3:].ctypes.data
    lower, right = _LETTERS[0:].ctypes.data, _LETTERS[1:].ctypes.data
    transpose, no = _LETTERS[2:].ctypes.data, _LETTERS[3:].ctypes.data
    one, sign = _NUMBERS.ctypes.data, _NUMBERS[0 if negative else 1 :].ctypes.data
    corner, below = front[start * size + start :].ctypes.data, front[start * size + stop :].ctypes.data

    _dpotrf(lower, pivots, corner, stride, info)
    if integers[3] != 0:
        return False
    if stop < size:
        _dtrsm(right, lower, transpose, no, rest, pivots, one, corner, stride, below, stride)
        _dsyrk(
            lower, no, rest, pivots, sign, below, stride, one, front[stop * size + stop :].ctypes.data, stride
        )
    return True


@numba.njit(cache=True)
def _stack_size(children: Array, borders: Array) -> int:
    """The most that the Schur complements waiting for their parents ever hold."""
    tops, most = [0], 0
    for f in range(len(children)):
        for _ in range(children[f]):
            tops.pop()
        tops.append(tops[-1] + borders[f] * (borders[f] + 1) // 2)
        most = max(most, tops[-1])
    return most


@numba.njit(cache=True)
def _pack(front: Array, size: int, start: int, stop: int, packed: Array) -> int:
    """Copy columns ``start:stop`` of the lower triangle end to end, and return their length."""
    length = 0
    for j in range(start, stop):
        source, target = front[j * size + j : (j + 1) * size], packed[length:]
        for i in range(len(source)):
            target[i] = source[i]
        length += len(source)
    return length


@numba.njit(cache=True)
def _factor(
    indptr: Array, indices: Array, data: Array, scale: Array,
    order: Array, place: Array, first: Array, positives: Array, children: Array, offset: Array, border: Array,
    front: Array, stack: Array, columns: Array,
) -> bool:  # fmt: skip
    local = np.empty(len(order), np.uint32)  # an unknown's row in the present front
    rows = np.empty(len(order), np.uint32)
    integers = np.zeros(4, np.int32)
    waiting, top, stored = [0], 0, 0
    for f in range(len(children)):
        pivots, edge = first[f + 1] - first[f], border[offset[f] : offset[f + 1]]
        size = pivots + len(edge)
        for j in range(size):
            local[first[f] + j if j < pivots else edge[j - pivots]] = j
            front[j * size + j : (j + 1) * size] = 0.0

        for j in range(pivots):
            u = order[first[f] + j]
            for entry in range(indptr[u], indptr[u + 1]):
                v = indices[entry]
                if place[v] >= first[f] + j:
                    front[j * size + local[place[v]]] += scale[u] * data[entry] * scale[v]

        for _ in range(children[f]):
            child = waiting.pop()
            count = offset[child + 1] - offset[child]
            for i in range(count):
                rows[i] = local[border[offset[child] + i]]
            top -= count * (count + 1) // 2
            update = stack[top:]
            for j in range(count):
                target, later = front[rows[j] * size :], rows[j:count]
                for i in range(len(later)):
                    target[later[i]] += update[i]
                update = update[len(later) :]

        if not (
            _eliminate(front, size, 0, positives[f], False, integers)
            and _eliminate(front, size, positives[f], pivots, True, integers)
        ):
            return False
        stored += _pack(front, size, 0, pivots, columns[stored:])
        top += _pack(front, size, pivots, size, stack[top:])
        waiting.append(f)
    return True


@numba.njit(cache=True, fastmath={"reassoc", "contract"})
def _substitute(
    columns: Array, first: Array, positives: Array, offset: Array, border: Array, x: Array
) -> None:
    """Overwrite x with L⁻ᵀ D L⁻¹ x. Each pass reads the factor once, in the order that it is stored."""
    work = np.empty(len(x))
    stored = 0
    for f in range(len(positives)):
        pivots, edge = first[f + 1] - first[f], border[offset[f] : offset[f + 1]]
        size = pivots + len(edge)
        for j in range(size):
            work[j] = x[first[f] + j] if j < pivots else 0.0
        for j in range(pivots):
            value = work[j] / columns[stored]
            x[first[f] + j] = value if j < positives[f] else -value
            column, rest = columns[stored + 1 : stored + size - j], work[j + 1 : size]
            for i in range(len(column)):
                rest[i] -= value * column[i]
            stored += size - j
        for i in range(len(edge)):
            x[edge[i]] += work[pivots + i]

    for f in range(len(positives) - 1, -1, -1):
        pivots, edge = first[f + 1] - first[f], border[offset[f] : offset[f + 1]]
        size = pivots + len(edge)
        for i in range(len(edge)):
            work[pivots + i] = x[edge[i]]
        for j in range(pivots - 1, -1, -1):
            stored -= size - j
            column, rest = columns[stored + 1 : stored + size - j], work[j + 1 : size]
            total = 0.0
            for i in range(len(column)):
                total += column[i] * rest[i]
            work[j] = x[first[f] + j] = (x[first[f] + j] - total) / columns[stored]
