"""The steady balance of momentum on the faces, in vector-invariant form. Every term is an acceleration."""

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .dual import Dual
from .grid import OceanGrid
from .physics import Physics


def coriolis(grid: OceanGrid, f: Array | float, velocity: Dual) -> Dual:
    """Return −f ẑ × u, with f in the cells."""
    x, y = grid.components
    if grid.porous:  # with plain means it would do work, where a thin face lies beside a thick one
        f, velocity = f / grid.volume, grid.face_area * grid.faces.distance * velocity
    return x @ (f * (y.T @ velocity)) - y @ (f * (x.T @ velocity))


def pressure_force(grid: OceanGrid, surface_pressure: Dual, buoyancy: Dual) -> Dual:
    """Return −∇p, where p is divided by the reference density, and ∂p/∂z = b."""
    weight = -grid.lids.distance * (grid.lids.mean @ buoyancy)
    return -(grid.faces.gradient @ (grid.columns @ surface_pressure + grid.from_above @ weight))


def advection(grid: OceanGrid, velocity: Dual) -> Dual:
    """Return −ζ ẑ × u − ∇K − w ∂u/∂z."""
    x, y = grid.components
    vorticity = grid.corners.mean @ (_curl(grid, no_slip=False) @ velocity)
    kinetic = (abs(x) + abs(y)).T @ (velocity * velocity) / 2
    w = grid.lids_to_edges @ (grid.upwelling @ (grid.face_area * velocity) / grid.lid_area)
    lifting = (
        grid.edges.mean.T @ (w * (grid.edges.difference @ velocity)) / grid.on_faces(grid.face_thickness)
    )
    return vorticity * coriolis(grid, 1.0, velocity) - grid.faces.gradient @ kinetic - lifting


def friction(grid: OceanGrid, velocity: Dual, physics: Physics) -> Dual:
    """Return the force of Laplacian, biharmonic and vertical viscosity, and of drag on the floor."""
    on_faces, laplacian = grid.faces.mean, _laplacian(grid, physics.no_slip)
    smoothing = laplacian @ velocity
    lateral = (on_faces @ physics.viscosity) * smoothing
    lateral = lateral - laplacian @ ((on_faces @ physics.biharmonic_viscosity) * smoothing)

    viscosity = grid.edges.mean @ (on_faces @ physics.vertical_viscosity)
    stress = grid.edges.inflow @ (-viscosity * (grid.edges.gradient @ velocity))

    # The mean speed stands in for that of the moment. Of |u|u, the derivative is 2|u| along u and |u| across.
    speed = np.hypot(velocity.value, coriolis(grid, 1.0, velocity).value)
    drag = on_faces @ physics.bottom_drag + 1.5 * physics.quadratic_drag * speed
    on_floor = np.bincount(grid.edges.end, minlength=len(grid.faces)) == 0
    return lateral + (stress - on_floor * drag * velocity) / grid.on_faces(grid.face_thickness)


def _curl(grid: OceanGrid, no_slip: bool) -> sp.csr_array:
    """Return the vorticity at the corners. On the coast it is zero, or the velocity is, half a cell away."""
    corners, distance = grid.corners, grid.faces.distance
    faces = np.maximum(2 * corners.mean.T @ np.ones(len(corners)), 1)
    area = np.maximum(2 * corners.mean.T @ (distance * grid.face_width) / faces, 1e-30)
    share = np.where(faces > 3.5, 1.0, 2.0 if no_slip else 0.0)
    return sp.csr_array(sp.diags_array(share / area) @ corners.inflow @ sp.diags_array(distance))


def _laplacian(grid: OceanGrid, no_slip: bool) -> sp.csr_array:
    """Return ∇(∇·u) − ∇×ζ."""
    divergence = sp.diags_array(-1 / grid.volume) @ grid.faces.inflow @ sp.diags_array(grid.face_area)
    return sp.csr_array(grid.faces.gradient @ divergence - grid.corners.gradient @ _curl(grid, no_slip))
