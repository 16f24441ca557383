"""--onto: the flux that a coarse grid cannot carry, on that grid.

Across each coarse face, it is the sum of the fine eddy transports, plus that of the standing eddies: the fine
mean flow times the fine mean tracer's departure from the coarse one. Sums over faces conserve every
transport, so a non-divergent flux stays non-divergent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..._grid import CellGrid, CellLevel
from ..._input.files import Data
from ..._input.level import cell_grid, cells_of, field_of
from ..._input.means import time_mean
from ..._input.needs import require
from ..._input.ocean import open_grid
from ..._input.ocean import strip as ocean_strip
from ..._solve.mesh.blocks import CellBlocks, block_grid, without_fold
from ..._solve.mesh.cells import hosts
from ..._support.errors import InputError
from ..._support.types import Array
from .discretisation import Volumes

STRIP_CELLS = 400_000
_SLACK = 0.2  # of a fine cell; a face that lies inside one is at least half a cell out


@dataclass(frozen=True)
class SubgridLevel(CellLevel):
    unrouted: Array | None = None
    """The outflow from each cell by ways that the fine grid has and the coarse one lacks."""


class Subgrid(Volumes):
    def __init__(self, blocks: CellBlocks, grid: CellGrid, model: xr.Dataset | None) -> None:
        """Nest the blocks in ``model``, which is the coarse model's own grid, with its land."""
        super().__init__()
        self._blocks, self._grid, self.model = blocks, grid, model

    @classmethod
    def of(cls, ocean: xr.Dataset, onto: int | Data) -> Subgrid:
        if not isinstance(onto, Integral):
            with open_grid(onto) as lazy:  # type: ignore[arg-type]
                require(lazy, "cells")
                model = time_mean(lazy)
                own, blocks = cell_grid(model), nest(ocean, model)
            up, across = ocean.plane.periodic
            periodic = (
                up and len({*blocks.rows}) == own.shape[0],
                across and len({*blocks.columns}) == own.shape[1],
            )
            return cls(blocks, _with_seams(own, periodic), model)
        if isinstance(onto, bool) or not 1 <= int(onto) <= min(ocean.plane.shape) // 3:
            raise InputError(
                f"--onto {onto} leaves fewer than 3 × 3 cells of the {ocean.plane.shape[1]} × "
                f"{ocean.plane.shape[0]}. Give a number from 1 to {min(ocean.plane.shape) // 3}."
            )
        blocks = CellBlocks.every(int(onto), ocean.plane.shape)
        width, area = np.zeros((2, *blocks.shape)), np.zeros(blocks.shape)
        for start, stop, strip in strips(ocean):
            part = blocks.of_rows(start, stop).sizes(strip.plane.cell_grid)
            width, area = width + part[0], area + part[1]
        return cls(blocks, block_grid(width, area, ocean.plane.periodic), None)

    def cell_grid(self, ocean: xr.Dataset) -> CellGrid:
        return self._grid

    def shape(self, ocean: xr.Dataset) -> tuple[int, int]:
        return self._grid.shape

    def frame(self, ocean: xr.Dataset, stride: int) -> Any:
        return (
            ocean.plane.frame.blocks(*self._blocks.starts) if self.model is None else self.model.plane.frame
        )

    def field(self, ocean: xr.Dataset, name: str, index: int) -> Array:
        if name in ("x", "y") and self.model is not None:
            return field_of(self.model, name, index)
        sums = np.zeros((2, *self._grid.shape))
        for start, stop, strip in strips(ocean, before=1):  # a field may come from the faces on both sides
            level, values = cells_of(strip, index, flux=False, tracer=False), field_of(strip, name, index)
            volume = np.where(level.wet, strip.plane.cell_grid.area * level.cell_thickness, 0.0)
            parts = np.where(level.wet, volume * values, 0.0), volume
            sums += [self._blocks.of_rows(start, stop).cells(part[min(start, 1) :]) for part in parts]
        with np.errstate(invalid="ignore"):
            return sums[0] / sums[1]

    def gather(self, ocean: xr.Dataset, index: int, read: Callable[[xr.Dataset], CellLevel]) -> SubgridLevel:
        grid, (cells, faces) = self._grid, self._sums(ocean, read)
        (volume, content, open_boundary), (opening, transient, carried, flow) = cells, faces
        wet, thickness, face_thickness = self._land(index, volume, opening)
        with np.errstate(invalid="ignore"):
            mean = np.where(wet, content / volume, np.nan)

        # Water that the coarse model calls land joins the nearest cell that it calls sea: its host.
        beyond = grid.beyond()
        joined = (opening > 0) & (beyond >= 0)
        ends = np.array([np.flatnonzero(joined) % wet.size, beyond[joined]])
        host = hosts(ends, wet.ravel())
        before, after = host[ends]

        standing = carried[joined] - flow[joined] * (mean.ravel()[before] + mean.ravel()[after]) / 2
        transport = transient[joined] + standing

        # A transport through a face that the coarse model lacks goes straight from host to host.
        routed = (host[ends] == ends).all(axis=0) & (face_thickness[joined] > 0)
        direct = np.where(~routed & (before >= 0), transport, 0.0)
        unrouted = _sum_into(before, direct, wet.shape) - _sum_into(after, direct, wet.shape)
        open_boundary = (open_boundary > 0) | ((opening > 0) & (beyond < 0)).any(axis=0)
        open_boundary = _sum_into(host, open_boundary.ravel(), wet.shape) > 0

        opened = wet & wet.ravel()[beyond] & (beyond >= 0) & (face_thickness > 0)
        eddy = np.zeros(opened.shape)
        eddy[joined] = np.where(routed, transport, 0.0)
        face_thickness, eddy, flow = np.where(opened, [face_thickness, eddy, flow], np.nan)
        return SubgridLevel(wet, open_boundary, mean, thickness, face_thickness, eddy, flow, unrouted)

    def _sums(self, ocean: xr.Dataset, read: Callable[[xr.Dataset], CellLevel]) -> tuple[Array, Array]:
        """Return the volume, tracer content and open boundary of the blocks.

        And of their faces: the open area, the eddy transport, the tracer that the mean flow carries, and that
        flow.
        """
        cells, faces = np.zeros((3, *self._grid.shape)), np.zeros((4, 2, *self._grid.shape))
        for start, stop, strip in strips(ocean):
            level, fine, blocks = read(strip), strip.plane.cell_grid, self._blocks.of_rows(start, stop)
            opening, folded = without_fold(fine, fine.width * level.face_thickness)
            volume = fine.area * level.cell_thickness
            in_cells = volume, volume * level.mean, level.open_boundary | folded
            cells += [blocks.cells(np.where(level.wet, u, 0.0)) for u in in_cells]
            faces[0] += blocks.faces(opening)
            if level.eddy is None:
                continue
            if level.flow is None:
                raise InputError(
                    f"--onto needs the mean flow as well as the eddy flux, and {ocean.name} has none. "
                    "Name it with --var u=NAME --var v=NAME, or use --coarsen, which fits the eddy flux "
                    "alone."
                )
            carried = level.flow * (level.mean + level.mean.ravel()[fine.beyond()]) / 2
            faces[1:] += [
                blocks.faces(np.where(opening > 0, u, 0.0)) for u in (level.eddy, carried, level.flow)
            ]
        return cells, faces

    def _land(self, index: int, volume: Array, opening: Array) -> tuple[Array, Array, Array]:
        """Return the wet cells and the thicknesses, which are the coarse model's own if it has levels."""
        grid, wet = self._grid, volume > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            cells, faces = volume / grid.area, opening / grid.width
        if self.model is not None:
            own = cells_of(self.model, min(index, self.model.vertical.count - 1), flux=False)
            wet = wet & own.wet
            # A grid with no levels has no thickness, and nor has a fine level that came without one.
            has_levels = self.model.vertical.count > 1 and wet.any()
            if has_levels and 0.5 < cells[wet].max() / own.cell_thickness[wet].max() < 2:
                cells, faces = own.cell_thickness, np.where(own.face_thickness > 0, own.face_thickness, 0.0)
                seam = (cell_grid(self.model).beyond() < 0) & (grid.beyond() >= 0)
                faces[seam] = np.minimum(cells, cells.ravel()[grid.beyond()])[seam]
        return wet, np.where(wet, cells, np.nan), faces


