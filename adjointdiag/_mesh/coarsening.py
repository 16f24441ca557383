"""Keep every k-th node of a grid, and carry meshes and fields between the two."""

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from .._grid import Grid
from .._types import Array
from .triangulation import Triangulation


class Coarsening:
    """The last node of a bounded axis is always kept, so that the domain does not shrink."""

    def __init__(self, grid: Grid, stride: int) -> None:
        self.fine = grid
        self._starts = y, x = [np.arange(0, cells, stride) for cells in grid.cell_shape]
        self.rows, self.columns = (
            starts if periodic else np.append(starts, cells)
            for starts, periodic, cells in zip(self._starts, grid.periodic, grid.cell_shape, strict=True)
        )
        self.grid = Grid(
            dx=np.add.reduceat(grid.dx[self.rows], x, axis=1),
            dy=np.add.reduceat(grid.dy[:, self.columns], y, axis=0),
            shear=None if grid.shear is None else self._blocks(np.add, grid.shear) / self._cells(),
        )

    def mesh(self, fine: Triangulation) -> Triangulation:
        """The coarse cells that are wet throughout, so that none spans a spit of land."""
        wet = self._blocks(np.logical_and, (fine.wet[::2] & fine.wet[1::2]).reshape(self.fine.cell_shape))
        coarse = Triangulation(self.grid, np.repeat(wet.ravel(), 2))
        return coarse.basins_with(coarse.interior)

    def sample(self, field: Array) -> Array:
        return field.reshape(self.fine.shape)[np.ix_(self.rows, self.columns)].ravel()

    def refine(self, field: Array, coarse: Triangulation) -> Array:
        """Interpolate back, carrying the nearest wet value to where the coarse mesh has land."""
        values = field.reshape(self.grid.shape)
        if not coarse.active.all():
            land = ~coarse.active.reshape(self.grid.shape)
            values = values[tuple(distance_transform_edt(land, return_distances=False, return_indices=True))]
        j, i = (
            np.interp(np.arange(nodes), np.append(starts, cells), np.arange(len(starts) + 1))
            for starts, nodes, cells in zip(self._starts, self.fine.shape, self.fine.cell_shape, strict=True)
        )
        return map_coordinates(values, np.meshgrid(j, i, indexing="ij"), order=1, mode="grid-wrap").ravel()

    def _blocks(self, operation: np.ufunc, cells: Array) -> Array:
        return operation.reduceat(operation.reduceat(cells, self._starts[0], axis=0), self._starts[1], axis=1)

    def _cells(self) -> Array:
        return self._blocks(np.add, np.ones(self.fine.cell_shape))
