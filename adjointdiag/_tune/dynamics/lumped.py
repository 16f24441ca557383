"""The linear model of a grid that is too large to factor.

What a change of κ does at once to the tracers is worked out in the model's own cells. How the ocean adjusts
to that is solved on lumps of them, and interpolated back. A step of κ is smooth, as is most of its effect.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from itertools import count
from operator import itemgetter
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..._support.errors import InputError
from ..._support.types import Array
from .grid import OceanGrid
from .linear import LinearModel, Reserve, tracer_forcing, unheeded
from .lumping import Lumping
from .physics import MeanState, Physics
from .transports import divergent_part

Change = Callable[[Array], Array]
"""A change of the cells on which a field lies."""
_SLAB, _HALO = 8, 3  # levels; κ acts on the next one, through gradients that reach two further
_LEAST_VISCOSITY = 1e-12  # m⁻¹ s⁻¹, times the cube of the width: about a twentieth of β
_RESONANT = 15.0  # an amplification; sound lumps of the globe have 5 to 9, and those that resonate over 70
_STIFFER = 3.0 ** np.arange(6)
_FILL = 2.2  # a little over that of the 4° globe's factors
_MOST_ENTRIES = 5e8  # which take 4 GB, and half a second for each solve
_QUICK = 2e8  # entries, which take a few seconds to find
_MOST_LEVELS = 16  # of lumps; the factors grow as the square of their number


class LumpedModel(LinearModel):
    """Its ``grid`` and its equations are those of the lumps. κ and the answers lie on the model's own."""

    def __init__(
        self,
        lumping: Lumping,
        mean: MeanState,
        physics: Physics,
        stiffer: float = 1.0,
        reserve: Reserve = unheeded,
    ) -> None:
        """Lump the run's state and its settings. ``stiffer`` multiplies the viscosity."""
        lumped = _lumped_mean(lumping, mean), _lumped_physics(lumping, physics, stiffer)
        super().__init__(lumping.grid, *lumped, reserve)
        self._lumping, self._fine = lumping, (lumping.fine, mean, physics)
        self._to_cells = lumping.interpolation()

    @classmethod
    def damped(cls, lumping: Lumping, mean: MeanState, physics: Physics, reserve: Reserve = unheeded) -> Self:
        """Build the model with the least viscosity at which no ripples of the flow and the density resonate.

        Lumps are too wide for the run's own, but any more than they need spoils the response.
        """
        for stiffer in _STIFFER:
            if (model := cls(lumping, mean, physics, stiffer, reserve)).amplification() < _RESONANT:
                return model
            del model  # before the next is factored
        raise InputError(
            f"on lumps of {lumping} cells, the run's linearised equations resonate at any viscosity. Check "
            "its mean flow, or try another --lump."
        )

    def amplification(self) -> float:
        """Return the most that a steady source changes the tracers, over what it adds while the run adjusts.

        It is at most 1 for passive tracers. This is the power method, in the norm of their buoyancy.
        """
        weights = [abs(self._mean.buoyancy_by[name]).mean() for name in self.tracers]
        norm = np.outer(np.maximum(weights, 0.1 * max(weights)), self.grid.volume**0.5).ravel()
        source = np.random.default_rng(0).standard_normal(len(norm))
        for _ in range(6):
            load = np.pad(source / (np.linalg.norm(source) * norm), (0, self.size - len(norm)))
            change = norm * self.factors.solve(load)[: len(norm)]
            load = np.pad(norm * change, (0, self.size - len(norm)))
            source = self.factors.solve(load, transposed=True)[: len(norm)] / norm
        return float(np.linalg.norm(change)) / self._physics.adjustment_time

    def _tracer_forcing(self, name: str) -> sp.csc_array:
        """Lump B by the interpolation's transpose, which conserves tracer and keeps dipoles in a lump."""
        slabs = []
        for cells, own, slab in _slabs(*self._fine):
            volume = sp.diags_array(self._lumping.fine.volume[cells])
            gather = sp.diags_array(1 / self.grid.volume) @ (volume @ self._to_cells[cells]).T.tocsr()
            parts = [gather @ rows[:, own] for rows in tracer_forcing(*slab, name)]
            slabs.append(sp.vstack(parts, format="csr").tocsc())
        return sp.hstack(slabs, format="csc")

    def _from_tracers(self, load: Array) -> Array:
        return np.concatenate([self._to_cells.T @ part for part in np.split(load, len(self.tracers))])

    def _from_transport(self, load: Array) -> Array:
        fine = self._lumping.fine
        # The divergent part is an orthogonal projection, with these weights.
        weights = fine.face_area / fine.faces.distance
        load = fine.face_area * (load - divergent_part(fine, weights * load) / weights)
        parts = zip(fine.components, self.grid.components, strict=True)
        return np.sum([lumps @ (self._to_cells.T @ (own.T @ load)) for own, lumps in parts], axis=0)

    def _tracers_of(self, state: Array) -> Array:
        parts = np.split(super()._tracers_of(state), len(self.tracers))
        return np.concatenate([self._to_cells @ part for part in parts])

    def _transport_of(self, state: Array) -> Array:
        fine, velocity = self._lumping.fine, super()._transport_of(state) / self.grid.face_area
        parts = zip(fine.components, self.grid.components, strict=True)
        transport = fine.face_area * sum(
            own @ (self._to_cells @ (lumps.T @ velocity)) for own, lumps in parts
        )
        return transport - divergent_part(fine, transport)


