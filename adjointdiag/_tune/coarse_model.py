"""A run with all that it takes to linearise about it. Whatever stands in the way is found here."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np

from .. import _models
from .._input.columns import coriolis_parameter
from .._input.level import cells_of, flow_includes_gm, flow_name
from .._input.needs import refuse, unreadable
from .._input.ocean import has
from .._input.seawater import Seawater
from .._input.vocabulary import FLOW
from .._models.coefficient import COEFFICIENTS, Kind
from .._support.errors import InputError
from .._support.types import Array
from .cost import rms, smoothing_cells
from .dynamics import transports
from .dynamics.linear import LinearModel
from .dynamics.lumped import LumpedModel
from .dynamics.lumping import Lumping
from .dynamics.physics import MeanState, Physics
from .plan import Plan
from .run import Run
from .settings import Settings, settings_of

_UNBALANCED = 0.1, 0.3  # the divergent share of the mean flow that flags the result, and that is refused
_LEAK = 0.03  # the share that is refused if the files do not show that the edges are walls
_CORNER = 0.02
_UNEVEN = 0.3  # by how much a cell above the floor may differ from its level's thickness

Kappa = Mapping[str, Array]
"""The values in the wet cells of some of the coefficients, or of the model's constants, which are uniform."""


def felt(factor: Any, least: Any, most: Any) -> Any:
    """Return the factor on a κ that the model clips. It takes arrays or UFL, and its corners are rounded."""

    def clipped(x: Any) -> Any:
        return (((x - least) ** 2 + _CORNER**2) ** 0.5 - ((x - most) ** 2 + _CORNER**2) ** 0.5) / 2

    return 1 + clipped(factor) - clipped(1.0)


@dataclass(frozen=True)
class CoarseModel:
    run: Run
    settings: Settings
    mean: MeanState
    plan: Plan

    @classmethod
    def of(
        cls, run: Run, given: Mapping[str, Any], plan: Plan | None = None, *, among_others: bool = False
    ) -> CoarseModel:
        """Read the run's settings, which ``given`` overrules, and refuse what cannot be linearised."""
        _check_flow(run)
        if obstacles := [*run.setup.obstacles(), *_obstacles(run)]:
            raise InputError(f"the grid of {run.name} cannot be linearised: {'; '.join(obstacles)}.")
        for change in run.setup.changed_since_the_run():
            run.ocean.notes.doubt(
                f"The settings of {run.name} have changed since it ran: {change}. Restore them."
            )
        settings = settings_of(run, given, among_others=among_others)
        return cls.with_settings(run, settings, plan or Plan.of(run))

    @classmethod
    def with_settings(cls, run: Run, settings: Settings, plan: Plan) -> CoarseModel:
        _check_flow(run)
        physics, y, depth = settings.physics, run.field("y"), run.grid.depth
        buoyancy_by = _buoyancy_by(run, depth)
        slope = _models.named(run.ocean.model).slope
        below = _buoyancy_by(run, np.append(depth[1:], depth[-1])) if slope.at_lower_pressure else {}
        thermobaric = {name: own - buoyancy_by[name] for name, own in below.items()}
        rotation = physics.f0, physics.beta, physics.rotation_rate
        coriolis = coriolis_parameter(y, run.ocean.plane.spherical, *rotation)
        convecting = np.nan_to_num(run.field("convecting")) if has(run.ocean, "convecting") else 0 * y
        mean = MeanState(run.tracers, buoyancy_by, np.zeros(0), coriolis, convecting, thermobaric)
        return cls(run, settings, replace(mean, transport=_resolved_transport(run, mean, physics)), plan)

    @property
    def physics(self) -> Physics:
        return self.settings.physics

    @property
    def lumping(self) -> Lumping | None:
        return self.plan.lumping

    @cached_property
    def linear(self) -> LinearModel:
        if self.lumping is None:
            return LinearModel(self.run.grid, self.mean, self.physics, self.plan.reserve)
        return LumpedModel.damped(self.lumping, self.mean, self.physics, self.plan.reserve)

    @cached_property
    def lumping_of_kappa(self) -> Lumping | None:
        """Return the lumps on which a step may vary. Two of them fit into the length of the smoothing."""
        if self.lumping is None:
            return None
        across = min(self.lumping.across, int(smoothing_cells(self.run.grid) / 2))
        return None if across == self.lumping.down == 1 else replace(self.lumping, across=across)

    def forget_factors(self) -> None:
        """Free the factors, which are by far the largest thing that it holds."""
        vars(self).pop("linear", None)
        gc.collect()  # a tape that refers to them is full of cycles

    def kappa(self, name: str) -> Array:
        """Return the run's own value of a coefficient or of a constant."""
        if name in COEFFICIENTS:
            return self.physics.kappa(name)
        return np.full(self.run.grid.size, self.settings.constants[name].value)

    def kind(self, name: str) -> Kind:
        return COEFFICIENTS.get(name) or Kind(name, name, "constant", 1e-6 * self.kappa(name)[0])

    def effects(self, name: str) -> dict[str, Array]:
        """Return the derivative by a coefficient or a constant of each κ that acts."""
        if name in COEFFICIENTS:
            return {name: self.physics.gm_structure if name == "gm" else np.ones(self.run.grid.size)}
        constant = self.settings.constants[name]
        found = {acting: part / constant.value for acting, part in constant.parts.items() if part.any()}
        return found or {"gm": np.zeros(self.run.grid.size)}

    def acting_changes(self, changes: Kappa) -> dict[str, Array]:
        """Return the change in each κ that acts. Several changes may stand side by side."""
        found: dict[str, Array] = {}
        for name, change in changes.items():
            for acting, effect in self.effects(name).items():
                found[acting] = (effect * change.T).T + found.get(acting, 0.0)
        return found

    def load(self, changes: Kappa) -> Array:
        """Return B δκ."""
        loads = (self.linear.forcing(name) @ own for name, own in self.acting_changes(changes).items())
        return reduce(iadd, loads)

    def changes(self, kappa: Kappa) -> dict[str, Array]:
        """Return by how much each is felt to change, under the model's own limits on a constant's κ."""
        found = {}
        for name, new in kappa.items():
            old, span = self.kappa(name), self.span(name)
            found[name] = new - old if span is None else old * (felt(new / old, *span) - 1)
        return found

    def span(self, name: str) -> tuple[Array, Array] | None:
        return None if name in COEFFICIENTS else self.settings.constants[name].span

    def predict(self, kappa: Kappa) -> MeanState:
        """Return the mean that the run would have had with these values."""
        tracers, transport = self.linear.response(self.load(self.changes(kappa)))
        tracers = {name: self.mean.tracers[name] + change for name, change in tracers.items()}
        return replace(self.mean, tracers=tracers, transport=self.mean.transport + transport)

    def transports(self, mean: MeanState | None = None, kappa: Kappa | None = None) -> dict[str, float]:
        """Return the transports of the run, or of a mean that was predicted for ``kappa``."""
        mean, grid = mean or self.mean, self.run.grid
        gm = self.physics.acting("gm") + self.acting_changes(self.changes(kappa or {})).get("gm", 0.0)
        eddies = transports.eddy_transport(grid, mean, gm, self.physics)
        return transports.main_transports(grid, mean.transport + eddies, mean.tracers["temperature"])


