"""Numbers for what the paper says in words: the parts of the basin, and how maps relate."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt

from adjointdiag._support.types import Array

HORIZONTAL = ("y", "x")
JET_HALF_WIDTH = 200e3


def regions(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Parts of the basin by name. The head of comparison.md describes them."""
    y, x = xr.broadcast(result.y / result.y.max(), result.x / result.x.max())
    southern = result.jet > 0
    crossing = (southern != (result.jet.shift(y=1) > 0)) & (abs(y - 0.5) < 0.25) & (abs(x - 0.5) < 0.5)
    distance = y.copy(
        data=distance_transform_edt(~crossing.values, sampling=float(result.x[1] - result.x[0]))
    )
    jet = (distance <= JET_HALF_WIDTH) & (x < 2 / 3)
    return {
        "jet": jet,
        "downstream jet": jet & (x > 1 / 3),
        "north of the jet": ~southern & (y > 0.25) & (distance < 3 * JET_HALF_WIDTH) & (x < 2 / 3),
        "away from the jet": ~jet,
        "southern gyre": southern & ~jet & (y < 0.75),
        "south": y < 1 / 3,
        "west": x < 0.15,
        "east": x > 0.85,
        "north wall": y > 0.95,
        "south wall": y < 0.05,
        "north-west": (x < 0.25) & (y > 0.75),
        "south-west": (x < 0.25) & (y < 0.25),
        "north-east": (x > 0.75) & (y > 0.75),
    }


def mean_in(result: xr.Dataset, *names: str) -> Array:
    """The mean of κ for each level (rows) in each of the named regions (columns)."""
    parts = regions(result)
    return np.transpose([_mean(result.kappa, result, parts[name]) for name in names])


def positive_in(result: xr.Dataset, name: str) -> Array:
    """The percentage of a region where κ > 0."""
    return 100 * _mean(result.kappa > 0, result, regions(result)[name])


def mean_in_recirculations(result: xr.Dataset, means: xr.Dataset) -> Array:
    """The mean of κ inside each layer's streamlines at a third of the strength of either gyre."""
    psi = means.psi.mean("time") if "time" in means.dims else means.psi
    psi = (psi - psi[:, 0, 0]).sel(x=result.x, y=result.y)
    inside = (psi > psi.max(HORIZONTAL) / 3) | (psi < psi.min(HORIZONTAL) / 3)
    return _mean(result.kappa, result, inside)


def mismatch_in_jet(result: xr.Dataset) -> Array:
    """The rms mismatch in the jet, over that away from it."""
    squared, jet = (result.force_function - result.force_function_fit) ** 2, regions(result)["jet"]
    return np.sqrt(_mean(squared, result, jet) / _mean(squared, result, ~jet))


def banding(result: xr.Dataset) -> Array:
    """rms ∂κ/∂x over rms ∂κ/∂y, away from the jet: above 1 for bands that run north and south."""
    away = regions(result)["away from the jet"]
    along_x, along_y = (_mean(result.kappa.differentiate(name) ** 2, result, away) for name in ("x", "y"))
    return np.sqrt(along_x / along_y)


def mean_by_sign(result: xr.Dataset, signed: xr.Dataset) -> tuple[Array, Array]:
    """The mean of κ in ``result`` where the κ of ``signed`` is positive, and where it is negative."""
    return _mean(result.kappa, result, signed.kappa > 0), _mean(result.kappa, result, signed.kappa < 0)


def pattern_correlation(first: xr.DataArray, second: xr.DataArray) -> Array:
    return xr.corr(first, second, HORIZONTAL).values


def relative_change(before: xr.DataArray, after: xr.DataArray) -> Array:
    """The median change at a node, as a percentage of the median magnitude. Outliers do not move it."""
    return 100 * (abs(after - before).median(HORIZONTAL) / abs(before).median(HORIZONTAL)).values


def _mean(values: xr.DataArray, result: xr.Dataset, where: xr.DataArray) -> Array:
    return values.where(where).weighted(result.cell_area).mean(HORIZONTAL).values
