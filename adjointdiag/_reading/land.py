"""Land that a file does not declare, and values that suggest a misreading."""

from __future__ import annotations

from dataclasses import dataclass

import netCDF4
import numpy as np
import xarray as xr

from .._grid import Grid
from .._grid.stencils import X, Y, ends
from .._support.types import Array

HUGE = 1e17
"""Beyond this, a value is a fill value, as 1e20, 9.97e36 and −1e18 are."""
_CUSTOMARY = np.array([99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 1e10, 1e15])
_CUSTOMARY = np.concatenate([_CUSTOMARY, -_CUSTOMARY, [-99, -99.9]])  # +99 may well be a thickness


@dataclass(frozen=True)
class Validity:
    """What a variable's attributes mark as missing, beyond what xarray has masked."""

    low: float = -np.inf
    high: float = np.inf
    fills: tuple[float, ...] = ()
    tolerance: float = 0.0
    """Half a step of packed values."""

    @classmethod
    def of(cls, variable: xr.Variable) -> Validity:
        said = {str(key).lower(): value for key, value in {**variable.encoding, **variable.attrs}.items()}
        stored = (
            np.dtype(said.get("dtype", variable.dtype))
            if "scale_factor" in said or "add_offset" in said
            else None
        )
        scale, offset = (
            float(np.ravel(said.get("scale_factor", 1))[0]),
            float(np.ravel(said.get("add_offset", 0))[0]),
        )

        def numbers(key: str) -> list[float]:
            try:
                values = np.ravel(said.get(key, []))
                # Limits are packed like the values, unless their type shows that they are not.
                packed = stored is not None and (values.dtype.kind == "f") == (stored.kind == "f")
                return (values.astype(float) * scale + offset if packed else values.astype(float)).tolist()
            except (TypeError, ValueError):
                return []

        limits = numbers("valid_range") or [
            max([-np.inf, *numbers("valid_min")]),
            min([np.inf, *numbers("valid_max")]),
        ]
        low, high = (
            limits[:: -1 if scale < 0 and np.isfinite(limits).all() else 1] if len(limits) == 2 else (0, 0)
        )
        fills = [value for key in ("missing_value", "fill_value", "fillvalue") for value in numbers(key)]
        if stored is not None and stored.kind == "i" and stored.itemsize > 1 and "_fillvalue" not in said:
            fills.append(netCDF4.default_fillvals[stored.str[1:]] * scale + offset)
        step = abs(scale) / 2 if stored is not None and stored.kind in "iu" else 0.0
        return cls(*((low, high) if low < high else (-np.inf, np.inf)), tuple(fills), step)

    def apply(self, values: Array) -> Array:
        """Put NaN in place. Attributes may be held in another precision than the values."""
        if np.isfinite(self.low) or np.isfinite(self.high):
            low, high = self.low - 1e-6 * abs(self.low), self.high + 1e-6 * abs(self.high)
            values[(values < low - self.tolerance) | (values > high + self.tolerance)] = np.nan
        for fill in self.fills:
            values[abs(values - fill) <= (self.tolerance or 1e-7 * abs(fill))] = np.nan
        return values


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


def suspected_fill(values: Array, land_indicator: Array | None = None) -> float | None:
    """A repeated extreme, not 0, far from the rest or shared with ``land_indicator`` at the same points.

    A field that is constant over part of the domain comes close to that constant elsewhere, and another
    quantity has no reason to equal it.
    """
    known = values[np.isfinite(values)]
    if not known.size:
        return None
    for extreme in (known.min(), known.max()):
        rest = known[known != extreme]
        if extreme == 0 or known.size - rest.size < 2 or not rest.size:
            continue
        if abs(rest - extreme).min() > 3 * np.ptp(rest) > 0 or (
            land_indicator is not None
            and np.allclose(land_indicator[values == extreme], extreme, rtol=1e-6, atol=0)
        ):
            return float(extreme)
    return None


def zeros_like_land(tracer: Array) -> int:
    """The number of exact zeros, if they form a block or lie at the foot of a cliff; otherwise 0."""
    zero = tracer == 0
    if zero.sum() < 4 or min(zero.shape) < 3 or not (abs(tracer) > 0).any():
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


def would_wrap(tracer: Array) -> bool:
    """Whether the last column of a tracer that varies along x leads smoothly into the first."""
    seam, far = tracer[:, 0] - tracer[:, -1], tracer - tracer[:, :1]
    beside = np.stack([tracer[:, 1] - tracer[:, 0], tracer[:, -1] - tracer[:, -2]])
    if not all(np.isfinite(part).sum() > 8 for part in (seam, beside)):
        return False
    across, step, spread = (np.sqrt(np.nanmean(part**2)) for part in (seam, beside, far))
    return bool(0.5 * step < across < min(1.5 * step, spread / 3))


def jumps_at_seam(tracer: Array, axis: int, grid: Grid) -> bool:
    """Whether the tracer changes far more across the seam than across any other line of gaps."""
    before, after = ends(tracer, axis, True)
    slopes = np.moveaxis(abs(after - before) / (grid.dx if axis == X else grid.dy), axis, 0)
    means = np.nansum(slopes, axis=1) / np.maximum(np.isfinite(slopes).sum(axis=1), 1)
    return bool(means[-1] > 4 * means[:-1].max())
