"""When each record was taken, and how much time it stands for."""

import re
from dataclasses import dataclass

import cftime
import numpy as np

from .._errors import InputError
from .._reading import units
from .._reading.catalogue import Entry
from .._reading.dimensions import declared_kind, kind_of
from .._reading.notes import Notes
from .._types import Array

_CALENDARS = {"thirty_day_months": "360_day", "no_leap": "noleap", "no_calendar": "360_day", "": "standard"}


@dataclass(frozen=True)
class Times:
    """The records of one variable in one file."""

    count: int
    instants: Array | None
    """Seconds since ``origin``, if the file says."""
    spans: Array | None = None
    """Seconds that each record covers, if the file says."""
    origin: str = ""
    calendar: str = "standard"


def time_dimension(entry: Entry) -> str | None:
    return next((dim for dim in entry.sizes if kind_of(entry, dim) == "time"), None)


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
    step, origin = [*re.split(r"\s+since\s+", clock.units, maxsplit=1, flags=re.IGNORECASE), ""][:2]
    spans = None
    bounds = entry.neighbour(clock.attribute("bounds"))
    if dim and bounds and bounds.variable.dims[0] == dim and bounds.variable.shape[1:] == (2,):
        spans = np.ptp(_seconds(bounds, step), axis=1)
    calendar = clock.attribute("calendar", "calendar_type").lower()
    return Times(
        count,
        _seconds(clock, step).reshape(count),
        spans if spans is not None and (spans > 0).all() else None,
        origin if clock.variable.dtype.kind in "iuf" else "",
        _CALENDARS.get(calendar, calendar),
    )


def _seconds(clock: Entry, step: str) -> Array:
    kind = clock.variable.dtype.kind
    if kind == "M":
        return (clock.variable.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    if kind == "O" and isinstance((dates := clock.variable.to_numpy()).flat[0], cftime.datetime):
        return np.asarray(cftime.date2num(dates, "seconds since 1970-01-01"), dtype=float)
    values = clock.values(*clock.sizes)
    try:
        unit = units.parse(step)
    except ValueError:
        return values  # only the ratios of the intervals matter
    return values * unit.factor if kind != "m" and unit.measures(units.SECOND) else values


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


def weights(instants: Array, notes: Notes) -> Array:
    """Each snapshot stands for the time that is nearer to it than to another. Even steps weigh alike."""
    steps = np.diff(instants)
    if steps.max() > 5 * np.median(steps):
        notes.doubt(
            f"The longest step between snapshots is {steps.max() / np.median(steps):.3g} times the usual "
            "one, and those beside it are weighted to fill it. Check that no file is missing."
        )
    padded = np.pad(steps, 1, mode="edge")
    return (padded[:-1] + padded[1:]) / 2
