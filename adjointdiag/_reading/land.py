"""Land that a file does not declare, and values that suggest a misreading."""

import numpy as np

from .._grid import Grid
from .._grid.stencils import X, Y, ends
from .._types import Array

HUGE = 1e17
"""Beyond this, a value is a fill value, as 1e20, 9.97e36 and −1e18 are."""
_CUSTOMARY = np.array([99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 1e10, 1e15])
_CUSTOMARY = np.concatenate([_CUSTOMARY, -_CUSTOMARY, [-99, -99.9]])  # +99 may well be a thickness


def without_fill_values(values: Array) -> Array:
    """Put NaN, in place, for huge values, and for a customary one such as −999 that is far from the rest."""
    values[~(abs(values) < HUGE)] = np.nan
    for extreme in [pick.reduce(values, axis=None, initial=np.nan) for pick in (np.fmin, np.fmax)]:
        if (abs(extreme / _CUSTOMARY - 1) < 1e-7).any():
            filled = values == extreme
            rest = values[~filled & np.isfinite(values)]
            if abs(rest - extreme).min() > np.ptp(rest) > 0 if rest.size else values.size > 8 and extreme < 0:
                values[filled] = np.nan
    return values


def suspected_fill(values: Array, witness: Array | None = None) -> float | None:
    """A repeated extreme, not 0, that lies far from the rest or that ``witness`` has at the same points.

    A field that is constant over part of the domain comes close to that constant elsewhere, and another
    quantity has no reason to equal it.
    """
    known = values[np.isfinite(values)]
    for extreme in (known.min(), known.max()) if known.size else ():
        rest = known[known != extreme]
        if extreme == 0 or known.size - rest.size < 2 or not rest.size:
            continue
        if abs(rest - extreme).min() > 3 * np.ptp(rest) > 0 or (
            witness is not None and np.allclose(witness[values == extreme], extreme, rtol=1e-6, atol=0)
        ):
            return float(extreme)
    return None


def zeros_like_land(tracer: Array) -> int:
    """The number of exact zeros, if they form a block or lie at the foot of a cliff; otherwise 0."""
    zero = tracer == 0
    if zero.sum() < 4 or not (abs(tracer) > 0).any():
        return 0
    if np.lib.stride_tricks.sliding_window_view(zero, (3, 3)).all(axis=(-2, -1)).any():
        return int(zero.sum())
    shore, sea = [], []
    for axis in (X, Y):
        steps, (before, after) = abs(np.diff(tracer, axis=axis)), ends(zero, axis, False)
        shore.append(steps[(before != after) & np.isfinite(steps)])
        sea.append(steps[~before & ~after & np.isfinite(steps)])
    at_shore, at_sea = np.concatenate(shore), np.concatenate(sea)
    return int(zero.sum()) if at_shore.size and at_sea.size and np.median(at_shore) > 8 * at_sea.mean() else 0


def jumps_at_seam(tracer: Array, axis: int, grid: Grid) -> bool:
    """Whether the tracer changes far more across the seam than across any other line of gaps."""
    before, after = ends(tracer, axis, True)
    slopes = np.moveaxis(abs(after - before) / (grid.dx if axis == X else grid.dy), axis, 0)
    means = np.nansum(slopes, axis=1) / np.maximum(np.isfinite(slopes).sum(axis=1), 1)
    return bool(means[-1] > 4 * means[:-1].max())
