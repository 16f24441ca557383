"""Check that the records of a level agree with each other and with the grid, and hold sea water.

Damage that passed for land, or for eddies, would give a wrong κ that converges. As the records go by, only
their `Extremes` are kept. They are read again if those look wrong, to find the record at fault.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy.ndimage import binary_opening

from ..._grid.stencils import AXES, X, Y
from ..._models import Form
from ..._support.errors import InputError
from ..._support.types import Array
from ..vocabulary import FLOW, ROLES, SQUARES, STREAM, TOTAL_FLUX
from .view import LevelView

_FASTEST, _DEEPEST = 10.0, 12e3
_CELSIUS, _KELVIN = (-5.0, 60.0), (268.0, 333.0)
_RANGES = {
    **dict.fromkeys(FLOW, (-_FASTEST, _FASTEST)),
    **dict.fromkeys((*SQUARES, "eddy_energy"), (-(_FASTEST**2), _FASTEST**2)),
    **dict.fromkeys(STREAM, (-1e4, 1e4)),
    **dict.fromkeys(("cell_thickness", "face_thickness_x", "face_thickness_y"), (-_DEEPEST, _DEEPEST)),
    **dict.fromkeys(("cell_fraction", "face_fraction_x", "face_fraction_y"), (0.0, 5.0)),
}
"""What sea water can be, in SI."""
_ABSURD = 100  # times the range: a value within that may be an idealised model's, and only draws a warning
_REMEDY = "Copy or write that file again, or leave it out."
_SOME = 0.02  # of the water, which cells that fall dry may be


def check_records(view: LevelView, roles: Iterable[str], wet: Array | None = None) -> None:
    """Of these roles, in the ``wet`` cells: by default all that the grid or any record says are water."""
    reader, view = view.reader, view.whole
    assert isinstance(view.index, int)
    checked = reader.memory(view.index).setdefault("checked", set())
    roles = [role for role in roles if role not in checked and reader.planned(role)]
    if not roles:
        return
    level = _Level(view)
    if "q" in roles:
        level.check_land()
    for role in roles:
        level.check(role, view.wet if wet is None else wet)
    if {*TOTAL_FLUX, *FLOW} <= {*roles, *checked} and reader.lies_on_faces(TOTAL_FLUX):
        level.check_totals()
    if "u" in roles and reader.has_face_flow and reader.provenance.has_own_grid:
        level.check_closed_faces()
    checked.update(roles)


class _Level:
    def __init__(self, view: LevelView) -> None:
        self._view, self._reader = view, view.reader
        self._where, self._moves = f"level {view.index + 1}", view.reader.domain.vertical.moves  # type: ignore[operator]
        self._substance = view.reader.provenance.quantity.rpartition(" ")[2]

    def check_land(self) -> None:
        """The tracer must be there wherever the grid has water, and in every record if in any."""
        view, reader = self._view, self._reader
        if not reader.has_tracer:
            return
        extremes, allowed = view.extremes("q"), view.grid_water & reader.domain.usable
        certain = [role for role in ("cell_fraction", "mask") if self._has_levels(role)]
        if (lost := allowed & extremes.missing & extremes.present).any():
            harmless = self._moves or not (certain or lost.sum() > _SOME * (allowed & extremes.present).sum())
            self._fault("q", lost, np.isnan, "is missing", "that other records have", refuse=not harmless)
        if certain and not self._moves and (lost := allowed & ~extremes.present).any():
            grid = reader.field(certain[0]).name
            self._fault("q", lost, np.isnan, "is missing", f"that {grid} says are water", refuse=False)
        if certain and self._substance in ("temperature", "salinity") and extremes.nonzero[allowed].any():
            zero = allowed & extremes.present & ~extremes.nonzero
            if zero.sum() > 3:
                grid = reader.field(certain[0]).name
                self._fault(
                    "q", zero, _is_zero, "is exactly zero", f"that {grid} says are water", refuse=False
                )

    def _has_levels(self, role: str) -> bool:
        field = self._reader.planned(role)
        return bool(field and field.vertical and field.is_map and field.name != self._reader.field("q").name)

    def check(self, role: str, wet: Array) -> None:
        view, field = self._view, self._reader.field(role)
        extremes = view.extremes(role)
        for axis in (X, Y):
            if field.on_faces[axis]:
                wet = view.seams.between(wet, axis)
        self._check_range(role, wet)
        if self._moves:  # layers outcrop, and cells fall dry
            return
        if role != "q" and (lost := wet & extremes.missing & extremes.present).any():
            many = lost.sum() > _SOME * wet.sum()
            self._fault(role, lost, np.isnan, "is missing", "that other records have", refuse=many)
        may_vanish = (
            ROLES[role].metric
            or role == "eddy_energy"
            or (self._is_tracers(role) and self._substance not in ("temperature", "salinity"))
        )
        if may_vanish or field.valid.tolerance or not (zero := wet & extremes.zero & extremes.nonzero).any():
            return
        # Rounding also leaves zeros, but they are scattered, or lie where the field is next to nothing.
        size = np.fmax(extremes.high, -extremes.low)
        zero = _in_runs(zero) & (size > _SOME * np.nanmean(size[wet]))
        if zero.sum() > (0.3 * wet.sum() if role in STREAM else 3):
            self._fault(role, zero, _is_zero, "is exactly zero", "where other records are not", refuse=True)

    @staticmethod
    def _is_tracers(role: str) -> bool:
        return role == "q" or str(ROLES[role].unit).startswith("q ")

    def _check_range(self, role: str, wet: Array) -> None:
        extremes, field = self._view.extremes(role), self._reader.field(role)
        limits = self._limits(role)
        if limits is None:
            return
        low, high = limits

        def strange(values: Array) -> Array:
            return ((values < low) | (values > high)) & (values != 0)

        if not (found := wet & (strange(extremes.low) | strange(extremes.high))).any():
            return
        values = np.concatenate([extremes.low[found], extremes.high[found]])
        worst = values[np.argmax(abs(values - (low + high) / 2))]
        absurd, repeated = abs(worst) > _ABSURD * high, np.ptp(values) == 0 and found.sum() > 1
        if not repeated or (absurd and role != "eddy_energy"):  # or else it draws a warning, as a fill value
            what = f"reaches {worst / field.factor:.3g} {field.units}".strip()
            remedy = (
                f"No sea water does. Check the file, and the units, which --units {field.name}=… corrects."
            )
            self._fault(
                role, found, strange, f"{what}, and is out of range", "", refuse=absurd, remedy=remedy
            )

    def _limits(self, role: str) -> tuple[float, float] | None:
        reader, field = self._reader, self._reader.field(role)
        tracer = None
        if self._substance == "temperature" and reader.tracer_units == "K":
            values = self._view.raw("q")[self._view.wet]
            tracer = _KELVIN if values.size and np.median(values) > 150 else _CELSIUS
        elif self._substance == "salinity" and reader.field("q").units:
            tracer = 0.0, 70.0 * reader.field("q").factor  # as psu or g/kg, whether it is labelled 1 or 1e-3
        limits = tracer if role == "q" else _RANGES.get(role)
        if tracer and role != "q" and ROLES[role].unit == "q m s-1":
            most = _FASTEST * (_KELVIN[1] if self._substance == "temperature" else tracer[1])
            limits = -most, most
        if limits is None or field.form is not Form.TRANSPORT:
            return limits
        widest = np.nanmax(reader.metrics.widths[str(ROLES[role].direction)])
        area = widest * (1.0 if role in STREAM else _DEEPEST)
        return limits[0] * area, limits[1] * area

    def check_totals(self) -> None:
        """A total flux holds the flow times the tracer, so it cannot be zero or missing if they are not."""
        view = self._view
        for total, flow, axis in zip(TOTAL_FLUX, FLOW, (X, Y), strict=True):
            faces = view.seams.between(view.wet, axis) & view.extremes(flow).nonzero & self._inner(axis)
            extremes, may_vanish = view.extremes(total), self._substance not in ("temperature", "salinity")
            no_tracer = view.seams.between(view.extremes("q").zero, axis) & (not may_vanish)
            if not (faces & (_in_runs(faces & extremes.zero) | extremes.missing | no_tracer)).any():
                continue
            worst, count, empty = None, max(3, 1e-4 * faces.sum()), False
            for record in view.records():
                carried, given = record.raw(flow) * view.seams.mean(record.raw("q"), axis), record.raw(total)
                known = abs(carried[faces & np.isfinite(carried)])
                large = abs(carried) > _SOME * (known.mean() if known.size else 0.0)
                zero = _in_runs(faces & (given == 0)) & large
                zero |= faces & no_tracer & (carried == 0) & (record.raw(flow) != 0) & (abs(given) > 0)
                missing = faces & np.isnan(given) & large
                if (zero | missing).sum() > count:
                    worst, count, empty = record, int((zero | missing).sum()), zero.sum() > missing.sum()
            if worst is not None:
                names = [self._reader.field(role).name for role in (total, flow, "q")]
                text = (
                    f"in {self._where}, {names[0]} does not go with {names[1]} and {names[2]} on {count} "
                    f"faces between wet cells of {_located(worst, total)}: there only it, or only the "
                    f"tracer, is {'zero' if empty else 'missing'}. That is damage, as along the edges of "
                    f"processors. {_REMEDY}"
                )
                self._report(text, total, refuse=empty, harmless=True)  # such a face counts as open

    def check_closed_faces(self) -> None:
        """No water crosses a face that the grid gives no area, or that leads to land."""
        view, reader = self._view, self._reader
        for flow, (direction, axis) in zip(FLOW, AXES.items(), strict=True):
            sizes = [f"face_width_{direction}", f"face_fraction_{direction}", "cell_fraction"]
            moving = (
                view.extremes(flow).nonzero
                & self._inner(axis)
                & view.seams.between(reader.domain.usable, axis)
            )
            for role in filter(reader.planned, sizes):
                is_open = view.raw(role) > 0
                closed = ~(view.seams.between(is_open, axis) if role == "cell_fraction" else is_open)
                if (count := int((moving & closed).sum())) > 3:
                    text = (
                        f"in {self._where}, {_located(view, role)} closes {count} faces that "
                        f"{reader.field(flow).name} crosses, and they count as walls. Unless you closed "
                        "them, copy the grid's files again from the same run."
                    )
                    self._report(text, role, refuse=False)

    def _inner(self, axis: int) -> Array:
        """The faces that are not beside an edge of the grid, where models keep their boundary conditions."""
        shape = np.add(self._reader.domain.shape, (axis == Y, axis == X))
        inner = np.zeros(shape, bool)
        inner[tuple(slice(None) if wraps else slice(2, -2) for wraps in self._view.seams.periodic)] = True
        return inner

    def _fault(
        self,
        role: str,
        points: Array,
        test: Callable[[Array], Array],
        what: str,
        which: str,
        *,
        refuse: bool,
        remedy: str = "",
    ) -> None:
        """Name the record in which most of these points fail the test."""
        counts = ((int((points & test(record.raw(role))).sum()), record) for record in self._view.records())
        count, record = max(counts, key=lambda pair: pair[0])
        place = f"at {count} points {which}".strip()
        text = (
            f"in {self._where} of {_located(record, role)}, {self._reader.field(role).name} {what} {place}."
        )
        if not refuse and test is np.isnan and role == "q":
            text += " They count as land."
        # A face without a flux counts as open, and a layer may outcrop. A gap in a target does not count.
        is_gap = test is np.isnan and (role != "q" or self._moves)
        harmless = is_gap or (self._reader.any_records and test in (np.isnan, _is_zero))
        self._report(f"{text} {remedy or _REMEDY}", role, refuse=refuse, harmless=harmless)

    def _report(self, text: str, role: str, *, refuse: bool, harmless: bool = False) -> None:
        """What is neither refused nor ``harmless`` flags the result."""
        if refuse:
            raise InputError(text)
        topic = f"records of {self._reader.field(role).name}"
        self._reader.notes.warn(text[0].upper() + text[1:], topic=topic, doubt=not harmless)


def _is_zero(values: Array) -> Array:
    return values == 0


def _in_runs(points: Array) -> Array:
    """Those of the points that are among three or more in a line."""
    return binary_opening(points, np.ones((1, 3))) | binary_opening(points, np.ones((3, 1)))


def _located(view: LevelView, role: str) -> str:
    field = view.field(role)
    return field.series.locate(field.record or 0) if "block" not in field.dims else field.series.files[0]
