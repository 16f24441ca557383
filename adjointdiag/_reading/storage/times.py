"""When each record was taken, and how much time it stands for."""

import re
from dataclasses import dataclass, replace

import cftime
import numpy as np

from ..._models.catalogue import Entry
from ..._support import units
from ..._support.errors import InputError
from ..._support.notes import Notes
from ..._support.types import Array
from ..dimensions import declared_kind, kind_of

_CALENDARS = {"thirty_day_months": "360_day", "no_leap": "noleap", "no_calendar": "360_day", "": "standard"}
_DAY = 86400.0
_LEAP = 0.8 * _DAY  # by which whole years of a calendar with leap days may exceed their mean length
_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


@dataclass(frozen=True)
class Times:
    """The records of one variable."""

    count: int
    instants: Array | None
    """Seconds since ``origin``, if the file says."""
    spans: Array | None = None
    """Seconds that each record covers, if the file says."""
    origin: str = ""
    calendar: str = "standard"
    starts: Array | None = None
    """When each record begins, if ``spans`` are known."""
    in_seconds: bool = False
    """False if the times have no units, so that only their ratios mean anything."""


def time_dimension(entry: Entry) -> str | None:
    return next((dim for dim in entry.sizes if kind_of(entry, dim) == "time"), None)


def is_mean(entry: Entry) -> bool | None:
    """Whether a variable says that its records are time means, or snapshots; None if that is unknown."""
    operation = entry.attribute("online_operation", "operation").lower()
    method = re.search(r"time\w*:\s*(\w+)", entry.attribute("cell_methods").lower())
    if operation.startswith(
        "inst"
    ):  # XIOS says so of whatever it works out from means, such as NEMO's thetao
        return None
    if method and method[1] == "point":
        return False
    return True if operation.startswith("ave") or (method and method[1] == "mean") else None


def read_times(entry: Entry) -> Times:
    dim = time_dimension(entry)
    count, dims = (entry.sizes[dim], (dim,)) if dim else (1, ())
    clocks = [
        other
        for other in entry.neighbours()
        if other.variable.dims == dims
        and (other.name == dim or other.name.lower() == "time" or declared_kind(other) == "time")
    ]
    if not clocks:
        return Times(count, None)
    clock = min(clocks, key=lambda other: (other.name != dim, other.name.lower() != "time"))
    step, origin = _split(clock.units)
    calendar = clock.attribute("calendar", "calendar_type").lower()
    calendar = _CALENDARS.get(calendar, calendar)
    instants, starts, spans = _seconds(clock, step), None, None
    bounds = entry.neighbour(clock.attribute("bounds", "edges", "climatology"))
    fits = bounds and bounds.variable.shape == (*clock.variable.shape, 2)
    if bounds and fits and (edges := _seconds(bounds, _split(bounds.units)[0] or step)) is not None:
        starts, spans = edges.min(axis=-1).reshape(count), np.ptp(edges, axis=-1).reshape(count)
    if spans is not None and (
        clock.attribute("climatology") or "within years" in entry.attribute("cell_methods")
    ):
        # CF, section 7.4: the bounds run from its start in the first year to its end in the last.
        year = year_length(calendar if "day" in step or "hour" in step else "standard")
        spans = (spans - _LEAP) % year + _LEAP
    if spans is None or not (spans > 0).all():
        starts = spans = None
    if clock.variable.dtype.kind not in "iuf":
        origin = "" if clock.variable.dtype.kind == "m" else "1970-01-01"
    return Times(
        count,
        None if instants is None else instants.reshape(count),
        spans,
        origin,
        calendar,
        starts,
        clock.variable.dtype.kind not in "iuf" or _unit(step) is not None,
    )


def year_length(calendar: str) -> float:
    return _DAY * _YEARS.get(calendar, 365.25)


def _unit(step: str) -> float | None:
    """The seconds in it, if it is a unit of time."""
    try:
        unit = units.parse(step)
    except ValueError:
        return None
    return unit.factor if unit.measures(units.SECOND) else None


def _split(text: str) -> tuple[str, str]:
    step, origin = [*re.split(r"\s+since\s+", text, maxsplit=1, flags=re.IGNORECASE), ""][:2]
    return step, origin


