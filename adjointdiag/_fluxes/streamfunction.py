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

from .._grid import CellLevel
from .._mesh.cells import Cells
from .._mesh.observations import Level, Observations, Target
from .._plugins import FieldName
from .._reading import Obstacle, Source
from .._support.errors import InputError
from .._support.types import Array
from .base import NOTHING, EddyFlux, Needs
from .checks import TAPER, TEMPERATURE, NothingToSolveError, complete, with_energy
from .derived import is_derived
from .discretisation import Volumes
from .resolved import LevelFlux, ResolvedEddies
from .seawater import STEEPEST, UNSTRATIFIED


@dataclass(frozen=True)
class Interface:
    above: CellLevel
    below: CellLevel
    buoyancy: Array
    stratification: Array
    """N²."""
    thickness: Array | float
    """From the middle of one level to that of the other."""
    in_mixed_layer: Array
    streamfunction: Array | None
    """What is given on the interface itself, times the width of each face: m³ s⁻¹."""
    slope: Array | None = None
    """Across each face, as the model's own scheme takes it, if that is not plainly ∇b̄ / N²."""
    fluxes: Sequence[tuple[CellLevel, Array]] = ()
    """Of resolved eddies at fixed depths: each tracer on each level, and the derivative of b by it."""
    temperature: Array | None = None


