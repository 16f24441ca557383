"""What a level must have before a κ can be fitted to it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._input.derived import ENERGY
from ..._input.ocean import has
from ..._plugins import FieldName
from ..._solve.mesh.mesh import Mesh
from ..._support.errors import InputError
from ..._support.types import Array

TAPER, TEMPERATURE = "taper", "mean_temperature"
"""With the eddy energy, these are the fields that a result repeats."""


class NothingToSolveError(InputError):
    """The level is all land, or has no water wide enough to hold an unknown."""

    def __init__(self, message: str, wet_nodes: int = 0) -> None:
        super().__init__(message)
        self.wet_nodes = wet_nodes


def with_water(mesh: Mesh, wet: Array, where: str) -> Mesh:
    if mesh.empty:
        message = f"{where} is all land, or has no water wide enough to solve on."
        raise NothingToSolveError(message, int(wet.sum()))
    return mesh


def sloping(mesh: Mesh, mean: Array, complaint: str) -> Array:
    """Flag the points where the mean is not flat to round-off. In a basin with none, any κ would fit."""
    values, (one, other) = mesh.as_field(mean), mesh.links
    steps = np.abs(values[one] - values[other]) > 1e-14 * np.abs(values).max()
    if not steps.any():
        raise InputError(
            f"{complaint}: with no gradient, no diffusivity can be found. Check --var, or leave it out."
        )
    return np.bincount(one[steps], minlength=mesh.size) > 0


def with_energy(needs: Sequence[FieldName], ocean: xr.Dataset) -> set[FieldName]:
    """Return the fields that a plugin needs and, for the statistics, the eddy energy if there is any."""
    return {*needs, ENERGY} if has(ocean, ENERGY) else set(needs)


def complete(
    fields: dict[FieldName, Array], mesh: Mesh, needs: Sequence[FieldName], where: str
) -> dict[FieldName, Array]:
    """Put the fields on the mesh, and refuse gaps in those that a plugin ``needs``."""
    fields = {name: mesh.as_field(values) for name, values in fields.items()}
    for name in needs:
        if missing := np.count_nonzero(~np.isfinite(fields[name])):
            raise InputError(
                f"{name} is missing at {missing} wet nodes in {where}. Fill them, or mask them as land."
            )
    if ENERGY in fields:
        energy = fields[ENERGY]
        if ENERGY in needs and energy.min() < -1e-4 * energy.max():
            raise InputError(f"{ENERGY} is negative, down to {energy.min():g} m² s⁻², in {where}.")
        fields[ENERGY] = np.maximum(energy, 0)  # a mean square less a squared mean can round below zero
    return fields
