"""How a level of the input becomes a mesh, with one tracer and the load of its eddy flux."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion

from .._grid import CellGrid, CellLevel, Grid
from .._mesh.blocks import CellBlocks
from .._mesh.cells import Cells, round_nodes
from .._mesh.coarsening import Sampling
from .._mesh.mesh import Mesh
from .._mesh.triangulation import Triangulation
from .._reading import Divergence, Flux, ForceFunction, Outflow, Source
from .._support.errors import InputError
from .._support.types import Array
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
    """Of the eddy flux, on the coast too."""
    round_off: float = 0.0
    """The force function that rounding alone leaves of a flux with no divergence."""
    flux: Array | None = None
    """(x, y) at the points, rotational part and all, for each metre of the level's own thickness."""
    thickness: Array | None = None
    conductance: Callable[[Any], Array | None] = lambda mesh: None
    """On this mesh, or on one with fewer basins."""


class Discretisation(ABC):
    boundary: str

    def __init__(self) -> None:
        self._meshes: dict[bytes, Mesh] = {}
        self._owner: object = None
        self.derived: dict[Source, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_meshes": {}, "derived": {}}

    def turn_to(self, owner: object) -> None:
        """Meshes, with their factors, are kept for all the tracers and time blocks of one problem."""
        if owner != self._owner:
            self._meshes, self._owner = {}, owner

    def _kept(self, build: Callable[[], Mesh], wet: Array, *masks: Array, where: str) -> Any:
        key = b"".join(np.packbits(mask).tobytes() for mask in (wet, *masks))
        if key not in self._meshes:
            self._meshes[key] = build()
        return with_water(self._meshes[key], wet, where)

    @abstractmethod
    def sample(self, source: Source, index: int, *, tracer: bool = True) -> Sample: ...

    @abstractmethod
    def frame(self, source: Source, stride: int) -> Any:
        """The user's coordinates for the points that κ is solved at."""

    @abstractmethod
    def thinned(self, source: Source, values: Array, stride: int) -> Array:
        """A map on those points."""

    @abstractmethod
    def probe(self) -> Mesh:
        """A mesh of a few points, on which to try a plugin."""

    def field(self, source: Source, name: str, index: int) -> Array:
        return source.level(index).field(name)

    def shape(self, source: Source) -> tuple[int, int]:
        return source.shape

    def cell_grid(self, source: Source) -> CellGrid:
        return source.cell_grid if source.on_c_grid else round_nodes(source.grid)

    def mean(self, source: Source, index: int) -> Array:
        """The tracer, with NaN on land."""
        return source.level(index).water()[0]

    def cell_thickness(self, source: Source, index: int) -> Array:
        return source.level(index).water()[1]


class Nodal(Discretisation):
    """For data that lie on the tracer's points."""

    @abstractmethod
    def mesh(self, source: Source, wet: Array, where: str) -> Mesh: ...

    def sample(self, source: Source, index: int, *, tracer: bool = True) -> Sample:
        level = source.level(index).nodes(tracer=tracer)
        mesh = self.mesh(source, level.wet, f"level {index + 1} of {source.name}")
        known = mesh, level.wet.ravel(), level.mean.ravel()
        match level.forcing:
            case Flux(x, y):
                flux = np.array([mesh.as_field(x), mesh.as_field(y)])
                load = mesh.flux_load(*flux)
                return Sample(
                    *known, mesh.poisson(load), load, 1e-14 * mesh.area**0.5 * np.hypot(*flux).max(), flux
                )
            case Divergence(values):
                load = mesh.mass(mesh.as_field(values))
                return Sample(*known, mesh.poisson(load), load)
        return self._other(source, index, level.forcing, known)

    @abstractmethod
    def _other(self, source: Source, index: int, forcing: Any, known: tuple[Any, Array, Array]) -> Sample: ...


class Triangles(Nodal):
    """The paper's. On a C-grid the nodes are the tracer points, and the outflow from the coast is ignored."""

    boundary = "dirichlet"

    def mesh(self, source: Source, wet: Array, where: str) -> Mesh:
        return self._kept(lambda: Triangulation.of_nodes(source.grid, wet), wet, where=where)

    def frame(self, source: Source, stride: int) -> Any:
        sampling = Sampling(source.grid, stride)
        return source.frame(sampling.rows, sampling.columns)

    def thinned(self, source: Source, values: Array, stride: int) -> Array:
        sampling = Sampling(source.grid, stride)
        return values[np.ix_(sampling.rows, sampling.columns)]

    def probe(self) -> Mesh:
        return Triangulation.of_nodes(Grid(np.ones((3, 2)), np.ones((2, 3))), np.ones((3, 3), bool))

    def _other(
        self, source: Source, index: int, forcing: Outflow | ForceFunction, known: tuple[Any, Array, Array]
    ) -> Sample:
        mesh = known[0]
        if isinstance(forcing, ForceFunction):
            psi = mesh.grounded(mesh.as_field(forcing.values))
            return Sample(*known, psi, mesh.stiffness @ psi)
        outflow = forcing.values if forcing.thickness is None else forcing.values * forcing.thickness
        psi = mesh.poisson(np.where(mesh.interior, outflow.ravel(), 0.0))
        level = source.level(index).cells(tracer=False)
        cells = Cells.of(
            source.cell_grid,
            level.wet & mesh.active.reshape(mesh.shape),
            level.open_boundary,
            level.face_thickness > 0,
        )
        load = Volumes.load(cells, level) if not cells.empty else np.full(mesh.size, np.nan)
        if forcing.thickness is None:
            return Sample(*known, psi, load)
        thickness = forcing.thickness.ravel()
        return Sample(
            *known, psi, load, thickness=thickness, conductance=lambda own: own.conductance(thickness)
        )


class _OnCells(Discretisation):
    boundary = "no-flux"

    def frame(self, source: Source, stride: int) -> Any:
        return (
            source.frame()
            if stride == 1
            else source.frame().blocks(*CellBlocks.every(stride, source.shape).starts)
        )

    def thinned(self, source: Source, values: Array, stride: int) -> Array:
        return CellBlocks.every(stride, self.shape(source)).mean(values, np.isfinite(values))

    def probe(self) -> Mesh:
        wet = np.ones((3, 3), bool)
        return Cells.of(round_nodes(Grid(np.ones((3, 2)), np.ones((2, 3)))), wet, ~wet)


class RoundNodes(_OnCells, Nodal):
    """The cells round the nodes. The grid's edge is a wall, unless --region has cut it."""

    def mesh(self, source: Source, wet: Array, where: str) -> Mesh:
        def build() -> Cells:
            open_boundary = np.zeros_like(wet)
            if source.is_region:
                # On a curvilinear grid the box cuts across the rows, and its edge looks like a coast.
                straight = all(source.frame().coordinates[name].ndim == 1 for name in source.frame().position)
                open_boundary = on_edge(np.ones_like(wet) if straight else wet, source.periodic)
            return Cells.of(round_nodes(source.grid), wet, open_boundary)

        if source.grid.shear is not None and (skew := np.abs(source.grid.shear).mean()) > 0.02:
            raise InputError(
                f"the grid lines of {source.name} are {np.degrees(np.arcsin(skew)):.0f}° from a right angle "
                "on average, and no-flux coasts need an orthogonal grid. Use --boundary dirichlet."
            )
        return self._kept(build, wet, where=where)

    def _other(self, source: Source, index: int, forcing: Any, known: tuple[Any, Array, Array]) -> Sample:
        raise InputError(
            f"{source.name} gives a force function, which does not say what happens at the coast. "
            "Give the flux, or use --boundary dirichlet."
        )


class Volumes(_OnCells):
    """A C-grid's own cells and faces."""

    def mean(self, source: Source, index: int) -> Array:
        return self.read(source, index, flux=False).mean

    def cell_thickness(self, source: Source, index: int) -> Array:
        return self.read(source, index, flux=False, tracer=False).cell_thickness

    def read(self, source: Source, index: int, *, flux: bool = True, tracer: bool = True) -> CellLevel:
        return self.gather(source, index, lambda part: part.level(index).cells(flux=flux, tracer=tracer))

    def gather(self, source: Source, index: int, read: Callable[[Source], CellLevel]) -> CellLevel:
        """What ``read`` gives for that level, on this grid. It may be called on one strip after another."""
        return read(source)

    def mesh(self, source: Source, wet: Array, open_boundary: Array, passable: Array, where: str) -> Cells:
        return self._kept(
            lambda: Cells.of(self.cell_grid(source), wet, open_boundary, passable),
            wet,
            open_boundary,
            passable,
            where=where,
        )

    def level_mesh(self, source: Source, level: CellLevel, where: str) -> Cells:
        return self.mesh(source, level.wet, level.open_boundary, level.face_thickness > 0, where)

    def sample(self, source: Source, index: int, *, tracer: bool = True) -> Sample:
        level = self.read(source, index, tracer=tracer)
        mesh = self.level_mesh(source, level, f"level {index + 1} of {source.name}")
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
        """For each metre of the level's mean thickness."""
        assert level.eddy is not None
        unrouted = mesh.as_field(level.unrouted) if hasattr(level, "unrouted") else 0.0
        return (mesh.outflow(level.eddy[mesh.opened]) + unrouted) / mean_thickness(level)


def discretise(boundary: str | None, *, staggered: bool) -> Any:
    """By default, no-flux on a C-grid and Dirichlet on nodes."""
    if boundary not in (None, *BOUNDARIES):
        raise InputError(f"boundary must be {' or '.join(BOUNDARIES)}, not {boundary!r}.")
    if (boundary or BOUNDARIES[not staggered]) == "dirichlet":
        return Triangles()
    return Volumes() if staggered else RoundNodes()


def on_edge(inside: Array, periodic: tuple[bool, bool]) -> Array:
    """The points that lie outside, or beside one that does."""
    for axis, wraps in enumerate(periodic):
        inside = np.pad(inside, [(int(k == axis),) * 2 for k in (0, 1)], "wrap" if wraps else "constant")
    return ~binary_erosion(inside)[1:-1, 1:-1]


def mean_thickness(level: CellLevel) -> float:
    return float(level.cell_thickness[level.wet].mean())
