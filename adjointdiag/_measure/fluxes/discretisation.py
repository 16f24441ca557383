"""How a level of the input becomes a mesh, with one tracer and the load of its eddy flux."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..._grid import CellLevel, Grid
from ..._grid.geometry import Rectilinear
from ..._grid.stencils import Seams, X, Y
from ..._input.columns import Points
from ..._input.level import cell_grid, cells_of, maps_of
from ..._input.vocabulary import EDDY_FLUX
from ..._solve.mesh.blocks import CellBlocks
from ..._solve.mesh.cells import Cells, round_nodes
from ..._solve.mesh.coarsening import Sampling
from ..._solve.mesh.mesh import Mesh
from ..._solve.mesh.triangulation import Triangulation
from ..._support.errors import InputError
from ..._support.types import Array, Arrays
from .checks import with_water

BOUNDARIES = "no-flux", "dirichlet"


@dataclass(frozen=True)
class Sample:
    """One tracer on one level. Maps are flat, and may hold anything on land."""

    mesh: Mesh
    wet: Array
    mean: Array
    force_function: Array
    load: Array
    """The load of the eddy flux, on the coast too."""
    round_off: float = 0.0
    """The force function that rounding alone leaves of a flux with no divergence."""
    flux: Array | None = None
    """(x, y) at the points, rotational part and all, for each metre of the level's own thickness."""
    thickness: Array | None = None
    conductance: Callable[[Any], Array | None] = lambda mesh: None
    """Return the conductance on this mesh, or on one with fewer basins."""


class Discretisation(Points, ABC):
    boundary: str

    def __init__(self) -> None:
        self._meshes: dict[bytes, Mesh] = {}
        self._owner: object = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_meshes": {}}

    def turn_to(self, owner: object) -> None:
        """Begin another problem. Its tracers and time blocks share their meshes, with the factors."""
        if owner != self._owner:
            self._meshes, self._owner = {}, owner

    def _kept(self, build: Callable[[], Mesh], wet: Array, *masks: Array, where: str) -> Any:
        key = b"".join(np.packbits(mask).tobytes() for mask in (wet, *masks))
        if key not in self._meshes:
            self._meshes[key] = build()
        return with_water(self._meshes[key], wet, where)

    @abstractmethod
    def sample(self, ocean: xr.Dataset, index: int, *, tracer: bool = True) -> Sample: ...

    @abstractmethod
    def frame(self, ocean: xr.Dataset, stride: int) -> Any:
        """Return the user's coordinates for the points that κ is solved at."""

    @abstractmethod
    def thinned(self, ocean: xr.Dataset, values: Array, stride: int) -> Array:
        """Return a map on the points that κ is solved at."""

    @abstractmethod
    def probe(self) -> Mesh:
        """Return a mesh of a few points, on which to try a plugin."""


class Nodal(Discretisation):
    """The discretisation for data that lie on the tracer's points."""

    @abstractmethod
    def mesh(self, ocean: xr.Dataset, wet: Array, where: str) -> Mesh: ...

    def sample(self, ocean: xr.Dataset, index: int, *, tracer: bool = True) -> Sample:
        level = maps_of(ocean, index, ocean.forcing)
        forcing = [level[role] for role in (ocean.forcing if len(ocean.forcing) == 1 else EDDY_FLUX)]
        mesh, wet, mean = self._water(ocean, index, level, np.isfinite(forcing).all(axis=0), tracer)
        if ocean.forcing == ("force_function",):
            if self.boundary != "dirichlet":
                raise InputError(
                    f"{ocean.name} gives a force function, which does not say what happens at the coast. "
                    "Give the flux, or use --boundary dirichlet."
                )
            psi = mesh.grounded(mesh.as_field(forcing[0]))
            return Sample(mesh, wet, mean, psi, mesh.stiffness @ psi)
        if len(forcing) == 1:
            load = mesh.mass(mesh.as_field(forcing[0]))
            return Sample(mesh, wet, mean, mesh.poisson(load), load)
        flux = np.array([mesh.as_field(part) for part in forcing])
        load, round_off = mesh.flux_load(*flux), 1e-14 * mesh.area**0.5 * np.hypot(*flux).max()
        return Sample(mesh, wet, mean, mesh.poisson(load), load, round_off, flux)

    def _water(
        self, ocean: xr.Dataset, index: int, level: Arrays, has_flux: Array, tracer: bool
    ) -> tuple[Any, Array, Array]:
        """Return the mesh, and on its points the wet ones and the mean tracer."""
        water, where = level.get("wet_cell", level["wet"]), level_label(ocean, index)
        if "q" in level and (holes := np.count_nonzero(water & ~has_flux)):
            text = f"In {where}, {holes} nodes have a tracer but no eddy flux, and count as land."
            ocean.notes.warn(text, topic="holes")
        wet = water & has_flux
        mean = np.where(wet, level["q"] if tracer else 0.0, np.nan)
        return self.mesh(ocean, wet, where), wet.ravel(), mean.ravel()


