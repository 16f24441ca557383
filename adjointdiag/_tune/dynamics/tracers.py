"""What the flow and the mixing schemes do to temperature and salinity.

Each tendency is a gain of tracer times volume, in each cell and second, and comes from transports between
cells. So they all conserve the tracer. To take the ``.value`` of a quantity holds it fixed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from .dual import Dual
from .grid import Links, OceanGrid
from .physics import TAPERS, MeanState, Physics

_NEUTRAL = 1e-12  # s⁻²: the least N² by which a slope is divided
_UNSTRATIFIED = 1e-8  # s⁻²: a mean with less N² than this convects for part of the time,
_PART_OF_THE_TIME = 0.1  # which counts as this share of it
_MIXED = 1.0  # m²/s: more than this mixes a column no better, and only spoils the conditioning
_STEEP = 1e-3
_UPWINDING = {"centred": 0.3, "upwind": 1.0}  # with none at all, a steady state has ripples


@dataclass(frozen=True)
class Isopycnals:
    stratification: Array
    """N² on the lids."""
    slope: Dual
    """The isopycnal slope on the edges, along the normals of their faces."""
    taper: Array
    tapered_slope: Dual

    @classmethod
    def of(
        cls, grid: OceanGrid, tracers: Mapping[str, Dual], state: MeanState, physics: Physics
    ) -> Isopycnals:
        def buoyancy_gradient(links: Links) -> Dual:
            return Dual.sum(
                (links.mean @ state.buoyancy_by[name]) * (links.gradient @ q) for name, q in tracers.items()
            )

        # The radius is that of ldd97 in MITgcm's pkg/gmredi/gmredi_calc_tensor.F.
        radius = np.maximum(2.0 / np.maximum(abs(state.coriolis), 2e-5), 15e3)
        reach = grid.edges.mean @ (grid.faces.mean @ (grid.depth[grid.level] / radius))

        def taper(slope: Array) -> Array:
            return TAPERS[physics.taper](abs(slope), physics.max_slope, physics.taper_width, reach)

        vertical = buoyancy_gradient(grid.lids)
        slope = -(grid.edges.mean @ buoyancy_gradient(grid.faces)) / (grid.lids_to_edges @ vertical).at_least(
            _NEUTRAL
        )

        # Where a steeper slope would carry less, the linearised scheme would unmix. There it is held fixed.
        mean, step = slope.value, 1e-4 * physics.max_slope
        rise = ((mean + step) * taper(mean + step) - (mean - step) * taper(mean - step)) / (2 * step)
        return cls(vertical.value, slope, taper(mean), slope.chain(mean * taper(mean), np.maximum(rise, 0.0)))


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
    """Gent and McWilliams': u* = −∂Ψ/∂z and w* = ∇·Ψ, where Ψ is κ times the slope."""
    streamfunction = grid.at_edges(kappa) * isopycnals.tapered_slope * grid.face_width[grid.edges.end]
    return Flow(grid.edges.inflow @ streamfunction, -(grid.lids_beside_edges.inflow @ streamfunction))


def advection(grid: OceanGrid, tracer: Dual, transport: Flow, scheme: str) -> Dual:
    """The model's flux limiter is left out: with its branches frozen, the equations are nearly singular."""
    directions = (
        (grid.faces, transport.across * ~grid.northward, ~grid.northward),
        (grid.faces, transport.across * grid.northward, grid.northward),
        (grid.lids, transport.up, 1.0),
    )
    gains = []
    for links, flow, along in directions:
        centred, step, speed = links.mean @ tracer, links.difference @ tracer, abs(flow.value)
        if scheme == "third-order":
            curvature = -(links.inflow @ (along * step))
            flux = flow * (centred - links.mean @ curvature / 6) + speed * (links.difference @ curvature) / 12
        else:
            flux = flow * centred - _UPWINDING[scheme] * speed * step / 2
        gains.append(links.inflow @ flux)
    return Dual.sum(gains)


def redi(grid: OceanGrid, tracer: Dual, kappa: Dual, isopycnals: Isopycnals) -> Dual:
    """Diffusion along the isopycnals, for small slopes. Each edge mixes the water round it."""
    edges, mean = grid.edges, isopycnals.slope.value
    # A steep mean slope is that of water which convects at times. Its derivative makes spurious resonances.
    slope = isopycnals.slope.chain(mean, 1 / (1 + (mean / _STEEP) ** 2))
    across, up = grid.faces.gradient @ tracer, grid.lids.gradient @ tracer
    mixing = grid.at_edges(kappa) * isopycnals.taper * grid.edge_volume
    # Each face and lid keeps its own gradient on the tensor's diagonal, so no ripple goes unmixed.
    through_faces = (edges.mean.T @ mixing) * across + edges.mean.T @ (
        mixing * slope * (grid.lids_to_edges @ up)
    )
    to_lids = grid.lids_to_edges.T
    through_lids = (to_lids @ (mixing * slope * slope)) * up + to_lids @ (
        mixing * slope * (edges.mean @ across)
    )
    return -(grid.faces.gradient.T @ through_faces) - grid.lids.gradient.T @ through_lids


def diffusion(
    grid: OceanGrid,
    tracer: Dual,
    horizontal: Array,
    background: Dual,
    convecting: Array,
    isopycnals: Isopycnals,
    physics: Physics,
) -> Dual:
    """Return the diffusion along the levels and across them, with convection."""
    share = np.maximum(
        convecting[grid.lids.start], _PART_OF_THE_TIME * (isopycnals.stratification < _UNSTRATIFIED)
    )
    vertical = grid.lids.weighted(1.0, 0.0) @ background + np.minimum(
        share * physics.convective_diffusivity, _MIXED
    )
    horizontal = grid.faces.mean @ horizontal
    return -(grid.faces.inflow @ (grid.face_area * horizontal * (grid.faces.gradient @ tracer))) - (
        grid.lids.inflow @ (vertical * grid.lid_area * (grid.lids.gradient @ tracer))
    )


def restoring_rate(grid: OceanGrid, tracer: str, physics: Physics) -> Array:
    """Per second, in each cell."""
    time, sponge = {
        "temperature": (physics.sst_restoring, physics.temperature_sponge),
        "salinity": (physics.sss_restoring, physics.salinity_sponge),
    }[tracer]
    return sponge + (grid.level == 0) / time if time else sponge
