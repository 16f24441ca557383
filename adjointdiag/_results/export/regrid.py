"""Interpolate maps from a result's points to another grid's."""

from typing import TypeVar

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.spatial import KDTree

from ..._grid.geometry import places
from ..._support import units
from ..._support.errors import InputError
from ..._support.types import Array

Maps = TypeVar("Maps", xr.Dataset, xr.DataArray)


def weights(kappa: xr.DataArray, grid: xr.Dataset) -> tuple[sp.csr_array, Array]:
    """A plane fitted to the nearest points, as many as a cell of ``grid`` holds; and those beyond all."""
    ours, spherical = _points(kappa)
    if spherical != grid.plane.spherical:
        raise InputError(f"of the result and {grid.name}, one is on a plane and the other on the sphere.")
    theirs = grid.plane.places
    fine, coarse = _spacing(ours), _spacing(theirs)
    known = np.flatnonzero(np.isfinite(ours).all(axis=-1))
    ours, theirs = ours.reshape(-1, 3)[known], np.nan_to_num(theirs.reshape(-1, 3))
    count = min(max(6, round((coarse / fine) ** 2)), len(ours))
    distance, nearest = KDTree(ours).query(theirs, count)

    offsets = np.concatenate(
        [np.ones((*nearest.shape, 1)), (ours[nearest] - theirs[:, None]) / fine], axis=-1
    )
    closeness = 1 / ((distance / fine) ** 2 + max(coarse / fine - 1, 1e-4) ** 2)
    normal = np.einsum("pk,pki,pkj->pij", closeness, offsets, offsets)
    # The damping holds the direction off the surface, along which the points say nothing.
    normal += np.diag([0, 1e-3, 1e-3, 1e-3]) * closeness.min(axis=1)[:, None, None]
    shares = closeness * np.einsum("pi,pki->pk", np.linalg.inv(normal)[:, 0], offsets)
    beyond = distance[:, 0] > 1.5 * np.linalg.norm(ours[nearest[:, 1]] - ours[nearest[:, 0]], axis=-1).clip(
        fine
    )
    shares[beyond] = np.eye(count)[0]
    rows = np.arange(0, shares.size + 1, count)
    matrix = sp.csr_array((shares.ravel(), known[nearest].ravel(), rows), shape=(len(theirs), kappa[0].size))
    return matrix, beyond.reshape(grid.plane.shape)


def upright(maps: Maps) -> Maps:
    """As models store them, whatever has been done to their files: x runs fastest, and x and y increase."""
    axes = _horizontal(maps)
    if not all(axis in axes and axes[axis].ndim == 1 for axis in "YX"):
        return maps
    falling = [own.dims[0] for own in axes.values() if np.median(np.diff(own)) < 0]
    turned = maps.isel(dict.fromkeys(falling, slice(None, None, -1)))
    return turned.transpose(..., *axes["Y"].dims, *axes["X"].dims)


def _horizontal(maps: xr.Dataset | xr.DataArray) -> dict[str, xr.DataArray]:
    return {
        coordinate.attrs["axis"]: coordinate
        for coordinate in maps.coords.values()
        if coordinate.attrs.get("axis") in ("X", "Y")
        and coordinate.attrs.get("standard_name", "").endswith(("itude", "_coordinate"))
    }


def _points(kappa: xr.DataArray) -> tuple[Array, bool]:
    found = _horizontal(kappa)
    if not {"X", "Y"} <= found.keys():
        raise InputError("this result has lost its horizontal coordinates, so it cannot be interpolated.")
    spherical, sizes = found["X"].attrs["standard_name"] == "longitude", dict(kappa[0].sizes)
    x, y = (found[axis].variable.set_dims(sizes).values * units.of(found[axis]).factor for axis in "XY")
    return (places(np.degrees(x), np.degrees(y), True) if spherical else places(x, y, False)), spherical


def _spacing(points: Array) -> float:
    steps = (np.nanmedian(np.linalg.norm(np.diff(points, axis=axis), axis=-1)) for axis in (0, 1))
    return float(np.sqrt(np.prod(list(steps))))