def _check_flow(run: Run) -> None:
    refuse(run.ocean, unreadable(run.ocean, *run.ocean.faults.keys() & {*FLOW}))
    if flow_name(run.ocean) is None:
        raise InputError(
            f"{run.name} has no mean velocity on the faces of a C-grid, and the linear model needs it. Save "
            "its time mean (UVELMASS and VVELMASS in MITgcm), or name it with --var u=NAME --var v=NAME."
        )


def _obstacles(run: Run) -> Iterator[str]:
    grid = run.grid
    if not len(grid.edges):
        yield "it has only one level, and so no isopycnal slopes"
    # A cell with water below it is whole, unless an ice shelf cuts into it.
    whole = grid.wet[:-1] & grid.wet[1:] & np.append(grid.wet[:1], grid.wet[:-2], axis=0)[: len(grid.wet) - 1]
    uneven = grid.cell_thickness[:-1] < (1 - _UNEVEN) * grid.level_thickness[:-1, None, None]
    if (whole & uneven).sum() > 0.05 * whole.sum():
        yield "its levels are not flat (remap the means to fixed depths)"


def _buoyancy_by(run: Run, depths: Array) -> dict[str, Array]:
    seawater, grid = Seawater.of(run.ocean), run.grid
    fields = np.array([grid.as_field(run.tracers[name]) for name in seawater.tracers])
    slopes = np.array([seawater.buoyancy_derivatives([*fields[:, k]], own) for k, own in enumerate(depths)])
    active = {name: grid.in_cells(slopes[:, k]) for k, name in enumerate(seawater.tracers)}
    return {name: active.get(name, np.zeros(grid.size)) for name in run.tracers}


def _resolved_transport(run: Run, mean: MeanState, physics: Physics) -> Array:
    """Return the resolved flow, less what fills or drains a column, which a rigid lid cannot hold."""
    grid, ocean, levels = run.grid, run.mean, range(len(run.grid.depth))
    transport = run.flow
    if missing := np.count_nonzero(~np.isfinite(transport)):
        raise InputError(f"the last mean of {run.name} has no velocity on {missing} faces between wet cells.")
    if not 0 < (fastest := abs(transport / grid.face_area).max()) < 20:
        raise InputError(f"the mean velocity of {run.name} is at most {fastest:g} m/s. Check its units.")
    if flow_includes_gm(ocean):
        transport = transport - transports.eddy_transport(grid, mean, physics.acting("gm"), physics)

    divergent, volume = transports.divergent_part(grid, transport), grid.face_area * grid.faces.distance
    share = rms(divergent / grid.face_area, volume) / rms(transport / grid.face_area, volume)
    doubt = f"{share:.0%} of the mean flow of {run.name} fills or drains its columns."
    may_be_open = any(cells_of(ocean, level, flux=False).open_boundary.any() for level in levels)
    if share > (_LEAK if may_be_open else _UNBALANCED[1]):
        raise InputError(
            f"{doubt} A grid with open edges cannot be linearised. If it wraps, add --periodic x; and check "
            "--staggering."
        )
    if may_be_open:
        ocean.notes.assume("No water is gained or lost at the grid's edges, so they are taken to be walls.")
    if share > _UNBALANCED[0]:
        ocean.notes.doubt(f"{doubt} That part is left out. Save transports, not velocities.")
    return transport - divergent
