"""What the flow and the mixing schemes do to temperature and salinity.

Each tendency is a gain of tracer times volume, in each cell and second, and comes from transports between
cells. So they all conserve the tracer. To take the ``.value`` of a quantity holds it fixed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from .dual import Dual
from .grid import OceanGrid
from .physics import Physics
from .slopes import Isopycnals

_UNSTRATIFIED = 1e-8  # s⁻²: a mean with less N² than this convects for part of the time,
_PART_OF_THE_TIME = 0.1  # which counts as this share of it
_MIXED = 1.0  # m²/s: more than this mixes a column no better, and only spoils the conditioning
_UPWINDING = {"centred": (0.3, 0.0), "limited": (0.5, 0.5), "upwind": (1.0, 1.0)}
"""Along the levels, where a steady state would otherwise have ripples, and across them."""


@dataclass(frozen=True)
class Flow:
    """Transports of volume, which leave none in any cell."""

    across: Dual
    """Through the faces."""
    up: Dual
    """Through the lids."""

    def __add__(self, other: Flow) -> Flow:
        return Flow(self.across + other.across, self.up + other.up)


def eddy_flow(grid: OceanGrid, kappa: Dual, isopycnals: Isopycnals) -> Flow:
    """Return Gent and McWilliams' u* = −∂Ψ/∂z and w* = ∇·Ψ, where Ψ is κ times the slope."""
    streamfunction = (
        (grid.cells_to_edges @ kappa) * isopycnals.on_edges.tapered * grid.face_width[grid.edges.end]
    )
    return Flow(grid.edges.inflow @ streamfunction, -(grid.lids_beside_edges.inflow @ streamfunction))


def skew_tensor(grid: OceanGrid, tracer: Dual, gm: Dual, redi: Dual, isopycnals: Isopycnals) -> Dual:
    """Mix by GM and Redi as Griffies (1998) does, on the points of MITgcm's gmredi_calc_tensor.F."""
    across, up = grid.faces.gradient @ tracer, grid.lids.gradient @ tracer
    slope, up_on_faces = isopycnals.on_faces, grid.lids_to_faces @ up
    through_faces = (grid.faces.mean @ redi) * slope.taper * (across + slope.for_mixing * up_on_faces)
    through_faces -= (grid.faces.mean @ gm) * slope.tapered * up_on_faces
    through_lids = Dual.sum(
        (grid.lids.mean @ redi) * slope.taper * slope.for_mixing * (part @ across + slope.for_mixing * up)
        + (grid.lids.mean @ gm) * slope.tapered * (part @ across)
        for slope, part in zip(isopycnals.on_lids, grid.faces_to_lids, strict=True)
    )
    return _gain(grid, through_faces, through_lids)


def advection(grid: OceanGrid, tracer: Dual, transport: Flow, scheme: str) -> Dual:
    """Advect without the model's limiter: with its branches frozen, the equations are nearly singular."""
    sideways, upward = _UPWINDING.get(scheme, (0.0, 0.0))
    gains = []
    for links, flow, along, upwinding in (
        (grid.faces, transport.across * ~grid.northward, ~grid.northward, sideways),
        (grid.faces, transport.across * grid.northward, grid.northward, sideways),
        (grid.lids, transport.up, 1.0, upward),
    ):
        centred, step, speed = links.mean @ tracer, links.difference @ tracer, abs(flow.value)
        if scheme == "third-order":
            curvature = -(links.inflow @ (along * step))
            flux = flow * (centred - links.mean @ curvature / 6) + speed * (links.difference @ curvature) / 12
        else:
            flux = flow * centred - upwinding * speed * step / 2
        gains.append(links.inflow @ flux)
    return Dual.sum(gains)


def redi(grid: OceanGrid, tracer: Dual, kappa: Dual, isopycnals: Isopycnals) -> Dual:
    """Diffuse along the isopycnals, for small slopes. Each edge mixes the water round it."""
    edges, slope = grid.edges, isopycnals.on_edges.for_mixing
    across, up = grid.faces.gradient @ tracer, grid.lids.gradient @ tracer
    mixing = (grid.cells_to_edges @ kappa) * isopycnals.on_edges.taper * grid.edge_volume
    # Each face and lid keeps its own gradient on the tensor's diagonal, so no ripple goes unmixed.
    to_faces, to_lids, sloping = edges.mean.T, grid.lids_to_edges.T, mixing * slope
    through_faces = (to_faces @ mixing) * across + to_faces @ (sloping * (grid.lids_to_edges @ up))
    through_lids = (to_lids @ (sloping * slope)) * up + to_lids @ (sloping * (edges.mean @ across))
    return -(grid.faces.gradient.T @ through_faces) - grid.lids.gradient.T @ through_lids


def diffusion(
    grid: OceanGrid,
    tracer: Dual,
    horizontal: Dual,
    background: Dual,
    convecting: Array,
    isopycnals: Isopycnals,
    physics: Physics,
) -> Dual:
    """Return the diffusion along the levels and across them, with convection and any mixed layer."""
    is_unstratified = isopycnals.stratification.value < _UNSTRATIFIED
    share = np.maximum(convecting[grid.lids.start], _PART_OF_THE_TIME * is_unstratified)
    added = np.maximum(share * physics.convective_diffusivity, physics.vertical_added[grid.lids.start])
    vertical = grid.lids.weighted(1.0, 0.0) @ background + np.minimum(added, _MIXED)
    through_faces = (grid.faces.mean @ horizontal) * (grid.faces.gradient @ tracer)
    return _gain(grid, through_faces, vertical * (grid.lids.gradient @ tracer))


def restoring_rate(grid: OceanGrid, tracer: str, physics: Physics) -> Array:
    """Return the rate at which each cell is restored, per second."""
    time = physics.sst_restoring if tracer == "temperature" else physics.sss_restoring
    sponge = physics.temperature_sponge if tracer == "temperature" else physics.salinity_sponge
    return sponge + (grid.level == 0) / time if time else sponge


def _gain(grid: OceanGrid, through_faces: Dual, through_lids: Dual) -> Dual:
    """Return what each cell gains when these fluxes, for each unit of area, run against the gradient."""
    across, up = grid.face_area * through_faces, grid.lid_area * through_lids
    return -(grid.faces.inflow @ across) - grid.lids.inflow @ up
