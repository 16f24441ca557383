"""One statement of the paper beside our numbers, and the ways of judging it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

Results: TypeAlias = Mapping[str, xr.Dataset]

ABOUT = 0.25  # "about x" allows this fraction of x either way
NO_CORRELATION, WEAK_CORRELATION = 0.1, 0.3  # a correlation smaller than these is "none", or "weak"


class Claim(NamedTuple):
    statement: str
    measure: str
    ours: str
    agrees: bool
    values: tuple[float, ...] = ()
    """The numbers in ``ours``."""


def between(
    statement: str, measure: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf
) -> Claim:
    """Every one of ``values`` lies between the limits."""
    numbers = np.asarray(values, dtype=float)
    if np.isfinite(low) and np.isfinite(high):
        test = f"{_show(low)} to {_show(high)}"
    else:
        test = f"over {_show(low)}" if np.isfinite(low) else f"under {_show(high)}"
    agrees = bool(np.all((low < numbers) & (numbers < high)))
    return Claim(statement, f"{measure}: {test}", show(numbers), agrees, tuple(numbers.ravel()))


def about(statement: str, measure: str, values: ArrayLike, stated: float) -> Claim:
    return between(statement, measure, values, (1 - ABOUT) * stated, (1 + ABOUT) * stated)


def exceeds(statement: str, measure: str, larger: ArrayLike, smaller: ArrayLike) -> Claim:
    """Each of ``larger`` is greater than its partner in ``smaller``."""
    agrees = np.all(np.asarray(larger) > np.asarray(smaller))
    values = *np.ravel(larger), *np.ravel(smaller)
    return Claim(statement, measure, f"{show(larger)} against {show(smaller)}", bool(agrees), values)


def show(values: ArrayLike) -> str:
    return ", ".join(_show(value) for value in np.ravel(values))


def _show(value: float) -> str:
    return (
        f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 1 else f"{value:.2g}"
    ).replace("-", "−")
