"""Which cell of a coarse model's grid holds each cell of the fine one."""

from collections.abc import Iterator

import numpy as np
import scipy
import xarray as xr

from ..._input.ocean import strip as ocean_strip
from ..._solve.mesh.blocks import CellBlocks
from ..._support.errors import InputError
from ..._support.types import Array

STRIP_CELLS = 400_000
_SLACK = 0.2  # of a fine cell; a face that lies inside one is at least half a cell out


def strips(ocean: xr.Dataset, *, before: int = 0) -> Iterator[tuple[int, int, xr.Dataset]]:
    """Rows ``start:stop``, in a ocean that also holds the next one, and so has their north faces.

    It begins so many rows ``before`` them, if there are any.
    """
    ny, nx = ocean.plane.shape
    height = ny if ocean.plane.periodic[0] else max(3, STRIP_CELLS // nx)
    starts = range(0, max(ny - 2, 1), height)
    for start, stop in zip(starts, [*starts[1:], ny], strict=True):
        yield (
            start,
            stop,
            ocean if stop - start == ny else ocean_strip(ocean, slice(max(start - before, 0), stop + 1)),
        )


def nest(fine: xr.Dataset, coarse: xr.Dataset) -> CellBlocks:
    """Each fine row and column goes where most of its cells are nearest. The faces must then line up."""
    if fine.plane.spherical != coarse.plane.spherical:
        raise _apart(fine, coarse, "one is on a plane and the other on the sphere")
    _check_levels(fine, coarse)
    theirs = coarse.plane.places
    known = np.isfinite(theirs).all(axis=-1)
    tree, lines = scipy.spatial.KDTree(theirs[known]), np.nonzero(known)

    def nearest(points: Array, axis: int) -> Array:
        found = lines[axis][tree.query(np.nan_to_num(points))[1]]
        return np.where(np.isfinite(points).all(axis=-1), found, -1)

    stride, rows, columns = max(1, min(fine.plane.shape) // 16), [], []
    for start, stop, strip in strips(fine):
        ours = strip.plane.places[: stop - start]
        rows.append(nearest(ours[:, ::stride], 0))
        columns.append(nearest(ours[-start % stride :: stride], 1))
    blocks = CellBlocks(
        _elected(np.concatenate(rows)), _elected(np.concatenate(columns).T), coarse.plane.shape
    )
    for labels, size in zip((blocks.rows, blocks.columns), coarse.plane.shape, strict=True):
        if not np.isin(np.diff(labels), (0, 1, 1 - size)).all():
            raise _apart(fine, coarse, "it is finer, or its rows and columns run another way")
    _check_faces(fine, coarse, blocks, theirs)
    return blocks


def _elected(votes: Array) -> Array:
    return np.array([np.bincount(line[line >= 0], minlength=1).argmax() for line in votes])


def _check_faces(fine: xr.Dataset, coarse: xr.Dataset, blocks: CellBlocks, theirs: Array) -> None:
    """A block must have its coarse cell's centre and area. One on the edge may be only a part of it."""
    sums = np.zeros((5, *coarse.plane.shape))
    for start, stop, strip in strips(fine):
        ours, area = strip.plane.places[: stop - start], strip.plane.cell_grid.area[: stop - start]
        given = np.isfinite(ours).all(axis=-1) & (area > 0)
        parts = given, area, *(area * ours[..., k] for k in range(3))
        sums += [blocks.of_rows(start, stop).cells(np.where(given, part, 0.0)) for part in parts]
    count, area, *moments = sums
    whole = count == np.outer(
        *(
            np.bincount(labels, minlength=n)
            for labels, n in zip((blocks.rows, blocks.columns), coarse.plane.shape, strict=True)
        )
    )
    whole &= (count > 0) & (coarse.plane.cell_grid.area > 0)
    inner = whole.copy()
    inner[blocks.rows[[0, -1]]] = inner[:, blocks.columns[[0, -1]]] = False
    with np.errstate(divide="ignore", invalid="ignore"):
        slack = _SLACK / np.sqrt(count)  # of a coarse cell
        excess = area / coarse.plane.cell_grid.area - 1
        centres = np.stack(moments, axis=-1) / area[..., None]
        if fine.plane.spherical:
            centres /= np.linalg.norm(centres, axis=-1, keepdims=True)
        side = np.sqrt(area) / (6.371e6 if fine.plane.spherical else 1.0)
        askew = np.maximum(np.abs(excess), np.linalg.norm(centres - theirs, axis=-1) / side) > slack
    if not inner.any() or askew[inner].mean() > 0.05:
        raise _apart(fine, coarse, "its faces do not lie on the fine faces")
    if (excess > slack)[whole & ~inner].mean() > 0.05:
        raise _apart(fine, coarse, "it does not cover the fine grid (--region cuts that down)")


def _check_levels(fine: xr.Dataset, coarse: xr.Dataset) -> None:
    ours, theirs = fine.vertical.depths, coarse.vertical.depths
    if coarse.vertical.count == 1:
        return
    if coarse.vertical.count != fine.vertical.count or (
        ours is not None and theirs is not None and not np.allclose(ours, theirs, rtol=0.02)
    ):
        raise _apart(fine, coarse, "it has other levels")


def _apart(fine: xr.Dataset, coarse: xr.Dataset, reason: str) -> InputError:
    return InputError(
        f"the grid of {coarse.name} does not nest in that of {fine.name}: {reason}. Fit on blocks of about "
        "its size with --onto N, then interpolate with: adjointdiag export RESULT.nc --grid GRID"
    )
