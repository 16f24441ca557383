"""The dense work on one front.

Its pivots' columns form a column-major *panel*. Pivots and border are each padded to a multiple of four rows,
and four more rows of zeros follow, so that no loop has a remainder. A front is Σ sₖℓₖℓₖᵀ over the panel's
columns, with sₖ = ±1, plus its Schur complement.
"""

import math

from .machine import (
    Pointer,
    add,
    address,
    dgemm,
    dpotrf,
    dsyrk,
    dtrsm,
    fma,
    helper,
    load,
    multiply,
    repeat,
    shifted,
    store,
)


@helper
def add_child(
    child: Pointer, count: int, rows: Pointer, start: int, stop: int, target: Pointer, stride: int
) -> None:
    """Add columns ``start:stop`` of a child's Schur complement. Its i-th row goes to ``rows[i]``."""
    for j in range(start, stop):
        source, column = shifted(child, j * ((count + 7) & -4)), shifted(target, rows[j] * stride)
        i = j
        while i < count:
            if i + 3 < count and rows[i + 3] - rows[i] == 3:
                store(column, rows[i], add(load(column, rows[i]), load(source, i)))
                i += 4
            else:
                column[rows[i]] += source[i]
                i += 1


@helper
def eliminate_small(
    panel: Pointer, size: int, pivots: int, positives: int, schur: Pointer, weights: Pointer
) -> bool:
    """Eliminate four columns at a time. Return False if a pivot has the wrong sign."""
    stride, zero = size + 4, repeat(0.0)
    for j in range(0, size, 4):
        inside = j < pivots
        earlier, step = (j, stride) if inside else (pivots, stride - pivots)
        target = shifted(panel, j * stride) if inside else shifted(schur, (j - pivots) * step - pivots)
        for k in range(earlier):
            store(
                weights, 4 * k, multiply(repeat(-1.0 if k < positives else 1.0), load(panel, k * stride + j))
            )
        for i in range(j, size, 8):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            t0, t1, t2, t3 = i, i + step, i + 2 * step, i + 3 * step
            if inside:
                a0, a1, a2, a3 = load(target, t0), load(target, t1), load(target, t2), load(target, t3)
                b0, b1 = load(target, t0 + 4), load(target, t1 + 4)
                b2, b3 = load(target, t2 + 4), load(target, t3 + 4)
            for k in range(earlier):
                a = load(panel, k * stride + i)
                b = load(panel, k * stride + i + 4)
                w = shifted(weights, 4 * k)
                w0, w1, w2, w3 = repeat(w[0]), repeat(w[1]), repeat(w[2]), repeat(w[3])
                a0, a1, a2, a3 = fma(a, w0, a0), fma(a, w1, a1), fma(a, w2, a2), fma(a, w3, a3)
                b0, b1, b2, b3 = fma(b, w0, b0), fma(b, w1, b1), fma(b, w2, b2), fma(b, w3, b3)
            store(target, t0, a0)
            store(target, t0 + 4, b0)
            store(target, t1, a1)
            store(target, t1 + 4, b1)
            store(target, t2, a2)
            store(target, t2 + 4, b2)
            store(target, t3, a3)
            store(target, t3 + 4, b3)
        for k in range(j, j + 4 * inside):
            column, sign = shifted(panel, k * stride), 1.0 if k < positives else -1.0
            if not sign * column[k] > 0:
                return False
            factor = repeat(sign / math.sqrt(sign * column[k]))
            for i in range(j, size, 4):
                store(column, i, multiply(factor, load(column, i)))
            for later in range(k + 1, j + 4):
                other, factor = shifted(panel, later * stride), repeat(-sign * column[later])
                for i in range(j, size, 4):
                    store(other, i, fma(factor, load(column, i), load(other, i)))
    return True


@helper
def eliminate_large(
    panel: Pointer, size: int, pivots: int, positives: int, schur: Pointer, reals: Pointer, integers: Pointer
) -> bool:
    """Eliminate by BLAS, first the positive pivots and then the negative ones."""
    # Fortran takes every argument by address. A letter is the first byte of an integer that repeats it.
    reals[0], reals[1], reals[2] = 0.0, 1.0, -1.0
    integers[0], integers[1], integers[2], integers[3] = 0x4C4C4C4C, 0x52525252, 0x54545454, 0x4E4E4E4E
    integers[4], integers[5], integers[6], integers[7] = size + 4, size - pivots, size - pivots + 4, 0
    lower, right, transpose = address(integers, 0), address(integers, 1), address(integers, 2)
    no, stride, border = address(integers, 3), address(integers, 4), address(integers, 5)
    step, info = address(integers, 6), address(integers, 7)
    count, rest, others = address(integers, 8), address(integers, 9), address(integers, 10)
    one, minus = address(reals, 1), address(reals, 2)
    for negative in range(2):
        start, stop = (positives, pivots) if negative else (0, positives)
        integers[8], integers[9], integers[10] = stop - start, size - stop, pivots - stop
        own = shifted(panel, start * (size + 4))
        corner, below = address(own, start), address(own, stop)
        dpotrf(lower, count, corner, stride, info)
        if integers[7] != 0:
            return False
        dtrsm(right, lower, transpose, no, rest, count, one, corner, stride, below, stride)
        later = address(panel, stop * (size + 5))  # which changes sign, to be positive definite in its turn
        dgemm(no, transpose, rest, others, count, one, below, stride, below, stride, minus, later, stride)
        sign, kept = address(reals, 2 - negative), address(reals, negative)
        dsyrk(lower, no, border, count, sign, address(own, pivots), stride, kept, address(schur, 0), step)
    return True


@helper
def pack(panel: Pointer, size: int, pivots: int, tiles: Pointer) -> None:
    """Copy the panel in 4 × 4 tiles, down four columns at a time, with the reciprocal of each pivot."""
    for j in range(0, pivots, 4):
        for k in range(4):
            column = shifted(panel, (j + k) * (size + 4))
            column[j + k] = 1 / column[j + k]
            for i in range(j, size, 4):
                store(tiles, 4 * (i - j + k), load(column, i))
        tiles = shifted(tiles, 4 * (size - j))
