"""GM in a primitive-equation model. Each interface between two levels is a problem of its own.

The closure for the eddy streamfunction is κ times the slope of the isopycnals, ∇b̄ / N². Its divergence is the
eddy-induced vertical velocity. `depth` and `isopycnals` say how each kind of model gives the two.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ..._grid import CellLevel
from ..._input.derived import DerivedFields, is_derived
from ..._input.level import cells_of, field_dimension, stream_transport
from ..._input.needs import Obstacle, obstacles
from ..._input.ocean import has, of_tracer
from ..._input.seawater import STEEPEST, UNSTRATIFIED, density_tracers
from ..._input.vocabulary import STREAM
from ..._plugins import FieldName
from ..._solve.mesh.cells import Cells
from ..._solve.mesh.observations import Level, Observations, TargetFlux
from ..._support.errors import InputError
from ..._support.types import Array
from .base import NOTHING, EddyFlux, Needs
from .checks import TAPER, TEMPERATURE, NothingToSolveError, complete, with_energy
from .discretisation import Volumes
from .resolved import LevelFlux, ResolvedEddies


@dataclass(frozen=True)
class Interface:
    above: CellLevel
    below: CellLevel
    buoyancy: Array
    stratification: Array
    """N²."""
    thickness: Array | float
    """The distance from the middle of one level to that of the other."""
    in_mixed_layer: Array
    streamfunction: Array | None
    """What is given on the interface itself, times the width of each face: m³ s⁻¹."""
    slope: Array | None = None
    """Across each face, as the model's own scheme takes it, if that is not plainly ∇b̄ / N²."""
    fluxes: Sequence[tuple[CellLevel, Array]] = ()
    """For resolved eddies at fixed depths: each tracer on each level, and the derivative of b by it."""
    temperature: Array | None = None


