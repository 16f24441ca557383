"""One independent problem: a level, or all those that are coupled. It is what a worker is sent."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from ..._grid.vertical import same_layers
from ..._input import limits
from ..._input.means import (
    MOST_BLOCKS,
    block_durations,
    has_stored_blocks,
    in_blocks,
    mean_of_each_tracer,
    slab,
)
from ..._input.ocean import fingerprint, for_each_tracer, of_tracer, with_fields
from ..._input.vocabulary import OTHER, STREAM, STRESS, VELOCITY
from ..._plugins import is_shared
from ..._solve.compat import LOCK
from ..._solve.mesh.observations import Observations
from ..._solve.tape.problem import Plugins
from ..._solve.tape.signature import Signature, check_controls
from ..._support.errors import InputError
from ..._support.types import Array
from ..fluxes.base import NOTHING, EddyFlux, Needs
from ..fluxes.choice import eddy_flux
from ..fluxes.subgrid import STRIP_CELLS
from .settings import FitSettings

_POISSON_ALONE = 0.4  # the memory of a level with no field of its own, beside that of one with one


@dataclass(frozen=True)
class Task:
    ocean: xr.Dataset
    test: xr.Dataset | None
    indices: tuple[int | None, ...]
    """The indices of the levels or the interfaces, from 0. None stands for all those of a layered GM."""
    settings: FitSettings
    plugins: Plugins
    flux: EddyFlux
    durations: Array
    """The lengths of the time blocks, in seconds. There may be none."""
    parts: xr.Dataset | None = None
    """Once the task is `loaded`, the means of its time blocks."""
    _halves: dict[tuple[int, ...], Observations] = field(default_factory=dict, init=False, repr=False)
    """Each is fitted, and tested on, several times."""

    @property
    def label(self) -> str:
        first, *others = self.indices
        return f"{self.flux.kappa_dimension}s" if others or first is None else self.level_label(0)

    def level_label(self, position: int) -> str:
        index = position if self.flux.couples_levels else self.indices[position]
        assert index is not None
        return f"{self.flux.kappa_dimension} {self.ocean.vertical.number(index, self.flux.kappa_dimension)}"

    def without(self, indices: Collection[int | None]) -> "Task":
        return replace(self, indices=tuple(index for index in self.indices if index not in indices))

    @property
    def needs(self) -> Needs:
        return Needs(self.plugins.signature.closure_fields, self.plugins.signature.norm_fields)

    def _needed(self, ocean: xr.Dataset, needs: Needs) -> xr.Dataset:
        """Select the levels, the tracers and the fields that this task reads."""
        first, *others = dict.fromkeys(self.flux.tracers_read(ocean, needs))
        levels = self.flux.levels_read(ocean, self.indices, needs)
        names = [*needs.names, "coriolis"] if needs.names else []
        others_read = {spec: of_tracer(ocean, spec).assign_attrs(others={}) for spec in others}
        chosen = with_fields(of_tracer(ocean, first), names).assign_attrs(others=others_read)
        unused = (
            ()
            if self.settings.on_interfaces
            else (*STRESS, *STREAM, *VELOCITY, "block_stress_x", "block_stress_y")
        )

        def select(each: xr.Dataset) -> xr.Dataset:
            return slab(each, levels).drop_vars(
                [own for own in each if own in unused or str(own).startswith(OTHER)]
            )

        return for_each_tracer(select, chosen)

    def packed(self) -> "Task":
        """Keep only what a worker needs. Data in memory are cut down to the task's own levels."""

        def pack(ocean: xr.Dataset, needs: Needs) -> xr.Dataset:
            is_in_files = ocean.encoding["output"].encoding["original"] is None
            ocean = self._needed(ocean, needs)
            return for_each_tracer(lambda own: (own if is_in_files else own.compute()).drop_encoding(), ocean)

        test = None if self.test is None else pack(self.test, NOTHING)
        return replace(self, ocean=pack(self.ocean, self.needs), test=test)

    def loaded(self) -> "Task":
        """Read and average the task's levels once, unless they are so large that they are read in strips."""
        ocean = self._needed(self.ocean, self.needs)
        test = None if self.test is None else self._needed(self.test, NOTHING)
        if self.settings.onto is not None and math.prod(ocean.plane.shape) > STRIP_CELLS:
            return replace(self, ocean=ocean, test=test, parts=ocean)
        parts, levels = None, self.flux.levels_read(ocean, self.indices, self.needs)
        if self.resamples:  # once they are averaged, the layers no longer need their neighbours
            parts = for_each_tracer(lambda each: slab(each, levels), mean_of_each_tracer(ocean, MOST_BLOCKS))
        whole = mean_of_each_tracer(ocean if parts is None or has_stored_blocks(ocean) else parts)
        test = None if test is None else mean_of_each_tracer(test)
        return replace(self, ocean=whole, test=test, parts=parts)

    def observe(self, blocks: Sequence[int] | None = None) -> Observations:
        """Put the whole record, or those time blocks, on the mesh that κ is solved on."""
        ocean = self.ocean
        if blocks is not None:
            if (known := self._halves.get(tuple(blocks))) is not None:
                return known
            assert self.parts is not None
            ocean = in_blocks(self.parts, blocks)
            ocean = mean_of_each_tracer(ocean) if ocean.is_averaged else ocean
        observations = self.flux.observe(ocean, *self.indices, needs=self.needs)
        if blocks in self.halves:
            self._halves[tuple(blocks or ())] = observations
        return observations

    def observe_test(self, like: Observations) -> Observations | None:
        """Read the test data. They need none of the closure's fields, since κ is already finished."""
        if self.test is None:
            return None
        test = self.flux.observe(self.test, *self.indices)
        pairs = zip(like.meshes, test.meshes, strict=True)
        if not all(all(map(np.array_equal, ours.links, theirs.links)) for ours, theirs in pairs):
            raise InputError(f"{self.test.name} and {self.ocean.name} have different coasts in {self.label}.")
        return test

    def pairs(
        self, whole: Observations, test: Observations | None
    ) -> list[tuple[Observations, Observations]]:
        """Pair what is fitted with what it is tested on: other time, if there is any."""
        if test is not None or self.blocks < 2:
            return [(whole, test or whole)]
        early, late = map(self.observe, self.halves)
        return [(early, late), (late, early)]

    @property
    def blocks(self) -> int:
        return len(self.durations)

    @property
    def resamples(self) -> bool:
        """Tell whether the time blocks will be used."""
        settings = self.settings
        wanted = settings.error_bars or (self.test is None and (settings.out_of_sample or settings.automatic))
        return wanted and self.blocks > 1

    @property
    def halves(self) -> tuple[list[int], list[int]]:
        """Split the time blocks into the earlier and the later, which share little of the flow's memory."""
        blocks = list(range(self.blocks))
        return blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]


