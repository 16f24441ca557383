"""Carry observations to a mesh with every k-th node or with blocks of k × k cells, and fields back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._grid import CellGrid, Grid
from ..._support.types import Array
from .blocks import CellBlocks, block_grid, filled, without_fold
from .cells import Cells
from .mesh import Mesh
from .observations import Level, Observations
from .triangulation import Triangulation


class Coarsening(ABC):
    _interpolation: list[sp.csr_array]
    """Interpolate from coarse to fine, along y and along x."""

    @staticmethod
    def of(mesh: Any, stride: int) -> Coarsening:
        return Merging(mesh.grid, stride) if isinstance(mesh, Cells) else Sampling(mesh.grid, stride)

    def observations(self, fine: Observations, *, keeping: float = 0.0) -> Observations | None:
        """Return None unless every mesh keeps over that part of its area."""
        meshes = {mesh: self._mesh(mesh) for mesh in set(fine.meshes)}
        if any(coarse.area <= keeping * mesh.area for mesh, coarse in meshes.items()):
            return None

        def fields(of: Any) -> dict[Any, Array]:
            return {name: self._field(u, of.mesh, meshes[of.mesh]) for name, u in of.fields.items()}

        levels = (replace(self._level(lv, meshes[lv.mesh]), fields=fields(lv)) for lv in fine.levels)
        targets = []
        for target in fine.targets:
            psi = self._force_function(target.force_function, target.mesh, meshes[target.mesh])
            targets.append(
                replace(target, mesh=meshes[target.mesh], force_function=psi, fields=fields(target))
            )
        return Observations(tuple(levels), tuple(targets))

    def refine(self, field: Array, coarse: Mesh) -> Array:
        """Interpolate back, carrying the nearest wet value to where the coarse mesh has land."""
        return self._interpolated(filled(field.reshape(coarse.shape), coarse.active.reshape(coarse.shape)))

    def _interpolated(self, values: Array) -> Array:
        up, across = self._interpolation
        return (across @ (up @ values).T).T.ravel()

    @abstractmethod
    def _mesh(self, fine: Any) -> Mesh: ...

    @abstractmethod
    def _level(self, fine: Level, mesh: Any) -> Level: ...

    @abstractmethod
    def _field(self, values: Array, fine: Mesh, coarse: Mesh) -> Array: ...

    @abstractmethod
    def _force_function(self, psi: Array, fine: Mesh, coarse: Mesh) -> Array: ...


class Sampling(Coarsening):
    """The last node of a bounded axis is always kept, so that the domain does not shrink."""

    def __init__(self, grid: Grid, stride: int) -> None:
        self._fine = grid
        self._starts = y, x = [np.arange(0, cells, stride) for cells in grid.cell_shape]
        self.rows, self.columns = kept = [
            starts if periodic else np.append(starts, cells)
            for starts, periodic, cells in zip(self._starts, grid.periodic, grid.cell_shape, strict=True)
        ]
        cells = self._blocks(np.add, np.ones(grid.cell_shape))
        self._grid = Grid(
            dx=np.add.reduceat(grid.dx[self.rows], x, axis=1),
            dy=np.add.reduceat(grid.dy[:, self.columns], y, axis=0),
            shear=None if grid.shear is None else self._blocks(np.add, grid.shear) / cells,
        )
        self._interpolation = list(map(_linear, kept, grid.shape, grid.periodic))

    def sample(self, field: Array) -> Array:
        return field.reshape(self._fine.shape)[np.ix_(self.rows, self.columns)].ravel()

    def _mesh(self, fine: Triangulation) -> Triangulation:
        """Return the coarse cells that are wet throughout, so that none spans a spit of land."""
        wet = self._blocks(np.logical_and, (fine.wet[::2] & fine.wet[1::2]).reshape(self._fine.cell_shape))
        coarse = Triangulation(self._grid, np.repeat(wet.ravel(), 2))
        return coarse.basins_with(coarse.interior)

    def _level(self, fine: Level, mesh: Triangulation) -> Level:
        thickness = None if fine.thickness is None else self.sample(fine.thickness)
        return Level(
            mesh,
            self.sample(fine.wet),
            np.array([self._field(mean, fine.mesh, mesh) for mean in fine.means]),
            np.array([self._load(load, mesh) for load in fine.eddies]),
            weight=fine.weight,
            thickness=thickness,
            conductance=None if thickness is None else mesh.conductance(thickness),
        )

    def _field(self, values: Array, fine: Mesh, coarse: Mesh) -> Array:
        return coarse.as_field(self.sample(values))

    def _force_function(self, psi: Array, fine: Mesh, coarse: Mesh) -> Array:
        return coarse.grounded(self._field(psi, fine, coarse))

    def _load(self, load: Array, coarse: Mesh) -> Array:
        """Share each node's load among the wet coarse nodes round it."""
        (up, across) = self._interpolation
        reach = self._interpolated(coarse.active.reshape(coarse.shape) * 1.0)
        shares = np.divide(load, reach, out=np.zeros_like(load), where=reach > 0).reshape(self._fine.shape)
        return coarse.as_field((across.T @ (up.T @ shares).T).T)

    def _blocks(self, operation: np.ufunc, cells: Array) -> Array:
        return operation.reduceat(operation.reduceat(cells, self._starts[0], axis=0), self._starts[1], axis=1)


