"""Diffusion along one level, of one tracer or of several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._input.derived import DerivedFields, is_derived
from ..._input.level import field_dimension
from ..._input.needs import Obstacle, obstacles
from ..._input.ocean import of_tracer
from ..._plugins import FieldName
from ..._solve.mesh.observations import Level, Observations, TargetFlux
from ..._support.errors import InputError
from ..._support.types import Array
from .base import EddyFlux, Needs
from .checks import complete, sloping, with_energy
from .discretisation import Sample, level_label


@dataclass(frozen=True)
class TracerFlux(EddyFlux):
    """F = −κ∇q̄."""

    tracers: tuple[str, ...] = ()
    """As --tracer names them. The ocean is opened for the first."""

    kappa_dimension = target_dimension = "layer"

    @classmethod
    def obstacles(cls, ocean: xr.Dataset) -> list[Obstacle]:
        return obstacles(ocean, "tracer", "flux")

    def require(self, ocean: xr.Dataset) -> None:
        super().require(ocean)
        self.require_further_tracers(ocean)

    def require_further_tracers(self, ocean: xr.Dataset) -> None:
        for each in self._oceans(ocean)[1:]:
            super().require(each)
        names = self.tracer_names(ocean)
        if len(set(names)) < len(names):
            raise InputError(f"--tracer names one of {', '.join(names)} twice. Give each once.")

    def tracers_read(self, ocean: xr.Dataset, needs: Needs) -> list[str]:
        return [*super().tracers_read(ocean, needs), *self.tracers[1:]]

    def tracer_names(self, ocean: xr.Dataset) -> list[str]:
        return [each.tracer for each in self._oceans(ocean)] if len(self.tracers) > 1 else []

    def units(self, ocean: xr.Dataset) -> dict[str, str]:
        """Return the units, which are left unsaid if the tracers' differ."""
        own, *others = {each.tracer_units for each in self._oceans(ocean)}
        if others:
            return {}
        return {"psi": {"s-1": "m2 s-2", "1": "m2 s-1"}.get(own, f"{own} m2 s-1"), "q": own}

    def vertical_coordinates(self, ocean: xr.Dataset, indices: Sequence[int]) -> dict[str, xr.Variable]:
        return ocean.vertical.coordinates(indices)

    def _oceans(self, ocean: xr.Dataset) -> list[xr.Dataset]:
        return [ocean, *(of_tracer(ocean, name) for name in self.tracers[1:])]

    def _observe(self, ocean: xr.Dataset, index: int, needs: Needs, derived: DerivedFields) -> Observations:
        samples = [self.grid.sample(each, index) for each in self._oceans(ocean)]
        first, where = samples[0], level_label(ocean, index)
        names = self.tracer_names(ocean) or ["the tracer"]
        mesh = first.mesh.basins_with(_informative(samples, names, where))
        read = {own: level_field(self, ocean, derived, own, index) for own in with_energy(needs.every, ocean)}
        fields = complete(read, mesh, needs.every, where)
        several = len(samples) > 1
        level = Level(
            mesh,
            first.wet,
            np.array([mesh.as_field(sample.mean) for sample in samples]),
            np.array([mesh.as_field(sample.load) for sample in samples]),
            fields,
            thickness=first.thickness,
            conductance=first.conductance(mesh),
            fluxes=np.array([each.flux for each in samples]) if several and first.flux is not None else None,
        )
        targets = [
            TargetFlux(mesh, mesh.as_field(sample.force_function), fields, {0: 1.0}, tracer=k)
            for k, sample in enumerate(samples)
        ]
        if several:  # so that no norm, however it is written, can tell their units
            targets = [each.scaled(mesh.area**0.5 / mesh.norm(each.force_function)) for each in targets]
        return Observations((level,), tuple(targets))


def _informative(samples: list[Sample], names: list[str], where: str) -> Array:
    """Flag the points at which some tracer has a gradient. Refuse a tracer that says nothing of κ."""
    mesh, points = samples[0].mesh, []
    for sample, name in zip(samples, names, strict=True):
        if sample.mesh is not mesh:
            raise InputError(
                f"{name} and {names[0]} are missing at different points in {where}. "
                "Give them one mask, with --var mask=NAME."
            )
        points.append(sloping(mesh, sample.mean, f"{name} is constant in {where}"))
        if np.abs(sample.force_function).max() <= sample.round_off:
            raise InputError(
                f"the eddy flux of {name} in {where} is zero or has no divergence, so there is nothing to "
                "fit."
            )
    return np.any(points, axis=0)


def level_field(
    flux: EddyFlux, ocean: xr.Dataset, derived: DerivedFields, name: FieldName, index: int
) -> Array:
    if is_derived(ocean, name):
        return derived.on_level(name, index)
    assert isinstance(name, str)
    if field_dimension(ocean, name) == "interface":
        raise InputError(f"{name} lies on the interfaces, so only a closure inside GM(...) can read it.")
    return flux.grid.field(ocean, name, index)