@dataclass(frozen=True)
class EddyStreamfunction(EddyFlux):
    grid: Volumes

    kappa_dimension = target_dimension = "interface"
    own_fields = "thickness", "stratification"
    needs_c_grid = True
    has_overturning = True

    @classmethod
    def obstacles(cls, ocean: xr.Dataset) -> list[Obstacle]:
        if ocean.vertical.count < 2:
            return [Obstacle("GM needs at least two levels, and there is one.")]
        if not ocean.on_c_grid:
            text = "GM on a primitive-equation model needs transports through the faces of a C-grid."
            return [Obstacle(f"{text} If the data lie on them, add --staggering.")]
        of_the_scheme = obstacles(ocean, "stream") if has(ocean, *STREAM) else []
        return obstacles(ocean, "cells") or [*of_the_scheme, *cls._obstacles_on_interfaces(ocean)]

    @classmethod
    @abstractmethod
    def _obstacles_on_interfaces(cls, ocean: xr.Dataset) -> list[Obstacle]: ...

    @abstractmethod
    def _interface(self, ocean: xr.Dataset, k: int) -> Interface:
        """Return the interface between the levels k and k + 1."""

    def units(self, ocean: xr.Dataset) -> dict[str, str]:
        return {"psi": "m3 s-1", "q": "m s-2"}

    def vertical_coordinates(self, ocean: xr.Dataset, indices: Sequence[int]) -> dict[str, xr.Variable]:
        vertical = ocean.vertical
        return vertical.coordinates(range(vertical.count)) | vertical.interface_coordinates(indices)

    def tracers_read(self, ocean: xr.Dataset, needs: Needs) -> list[str]:
        return density_tracers(ocean) or [ocean.spec]

    def observe(self, ocean: xr.Dataset, *indices: int | None, needs: Needs = NOTHING) -> Observations:
        return super().observe(of_tracer(ocean, self.tracers_read(ocean, needs)[0]), *indices, needs=needs)

    def _observe(self, ocean: xr.Dataset, k: int, needs: Needs, derived: DerivedFields) -> Observations:
        one, other = sorted(ocean.vertical.numbers[k : k + 2])
        where = f"the interface between levels {one} and {other} of {ocean.name}"
        interface = self._interface(ocean, k)
        wet = interface.above.wet & interface.below.wet
        mesh, buoyancy, stratification = self._sloping_water(ocean, interface, wet, where)

        taper = _taper(mesh, buoyancy, stratification, interface.in_mixed_layer)
        level = self._level(ocean, interface, mesh, stratification, taper, where)
        force_function = level.mesh.poisson(level.eddies[0])
        if not np.isfinite(force_function).all() or not force_function.any():
            raise InputError(
                f"the eddy streamfunction on {where} is zero or missing: there is nothing to fit."
            )

        thickness = np.broadcast_to(interface.thickness, wet.shape).ravel()
        fields: dict[FieldName, Array] = {"thickness": thickness, "stratification": stratification}
        fields[TAPER] = _mean_over_faces(mesh, taper)
        if interface.temperature is not None and TEMPERATURE not in needs.every:
            fields[TEMPERATURE] = interface.temperature
        for name in with_energy(needs.every, ocean) - fields.keys():
            fields[name] = self._field(ocean, derived, name, k, interface)
        fields = complete(fields, mesh, needs.every, where)
        level = replace(level, fields=fields)
        return Observations((level,), (TargetFlux(level.mesh, force_function, fields, {0: 1.0}),))

    def _level(
        self,
        ocean: xr.Dataset,
        interface: Interface,
        mesh: Cells,
        stratification: Array,
        taper: Array,
        where: str,
    ) -> Level:
        """Return the load of the eddy streamfunction, and how κ makes one.

        With resolved eddies at fixed depths, both are those of N² times the streamfunction, over the mean N².
        """
        wet, mean = (interface.above.wet & interface.below.wet).ravel(), mesh.as_field(interface.buoyancy)
        on_faces, weight, load = mesh.at_gradients(stratification), taper, np.zeros(mesh.size)
        typical, operator = None, None
        if interface.fluxes:
            counts = _mean_over_faces(mesh, taper)
            typical = float(np.average(stratification, weights=counts * mesh.lumped_mass))
            fluxes = [
                LevelFlux(self.grid.level_mesh(ocean, level, where), level, buoyancy_by / typical)
                for level, buoyancy_by in interface.fluxes
            ]
            eddies = ResolvedEddies(mesh, counts == 0, fluxes)
            weight, load, operator = taper * on_faces / typical, eddies.load(), eddies.operator
            if (eddies.open_boundary & ~mesh.open_boundary).any():
                mesh = Cells(mesh.grid, mesh.opened, mesh.open_boundary | eddies.open_boundary)
        if interface.streamfunction is not None:
            load += mesh.outflow(np.where(taper > 0, weight * interface.streamfunction[mesh.opened], 0.0))
        if interface.slope is not None:
            gradient = np.where(taper > 0, interface.slope[mesh.opened] * on_faces, 0.0)
            operator = partial(_scheme, mesh, mean, weight / on_faces, gradient)
        level = Level(mesh, wet, mean[None], load[None], conductance=weight / on_faces)
        return replace(level, operator=operator and cache(operator), stratification=typical)

    def _sloping_water(
        self, ocean: xr.Dataset, interface: Interface, wet: Array, where: str
    ) -> tuple[Cells, Array, Array]:
        """Return the mesh of the basins in which some face counts, with b̄ and N²."""
        above, below = interface.above, interface.below
        passable = (above.face_thickness > 0) & (below.face_thickness > 0)
        mesh = self.grid.mesh(ocean, wet, above.open_boundary | below.open_boundary, passable, where)
        buoyancy = mesh.as_field(interface.buoyancy)
        stratification = np.maximum(mesh.as_field(interface.stratification), UNSTRATIFIED)
        counts = _taper(mesh, buoyancy, stratification, interface.in_mixed_layer) * mesh.slope(buoyancy) != 0
        mesh = mesh.basins_with(np.bincount(mesh.before[counts], minlength=mesh.size) > 0)
        if mesh.empty:
            text = f"{where} is everywhere level, unstratified, too steep or in the mixed layer."
            raise NothingToSolveError(text, int(wet.sum()))
        return mesh, buoyancy, stratification

    def _field(
        self, ocean: xr.Dataset, derived: DerivedFields, name: FieldName, k: int, interface: Interface
    ) -> Array:
        """Return a field on an interface, where a variable is the mean of two levels by thickness."""
        if is_derived(ocean, name):
            return derived.on_interface(name, k)
        assert isinstance(name, str)
        if field_dimension(ocean, name) != "layer":
            return self.grid.field(ocean, name, k)
        upper, lower = (self.grid.field(ocean, name, index) for index in (k, k + 1))
        above, below = interface.above.cell_thickness, interface.below.cell_thickness
        return (above * upper + below * lower) / (above + below)

    def _parameterised(self, ocean: xr.Dataset, k: int) -> Array:
        """Return the streamfunction that the model's own scheme adds to that of the resolved eddies."""

        def read(strip: xr.Dataset) -> CellLevel:
            level = cells_of(strip, k, flux=False, tracer=False)
            return replace(level, eddy=stream_transport(strip, k), flow=0 * level.face_thickness)

        streamfunction = self.grid.gather(ocean, k, read).eddy
        assert streamfunction is not None
        return streamfunction


def _scheme(
    mesh: Cells, mean: Array, conductance: Array, gradient: Array, components: int
) -> list[sp.csr_array]:
    return mesh.diffusion_matrices(mesh.drives(mean, conductance, components, gradient))


def _taper(mesh: Cells, buoyancy: Array, stratification: Array, in_mixed_layer: Array) -> Array:
    """Weigh each face: in full up to half the steepest slope, and not at all beyond the steepest."""
    usable = (stratification > UNSTRATIFIED) & ~in_mixed_layer.ravel()
    slope = np.hypot(mesh.slope(buoyancy), mesh.tangent(buoyancy)) / mesh.at_gradients(stratification)
    return usable[mesh.before] * usable[mesh.after] * np.clip(2 - 2 * slope / STEEPEST, 0, 1)


def _mean_over_faces(mesh: Cells, values: Array) -> Array:
    cells = np.concatenate(mesh.links)
    count = np.bincount(cells, minlength=mesh.size)
    return np.bincount(cells, np.tile(values, 2), mesh.size) / np.maximum(count, 1)
