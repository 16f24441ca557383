"""The steady equations R(state, κ) = 0, and their linearisation A δstate = B δκ."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..._support.errors import InputError
from ..._support.types import Array
from . import momentum, tracers
from .dual import Dual, unknowns
from .grid import OceanGrid
from .physics import COEFFICIENTS, MeanState, Physics
from .slopes import Isopycnals

if TYPE_CHECKING:
    from ..._solve.sparse import LU

_ACCURACY = 1e-4  # of a solve, as one step of iterative refinement measures it


Reserve = Callable[[float], None]
"""It is told how many bytes the factors will take, before they are made."""


def unheeded(size: float) -> None:
    pass


def equations(grid: OceanGrid, mean: MeanState, physics: Physics, x: Mapping[str, Dual]) -> list[Dual]:
    """Return the tendency of each tracer, that of the velocity, and the water that each column gains.

    A run of finite length has not finished adjusting to its κ. Dividing a change by the time that the run has
    had stands in for its tendency. Restoring leaves out its target, which is constant.
    """
    velocity, fields = x["velocity"], {name: x[name] for name in mean.tracers}
    resolved = grid.face_area * velocity
    flow = tracers.Flow(resolved, grid.upwelling @ resolved)

    buoyancy = Dual.sum(mean.buoyancy_by[name] * tracer for name, tracer in fields.items())
    acceleration = (
        momentum.coriolis(grid, mean.coriolis, velocity)
        + momentum.pressure_force(grid, x["pressure"], buoyancy)
        + momentum.advection(grid, velocity)
        + momentum.friction(grid, velocity, physics)
        - velocity / physics.adjustment_time
    )
    rigid_lid = grid.columns.T @ (grid.faces.inflow @ resolved)
    return [*tendencies(grid, mean, physics, x, flow), acceleration, rigid_lid]


def tendencies(
    grid: OceanGrid, mean: MeanState, physics: Physics, x: Mapping[str, Dual], resolved: tracers.Flow | None
) -> Iterator[Dual]:
    """Return the tendency of each tracer. Their derivatives by κ need no ``resolved`` flow."""
    fields = {name: x[name] for name in mean.tracers}
    isopycnals, gm, is_skew = Isopycnals(grid, fields, mean, physics), x["gm"], physics.gm_form == "skew"
    if resolved is not None and physics.gm_feedback.any():
        gm = gm + physics.gm_feedback * (isopycnals.relative_growth_rate() - 1.0)
    flow = resolved
    if not is_skew:
        eddies = tracers.eddy_flow(grid, gm, isopycnals)
        flow = eddies if resolved is None else eddies + resolved
    for name, tracer in fields.items():
        horizontal, vertical = x["horizontal"], x["vertical"]
        if name == "salinity":
            horizontal += physics.salinity_horizontal_diffusivity - physics.horizontal_diffusivity
            vertical += physics.salinity_vertical_diffusivity - physics.vertical_diffusivity
        gain = tracers.diffusion(grid, tracer, horizontal, vertical, mean.convecting, isopycnals, physics)
        if flow is not None:
            gain += tracers.advection(grid, tracer, flow, physics.advection)
        if is_skew:
            gain += tracers.skew_tensor(grid, tracer, gm, x["redi"], isopycnals)
        else:
            gain += tracers.redi(grid, tracer, x["redi"], isopycnals)
        adjusting = 1 / (physics.acceleration * physics.adjustment_time)
        damping = tracers.restoring_rate(grid, name, physics) + adjusting
        yield gain / grid.volume - damping * tracer


def _anomalies(mean: MeanState) -> dict[str, Array]:
    """Remove each tracer's constant part, which any flow carries, and which would only add round-off."""
    return {name: tracer - tracer.mean() for name, tracer in mean.tracers.items()}


def tracer_forcing(grid: OceanGrid, mean: MeanState, physics: Physics, name: str) -> list[sp.csr_array]:
    """Return each tracer's rows of B, for one coefficient."""
    x = unknowns(_anomalies(mean) | {each: physics.acting(each) for each in COEFFICIENTS}, free=[name])
    return [-tendency.jacobian for tendency in tendencies(grid, mean, physics, x, None)]