class Triangles(Nodal):
    """The paper's. On a C-grid the nodes are the tracer points, and the outflow from the coast is ignored."""

    boundary = "dirichlet"

    def mesh(self, ocean: xr.Dataset, wet: Array, where: str) -> Mesh:
        return self._kept(lambda: Triangulation.of_nodes(ocean.plane.grid, wet), wet, where=where)

    def frame(self, ocean: xr.Dataset, stride: int) -> Any:
        sampling = Sampling(ocean.plane.grid, stride)
        return ocean.plane.frame.sample(sampling.rows, sampling.columns)

    def thinned(self, ocean: xr.Dataset, values: Array, stride: int) -> Array:
        sampling = Sampling(ocean.plane.grid, stride)
        return values[np.ix_(sampling.rows, sampling.columns)]

    def probe(self) -> Mesh:
        return Triangulation.of_nodes(Grid(np.ones((3, 2)), np.ones((2, 3))), np.ones((3, 3), bool))

    def sample(self, ocean: xr.Dataset, index: int, *, tracer: bool = True) -> Sample:
        if not ocean.on_c_grid:
            return super().sample(ocean, index, tracer=tracer)
        level, seams = maps_of(ocean, index, ocean.forcing), Seams(ocean.plane.periodic)
        inner, outflow = ~on_edge(level["wet_cell"], ocean.plane.periodic), np.zeros(ocean.plane.shape)
        for role, axis in zip(EDDY_FLUX, (X, Y), strict=True):
            outflow += level[role] - seams.behind(level[role], axis)
        mesh, wet, mean = self._water(ocean, index, level, ~(inner & np.isnan(outflow)), tracer)
        thickness = np.where(level["wet"], level["cell_thickness"], np.nan).ravel()
        psi = mesh.poisson(np.where(mesh.interior, outflow.ravel(), 0.0) / thickness[wet].mean())
        volumes = cells_of(ocean, index, tracer=False)
        active = volumes.wet & mesh.active.reshape(mesh.shape)
        cells = Cells.of(cell_grid(ocean), active, volumes.open_boundary, volumes.face_thickness > 0)
        load = Volumes.load(cells, volumes) if not cells.empty else np.full(mesh.size, np.nan)
        if np.ptp(thickness[wet]) == 0:
            return Sample(mesh, wet, mean, psi, load)
        thickness = thickness / thickness[wet].mean()
        conductance = partial(Triangulation.conductance, thickness=thickness)
        return Sample(mesh, wet, mean, psi, load, thickness=thickness, conductance=conductance)


class _OnCells(Discretisation):
    boundary = "no-flux"

    def frame(self, ocean: xr.Dataset, stride: int) -> Any:
        frame = ocean.plane.frame
        return frame if stride == 1 else frame.blocks(*CellBlocks.every(stride, ocean.plane.shape).starts)

    def thinned(self, ocean: xr.Dataset, values: Array, stride: int) -> Array:
        return CellBlocks.every(stride, self.shape(ocean)).mean(values, np.isfinite(values))

    def probe(self) -> Mesh:
        wet = np.ones((3, 3), bool)
        return Cells.of(round_nodes(Grid(np.ones((3, 2)), np.ones((2, 3)))), wet, ~wet)


