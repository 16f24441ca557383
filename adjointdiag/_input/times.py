"""When each record was taken, and how much time it stands for."""

import re
import warnings
from typing import NamedTuple

import cftime
import numpy as np
import xarray as xr

from .._models.output import said
from .._support import units
from .._support.errors import InputError
from .._support.lazy import load
from .._support.notes import Notes
from .._support.types import Array
from .dimensions import declared_kind

_CALENDARS = dict.fromkeys(("thirty_day_months", "360", "360d", "no_calendar"), "360_day")
_CALENDARS |= {"no_leap": "noleap", "365d": "noleap", "": "standard"}
_DAY = 86400.0
_LEAP = 0.8 * _DAY  # by which whole years of a calendar with leap days may exceed their mean length
_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Times(NamedTuple):
    """The records of one variable."""

    files: tuple[str, ...]
    """The name of each record's file."""
    instants: Array | None = None
    """Seconds since ``origin``, if the file says."""
    spans: Array | None = None
    """Seconds that each record covers, if the file says."""
    origin: str = ""
    calendar: str = "standard"
    starts: Array | None = None
    """When each record begins, if ``spans`` are known."""
    in_seconds: bool = False
    """False if the times have no units, so that only their ratios mean anything."""
    are_means: bool | None = None
    """False for snapshots, and None if the file does not say."""

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.files)

    @property
    def are_copies(self) -> bool:
        """Tell whether several files hold one record each, and nothing says that their times differ."""
        return self.count == len(set(self.files)) and (self.instants is None or np.ptp(self.instants) == 0)

    def locate(self, record: int) -> str:
        """Say where the user will find a record."""
        file = self.files[record]
        if self.files.count(file) == 1:
            return file
        return f"record {self.files[: record + 1].count(file)} (counting from 1) of {file}"


def are_means(variable: xr.Variable) -> bool | None:
    operation = said(variable, "online_operation", "operation").lower()
    method = re.search(r"time\w*:\s*(\w+)", said(variable, "cell_methods").lower())
    if operation.startswith("inst"):  # XIOS says so of whatever it works out from means, as NEMO's thetao
        return None
    if method and method[1] == "point":
        return False
    return True if operation.startswith("ave") or (method and method[1] == "mean") else None


def read_times(data: xr.Dataset, variable: xr.Variable, dim: str | None) -> Times:
    """Read the times of a variable of one file. Without a dimension of time, it has one record."""
    count, dims = (data.sizes[dim], (dim,)) if dim else (1, ())
    file = variable.encoding.get("file", data.encoding["file"])
    files = tuple(data.encoding.get("record_files", [file] * count))
    lines = {str(name): other for name, other in data.variables.items() if other.dims == dims}
    clocks = [
        name
        for name in lines
        if name == dim or name.lower() == "time" or declared_kind(lines[name]) == "time"
    ]
    for group in ("month", "season", "year"):
        if group in lines and {*clocks} <= {group}:
            return _of_groups(group, lines[group].values.reshape(count), files)
    if not clocks:
        return Times(files)
    clock = data.variables[min(clocks, key=lambda name: (name != dim, name.lower() != "time"))]
    step, origin = _split(clock)
    calendar = said(clock, "calendar", "calendar_type").lower()
    calendar = _CALENDARS.get(calendar, calendar)
    instants, starts, spans = _seconds(clock, step), None, None
    bounds = data.variables.get(said(clock, "bounds", "edges", "climatology"))
    fits = bounds is not None and bounds.shape == (*clock.shape, 2)
    if bounds is not None and fits and (edges := _seconds(bounds, _split(bounds)[0] or step)) is not None:
        starts, spans = edges.min(axis=-1).reshape(count), np.ptp(edges, axis=-1).reshape(count)
    if spans is not None and (said(clock, "climatology") or "within years" in said(variable, "cell_methods")):
        # CF, section 7.4: the bounds run from its start in the first year to its end in the last.
        year = year_length(calendar if "day" in step or "hour" in step else "standard")
        spans = (spans - _LEAP) % year + _LEAP
    if spans is None or not (spans > 0).all():
        starts = spans = None
    is_number = clock.dtype.kind in "iuf"
    if not is_number:
        origin = "" if clock.dtype.kind == "m" else "1970-01-01"
    instants = None if instants is None else instants.reshape(count)
    return Times(files, instants, spans, origin, calendar, starts, not is_number or _unit(step) is not None)


def _of_groups(group: str, labels: Array, files: tuple[str, ...]) -> Times:
    """Return the times of the means that xarray's ``groupby`` labels by month, by season or by year."""
    edges = _DAY * np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31, 28])
    try:
        if group == "year":
            starts, spans = edges[12] * labels.astype(float), np.full(len(labels), edges[12])
        else:
            choices: dict[object, int] = {"MAM": 2, "JJA": 5, "SON": 8, "DJF": 11}
            if group == "month":
                choices = {k + (0 not in labels): k for k in range(12)}
            first = np.array([choices[label] for label in labels.tolist()])
            starts, spans = edges[first], edges[first + (1 if group == "month" else 3)] - edges[first]
    except (KeyError, ValueError):
        return Times(files)
    return Times(files, starts + spans / 2, spans, "0001-01-01", "noleap", starts, True)