class LinearModel:
    """The state is each tracer, then the velocity, then the surface pressure. It is a `Constraint`."""

    def __init__(
        self, grid: OceanGrid, mean: MeanState, physics: Physics, reserve: Reserve = unheeded
    ) -> None:
        self.grid, self.tracers = grid, tuple(mean.tracers)
        self._mean, self._physics, self._reserve = mean, physics, reserve
        state = _anomalies(mean)
        state |= {"velocity": mean.transport / grid.face_area, "pressure": np.zeros(len(grid.free_columns))}
        x = unknowns(state | {name: physics.acting(name) for name in COEFFICIENTS}, free=state)
        self.matrix = sp.vstack([each.jacobian for each in equations(grid, mean, physics, x)], format="csr")
        """A."""
        self.matrix.eliminate_zeros()
        self.size = self.matrix.shape[0]
        self._forcing: dict[str, sp.csr_array] = {}

    def forcing(self, name: str) -> sp.csr_array:
        """Return B, for one coefficient as it acts."""
        if name not in self._forcing:
            self._forcing[name] = matrix = self._tracer_forcing(name)
            matrix.resize(self.size, matrix.shape[1])
        return self._forcing[name]

    def _tracer_forcing(self, name: str) -> sp.csr_array:
        return sp.vstack(tracer_forcing(self.grid, self._mean, self._physics, name), format="csr")

    @cached_property
    def factors(self) -> LU:
        from ..._solve.sparse import LU  # which takes long, and `bias` and `inspect` do not need

        grid = self.grid
        places = [*(grid.column for _ in self.tracers), grid.column[grid.faces.start], grid.free_columns]
        load, count = np.zeros(self.size), len(self.tracers) * grid.size
        load[:count] = np.random.default_rng(0).random(count)
        rows, columns = 2 * np.array(np.divmod(np.concatenate(places), grid.plane.shape[1]))
        rows[count:][: len(grid.faces)] += grid.northward  # a cut may then pass between a cell and its face
        columns[count:][: len(grid.faces)] += ~grid.northward
        with suppress(np.linalg.LinAlgError):
            factors = LU(self.matrix, rows, columns, self._reserve)
            if factors.refine_until(_ACCURACY, load, slice(count)):
                return factors
        raise InputError(
            "the run's linearised equations are singular to working precision. Check the settings that "
            "were read or assumed, and above all that there is some viscosity."
        )

    def solve(self, load: Array, rows: sp.csr_array | None = None) -> Array:
        """Return the change in the tracers, end to end, and then in any ``rows`` of the state.

        Several loads may stand side by side.
        """
        state = self.factors.solve(load)
        own = self._tracers_of(state)
        return own if rows is None else np.concatenate([own, rows @ state])

    def solve_adjoint(self, load: Array, rows: sp.csr_array | None = None) -> Array:
        count = len(load) - (0 if rows is None else rows.shape[0])
        own = self._from_tracers(load[:count])
        whole = np.concatenate([own, np.zeros((self.size - len(own), *own.shape[1:]))])
        return self.factors.solve(whole if rows is None else whole + rows.T @ load[count:], transposed=True)

    def row(self, by_temperature: Array, by_transport: Array) -> sp.csr_array:
        """Return the derivative by the state of a number that has these, in the cells and on the faces."""
        tracers = np.concatenate([by_temperature * (name == "temperature") for name in self.tracers])
        pressure = np.zeros(len(self.grid.free_columns))
        parts = self._from_tracers(tracers), self._from_transport(by_transport), pressure
        return sp.csr_array(np.concatenate(parts)[None])

    def _from_tracers(self, load: Array) -> Array:
        """Apply the transpose of `_tracers_of`."""
        return load

    def _from_transport(self, load: Array) -> Array:
        return self.grid.face_area * load

    def response(self, load: Array) -> tuple[dict[str, Array], Array]:
        """Return the change in each tracer, and in the resolved transport."""
        state = self.factors.solve(load)
        fields = np.split(self._tracers_of(state), len(self.tracers))
        return dict(zip(self.tracers, fields, strict=True)), self._transport_of(state)

    def _tracers_of(self, state: Array) -> Array:
        return state[: len(self.tracers) * self.grid.size]

    def _transport_of(self, state: Array) -> Array:
        return self.grid.face_area * state[len(self.tracers) * self.grid.size :][: len(self.grid.faces)]