@dataclass(frozen=True)
class EddyStreamfunction(EddyFlux):
    grid: Volumes

    kappa_dimension = target_dimension = "interface"
    own_fields = "thickness", "coupling", "stratification"
    needs_c_grid = True
    has_overturning = True

    @classmethod
    def obstacles(cls, source: Source) -> list[Obstacle]:
        if source.vertical.count < 2:
            return [Obstacle("GM needs at least two levels, and there is one.")]
        if not source.on_c_grid:
            return [
                Obstacle(
                    "GM on a primitive-equation model needs transports through the faces of a C-grid. If "
                    "the data lie on them, add --staggering."
                )
            ]
        of_the_scheme = source.obstacles("stream") if source.has_stream_transport else []
        return source.obstacles("cells") or [*of_the_scheme, *cls._obstacles_on_interfaces(source)]

    @classmethod
    @abstractmethod
    def _obstacles_on_interfaces(cls, source: Source) -> list[Obstacle]: ...

    @abstractmethod
    def _interface(self, source: Source, k: int) -> Interface:
        """That between the levels k and k + 1."""

    def units(self, source: Source) -> dict[str, str]:
        return {"psi": "m3 s-1", "q": "m2 s-1"}

    def vertical_coordinates(self, source: Source, indices: Sequence[int]) -> dict[str, xr.Variable]:
        return source.vertical.coordinates(
            range(source.vertical.count)
        ) | source.vertical.interface_coordinates(indices)

    def observe(self, source: Source, *indices: int | None, needs: Needs = NOTHING) -> Observations:
        if source.seawater:  # whichever tracer the input was opened for, this one says where the water is
            source = source.select(tracer=next(iter(source.seawater.values())))
        return super().observe(source, *indices, needs=needs)

    def _observe(self, source: Source, k: int, needs: Needs) -> Observations:
        where = f"the interface between levels {k + 1} and {k + 2} of {source.name}"
        interface = self._interface(source, k)
        wet = interface.above.wet & interface.below.wet
        mesh, buoyancy, stratification = self._sloping_water(source, interface, wet, where)

        taper = _taper(mesh, buoyancy, stratification, interface.in_mixed_layer)
        level = self._level(source, interface, mesh, stratification, taper, where)
        force_function = level.mesh.poisson(level.eddies[0])
        if not np.isfinite(force_function).all() or not force_function.any():
            raise InputError(
                f"the eddy streamfunction on {where} is zero or missing, so there is nothing to fit."
            )

        thickness = np.broadcast_to(interface.thickness, wet.shape).ravel()
        coupling, scale = _in_plugins_terms(mesh, thickness, stratification)
        fields: dict[FieldName, Array] = {
            "thickness": thickness,
            "stratification": stratification,
            "coupling": coupling,
            TAPER: _mean_over_faces(mesh, taper),
        }
        if interface.temperature is not None and TEMPERATURE not in needs.every:
            fields[TEMPERATURE] = interface.temperature
        for name in with_energy(needs.every, source) - fields.keys():
            fields[name] = self._field(source, name, k, interface)
        fields = complete(fields, mesh, needs.every, where)
        level = replace(level, fields=fields, scale_for_plugins=scale)
        return Observations((level,), (Target(level.mesh, force_function, fields, {0: 1.0}),))

    def _level(
        self,
        source: Source,
        interface: Interface,
        mesh: Cells,
        stratification: Array,
        taper: Array,
        where: str,
    ) -> Level:
        """The load of the eddy streamfunction, and how κ makes one.

        With resolved eddies at fixed depths, both are those of N² times the streamfunction, over the mean N².
        """
        wet, mean = (interface.above.wet & interface.below.wet).ravel(), mesh.as_field(interface.buoyancy)
        on_faces, weight, load = mesh.at_gradients(stratification), taper, np.zeros(mesh.size)
        typical, operator = None, None
        if interface.fluxes:
            counts = _mean_over_faces(mesh, taper)
            typical = float(np.average(stratification, weights=counts * mesh.lumped_mass))
            fluxes = [
                LevelFlux(self.grid.level_mesh(source, level, where), level, buoyancy_by / typical)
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
        return Level(
            mesh,
            wet,
            mean[None],
            load[None],
            conductance=weight / on_faces,
            operator=operator and cache(operator),
            stratification=typical,
        )

    def _sloping_water(
        self, source: Source, interface: Interface, wet: Array, where: str
    ) -> tuple[Cells, Array, Array]:
        """The mesh of the basins in which some face counts, with b̄ and N²."""
        above, below = interface.above, interface.below
        passable = (above.face_thickness > 0) & (below.face_thickness > 0)
        mesh = self.grid.mesh(source, wet, above.open_boundary | below.open_boundary, passable, where)
        buoyancy = mesh.as_field(interface.buoyancy)
        stratification = np.maximum(mesh.as_field(interface.stratification), UNSTRATIFIED)
        counts = _taper(mesh, buoyancy, stratification, interface.in_mixed_layer) * mesh.slope(buoyancy) != 0
        mesh = mesh.basins_with(np.bincount(mesh.before[counts], minlength=mesh.size) > 0)
        if mesh.empty:
            raise NothingToSolveError(
                f"{where} is everywhere level, unstratified, too steep or in the mixed layer.", int(wet.sum())
            )
        return mesh, buoyancy, stratification

    def _field(self, source: Source, name: FieldName, k: int, interface: Interface) -> Array:
        """On an interface, a variable is the thickness-weighted mean of the two levels."""
        if is_derived(source, name):
            return self.derived(source).on_interface(name, k)
        assert isinstance(name, str)
        if source.field_dimension(name) != "layer":
            return self.grid.field(source, name, k)
        upper, lower = (self.grid.field(source, name, index) for index in downward(source, k))
        above, below = interface.above.cell_thickness, interface.below.cell_thickness
        return (above * upper + below * lower) / (above + below)

    def _parameterised(self, source: Source, k: int) -> Array:
        """The streamfunction that the model's own scheme adds to that of the resolved eddies."""

        def read(strip: Source) -> CellLevel:
            level = strip.level(k).cells(flux=False, tracer=False)
            return replace(level, eddy=strip.level(k).stream_transport(), flow=0 * level.face_thickness)

        streamfunction = self.grid.gather(source, k, read).eddy
        assert streamfunction is not None
        return streamfunction


def downward(source: Source, k: int) -> list[int]:
    """The indices of the levels above and below an interface."""
    return [k + 1, k] if source.vertical.bottom_first else [k, k + 1]


def _scheme(
    mesh: Cells, mean: Array, conductance: Array, gradient: Array, components: int
) -> list[sp.csr_array]:
    return mesh.diffusion_matrices(mesh.drives(mean, conductance, components, gradient))


def _taper(mesh: Cells, buoyancy: Array, stratification: Array, in_mixed_layer: Array) -> Array:
    """How much each face counts: in full up to half the steepest slope, and not at all beyond that."""
    usable = (stratification > UNSTRATIFIED) & ~in_mixed_layer.ravel()
    slope = np.hypot(mesh.slope(buoyancy), mesh.tangent(buoyancy)) / mesh.at_gradients(stratification)
    return usable[mesh.before] * usable[mesh.after] * np.clip(2 - 2 * slope / STEEPEST, 0, 1)


def _mean_over_faces(mesh: Cells, values: Array) -> Array:
    cells = np.concatenate(mesh.links)
    count = np.bincount(cells, minlength=mesh.size)
    return np.bincount(cells, np.tile(values, 2), mesh.size) / np.maximum(count, 1)


def _in_plugins_terms(mesh: Cells, thickness: Array, stratification: Array) -> tuple[Array, float]:
    """The field "coupling", f₀²/(N²w), and the factor w/f₀ by which ``fields.mean`` differs from b̄.

    Released plugins and results have these, so that a formula for quasi-geostrophic layers a distance w apart
    holds unchanged. The fit does not depend on f₀.
    """
    f0, distance = 1e-4, float(thickness[mesh.active].mean())
    return f0**2 * thickness / (stratification * distance**2), distance / f0
