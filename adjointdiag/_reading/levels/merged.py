"""One level over several records or time blocks, as if it were one mean."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from ..._support.errors import InputError
from ..._support.types import Array
from ..fields.field import Field
from ..fields.reader import Reader
from ..vocabulary import EDDY_FLUX, FLOW, ROLES, STRESS
from .faces import Faces, thickness_roles
from .moments import (
    Arrays,
    Extremes,
    Moments,
    Products,
    interfacial_stress,
    merged,
    no_products,
    on_interface,
    potential_energy,
    tracer_flux,
)
from .view import LevelView, RecordView

_FLUX, _FLOW = ("block_flux_x", "block_flux_y"), ("block_u", "block_v")
_Sample: TypeAlias = tuple[Arrays, Arrays]
"""The means of one record, and its covariances."""


def level_view(reader: Reader, level: int, chosen: Array | None = None) -> LevelView:
    """One level over the whole record, or over the union of the ``chosen`` blocks."""
    if chosen is not None:
        return MergedView(reader, level, chosen)
    if reader.blocks is None:
        return LevelView(reader, level)
    memory = reader.memory(level)
    if "view" not in memory:
        is_stored = reader.has("block_duration") and len(reader.blocks.records) == reader.blocks.weights.size
        memory["view"] = (LevelView if is_stored else MergedView)(reader.unowned, level)
    return memory["view"]


def check_blocks(reader: Reader) -> None:
    """Fail unless stored blocks hold all that is needed to merge whatever the whole record has."""
    if not reader.has("block_duration"):
        return
    needed = ["block_q", *_FLUX] if reader.has("q") else []
    if reader.has("stress_x"):
        needed += ["block_psi", "block_stress_x", "block_stress_y"] if reader.has("block_stress_x") else []
    on_faces = all(map(reader.has, _FLUX)) and reader.on_faces(_FLUX)
    needed += _FLOW if on_faces or reader.has("block_u") or not reader.has("block_psi") else ["block_psi"]
    if missing := [role for role in needed if not reader.has(role)]:
        raise InputError(
            f"the time blocks of {reader.name} lack {', '.join(missing)}. "
            "Make them again with adjointdiag average --blocks N."
        )
    if reader.has("block_u") and reader.has("block_flux_x") and reader.on_faces(_FLOW) != on_faces:
        raise InputError("block_u and block_flux_x must lie on the same points.")


class MergedView(LevelView):
    """A union of blocks. Its land and its thicknesses are those of the whole record."""

    def __init__(self, reader: Reader, level: int, chosen: Array | None = None) -> None:
        super().__init__(reader, level)
        assert reader.blocks is not None
        self._level, self._blocks, self._chosen = level, reader.blocks, chosen
        self._psi = "block_psi" if reader.has("block_duration") else "psi"
        self._extremes: dict[str, Extremes] = {}

    @property
    def whole(self) -> LevelView:
        return self if self._chosen is None else level_view(self.reader, self._level)

    @cached_property
    def wet(self) -> Array:
        return super().wet if self._chosen is None else self.whole.wet

    @cached_property
    def faces(self) -> Faces:
        return super().faces if self._chosen is None else self.whole.faces

    def _load(self, name: str) -> Array:
        if self._own(name, 0) is None:
            return super()._load(name) if self._chosen is None else self.whole.raw(name)
        if self._chosen is None:
            return self._load_whole(name)
        if name == "q" and self._has_flux:
            return self._tracer_moments.means["q"]
        return self._means(f"raw {name}", lambda view: [view.raw(name)])[0]

    @cached_property
    def _has_flux(self) -> bool:
        flow = FLOW if self.reader.has("u") or self.reader.has("block_u") else ("psi",)
        return len(self.forcing) == 2 and all(map(self._is_recorded, ("q", *self.forcing, *flow)))

    def _is_recorded(self, role: str) -> bool:
        if self.reader.has("block_duration"):
            return bool(self.reader.planned(f"block_{role}"))
        field = self.reader.planned(role)
        return bool(field and field.varies and len(field.series) == len(self._blocks.series))

    def _load_whole(self, name: str) -> Array:
        """What a level always needs is read together, so that each file is opened once for all of it."""
        usual = ["q", *thickness_roles(self.reader), *self.reader.assigned.flux_roles, *FLOW]
        names = list(dict.fromkeys([name, *filter(self._is_recorded, usual if name in usual else ())]))
        whole = Moments()
        for k in self._blocks.records:
            record, weight = self.record(k), self._blocks.weights[k]
            whole.add(Moments(weight, {each: record.raw(each) for each in names}), no_products)
            for each in names:
                if k > self._blocks.records[0]:
                    self._extremes[each].add(record.raw(each))
                else:
                    self._extremes[each] = Extremes(record.raw(each))
        self._values.update(whole.means)
        return self._values[name]

    def records(self) -> Iterator[LevelView]:
        return map(self.record, self._blocks.records)

    def extremes(self, role: str) -> Extremes:
        values = self.raw(role)
        return self._extremes.get(role) or Extremes(values)

    def _own(self, name: str, record: int) -> Field | None:
        """The field that holds one record of ``name``, if it changes with time."""
        reader, role = self.reader, self.reader.role(name)
        if reader.has("block_duration"):
            stored = f"block_{str(role).removeprefix('block_')}"
            return reader.field(stored).at(record) if stored in ROLES and reader.has(stored) else None
        field = reader.field(name)
        if not field.varies:
            return None
        field.series.check_simultaneous(self._blocks.series)
        return field.at(record)

    def record(self, record: int, step: int = 0) -> LevelView:
        whole = level_view(self.reader, self._level + step) if step else self.whole
        view = RecordView(whole, lambda name: self._own(name, record))
        if self.reader.has("block_duration"):
            view.forcing, view.flow_roles = _FLUX, _FLOW if self.reader.has("block_u") else (self._psi,)
        return view

    def _moments(self, key: str, sample: Callable[[LevelView, int], _Sample], products: Products) -> Moments:
        """Over the chosen blocks. Each record is read only once, whichever blocks are chosen later."""

        memory, weights = self.reader.memory(self._level), self._blocks.weights
        if key not in memory:
            blocks = [Moments() for _ in self._blocks.groups]
            for block, records in zip(blocks, self._blocks.groups, strict=True):
                for k in records.tolist():
                    block.add(Moments(weights[k], *sample(self.record(k), k)), products)
            memory[key] = blocks
        blocks = memory[key]
        return merged(blocks if self._chosen is None else [blocks[k] for k in self._chosen], products)

    def _means(self, key: str, read: Callable[[LevelView], list[Array]]) -> list[Array]:
        def sample(view: LevelView, _: int) -> _Sample:
            return {str(position): values for position, values in enumerate(read(view))}, {}

        return list(self._moments(key, sample, no_products).means.values())

    @cached_property
    def _tracer_moments(self) -> Moments:
        def sample(view: LevelView, _: int) -> _Sample:
            flow, flux = zip(FLOW, view.flow, strict=True), zip(EDDY_FLUX, view.eddy_flux, strict=True)
            return {"q": view.raw("q"), **dict(flow)}, dict(flux)

        return self._moments("tracer", sample, partial(tracer_flux, carried=self.carried))

    @cached_property
    def flow(self) -> list[Array]:
        if self._has_flux:
            return [self._tracer_moments.means[name] for name in FLOW]
        return self._means("flow", lambda view: view.flow)

    @cached_property
    def eddy_flux(self) -> list[Array]:
        tracer = self.carried(self.whole.masked("q"))  # which has the land of the whole record
        return [
            np.where(np.isnan(values), np.nan, self._tracer_moments.covariances[name])
            for name, values in zip(EDDY_FLUX, tracer, strict=True)
        ]

    def bolus_terms(self) -> list[Array]:
        return self._means("bolus", lambda view: view.bolus_terms())

    def _jump(self, upper: LevelView, lower: LevelView) -> Array:
        return upper.masked(self._psi) - lower.masked(self._psi)

    def stress(self) -> list[Array]:
        def sample(upper: LevelView, record: int) -> _Sample:
            lower = self.record(record, 1)
            own = dict(zip(STRESS, upper.stress(), strict=True))
            return on_interface(self._jump(upper, lower), upper.flow, lower.flow), own

        coupling = self.reader.field("coupling").read(self._level)
        moments = self._moments("stress", sample, partial(interfacial_stress, coupling=coupling))
        return [moments.covariances[name] for name in STRESS]

    def energy(self) -> Array:
        reader = self.reader
        if reader.has_own("eddy_energy") and self._own("eddy_energy", 0) is None:
            return super().energy()
        neighbours = {}
        if all(map(reader.has, (self._psi, "coupling", "thickness"))) and self._own(self._psi, 0):
            steps = {"before": -1, "after": 1}
            count = reader.domain.vertical.count
            neighbours = {side: step for side, step in steps.items() if 0 <= self._level + step < count}

        def sample(view: LevelView, record: int) -> _Sample:
            jumps = {side: self._jump(view, self.record(record, step)) for side, step in neighbours.items()}
            return dict(zip(FLOW, view.speeds(), strict=True)) | jumps, {"energy": view.energy()}

        def products(departures: Arrays) -> Arrays:
            energy = self.kinetic([departures[name] ** 2 for name in FLOW])
            for side, step in neighbours.items():
                coupling = reader.field("coupling").read(self._level + min(step, 0))
                thickness = reader.field("thickness").read(self._level)
                energy = energy + potential_energy(departures[side], coupling) / thickness
            return {"energy": energy}

        return self._moments("energy", sample, products).covariances["energy"]