class Merging(Coarsening):
    """A block is wet if any of it is. It has the mean of its cells' tracer, and the sum of their outflows."""

    def __init__(self, grid: CellGrid, stride: int) -> None:
        self._blocks = blocks = CellBlocks.every(stride, grid.shape)
        self._grid = block_grid(*blocks.sizes(grid), grid.periodic)
        lines = blocks.rows, blocks.columns
        centres = [np.bincount(labels, np.arange(len(labels))) / np.bincount(labels) for labels in lines]
        self._interpolation = list(map(_linear, centres, grid.shape, grid.periodic))

    def _mesh(self, fine: Cells) -> Cells:
        opened, folded = without_fold(fine.grid, fine.opened * 1.0)
        area = self._sum(fine.lumped_mass, fine)
        open_boundary = self._sum((fine.active & ~fine.interior) | folded.ravel(), fine) > 0
        grid = replace(self._grid, area=area)
        return Cells.of(grid, area > 0, open_boundary, self._blocks.faces(opened) > 0)

    def _level(self, fine: Level, mesh: Cells) -> Level:
        cells: Any = fine.mesh
        volume = cells.lumped_mass * (1.0 if fine.thickness is None else fine.thickness)
        opening = cells.on_grid(cells.width * (1.0 if fine.conductance is None else fine.conductance))
        return Level(
            mesh,
            self._sum(fine.wet, cells).ravel() > 0,
            np.array([self._mean(mean, volume, cells, mesh) for mean in fine.means]),
            np.array([mesh.as_field(self._sum(load, cells)) for load in fine.eddies]),
            weight=fine.weight,
            thickness=None if fine.thickness is None else self._field(fine.thickness, cells, mesh),
            conductance=self._blocks.faces(without_fold(cells.grid, opening)[0])[mesh.opened] / mesh.width,
            operator=fine.operator and partial(self._operator, fine.operator, mesh),
            stratification=fine.stratification,
        )

    def _operator(
        self, fine: Callable[[int], list[sp.csr_array]], mesh: Cells, count: int
    ) -> list[sp.csr_array]:
        """Build the operator of blocks whose cells share one κ, and whose loads are summed."""
        block = np.add.outer(self._blocks.rows * mesh.shape[1], self._blocks.columns).ravel()
        places = block, np.arange(len(block))
        sums = sp.csr_array((mesh.active[block] * 1.0, places), shape=(mesh.size, len(block)))
        return [sums @ matrix @ sums.T for matrix in fine(count)]

    def _field(self, values: Array, fine: Mesh, coarse: Mesh) -> Array:
        return self._mean(values, fine.lumped_mass, fine, coarse)

    def _force_function(self, psi: Array, fine: Mesh, coarse: Mesh) -> Array:
        return coarse.poisson(coarse.as_field(self._sum(fine.stiffness @ psi, fine)))

    def _sum(self, values: Array, fine: Mesh) -> Array:
        return self._blocks.cells(values.reshape(fine.shape))

    def _mean(self, values: Array, weights: Array, fine: Mesh, coarse: Mesh) -> Array:
        return coarse.as_field(self._blocks.mean(values.reshape(fine.shape), weights.reshape(fine.shape)))


def _linear(places: Array, size: int, periodic: bool) -> sp.csr_array:
    """Interpolate from values at these ascending places to the points 0 to size − 1."""
    count, halo = len(places), int(periodic)
    places = np.r_[places[-1] - size, places, places[0] + size] if periodic else places
    low, share = np.divmod(np.interp(np.arange(size), places, np.arange(-halo, count + halo)), 1)
    columns = np.r_[low, low + 1].astype(int) % count
    return sp.csr_array(
        (np.r_[1 - share, share], (np.tile(np.arange(size), 2), columns)), shape=(size, count)
    )