def _seconds(clock: Entry, step: str) -> Array | None:
    kind = clock.variable.dtype.kind
    if kind == "M":
        return (clock.variable.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    if kind == "O" and isinstance((dates := clock.variable.to_numpy()).flat[0], cftime.datetime):
        return np.asarray(cftime.date2num(dates, "seconds since 1970-01-01"), dtype=float)
    if kind not in "iufm":
        return None
    values = clock.values(*clock.sizes)
    return values if kind == "m" else values * (_unit(step) or 1.0)


def lag(times: Times, reference: Times, file: str) -> float:
    """Seconds from the origin of ``reference`` to that of ``times``."""
    if times.origin == reference.origin:
        return 0.0
    try:
        ours, theirs = (
            cftime.num2date(0, f"seconds since {each.origin}", reference.calendar)
            for each in (times, reference)
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the times in {file} count from {times.origin!r} and the others from {reference.origin!r}, "
            f"which cannot be compared ({error}). Give them one origin."
        ) from error
    return (ours - theirs).total_seconds()


def join(parts: list[tuple[str, Times]]) -> tuple[Array, Times]:
    """The order in time of the records of several files, and their times on the clock of the first."""
    clock, count = parts[0][1], sum(part.count for _, part in parts)
    timed = [part.instants + lag(part, clock, file) for file, part in parts if part.instants is not None]
    if len(timed) < len(parts):
        return np.arange(count), Times(count, None)
    instants = np.concatenate(timed)
    order = np.argsort(instants, kind="stable")
    bounds = [
        np.array([part.starts + lag(part, clock, file), part.spans])
        for file, part in parts
        if part.starts is not None
    ]
    starts, spans = np.hstack(bounds)[:, order] if len(bounds) == len(parts) else (None, None)
    return order, replace(clock, count=count, instants=instants[order], spans=spans, starts=starts)


def weights(times: Times, means: bool | None, notes: Notes) -> Array:
    """The seconds that each of several records stands for. If they may be either, months count as means."""
    if times.spans is not None:
        return times.spans
    if times.instants is None:
        notes.assume("The records have no times, and are weighted alike in the order given.")
        return np.ones(times.count)
    steps = np.diff(times.instants)
    if means is None:
        means = _monthly_dates(times, steps) is not None
    if means and np.ptp(steps) > 1e-3 * steps.min():
        return _uneven_means(times, steps, notes)
    if steps.max() > 5 * np.median(steps):
        notes.warn(
            f"The longest step between snapshots is {steps.max() / np.median(steps):.3g} times the usual "
            "one, and those beside it are weighted to fill it. Check that no file is missing."
        )
    padded = np.pad(steps, 1, mode="edge")  # each stands for the time that is nearer to it than to another
    return (padded[:-1] + padded[1:]) / 2


def _uneven_means(times: Times, steps: Array, notes: Notes) -> Array:
    """The lengths of means that have no bounds, from their stamps alone."""
    remedy = "If that is wrong, give the time a bounds variable."
    if (dates := _monthly_dates(times, steps)) is None:
        notes.warn(
            "The records are unevenly spaced and have no bounds. As time means, they are weighted alike, as "
            f"if some were missing. {remedy}"
        )
        return np.full(times.count, np.median(steps))
    if not all(date.day == 1 for date in dates):
        notes.assume("Each time mean covers the calendar month of its stamp.")
        return _DAY * np.array([date.daysinmonth for date in dates])
    assert times.instants is not None
    if times.instants[0] == 0:  # a mean cannot end at the origin of time
        notes.assume("Each time mean covers the calendar month that its stamp begins.")
        return np.append(steps, _DAY * dates[-1].daysinmonth)
    first = _DAY * _date(times, times.instants[0] - _DAY).daysinmonth
    say = notes.assume if times.instants[0] == first else notes.warn
    say(f"The monthly means have no bounds, and each is taken to end at its stamp. {remedy}")
    return np.append(first, steps)


def _date(times: Times, seconds: float) -> cftime.datetime:
    return cftime.num2date(seconds, f"seconds since {times.origin}", times.calendar, has_year_zero=True)


def _monthly_dates(times: Times, steps: Array) -> list[cftime.datetime] | None:
    if times.instants is None or not ((steps >= 28 * _DAY) & (steps <= 31 * _DAY)).all():
        return None
    try:
        return [_date(times, seconds) for seconds in times.instants]
    except (ValueError, TypeError):
        return None