def are_single_months(times: Times) -> bool:
    """Tell whether records without bounds are stamped in mid-month, and too far apart to make up years."""
    if times.spans is not None or times.instants is None or (np.diff(times.instants) < 100 * _DAY).any():
        return False
    try:
        return all(13 <= _date(times, seconds).day <= 17 for seconds in times.instants)
    except (ValueError, TypeError, OverflowError):
        return False


def year_length(calendar: str) -> float:
    return _DAY * _YEARS.get(calendar, 365.25)


def _unit(step: str) -> float | None:
    """Return the seconds in a unit, if it is one of time."""
    try:
        unit = units.parse(step)
    except ValueError:
        return None
    return unit.factor if unit.measures(units.SECOND) else None


def _split(clock: xr.Variable) -> tuple[str, str]:
    step, *origin = re.split(r"\s+since\s+", said(clock, "units", "unit"), maxsplit=1, flags=re.IGNORECASE)
    return step, "".join(origin)


def _seconds(clock: xr.Variable, step: str) -> Array | None:
    kind = clock.dtype.kind
    if kind == "M":
        return (clock.values - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    if kind == "O" and isinstance(clock.values.flat[0], cftime.datetime):
        return np.asarray(cftime.date2num(clock.values, "seconds since 1970-01-01"), dtype=float)
    if kind not in "iufm":
        return None
    return load(clock, *clock.dims) * (1.0 if kind == "m" else _unit(step) or 1.0)


def lag(times: Times, reference: Times) -> float:
    """Return the seconds from the origin of ``reference`` to that of ``times``."""
    if times.origin == reference.origin:
        return 0.0
    try:
        ours, theirs = (
            cftime.num2date(0, f"s since {own.origin}", reference.calendar) for own in (times, reference)
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"the times in {times.files[0]} count from {times.origin!r} and the others from "
            f"{reference.origin!r}, which cannot be compared ({error}). Give them one origin."
        ) from error
    return (ours - theirs).total_seconds()


def join(parts: list[Times]) -> tuple[Array, Times]:
    """Return the order in time of the records of several files, and their times on the first one's clock."""
    clock, files = parts[0], [file for part in parts for file in part.files]
    timed = [part.instants + lag(part, clock) for part in parts if part.instants is not None]
    if len(timed) < len(parts):
        return np.arange(len(files)), Times(tuple(files))
    instants = np.concatenate(timed)
    order = np.argsort(instants, kind="stable")
    bounds = [np.array([own.starts + lag(own, clock), own.spans]) for own in parts if own.starts is not None]
    starts, spans = np.hstack(bounds)[:, order] if len(bounds) == len(parts) else (None, None)
    names = tuple(files[k] for k in order)
    return order, clock._replace(files=names, instants=instants[order], spans=spans, starts=starts)


def check_distinct(name: str, times: Times) -> None:
    instants, spans = times.instants, times.spans
    if instants is None:
        return
    if not np.isfinite(instants).all():
        raise InputError(f"{name} has a missing time in {times.files[-1]}. Give it, or remove that record.")
    least = 0 if spans is None else 0.45 * np.maximum(spans[:-1], spans[1:])
    for record in np.flatnonzero(np.diff(instants) <= least)[:1]:
        raise InputError(
            f"{name} has the same time twice, in "
            f"{' and '.join(dict.fromkeys(times.files[record : record + 2]))}. Remove the overlap, as after "
            "a restart; if the files are tiles, join them first."
        )


def are_simultaneous(one: Times, other: Times) -> bool:
    ours, theirs = one.instants, other.instants
    if one.count != other.count or ours is None or theirs is None:
        return one.count == other.count
    spans = other.spans if one.spans is None else one.spans
    if not (spans is None or other.spans is None or np.allclose(spans, other.spans, rtol=0.01)):
        return False
    slack = 0.1 * np.diff(theirs).min(initial=np.inf if spans is None else spans.min())
    # Without bounds, a mean may be stamped at the end of the period whose middle stamps the other.
    late = int(one.spans is None) - int(other.spans is None)
    shifts = [0.0] if spans is None else [0.0, late * spans / 2]
    return any((abs(ours + lag(one, other) - theirs - shift) <= slack).all() for shift in shifts)


def weights(times: Times, notes: Notes) -> Array:
    """Return the seconds that each record stands for. If they may be snapshots, months count as means."""
    if times.spans is not None:
        return times.spans
    if times.instants is None:
        notes.assume("The records have no times, and are weighted alike in the order given.")
        return np.ones(times.count)
    steps = np.diff(times.instants)
    means = _monthly_dates(times, steps) is not None if times.are_means is None else times.are_means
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
    """Work out the lengths of means that have no bounds, from their stamps alone."""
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
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):  # models do count from year 0
        return cftime.num2date(seconds, f"seconds since {times.origin}", times.calendar, has_year_zero=True)


def _monthly_dates(times: Times, steps: Array) -> list[cftime.datetime] | None:
    if times.instants is None or not ((steps >= 28 * _DAY) & (steps <= 31 * _DAY)).all():
        return None
    try:
        return [_date(times, seconds) for seconds in times.instants]
    except (ValueError, TypeError):
        return None