def _with_seams(own: CellGrid, periodic: tuple[bool, bool]) -> CellGrid:
    """Wrap a grid whose files do not say so. A face on the seam takes the sizes of the one before."""
    distance, width = own.distance.copy(), own.width.copy()
    for metric in (distance, width):
        for last, before in ((metric[0, :, -1], metric[0, :, -2]), (metric[1, -1], metric[1, -2])):
            np.copyto(last, before, where=~(last > 0))
    return CellGrid(distance, width, own.area, periodic)


def _sum_into(cells: Array, values: Array, shape: tuple[int, ...]) -> Array:
    """Return a map of the sum of the values in each cell. Those whose cell is −1 are dropped."""
    known = cells >= 0
    return np.bincount(cells[known], values[known], math.prod(shape)).reshape(shape)


def strips(ocean: xr.Dataset, *, before: int = 0) -> Iterator[tuple[int, int, xr.Dataset]]:
    """Yield the rows ``start:stop``, in an input that also holds the next one, and so has their north faces.

    It begins so many rows ``before`` them, if there are any.
    """
    ny, nx = ocean.plane.shape
    height = ny if ocean.plane.periodic[0] else max(3, STRIP_CELLS // nx)
    starts = range(0, max(ny - 2, 1), height)
    for start, stop in zip(starts, [*starts[1:], ny], strict=True):
        rows = slice(max(start - before, 0), stop + 1)
        yield start, stop, ocean if stop - start == ny else ocean_strip(ocean, rows)


def nest(fine: xr.Dataset, coarse: xr.Dataset) -> CellBlocks:
    """Put each fine row and column where most of its cells are nearest. The faces must then line up."""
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
    labelled = _elected(np.concatenate(rows)), _elected(np.concatenate(columns).T)
    blocks = CellBlocks(*labelled, coarse.plane.shape)
    for labels, size in zip((blocks.rows, blocks.columns), coarse.plane.shape, strict=True):
        if not np.isin(np.diff(labels), (0, 1, 1 - size)).all():
            raise _apart(fine, coarse, "it is finer, or its rows and columns run another way")
    _check_faces(fine, coarse, blocks, theirs)
    return blocks


def _elected(votes: Array) -> Array:
    return np.array([np.bincount(line[line >= 0], minlength=1).argmax() for line in votes])


def _check_faces(fine: xr.Dataset, coarse: xr.Dataset, blocks: CellBlocks, theirs: Array) -> None:
    """Check that each block has its coarse cell's centre and area, or on the edge a part of it."""
    sums = np.zeros((5, *coarse.plane.shape))
    for start, stop, strip in strips(fine):
        ours, area = strip.plane.places[: stop - start], strip.plane.cell_grid.area[: stop - start]
        given = np.isfinite(ours).all(axis=-1) & (area > 0)
        parts = given, area, *(area * ours[..., k] for k in range(3))
        sums += [blocks.of_rows(start, stop).cells(np.where(given, part, 0.0)) for part in parts]
    count, area, *moments = sums
    ny, nx = coarse.plane.shape
    whole = count == np.outer(
        np.bincount(blocks.rows, minlength=ny), np.bincount(blocks.columns, minlength=nx)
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
    if coarse.vertical.count > 1 and (
        coarse.vertical.count != fine.vertical.count
        or not (ours is None or theirs is None or np.allclose(ours, theirs, rtol=0.02))
    ):
        raise _apart(fine, coarse, "it has other levels")


def _apart(fine: xr.Dataset, coarse: xr.Dataset, reason: str) -> InputError:
    return InputError(
        f"the grid of {coarse.name} does not nest in that of {fine.name}: {reason}. Fit on blocks of about "
        "its size with --onto N, then interpolate with: adjointdiag export RESULT.nc --grid GRID"
    )
