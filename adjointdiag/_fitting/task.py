"""One independent problem: a layer, or all of GM's interfaces. It is what a worker is sent."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError
from .._mesh.coarsening import Coarsening
from .._mesh.observations import Observations
from .._reading import Source
from .._tape.problem import Model
from . import observe
from .settings import Settings


@dataclass(frozen=True)
class Task:
    source: Source
    test: Source | None
    layer: int | None
    """From 0, or None for GM."""
    settings: Settings
    model: Model

    @property
    def label(self) -> str:
        return "interfaces" if self.layer is None else f"layer {self.layer + 1}"

    def packed(self) -> "Task":
        """Without the other layers, if the data are in memory."""
        if self.layer is None:
            return self
        names = self.model.signature.closure_fields + self.model.signature.norm_fields
        test = self.test and self.test.only(self.layer)
        return replace(self, source=self.source.only(self.layer, names), test=test)

    def observe(self, source: Source | None = None) -> Observations:
        """On the mesh that κ is solved on."""
        source, signature = source or self.source, self.model.signature
        return observe.observations(
            source,
            self.layer,
            Coarsening(source.grid, self.settings.coarsen),
            signature.closure_fields,
            signature.norm_fields,
        )

    def observe_test(self, like: Observations) -> Observations:
        """The second data set, which needs none of the closure's fields: it is scored with a finished κ."""
        assert self.test is not None
        test = observe.observations(self.test, self.layer, Coarsening(self.test.grid, self.settings.coarsen))
        pairs = zip(like.meshes, test.meshes, strict=True)
        if not all(np.array_equal(ours.wet, theirs.wet) for ours, theirs in pairs):
            raise InputError(
                f"{self.test.name} and {self.source.name} have different coasts in {self.label}."
            )
        return test

    @property
    def resamples(self) -> bool:
        """Whether the time blocks will be used."""
        durations, settings = self.source.block_durations, self.settings
        wanted = settings.error_bars or (
            self.test is None and (settings.out_of_sample or settings.roughness == "auto")
        )
        return wanted and durations is not None and len(durations) > 1

    @property
    def halves(self) -> tuple[list[int], list[int]]:
        """The earlier and the later time blocks. Each half is contiguous, so the two share little memory."""
        assert self.source.block_durations is not None
        blocks = list(range(len(self.source.block_durations)))
        return blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]
