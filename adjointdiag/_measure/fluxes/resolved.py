"""The flux of buoyancy by resolved eddies at an interface, in a form that no rotational flux can reach.

A rotational flux has no divergence on its own level, between that level's own coasts. It gains one if it is
first divided by N², tapered, or cut off where the floor steps up. So the divergence of each tracer's flux is
taken on each of the two levels, for the eddies and for the closure alike, and only those are
weighted and summed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._grid import CellLevel
from ..._grid.cells import connected_parts
from ..._solve.mesh.cells import Cells, hosts
from ..._support.types import Array
from .discretisation import Volumes, mean_thickness


class LevelFlux(NamedTuple):
    """The flux of temperature or of salinity, on the level above an interface or on that below."""

    mesh: Cells
    level: CellLevel
    buoyancy_by: Array
    """The derivative of buoyancy by the tracer, in each cell."""


class ResolvedEddies:
    """Loads on the cells of an interface. Two kinds of cell have no equation of their own.

    One that lies over a step in the floor joins the nearest cell of the interface, and takes its κ. The
    cells of a ``masked`` patch, where GM is not defined, count as one, so that the fluxes within it drop out.
    """

    def __init__(self, interface: Cells, masked: Array, fluxes: Sequence[LevelFlux]) -> None:
        self._fluxes, self._to_levels, self._from_levels = fluxes, [], []
        middle, open_boundary = _middle_of_patch(interface, masked), np.zeros(interface.size, bool)
        for mesh, level, buoyancy_by in fluxes:
            host = hosts(np.array(mesh.links), interface.active)
            cells = np.flatnonzero(host >= 0)
            host, shape = host[cells], (mesh.size, mesh.size)
            self._to_levels.append(sp.csr_array((np.ones(len(cells)), (cells, host)), shape=shape))
            weights = buoyancy_by.ravel()[middle[host]] / 2
            self._from_levels.append(sp.csr_array((weights, (middle[host], cells)), shape=shape))
            open_boundary[middle[host[level.open_boundary.ravel()[cells]]]] = True
        self.open_boundary = open_boundary.reshape(interface.shape)
        """The cells whose load is unknown, since water leaves the grid from one that they stand for."""

    def load(self) -> Array:
        pairs = zip(self._fluxes, self._from_levels, strict=True)
        return np.sum([gather @ Volumes.load(mesh, level) for (mesh, level, _), gather in pairs], axis=0)

    def operator(self, components: int) -> list[sp.csr_array]:
        """Return the matrix from each component of κ on the interface to the load of −κ∇q̄ on both levels."""
        terms = []
        for k, (mesh, level, _) in enumerate(self._fluxes):
            spread, gather = self._to_levels[k], self._from_levels[k]
            conductance = level.face_thickness[mesh.opened] / mean_thickness(level)
            drives = mesh.drives(mesh.as_field(level.mean), conductance, components)
            terms.append([gather @ matrix @ spread for matrix in mesh.diffusion_matrices(drives)])
        return [sum(others, first) for first, *others in zip(*terms, strict=True)]


def _middle_of_patch(mesh: Cells, masked: Array) -> Array:
    """Map each masked cell to one in the middle row of its patch, and any other cell to itself."""
    inside = masked[mesh.before] & masked[mesh.after]
    patch = connected_parts((mesh.before[inside], mesh.after[inside]), mesh.size)
    sizes = np.bincount(patch)
    return np.argsort(patch, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2][patch]
