"""The paper's statistics, from nodal values, so that a user can recompute them from the result file."""

import numpy as np

from .._solve.mesh.mesh import Mesh
from .._support.types import Array


def statistics(mesh: Mesh, kappa: Array, xi: Array, energy: Array | None) -> dict[str, float]:
    """Return κ's statistics, by the mesh's own integrals. Those that need a missing E are NaN."""
    energy = np.full(mesh.size, np.nan) if energy is None else energy
    area, positive = mesh.lumped_mass, kappa >= 0
    total_energy, size = area @ energy, np.float64(mesh.norm(kappa))
    with np.errstate(divide="ignore", invalid="ignore"):
        values = {
            "kappa_mean": area @ kappa / mesh.area,
            "kappa_energy_mean": mesh.inner(kappa, energy) / total_energy,
            "positivity": area @ positive / area.sum(),
            "energy_positivity": area @ (energy * positive) / total_energy,
            "energy_correlation": mesh.inner(kappa, energy) / (size * mesh.norm(energy)),
            "xi_rms": mesh.norm(xi) / mesh.area**0.5,
            "kappa_roughness": mesh.area * mesh.dirichlet_energy(kappa) / size**2,
        }
    return {name: float(value) for name, value in values.items()}


def jackknife(replicates: Array, durations: Array) -> Array:
    """Return the standard error of an estimate, from its values with each block of time left out in turn.

    Blocks of unequal length are weighted as in the delete-m jackknife.
    """
    kept = durations.sum() - durations
    centre = np.average(replicates, axis=0, weights=kept)
    return spread((replicates - centre) ** 2, durations)


def spread(squared_deviations: Array, durations: Array) -> Array:
    """Return the jackknife's standard error, from each replicate's squared distance from the centre."""
    return np.sqrt(np.tensordot(durations.sum() / durations - 1, squared_deviations, 1) / len(durations))
