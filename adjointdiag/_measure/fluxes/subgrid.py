"""--onto: the flux that a coarse grid cannot carry, on that grid.

Across each coarse face, it is the sum of the fine eddy transports, plus that of the standing eddies: the fine
mean flow times the fine mean tracer's departure from the coarse one. Sums over faces conserve every
transport, so a non-divergent flux stays non-divergent.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ..._grid import CellGrid, CellLevel
from ..._input.files import Data
from ..._input.level import cell_grid, cells_of, field_of
from ..._input.means import time_mean
from ..._input.needs import require
from ..._input.ocean import open_grid
from ..._solve.mesh.blocks import CellBlocks, block_grid, without_fold
from ..._solve.mesh.cells import hosts
from ..._support.errors import InputError
from ..._support.types import Array
from .discretisation import Volumes
from .nesting import nest, strips


@dataclass(frozen=True)
class SubgridLevel(CellLevel):
    unrouted: Array | None = None
    """The outflow from each cell by ways that the fine grid has and the coarse one lacks."""


class Subgrid(Volumes):
    def __init__(self, blocks: CellBlocks, grid: CellGrid, model: xr.Dataset | None) -> None:
        """``model`` is the coarse model's own grid, with its land."""
        super().__init__()
        self._blocks, self._grid, self.model = blocks, grid, model

    @classmethod
    def of(cls, ocean: xr.Dataset, onto: int | Data) -> Subgrid:
        if not isinstance(onto, Integral):
            with open_grid(onto) as lazy:  # type: ignore[arg-type]
                require(lazy, "cells")
                model = time_mean(lazy)
                own, blocks = cell_grid(model), nest(ocean, model)
            covers = (
                len(np.unique(labels)) == n
                for labels, n in zip((blocks.rows, blocks.columns), own.shape, strict=True)
            )
            periodic = tuple(
                wraps and whole for wraps, whole in zip(ocean.plane.periodic, covers, strict=True)
            )
            return cls(blocks, _with_seams(own, (periodic[0], periodic[1])), model)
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
        face_thickness, eddy, flow = (
            np.where(opened, values, np.nan) for values in (face_thickness, eddy, flow)
        )
        return SubgridLevel(wet, open_boundary, mean, thickness, face_thickness, eddy, flow, unrouted)

    def _sums(self, ocean: xr.Dataset, read: Callable[[xr.Dataset], CellLevel]) -> tuple[Array, Array]:
        """The volume, tracer content and open boundary of the blocks.

        And of their faces: the open area, the eddy transport, the tracer that the mean flow carries, and that
        flow.
        """
        cells, faces = np.zeros((3, *self._grid.shape)), np.zeros((4, 2, *self._grid.shape))
        for start, stop, strip in strips(ocean):
            level, fine, blocks = read(strip), strip.plane.cell_grid, self._blocks.of_rows(start, stop)
            opening, folded = without_fold(fine, fine.width * level.face_thickness)
            volume = fine.area * level.cell_thickness
            cells += [
                blocks.cells(np.where(level.wet, u, 0.0))
                for u in (volume, volume * level.mean, level.open_boundary | folded)
            ]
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
        """The wet cells, and the thickness of cells and faces: the coarse model's own, if it has levels."""
        grid, wet = self._grid, volume > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            cells, faces = volume / grid.area, opening / grid.width
        if self.model is not None:
            own = cells_of(self.model, min(index, self.model.vertical.count - 1), flux=False)
            wet = wet & own.wet
            # A grid with no levels has no thickness, and nor has a fine level that came without one.
            if (
                self.model.vertical.count > 1
                and wet.any()
                and 0.5 < cells[wet].max() / own.cell_thickness[wet].max() < 2
            ):
                cells, faces = own.cell_thickness, np.where(own.face_thickness > 0, own.face_thickness, 0.0)
                seam = (cell_grid(self.model).beyond() < 0) & (grid.beyond() >= 0)
                faces[seam] = np.minimum(cells, cells.ravel()[grid.beyond()])[seam]
        return wet, np.where(wet, cells, np.nan), faces


def _with_seams(own: CellGrid, periodic: tuple[bool, bool]) -> CellGrid:
    """Grid files need not say that they wrap. A face on the seam then takes the sizes of the one before."""
    distance, width = own.distance.copy(), own.width.copy()
    for metric in (distance, width):
        for last, before in ((metric[0, :, -1], metric[0, :, -2]), (metric[1, -1], metric[1, -2])):
            np.copyto(last, before, where=~(last > 0))
    return CellGrid(distance, width, own.area, periodic)


def _sum_into(cells: Array, values: Array, shape: tuple[int, ...]) -> Array:
    """A map of the sum of the values in each cell. Those whose cell is −1 are dropped."""
    known = cells >= 0
    return np.bincount(cells[known], values[known], math.prod(shape)).reshape(shape)