class RoundNodes(_OnCells, Nodal):
    """The cells round the nodes. The grid's edge is a wall, unless --region has cut it."""

    def mesh(self, ocean: xr.Dataset, wet: Array, where: str) -> Mesh:
        def build() -> Cells:
            open_boundary = np.zeros_like(wet)
            if ocean.options.region:
                # On a curvilinear grid the box cuts across the rows, and its edge looks like a coast.
                straight = isinstance(ocean.plane.geometry, Rectilinear)
                open_boundary = on_edge(np.ones_like(wet) if straight else wet, ocean.plane.periodic)
            return Cells.of(round_nodes(ocean.plane.grid), wet, open_boundary)

        if ocean.plane.grid.shear is not None and (skew := np.abs(ocean.plane.grid.shear).mean()) > 0.02:
            raise InputError(
                f"the grid lines of {ocean.name} are {np.degrees(np.arcsin(skew)):.0f}° from a right angle "
                "on average, and no-flux coasts need an orthogonal grid. Use --boundary dirichlet."
            )
        return self._kept(build, wet, where=where)


class Volumes(_OnCells):
    """A C-grid's own cells and faces."""

    def mean(self, ocean: xr.Dataset, index: int) -> Array:
        return self.read(ocean, index, flux=False).mean

    def cell_thickness(self, ocean: xr.Dataset, index: int) -> Array:
        return self.read(ocean, index, flux=False, tracer=False).cell_thickness

    def read(self, ocean: xr.Dataset, index: int, *, flux: bool = True, tracer: bool = True) -> CellLevel:
        return self.gather(ocean, index, lambda part: cells_of(part, index, flux=flux, tracer=tracer))

    def gather(self, ocean: xr.Dataset, index: int, read: Callable[[xr.Dataset], CellLevel]) -> CellLevel:
        """Return what ``read`` gives for that level, on this grid. It may read strip after strip."""
        return read(ocean)

    def mesh(self, ocean: xr.Dataset, wet: Array, open_boundary: Array, passable: Array, where: str) -> Cells:
        masks = wet, open_boundary, passable
        return self._kept(lambda: Cells.of(self.cell_grid(ocean), *masks), *masks, where=where)

    def level_mesh(self, ocean: xr.Dataset, level: CellLevel, where: str) -> Cells:
        return self.mesh(ocean, level.wet, level.open_boundary, level.face_thickness > 0, where)

    def sample(self, ocean: xr.Dataset, index: int, *, tracer: bool = True) -> Sample:
        level = self.read(ocean, index, tracer=tracer)
        mesh = self.level_mesh(ocean, level, level_label(ocean, index))
        assert level.eddy is not None
        load, nominal, eddy = self.load(mesh, level), mean_thickness(level), level.eddy[mesh.opened]
        speed = eddy / (mesh.width * level.face_thickness[mesh.opened])
        return Sample(
            mesh,
            level.wet.ravel(),
            level.mean.ravel(),
            mesh.poisson(load),
            load,
            1e-14 * max(mesh.shape) * np.abs(eddy).max() / nominal,
            np.array([centring @ speed for centring in mesh.centring]),
            mesh.as_field(level.cell_thickness) / nominal,
            lambda own: level.face_thickness[own.opened] / nominal,
        )

    @staticmethod
    def load(mesh: Cells, level: CellLevel) -> Array:
        """Return the load for each metre of the level's mean thickness."""
        assert level.eddy is not None
        unrouted = mesh.as_field(level.unrouted) if hasattr(level, "unrouted") else 0.0
        return (mesh.outflow(level.eddy[mesh.opened]) + unrouted) / mean_thickness(level)


def discretise(boundary: str | None, *, staggered: bool) -> Any:
    """Choose the discretisation: by default, no-flux on a C-grid and Dirichlet on nodes."""
    if boundary not in (None, *BOUNDARIES):
        raise InputError(f"boundary must be {' or '.join(BOUNDARIES)}, not {boundary!r}.")
    if (boundary or BOUNDARIES[not staggered]) == "dirichlet":
        return Triangles()
    return Volumes() if staggered else RoundNodes()


def level_label(ocean: xr.Dataset, index: int) -> str:
    return f"level {ocean.vertical.number(index)} of {ocean.name}"


def on_edge(inside: Array, periodic: tuple[bool, bool]) -> Array:
    """Return the points that lie outside, or beside one that does."""
    for axis, wraps in enumerate(periodic):
        inside = np.pad(inside, [(int(k == axis),) * 2 for k in (0, 1)], "wrap" if wraps else "constant")
    return ~scipy.ndimage.binary_erosion(inside)[1:-1, 1:-1]


def mean_thickness(level: CellLevel) -> float:
    return float(level.cell_thickness[level.wet].mean())
