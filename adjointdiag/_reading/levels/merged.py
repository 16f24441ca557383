"""Merge time blocks exactly.

Each record holds covariances about its own means. The covariance of a union is their weighted mean, plus
the covariance of the records' means: F = Σ w_b [F_b + (ū_b − ū)(q̄_b − q̄)]. With the tracer taken about the
mean of the whole record, which keeps its digits, every term is a plain weighted mean over the blocks.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..._grid.stencils import first_finite
from ..._support.errors import InputError
from ..._support.types import Array
from ..fields.field import Field
from ..fields.reader import Reader
from ..vocabulary import FLOW, ROLES
from .faces import Faces, thickness_roles
from .view import LevelView, RecordView

_FLUX, _FLOW = ("block_flux_x", "block_flux_y"), ("block_u", "block_v")


def level_view(reader: Reader, level: int, chosen: Array | None = None) -> LevelView:
    """One level over the whole record, or over the union of the ``chosen`` blocks."""
    if chosen is not None:
        return MergedView(reader, level, chosen)
    if reader.blocks is None:
        return LevelView(reader, level)
    return reader.remember(
        "view",
        level,
        lambda: (LevelView if reader.has("block_duration") else MergedView)(reader.unowned, level),
    )


def last_record(reader: Reader, level: int) -> LevelView:
    assert reader.blocks is not None
    return MergedView(reader, level).record(reader.blocks.weights.size - 1)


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
            return self._transports[0]
        return self._mean(f"raw {name}", lambda record: [self.record(record).raw(name)])[0]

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
        views = map(self.record, range(self._blocks.weights.size))
        means = _weighted(
            zip(self._blocks.weights, ([view.raw(each) for each in names] for view in views), strict=True)
        )
        self._values.update(zip(names, means, strict=True))
        return means[0]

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

    def _mean(self, key: str, sample: Callable[[int], list[Array]]) -> list[Array]:
        """The time means of the arrays that ``sample`` gives for each record. Each is read only once."""
        weights, durations = self._blocks.weights, self._blocks.durations

        def means(group: Array) -> list[Array]:
            return _weighted((weights[record], sample(int(record))) for record in group)

        blocks = self.reader.remember(key, self._level, lambda: list(map(means, self._blocks.groups)))
        chosen = range(len(blocks)) if self._chosen is None else self._chosen
        return _weighted((durations[block], blocks[block]) for block in chosen)

    def _carried_anomaly(self, view: LevelView) -> list[Array]:
        anomaly = self.carried(view.masked("q") - self.whole.masked("q"))
        return [u * q for u, q in zip(view.flow, anomaly, strict=True)]

    @cached_property
    def _transports(self) -> list[Array]:
        """The tracer, the flow, and the total flux of the tracer's anomaly."""

        def sample(record: int) -> list[Array]:
            view = self.record(record)
            return [view.raw("q"), *view.flow, *map(np.add, view.eddy_flux, self._carried_anomaly(view))]

        return self._mean("transports", sample)

    def _flow(self) -> list[Array]:
        return (
            self._transports[1:3]
            if self._has_flux
            else self._mean("flow", lambda record: self.record(record).flow)
        )

    def _eddy_flux(self) -> list[Array]:
        return list(map(np.subtract, self._transports[3:], self._carried_anomaly(self)))

    def bolus_terms(self) -> list[Array]:
        return self._mean("bolus", lambda record: self.record(record).bolus_terms())

    def _neighbour(self, step: int) -> "MergedView":
        return MergedView(self.reader, self._level + step, self._chosen)

    def _jump(self, upper: LevelView, lower: LevelView) -> Array:
        return upper.masked(self._psi) - lower.masked(self._psi)

    def stress(self) -> list[Array]:
        coupling = self.reader.field("coupling").read(self._level)

        def carried(upper: LevelView, lower: LevelView) -> list[Array]:
            jump = coupling * self._jump(upper, lower)
            return [(above + below) / 2 * jump for above, below in zip(upper.flow, lower.flow, strict=True)]

        def sample(record: int) -> list[Array]:
            upper, lower = self.record(record), self.record(record, 1)
            return [own + between for own, between in zip(upper.stress(), carried(upper, lower), strict=True)]

        between = carried(self, self._neighbour(1))
        return [total - mean for total, mean in zip(self._mean("stress", sample), between, strict=True)]

    def energy(self) -> Array:
        reader = self.reader
        if reader.has_own("eddy_energy") and self._own("eddy_energy", 0) is None:
            return super().energy()
        layered = all(map(reader.has, (self._psi, "coupling", "thickness"))) and self._own(self._psi, 0)
        steps = [
            step for step in (-1, 1) if layered and 0 <= self._level + step < reader.domain.vertical.count
        ]

        def mean_energy(view: LevelView, neighbours: list[LevelView]) -> Array:
            """That of a view's mean flow and mean interfaces."""
            energy = self.kinetic([speed**2 for speed in view.speeds()])
            for step, other in zip(steps, neighbours, strict=True):
                coupling = reader.field("coupling").read(self._level + min(step, 0))
                thickness = reader.field("thickness").read(self._level)
                energy += coupling * first_finite(self._jump(view, other) ** 2, 0.0) / (4 * thickness)
            return energy

        def sample(record: int) -> list[Array]:
            view = self.record(record)
            return [view.energy() + mean_energy(view, [self.record(record, step) for step in steps])]

        return self._mean("energy", sample)[0] - mean_energy(self, list(map(self._neighbour, steps)))


def _weighted(samples: Iterable[tuple[float, list[Array]]]) -> list[Array]:
    """The weighted mean of each array, with one sample in memory at a time."""
    total = 0.0
    means: list[Array] = []
    for weight, arrays in samples:
        total += weight
        means = means or [np.array(values) for values in arrays]
        for mean, values in zip(means, arrays, strict=True):
            mean += weight / total * (values - mean)
    return means
