"""GM between quasi-geostrophic layers: one problem for all the interfaces."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._input.derived import DerivedFields, is_derived
from ..._input.level import field_dimension, field_of, maps_of
from ..._input.needs import Obstacle, obstacles
from ..._plugins import FieldName
from ..._solve.mesh.observations import Level, Observations, TargetFlux
from ..._support.errors import InputError
from ..._support.types import Array
from .base import EddyFlux, Needs
from .checks import complete, sloping, with_energy
from .discretisation import Nodal, level_label
from .tracers import level_field


@dataclass(frozen=True)
class QuasiGeostrophicStress(EddyFlux):
    """S = −c κ ∇(ψ̄ₖ − ψ̄ₖ₊₁) on each interface, which forces the layers on both sides."""

    grid: Nodal

    kappa_dimension, target_dimension = "interface", "layer"

    @classmethod
    def obstacles(cls, ocean: xr.Dataset) -> list[Obstacle]:
        return obstacles(ocean, "stress")

    @classmethod
    def lies_on_faces(cls, ocean: xr.Dataset) -> bool:
        return False

    def problems(self, ocean: xr.Dataset, levels: Iterable[int] | int | None) -> list[int | None]:
        if levels is not None:
            raise InputError("GM solves all the interfaces together. Leave out --layer.")
        return [None]

    def levels_in_a_problem(self, ocean: xr.Dataset) -> int:
        return ocean.vertical.count - 1

    def units(self, ocean: xr.Dataset) -> dict[str, str]:
        return {"psi": "m2 s-2", "q": "m2 s-1"}

    def vertical_coordinates(self, ocean: xr.Dataset, indices: Sequence[int]) -> dict[str, xr.Variable]:
        return ocean.vertical.coordinates(indices) | ocean.vertical.interface_coordinates(indices[:-1])

    def _observe(self, ocean: xr.Dataset, index: None, needs: Needs, derived: DerivedFields) -> Observations:
        shears = [_shear(ocean, k) for k in range(ocean.vertical.count - 1)]
        loads, levels = _stress_loads(self.grid, ocean), []
        for k, shear in enumerate(shears):
            wet, where = np.isfinite(shear), _below(ocean, k)
            mesh = self.grid.mesh(ocean, wet, where)
            mesh = mesh.basins_with(sloping(mesh, shear, f"the mean flow has no shear across {where}"))
            names = with_energy(needs.closure, ocean)
            read = {name: _interface_field(ocean, derived, name, k) for name in names}
            fields = complete(read, mesh, needs.closure, where)
            eddies = (
                mesh.as_field(loads[k]) / ocean["coupling"].values[k] if loads else np.nan * shear.ravel()
            )
            weight = ocean["thickness"].values[k : k + 2].mean()
            levels.append(Level(mesh, wet.ravel(), mesh.as_field(shear)[None], eddies[None], fields, weight))
        targets = buoyancy_targets(self.grid, ocean, loads)
        for i, target in enumerate(targets):
            read = {name: level_field(self, ocean, derived, name, i) for name in needs.norm}
            target.fields.update(complete(read, target.mesh, needs.norm, level_label(ocean, i)))
        if not any(target.force_function.any() for target in targets):
            raise InputError(
                f"the eddy stress in {ocean.name} is zero or has no divergence, so there is nothing to fit."
            )
        return Observations(tuple(levels), tuple(targets))


def _shear(ocean: xr.Dataset, k: int) -> Array:
    """Return the jump in the mean stream function across an interface."""
    jump = maps_of(ocean, k)["psi"] - maps_of(ocean, k + 1)["psi"]
    if not np.isfinite(jump).any():
        raise InputError(
            f"{_below(ocean, k)} is all land. For GM, save the data without the layers below it."
        )
    return jump


def buoyancy_targets(grid: Nodal, ocean: xr.Dataset, loads: list[Array] | None = None) -> list[TargetFlux]:
    """Return the force function of each layer's flux, (S above − S below) / H."""
    coupling, targets = ocean["coupling"].values, []
    loads = _stress_loads(grid, ocean) if loads is None else loads
    if not loads and grid.boundary != "dirichlet":
        raise InputError(
            f"{ocean.name} gives a force function, which does not say what happens at the coast. "
            "Give the stresses, or use --boundary dirichlet."
        )
    for i, depth in enumerate(ocean["thickness"].values):
        where = level_label(ocean, i)
        mesh = grid.mesh(ocean, np.isfinite(maps_of(ocean, i)["psi"]), where)
        signs = {k: sign for k, sign in ((i - 1, 1.0), (i, -1.0)) if 0 <= k < len(coupling) - 1}
        given = None if loads else maps_of(ocean, i).get("buoyancy_force_function")
        if given is None and not loads:
            raise InputError("time blocks need block_stress_x and block_stress_y to be of use to GM.")
        if given is None:
            psi = mesh.poisson(np.sum([sign * loads[k] for k, sign in signs.items()], axis=0)) / depth
        else:
            psi = mesh.grounded(mesh.as_field(given))
        if not np.isfinite(psi).all():
            raise InputError(f"the eddy stress or its force function is missing at wet nodes of {where}.")
        targets.append(TargetFlux(mesh, psi, {}, {k: sign * coupling[k] for k, sign in signs.items()}, depth))
    return targets


def _stress_loads(grid: Nodal, ocean: xr.Dataset) -> list[Array]:
    """Return the load of the stress on each interface, or none if the input has no stresses."""
    loads = []
    for k in range(ocean.vertical.count - 1):
        if "stress_x" in (level := maps_of(ocean, k)):
            wet = np.isfinite(maps_of(ocean, k)["psi"] + maps_of(ocean, k + 1)["psi"])
            mesh = grid.mesh(ocean, wet, _below(ocean, k))
            loads.append(mesh.flux_load(mesh.as_field(level["stress_x"]), mesh.as_field(level["stress_y"])))
    return loads


def _below(ocean: xr.Dataset, k: int) -> str:
    return f"the interface below layer {ocean.vertical.number(k)} of {ocean.name}"


def _interface_field(ocean: xr.Dataset, derived: DerivedFields, name: FieldName, k: int) -> Array:
    if is_derived(ocean, name):
        return derived.on_interface(name, k)
    assert isinstance(name, str)
    above, below = ocean["thickness"].values[k : k + 2]
    if name == "thickness":
        return np.full(ocean.plane.shape, (above + below) / 2)
    if field_dimension(ocean, name) != "layer":
        return field_of(ocean, name, k)
    return (above * field_of(ocean, name, k) + below * field_of(ocean, name, k + 1)) / (above + below)
