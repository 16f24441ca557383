"""A run with all that it takes to linearise about it. Whatever stands in the way is found here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._input import limits
from .._input.columns import coriolis_parameter
from .._input.level import cells_of, flow_includes_gm, flow_name
from .._input.needs import refuse, unreadable
from .._input.ocean import has
from .._input.seawater import Seawater
from .._input.vocabulary import FLOW
from .._support.errors import InputError
from .._support.types import Array
from .cost import rms, smoothing_cells
from .dynamics import (
    LinearModel,
    LumpedModel,
    Lumping,
    MeanState,
    Physics,
    factor_entries,
    lumping_for,
    transports,
)
from .run import Run
from .settings import Settings, settings_of

_UNBALANCED = 0.1, 0.3  # the divergent share of the mean flow that flags the result, and that is refused
_LEAK = 0.03  # the share that is refused if the files do not show that the edges are walls
_FEWEST_LUMPS = 4  # along each axis
_BYTES_PER_CELL, _BYTES_PER_ENTRY = 2500, 12  # at the peak of a step; the entries are those of the factors
_UNEVEN = 0.3  # by how much a cell above the floor may differ from its level's thickness


@dataclass(frozen=True)
class CoarseModel:
    run: Run
    settings: Settings
    mean: MeanState
    lumping: Lumping | None
    """On which the linear model is solved, if the run's own cells are too many."""

    @classmethod
    def of(
        cls, run: Run, given: Mapping[str, Any], *, among_others: bool = False, lump: int | None = None
    ) -> CoarseModel:
        """``given`` overrules the run's own settings."""
        _check_flow(run)
        if obstacles := [*run.setup.obstacles(), *_obstacles(run)]:
            raise InputError(f"the grid of {run.name} cannot be linearised: {'; '.join(obstacles)}.")
        for change in run.setup.changed_since_the_run():
            run.ocean.notes.doubt(
                f"The settings of {run.name} have changed since it ran: {change}. Restore them."
            )
        lumping = _lumping(run, lump)
        return cls.with_settings(run, settings_of(run, given, among_others=among_others), lumping)

    @classmethod
    def with_settings(cls, run: Run, settings: Settings, lumping: Lumping | None) -> CoarseModel:
        _check_flow(run)
        physics, y, buoyancy_by = settings.physics, run.field("y"), _buoyancy_by(run)
        coriolis = coriolis_parameter(
            y, run.ocean.plane.spherical, physics.f0, physics.beta, physics.rotation_rate
        )
        convecting = np.nan_to_num(run.field("convecting")) if has(run.ocean, "convecting") else 0 * y
        mean = MeanState(run.tracers, buoyancy_by, np.zeros(0), coriolis, convecting)
        return cls(run, settings, replace(mean, transport=_resolved_transport(run, mean, physics)), lumping)

    @property
    def physics(self) -> Physics:
        return self.settings.physics

    @cached_property
    def linear(self) -> LinearModel:
        if self.lumping is None:
            return LinearModel(self.run.grid, self.mean, self.physics)
        return LumpedModel.damped(self.lumping, self.mean, self.physics)

    @cached_property
    def lumping_of_kappa(self) -> Lumping | None:
        """On which a step is free to vary. Two of its lumps fit into the length of the smoothing."""
        if self.lumping is None:
            return None
        across = min(self.lumping.across, int(smoothing_cells(self.run.grid) / 2))
        return None if across == self.lumping.down == 1 else replace(self.lumping, across=across)

    def forget_factors(self) -> None:
        """They are by far the largest thing that it holds."""
        vars(self).pop("linear", None)

    def predict(self, kappa: Mapping[str, Array]) -> MeanState:
        """The mean that the run would have had with these coefficients."""
        tracers, transport = self.linear.response(
            {name: new - self.physics.kappa(name) for name, new in kappa.items()}
        )
        tracers = {name: self.mean.tracers[name] + change for name, change in tracers.items()}
        return replace(self.mean, tracers=tracers, transport=self.mean.transport + transport)

    def transports(
        self, mean: MeanState | None = None, kappa: Mapping[str, Array] | None = None
    ) -> dict[str, float]:
        """Return the transports of the run, or of a mean that was predicted for ``kappa``."""
        mean, grid, gm = mean or self.mean, self.run.grid, (kappa or {}).get("gm", self.physics.kappa_gm)
        eddies = transports.eddy_transport(grid, mean, gm, self.physics)
        return transports.main_transports(grid, mean.transport + eddies, mean.tracers["temperature"])


def _lumping(run: Run, lump: int | None) -> Lumping | None:
    """A problem that the memory cannot hold is refused here, before any of it is built."""
    grid, tracers, most = run.grid, len(run.tracers), max(min(run.grid.plane.shape) // _FEWEST_LUMPS, 1)
    if lump is not None and (isinstance(lump, bool) or lump not in range(1, most + 1)):
        raise InputError(f"--lump must be a whole number from 1 to {most} on this grid, not {lump!r}.")
    lumping = lumping_for(grid, tracers, lump and int(lump))
    sizes = (1, 1) if lumping is None else (lumping.across, lumping.down)
    for_cells, available = _BYTES_PER_CELL * grid.size, limits.available_memory()
    if (needed := for_cells + _BYTES_PER_ENTRY * factor_entries(grid, tracers, *sizes)) > available:
        remedy = "Add a larger --lump, or use" if for_cells < available else "Use"
        raise InputError(
            f"the {grid.size:,} wet cells of {run.name} need about {needed / 1e9:.2g} GB of memory with "
            f"--lump {sizes[0]}, and {available / 1e9:.2g} GB is available. {remedy} a larger machine."
        )
    if lumping is not None:
        run.ocean.notes.assume(
            f"The response to κ is solved on lumps of {lumping} cells, and has no finer detail (--lump "
            "overrules this)."
        )
    return lumping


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


def _buoyancy_by(run: Run) -> dict[str, Array]:
    seawater, grid = Seawater.of(run.ocean), run.grid
    fields = np.array([grid.as_field(run.tracers[name]) for name in seawater.tracers])
    slopes = np.array(
        [seawater.buoyancy_derivatives(list(fields[:, k]), depth) for k, depth in enumerate(grid.depth)]
    )
    active = {name: grid.in_cells(slopes[:, k]) for k, name in enumerate(seawater.tracers)}
    return {name: active.get(name, np.zeros(grid.size)) for name in run.tracers}


def _resolved_transport(run: Run, mean: MeanState, physics: Physics) -> Array:
    """Less whatever fills or drains a column, which a rigid lid cannot hold."""
    grid, ocean, levels = run.grid, run.mean, range(len(run.grid.depth))
    transport = run.flow
    if missing := np.count_nonzero(~np.isfinite(transport)):
        raise InputError(f"the last mean of {run.name} has no velocity on {missing} faces between wet cells.")
    if not 0 < (fastest := abs(transport / grid.face_area).max()) < 20:
        raise InputError(
            f"the mean velocity of {run.name} is at most {fastest:g} m/s. Check its units and its files."
        )
    if flow_includes_gm(ocean):
        transport = transport - transports.eddy_transport(grid, mean, physics.kappa_gm, physics)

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
        ocean.notes.assume(
            "No water is gained or lost at the edges of the grid, so they are taken to be walls."
        )
    if share > _UNBALANCED[0]:
        ocean.notes.doubt(f"{doubt} That part is left out. Save transports, not velocities.")
    return transport - divergent
