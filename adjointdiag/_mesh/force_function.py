"""The force function Ψ of an eddy flux F: ∇²Ψ = −∇·F, or weakly ∫∇φ·∇Ψ = −∫∇φ·F."""

import numpy as np

from .._reading.level import Divergence, Flux, ForceFunction, Forcing, Outflow
from .._types import Array
from .triangulation import Triangulation


def force_function(mesh: Triangulation, forcing: Forcing) -> Array:
    """Ψ, from whichever form the data take."""
    if isinstance(forcing, ForceFunction):
        return grounded(mesh, mesh.as_field(forcing.values))
    return mesh.poisson(load(mesh, forcing))


def load(mesh: Triangulation, forcing: Flux | Divergence | Outflow) -> Array:
    """∫φ∇·F for each node."""
    match forcing:
        case Flux(x, y):
            return flux_load(mesh, mesh.average @ mesh.as_field(x), mesh.average @ mesh.as_field(y))
        case Divergence(values):
            return mesh.mass(mesh.as_field(values))
        case Outflow(values, thickness):
            return np.where(mesh.interior, (values if thickness is None else values * thickness).ravel(), 0.0)


def flux_load(mesh: Triangulation, x: Array, y: Array) -> Array:
    """−∫∇φ·F for each node, from the mean of F on each triangle."""
    root = np.sqrt(mesh.areas)
    return -(mesh.gradient.T @ np.concatenate([root * x, root * y]))


def diffusive_load(mesh: Triangulation, kappa: Array, mean: Array) -> Array:
    """∫∇φ·κ∇q̄ for each node, from the mean of κ on each triangle: one row, or four (xx, xy, yx, yy)."""
    slope = (mesh.gradient @ mean).reshape(2, -1)
    flux = kappa * slope if len(kappa) == 1 else np.einsum("ijt,jt->it", kappa.reshape(2, 2, -1), slope)
    return mesh.gradient.T @ flux.ravel()


def grounded(mesh: Triangulation, psi: Array) -> Array:
    """The field with the Laplacian of ``psi`` that vanishes on this mesh's boundary.

    A force function that was solved on a finer mesh, or by the user, may not. No closure could fit the
    harmonic part that this removes.
    """
    if not mesh.closed and not psi[mesh.active & ~mesh.interior].any():
        return psi
    return mesh.poisson(mesh.stiffness @ psi)
