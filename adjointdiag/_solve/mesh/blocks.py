"""Sums over rectangular blocks of cells, and across the faces between them. They conserve every transport."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..._grid import CellGrid
from ..._grid.geometry import filled
from ..._support.types import Array


@dataclass(frozen=True)
class CellBlocks:
    rows: Array
    """The coarse row of each fine one."""
    columns: Array
    shape: tuple[int, int]
    """The shape of the coarse grid, which may reach beyond the fine one."""
    window: tuple[int, int | None] = 0, None
    """The fine rows that are summed. Arrays begin at the first of them, and may run on past the last."""

    @classmethod
    def every(cls, stride: int, shape: tuple[int, int]) -> CellBlocks:
        """Make blocks of so many cells. The last block of an axis may be short."""
        rows, columns = (np.arange(size) // stride for size in shape)
        return cls(rows, columns, (int(rows[-1]) + 1, int(columns[-1]) + 1))

    def of_rows(self, start: int, stop: int) -> CellBlocks:
        return replace(self, window=(start, stop))

    @property
    def starts(self) -> list[Array]:
        """Return the first fine row and column of each block."""
        return [np.flatnonzero(np.diff(labels, prepend=-1)) for labels in (self.rows, self.columns)]

    def cells(self, values: Array) -> Array:
        """Return the sum over each block."""
        rows = self.rows[slice(*self.window)]
        return self._sum(values[: len(rows)], rows, self.columns)

    def faces(self, values: Array) -> Array:
        """Return the sum along each block's east and north face, from an array (2, ny, nx). NaN is a wall."""
        north, east = (labels != np.roll(labels, -1) for labels in (self.rows, self.columns))
        rows, north = self.rows[slice(*self.window)], north[slice(*self.window)]
        across, up = values[:, : len(rows)]
        eastward = self._sum(np.nan_to_num(across[:, east]), rows, self.columns[east])
        return np.stack([eastward, self._sum(np.nan_to_num(up[north]), rows[north], self.columns)])

    def _sum(self, values: Array, rows: Array, columns: Array) -> Array:
        up, across = (
            sp.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(size, len(labels)))
            for labels, size in zip((rows, columns), self.shape, strict=True)
        )
        return (across @ (up @ values.astype(float, copy=False)).T).T

    def mean(self, values: Array, weights: Array) -> Array:
        """Average over each block. One with no weight is NaN."""
        weights = np.where(weights > 0, weights, 0.0)
        with np.errstate(invalid="ignore"):
            return self.cells(np.where(weights > 0, weights * values, 0.0)) / self.cells(weights)

    def sizes(self, fine: CellGrid) -> tuple[Array, Array]:
        """Return the widths of the coarse faces and the areas of the blocks, land included."""
        width = self.faces(np.stack([filled(each, each > 0) for each in fine.width]))
        return width, self.cells(filled(fine.area, fine.area > 0))


def block_grid(width: Array, area: Array, periodic: tuple[bool, bool]) -> CellGrid:
    """Make the blocks' grid. Two centres lie apart by their mean area over their face's width."""
    beside = np.stack([np.roll(area, -1, axis=1), np.roll(area, -1, axis=0)])
    with np.errstate(divide="ignore", invalid="ignore"):
        return CellGrid(np.where(width > 0, (area + beside) / (2 * width), np.nan), width, area, periodic)


def without_fold(grid: CellGrid, faces: Array) -> tuple[Array, Array]:
    """Put NaN on the fold, where blocks need not meet, and flag the cells that this exposes."""
    open_boundary = np.zeros(grid.shape, bool)
    if grid.fold is None:
        return faces, open_boundary
    faces, (holders, partners) = faces.copy(), grid.fold
    crossed = faces[1].flat[holders] > 0
    open_boundary.flat[holders[crossed]] = open_boundary.flat[partners[crossed]] = True
    faces[1].flat[holders] = np.nan
    return faces, open_boundary