def tasks(
    ocean: xr.Dataset, test: xr.Dataset | None, settings: FitSettings, levels: Sequence[int] | int | None
) -> list[Task]:
    """Split a request into tasks, and raise whatever the header shows to be wrong with it."""
    flux = _eddy_flux(ocean, settings)
    indices = flux.problems(ocean, levels)
    if test is not None:
        flux.require(test)
        if not (ocean.plane.is_same(test.plane) and same_layers(ocean.vertical, test.vertical)):
            raise InputError(
                f"{test.name} must have the grid of {ocean.name}, and its layers in the same order."
            )
    durations = block_durations(ocean)
    can_test = test is not None or len(durations) > 1 or len(settings.tracer) > 2
    settings = settings.completed(flux.grid.boundary, can_test)
    if settings.automatic and not can_test:
        raise InputError(
            f"--{'roughness' if settings.roughness else 'resolution'} auto needs data to test on. Give "
            "several time means, a second data set with --test, or the time blocks that 'adjointdiag "
            "average --blocks 8' makes."
        )
    ny, nx = flux.grid.shape(ocean)
    if -(-ny // settings.coarsen) * -(-nx // settings.coarsen) < 4:
        raise InputError(f"--coarsen {settings.coarsen} leaves too little of {nx} × {ny} cells. Lower it.")
    if len(durations) > 1 and not has_stored_blocks(ocean):
        count = ocean.sizes["time"]
        ocean.notes.assume(f"The {count} time means are merged, and serve as {len(durations)} time blocks.")
    check_controls(settings.closure)
    groups = [tuple(indices)] if settings.shares_controls else [(index,) for index in indices]
    levels_at_once = len(groups[0]) * flux.levels_in_a_problem(ocean)
    own = sum(not is_shared(control) for control in settings.closure.controls)
    shared = len(settings.closure.controls) - own
    fields = shared + levels_at_once * (own or _POISSON_ALONE)
    limits.check_memory(flux.grid.shape(ocean), settings.coarsen, fields + max(len(settings.tracer) - 1, 0))
    with LOCK:
        signature = Signature.of(
            settings.closure, settings.norm, partial(flux.lacks, ocean), flux.grid.probe()
        )
    # Last, since a fingerprint reads the whole input.
    if test is not None and fingerprint(test) == fingerprint(ocean):
        raise InputError(f"{test.name} is the input itself, so it is no test. Give another sample.")
    plugins = Plugins(settings.closure, settings.norm, signature, settings.tape == "stock")
    return [Task(ocean, test, group, settings, plugins, flux, durations) for group in groups]


def _eddy_flux(ocean: xr.Dataset, settings: FitSettings) -> EddyFlux:
    boundary = settings.boundary or ("dirichlet" if settings.tape == "stock" else None)
    how = {name: getattr(settings, name) for name in ("coarsen", "onto", "tracer")}
    flux = eddy_flux(ocean, gm=settings.on_interfaces, boundary=boundary, **how)
    if boundary != settings.boundary and flux.lies_on_faces(ocean):
        ocean.notes.warn(
            "The stock tape has only the Dirichlet boundary, which misses what a C-grid says of its coasts. "
            "Leave out --tape stock."
        )
    return flux