def _slabs(
    grid: OceanGrid, mean: MeanState, physics: Physics
) -> Iterator[tuple[slice, slice, tuple[OceanGrid, MeanState, Physics]]]:
    """Yield a few levels at a time, with a halo: its cells, those that are its own, and its state."""
    floor = grid.level[-1] + 1
    first = np.searchsorted(grid.level, np.arange(floor + 1))
    for top in range(0, floor, _SLAB):
        levels = slice(max(top - _HALO, 0), min(top + _SLAB + _HALO, floor))
        cells = slice(first[levels.start], first[levels.stop])
        own = slice(first[top] - cells.start, first[min(top + _SLAB, floor)] - cells.start)
        part = OceanGrid(
            grid.plane, grid.depth[levels], grid.cell_thickness[levels], grid.face_thickness[levels]
        )
        cut = itemgetter(cells)
        yield cells, own, (part, _mean_by(mean, cut, cut, np.zeros(0)), _physics_by(physics, cut))


def _mean_by(mean: MeanState, stratified: Change, plain: Change, transport: Array) -> MeanState:
    return MeanState(
        {name: stratified(values) for name, values in mean.tracers.items()},
        {name: stratified(values) for name, values in mean.buoyancy_by.items()},
        transport,
        plain(mean.coriolis),
        plain(mean.convecting),
        {name: plain(values) for name, values in mean.thermobaric.items()},
    )


def _physics_by(physics: Physics, change: Change) -> Physics:
    values = {each.name: getattr(physics, each.name) for each in fields(physics)}
    return replace(physics, **{name: change(u) for name, u in values.items() if np.ndim(u)})  # type: ignore[arg-type]


def _lumped_mean(lumping: Lumping, mean: MeanState) -> MeanState:
    transport = lumping.face_sum @ mean.transport
    transport -= divergent_part(lumping.grid, transport)
    return _mean_by(mean, lumping.at_depth, lumping.mean.dot, transport)


def _lumped_physics(lumping: Lumping, physics: Physics, stiffer: float) -> Physics:
    lumped = _physics_by(physics, lumping.mean.dot)
    thicker = lumping.grid.level_thickness[0] / lumping.fine.level_thickness[0]
    lumped = replace(
        lumped, sst_restoring=thicker * physics.sst_restoring, sss_restoring=thicker * physics.sss_restoring
    )
    if lumping.across == stiffer == 1:
        return lumped
    width = lumping.across * (lumping.mean @ lumping.fine.in_cells(lumping.fine.spacing))
    viscosity = stiffer * np.maximum(lumped.viscosity, _LEAST_VISCOSITY * width**3)
    return replace(lumped, viscosity=viscosity, biharmonic_viscosity=0 * viscosity)


def factor_entries(grid: OceanGrid, tracers: int, across: int = 1, down: int = 1) -> float:
    """Estimate the entries of the LU factors. Nested dissection leaves n log n in the columns."""
    columns = np.count_nonzero(grid.wet.any(axis=0))
    in_a_column = (tracers + 2) * math.ceil(grid.size / columns / down)
    lumps = max(columns / across**2, 2)
    return _FILL * in_a_column**2 * lumps * math.log2(lumps)


def lumping_for(grid: OceanGrid, tracers: int, across: int | None = None) -> Lumping | None:
    """Lump so many columns ``across``, or else the fewest whose factors are quick to apply.

    Levels are lumped too if there are many and the grid is not small, unless ``across`` is 1. None stands for
    the run's own cells.
    """
    is_quick = across is None and factor_entries(grid, tracers) <= _QUICK
    down = 1 if across == 1 or is_quick else math.ceil((grid.level[-1] + 1) / _MOST_LEVELS)
    across = across or next(n for n in count(1) if factor_entries(grid, tracers, n, down) <= _MOST_ENTRIES)
    return None if across == down == 1 else Lumping(grid, across, down)
