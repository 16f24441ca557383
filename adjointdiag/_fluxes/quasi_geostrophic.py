"""GM between quasi-geostrophic layers: one problem for all the interfaces."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._mesh.observations import Level, Observations, Target
from .._plugins import FieldName
from .._reading import Obstacle, Source
from .._support.errors import InputError
from .._support.types import Array
from .base import EddyFlux, Needs
from .checks import complete, sloping, with_energy
from .derived import is_derived
from .discretisation import Nodal
from .tracers import level_field


@dataclass(frozen=True)
class QuasiGeostrophicStress(EddyFlux):
    """S = −c κ ∇(ψ̄ₖ − ψ̄ₖ₊₁) on each interface, which forces the layers on both sides."""

    grid: Nodal

    kappa_dimension, target_dimension = "interface", "layer"

    @classmethod
    def obstacles(cls, source: Source) -> list[Obstacle]:
        return source.obstacles("stress")

    @classmethod
    def lies_on_faces(cls, source: Source) -> bool:
        return False

    def problems(self, source: Source, levels: Iterable[int] | int | None) -> list[int | None]:
        if levels is not None:
            raise InputError(
                "GM solves all the interfaces together, so it cannot be given a layer. Leave out --layer."
            )
        return [None]

    def levels_in_a_problem(self, source: Source) -> int:
        return source.vertical.count - 1

    def units(self, source: Source) -> dict[str, str]:
        return {"psi": "m2 s-2", "q": "m2 s-1"}

    def vertical_coordinates(self, source: Source, indices: Sequence[int]) -> dict[str, xr.Variable]:
        return source.vertical.coordinates(indices) | source.vertical.interface_coordinates(indices[:-1])

    def _observe(self, source: Source, index: None, needs: Needs) -> Observations:
        shears = [_shear(source, k) for k in range(source.vertical.count - 1)]
        loads, levels = _stress_loads(self.grid, source), []
        for k, shear in enumerate(shears):
            wet, where = np.isfinite(shear), _below(source, k)
            mesh = self.grid.mesh(source, wet, where)
            mesh = mesh.basins_with(sloping(mesh, shear, f"the mean flow has no shear across {where}"))
            read = {
                name: _interface_field(self, source, name, k) for name in with_energy(needs.closure, source)
            }
            fields = complete(read, mesh, needs.closure, where)
            eddies = mesh.as_field(loads[k]) / source.coupling[k] if loads else np.full(mesh.size, np.nan)
            weight = source.thickness[k : k + 2].mean()
            levels.append(Level(mesh, wet.ravel(), mesh.as_field(shear)[None], eddies[None], fields, weight))
        targets = buoyancy_targets(self.grid, source, loads)
        for i, target in enumerate(targets):
            read = {name: level_field(self, source, name, i) for name in needs.norm}
            target.fields.update(complete(read, target.mesh, needs.norm, f"layer {i + 1} of {source.name}"))
        if not any(target.force_function.any() for target in targets):
            raise InputError(
                f"the eddy stress in {source.name} is zero or has no divergence, so there is nothing to fit."
            )
        return Observations(tuple(levels), tuple(targets))


def _shear(source: Source, k: int) -> Array:
    """The jump in the mean stream function across an interface."""
    jump = source.level(k).stream_function() - source.level(k + 1).stream_function()
    if not np.isfinite(jump).any():
        raise InputError(
            f"{_below(source, k)} is all land. For GM, save the data without the layers below it."
        )
    return jump


def buoyancy_targets(grid: Nodal, source: Source, loads: list[Array] | None = None) -> list[Target]:
    """For each layer, the force function of its flux (S above − S below) / H."""
    coupling, targets = source.coupling, []
    loads = _stress_loads(grid, source) if loads is None else loads
    if not loads and grid.boundary != "dirichlet":
        raise InputError(
            f"{source.name} gives a force function, which does not say what happens at the coast. "
            "Give the stresses, or use --boundary dirichlet."
        )
    for i, depth in enumerate(source.thickness):
        where = f"layer {i + 1} of {source.name}"
        mesh = grid.mesh(source, np.isfinite(source.level(i).stream_function()), where)
        signs = {k: sign for k, sign in ((i - 1, 1.0), (i, -1.0)) if 0 <= k < len(coupling)}
        given = None if loads else source.level(i).buoyancy_force_function()
        if given is None:
            psi = mesh.poisson(np.sum([sign * loads[k] for k, sign in signs.items()], axis=0)) / depth
        else:
            psi = mesh.grounded(mesh.as_field(given))
        if not np.isfinite(psi).all():
            raise InputError(f"the eddy stress or its force function is missing at wet nodes of {where}.")
        targets.append(Target(mesh, psi, {}, {k: sign * coupling[k] for k, sign in signs.items()}, depth))
    return targets


def _stress_loads(grid: Nodal, source: Source) -> list[Array]:
    """For each interface; none at all if the input has no stresses."""
    loads = []
    for k in range(source.vertical.count - 1):
        if (stress := source.level(k).stress()) is not None:
            wet = np.isfinite(source.level(k).stream_function() + source.level(k + 1).stream_function())
            mesh = grid.mesh(source, wet, _below(source, k))
            loads.append(mesh.flux_load(mesh.as_field(stress.x), mesh.as_field(stress.y)))
    return loads


def _below(source: Source, k: int) -> str:
    return f"the interface below layer {k + 1} of {source.name}"


def _interface_field(flux: EddyFlux, source: Source, name: FieldName, k: int) -> Array:
    if is_derived(source, name):
        return flux.derived(source).on_interface(name, k)
    assert isinstance(name, str)
    above, below = source.thickness[k : k + 2]
    if name == "thickness":
        return np.full(source.shape, (above + below) / 2)
    if source.field_dimension(name) != "layer":
        return source.level(k).field(name)
    return (above * source.level(k).field(name) + below * source.level(k + 1).field(name)) / (above + below)
