"""One independent problem: a level, or all those that are coupled. It is what a worker is sent."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._compat import LOCK
from .._fluxes import EddyFlux, Needs, eddy_flux
from .._fluxes.derived import is_derived
from .._mesh.observations import Observations
from .._plugins import is_shared
from .._reading import Source, limits
from .._support.errors import InputError
from .._tape.problem import Plugins
from .._tape.signature import Signature, check_controls
from .pairing import same_layers
from .settings import Settings

_POISSON_ALONE = 0.4  # the memory of a level with no field of its own, beside that of one with one


@dataclass(frozen=True)
class Task:
    source: Source
    test: Source | None
    indices: tuple[int | None, ...]
    """Of the levels or the interfaces, from 0. None stands for all those of a layered GM."""
    settings: Settings
    plugins: Plugins
    flux: EddyFlux

    @property
    def label(self) -> str:
        first, *others = self.indices
        return f"{self.flux.kappa_dimension}s" if others or first is None else self.level_label(0)

    def level_label(self, position: int) -> str:
        index = position if self.flux.couples_levels else self.indices[position]
        assert index is not None
        return f"{self.flux.kappa_dimension} {index + 1}"

    def without(self, indices: Collection[int | None]) -> "Task":
        return replace(self, indices=tuple(index for index in self.indices if index not in indices))

    @property
    def needs(self) -> Needs:
        return Needs(self.plugins.signature.closure_fields, self.plugins.signature.norm_fields)

    def packed(self) -> "Task":
        """Without the other levels, if the data are in memory and it needs none of them."""
        (index, *others), names = self.indices, self.needs.every
        if index is None or others or not self.flux.reads_one_level or self.settings.onto is not None:
            return self
        if any(is_derived(self.source, name) for name in names):
            return self
        test = self.test and self.test.only(index)
        return replace(self, source=self.source.only(index, map(str, names)), test=test)

    def observe(self, blocks: Sequence[int] | None = None) -> Observations:
        """The whole record, or those time blocks, on the mesh that κ is solved on."""
        source = self.source if blocks is None else self.source.select(blocks=blocks)
        return self.flux.observe(source, *self.indices, needs=self.needs)

    def observe_test(self, like: Observations) -> Observations | None:
        """The second data set, which needs none of the closure's fields: it is scored with a finished κ."""
        if self.test is None:
            return None
        test = self.flux.observe(self.test, *self.indices)
        pairs = zip(like.meshes, test.meshes, strict=True)
        if not all(all(map(np.array_equal, ours.links, theirs.links)) for ours, theirs in pairs):
            raise InputError(
                f"{self.test.name} and {self.source.name} have different coasts in {self.label}."
            )
        return test

    def pairs(
        self, whole: Observations, test: Observations | None
    ) -> list[tuple[Observations, Observations]]:
        """What to fit and what to test on: other time, if there is any."""
        if test is not None or self.blocks < 2:
            return [(whole, test or whole)]
        early, late = map(self.observe, self.halves)
        return [(early, late), (late, early)]

    @property
    def blocks(self) -> int:
        durations = self.source.block_durations
        return 0 if durations is None else len(durations)

    @property
    def resamples(self) -> bool:
        """Whether the time blocks will be used."""
        settings = self.settings
        wanted = settings.error_bars or (self.test is None and (settings.out_of_sample or settings.automatic))
        return wanted and self.blocks > 1

    @property
    def halves(self) -> tuple[list[int], list[int]]:
        """The earlier and the later time blocks. Each half is contiguous, so the two share little memory."""
        blocks = list(range(self.blocks))
        return blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]


def tasks(
    source: Source, test: Source | None, settings: Settings, levels: Sequence[int] | int | None
) -> list[Task]:
    """Whatever is wrong with the request, and can be told from the header, is raised here."""
    flux = _eddy_flux(source, settings)
    indices = flux.problems(source, levels)
    if test is not None:
        flux.require(test)
        if not (source.same_grid(test) and same_layers(source.vertical, test.vertical)):
            raise InputError(
                f"{test.name} must have the grid of {source.name}, and its layers in the same order."
            )
    blocks = source.block_durations
    can_test = test is not None or (blocks is not None and len(blocks) > 1) or len(settings.tracer) > 2
    settings = settings.completed(flux.grid.boundary, can_test)
    if settings.automatic and not can_test:
        raise InputError(
            f"--{'roughness' if settings.roughness else 'resolution'} auto needs data to test on. Give "
            "several time means, a second data set with --test, or the time blocks that 'adjointdiag "
            "average --blocks 8' makes."
        )
    ny, nx = flux.grid.shape(source)
    if -(-ny // settings.coarsen) * -(-nx // settings.coarsen) < 4:
        raise InputError(
            f"--coarsen {settings.coarsen} leaves too little of {nx} × {ny} cells. Use a smaller one."
        )
    check_controls(settings.closure)
    groups = [tuple(indices)] if settings.shares_controls else [(index,) for index in indices]
    levels_at_once = len(groups[0]) * flux.levels_in_a_problem(source)
    own = sum(not is_shared(control) for control in settings.closure.controls)
    shared = len(settings.closure.controls) - own
    fields = shared + levels_at_once * (own or _POISSON_ALONE)
    limits.check_memory(flux.grid.shape(source), settings.coarsen, fields + max(len(settings.tracer) - 1, 0))
    with LOCK:
        signature = Signature.of(
            settings.closure, settings.norm, lambda name: flux.lacks(source, name), flux.grid.probe()
        )
    # Last, since a fingerprint reads the whole input.
    if test is not None and test.fingerprint() == source.fingerprint():
        raise InputError(f"{test.name} is the input itself, so it is no test. Give another sample.")
    plugins = Plugins(settings.closure, settings.norm, signature, settings.tape == "stock")
    return [Task(source, test, group, settings, plugins, flux) for group in groups]


def _eddy_flux(source: Source, settings: Settings) -> EddyFlux:
    boundary = settings.boundary or ("dirichlet" if settings.tape == "stock" else None)
    flux = eddy_flux(
        source,
        gm=settings.on_interfaces,
        boundary=boundary,
        coarsen=settings.coarsen,
        onto=settings.onto,
        tracer=settings.tracer,
    )
    if boundary != settings.boundary and flux.lies_on_faces(source):
        source.warn(
            "The stock tape has only the Dirichlet boundary, which misses what a C-grid says of its coasts. "
            "Leave out --tape stock."
        )
    return flux
