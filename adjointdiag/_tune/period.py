"""Which of a run's or a target's time means are averaged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._input.ocean import setup_of
from .._input.times import year_length
from .._support import units
from .._support.errors import InputError
from .._support.types import Array

DAY = 86400.0
YEAR = 360 * DAY
"""The shortest that any calendar has."""
_SEASONS_LEFT = 0.02
"""The share of a seasonal cycle that a mean over "whole years" may keep. 360 days of 365 keep 1.4 %."""
_SLACK = 0.1  # of a mean's length, within which two times are the same


class NotComparable(InputError):
    """A run's means do not give the time that is wanted. That is no sign that it blew up."""


class PartOfAYear(NotComparable):
    """Their season would pass for bias."""


def duration(given: object, flag: str) -> float | None:
    """Read text such as "10years" as seconds."""
    if given is None:
        return None
    has_unit = isinstance(given, str) and given.rstrip()[-1:].isalpha()
    seconds = units.quantity(given, "s", flag) if has_unit else None
    if not (isinstance(seconds, float) and 0 < seconds < np.inf):
        raise NotComparable(f"{flag} must be a length of time with its unit, as in 10years, not {given!r}.")
    return seconds


def longest_mean(last: float | None) -> float:
    """Return the longest time mean that can be part of an average over ``last`` seconds."""
    return np.inf if last is None else (1 + _SLACK) * last


@dataclass(frozen=True)
class Timeline:
    """When each time mean of a tracer begins and ends, in seconds on the clock of its files."""

    name: str
    starts: Array
    ends: Array
    has_lengths: bool
    """False if the files do not say how long a mean is. The times then only put the means in order."""
    is_placed: bool
    """Whether the files give these very times. Otherwise they are centred on stamps, or count from zero."""
    year: float
    has_seasons: bool | None
    """Whether the forcing varies, by the run's settings. It is None without any."""
    spherical: bool

    @classmethod
    def of(cls, ocean: xr.Dataset) -> Timeline:
        times = ocean.times
        lengths = ocean["duration"].values if "duration" in ocean.coords else None
        setup = setup_of(ocean)
        is_stored = lengths is not None and ocean.is_in_blocks
        if lengths is None:
            lengths = np.zeros(1) if times.spans is None else times.spans[:1]
        if times.starts is not None and not is_stored:
            starts = times.starts[: len(lengths)]
        elif times.instants is not None and not is_stored:
            starts = times.instants[: len(lengths)] - lengths / 2
        else:
            starts = lengths.cumsum() - lengths
        year = year_length(times.calendar if times.origin else setup.calendar or times.calendar)
        has_lengths = bool(lengths.all()) and (times.in_seconds or is_stored)
        is_placed = has_lengths and times.starts is not None and not is_stored
        seasons = year, setup.has_seasons, ocean.plane.spherical
        return cls(ocean.name, starts, starts + lengths, has_lengths, is_placed, *seasons)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def may_have_seasons(self) -> bool:
        """Tell whether there may be seasons. If no settings say, only a sphere is taken to have them."""
        return self.spherical if self.has_seasons is None else self.has_seasons

    def last_span(self, stop: int | None = None) -> Period | None:
        """Find the last whole years before the mean ``stop``, or without seasons at least one mean."""
        stop = len(self) if stop is None else stop
        last = Period(self, range(stop - 1, stop))
        if not self.has_lengths:
            return last if len(self) == 1 or not self.may_have_seasons else None
        periods = (Period(self, range(first, stop)) for first in reversed(range(stop)))
        years = next((period for period in periods if period.is_whole_years), None)
        while years and years.records.start and self._is_nearer_whole(years.extended, years):
            years = years.extended  # of daily means, the first 358 are nearly enough
        if self.may_have_seasons:
            return years
        return years if years and years.length < 1.5 * self.year else last

    def _is_nearer_whole(self, longer: Period, period: Period) -> bool:
        whole = self.year * round(period.length / self.year)
        return abs(longer.length - whole) < abs(period.length - whole)

    def default_span(self, flag: str) -> Period:
        if period := self.last_span():
            return period
        if not self.has_lengths:
            raise NotComparable(
                f"the {len(self)} records of {self.name} have no times in known units, so whole years cannot "
                "be told from seasons. Give the time its units, or average the records."
            )
        days = Period(self, range(len(self))).length / DAY
        raise PartOfAYear(
            f"the means of {self.name} cover {days:.0f} days, which make no whole year, so its seasons would "
            f"pass for bias. Give whole years or, if it has no seasons, add {flag} {days:.0f}days."
        )

    def last(self, seconds: float) -> Period | None:
        """Find the means that make up that much time at the end, in the months and years of any calendar."""
        lengths = np.cumsum((self.ends - self.starts)[::-1])
        count = int(abs(lengths - seconds).argmin()) + 1
        slack = max(0.02 * seconds, min(3 * DAY, _SLACK * seconds))
        fits = self.has_lengths and abs(lengths[count - 1] - seconds) <= slack
        return Period(self, range(len(self) - count, len(self))) if fits else None

    def asked_for(self, seconds: float, flag: str) -> Period:
        if period := self.last(seconds):
            return period
        if not self.has_lengths:
            raise NotComparable(f"{self.name} does not say what time its means cover, so leave out {flag}.")
        lengths = (self.ends - self.starts) / DAY
        raise NotComparable(
            f"{flag} asks for {seconds / DAY:.4g} days, which whole means of {self.name} do not make up: the "
            f"last covers {lengths[-1]:.4g} days, and all {len(self)} cover {lengths.sum():.5g}."
        )

    def during(self, period: Period) -> Period | None:
        """Return the means that cover the same time as a period of another run, if there are such."""
        slack = _SLACK * min(np.min(each.ends - each.starts) for each in (self, period.timeline))
        if not (self.is_placed and period.timeline.is_placed) and len(self) == len(period.timeline):
            same = np.allclose(self.ends, period.timeline.ends, rtol=1e-6, atol=slack)
            return Period(self, period.records) if same else None
        first, last = (
            np.flatnonzero(np.isclose(times, time, rtol=1e-9, atol=slack))
            for times, time in ((self.starts, period.start), (self.ends, period.end))
        )
        if not (first.size and last.size):
            return None
        found = Period(self, range(first[0], last[0] + 1))
        return found if abs(found.length - period.length) <= 2 * slack else None


@dataclass(frozen=True)
class Period:
    """Consecutive means, which are averaged."""

    timeline: Timeline
    records: range

    @property
    def start(self) -> float:
        return float(self.timeline.starts[self.records[0]])

    @property
    def end(self) -> float:
        return float(self.timeline.ends[self.records[-1]])

    @property
    def length(self) -> float:
        """Return the time that the means cover, less any gaps between them."""
        return float(np.sum((self.timeline.ends - self.timeline.starts)[self.records]))

    @property
    def has_gap(self) -> bool:
        return self.end - self.start - self.length > 0.5 * self.length / len(self.records)

    @property
    def extended(self) -> Period:
        return Period(self.timeline, range(self.records.start - 1, self.records.stop))

    @property
    def seasons_left(self) -> float:
        """Return the share of the annual or the semi-annual harmonic that is left in the mean."""
        frequency = 2j * np.pi * np.array([[1], [2]]) / self.timeline.year
        starts, ends = self.timeline.starts[self.records], self.timeline.ends[self.records]
        integrals = np.sum((np.exp(frequency * ends) - np.exp(frequency * starts)) / frequency, axis=1)
        return float(abs(integrals).max() / self.length)

    @property
    def is_whole_years(self) -> bool:
        return self.length > 0.9 * YEAR and self.seasons_left < _SEASONS_LEFT

    def __str__(self) -> str:
        count, total = len(self.records), len(self.timeline)
        if total == 1:
            which = "its one mean"
        elif count == total:
            which = f"all its {total} means"
        elif count == 1:
            which = f"mean {self.records.stop} of its {total}"
        else:
            which = f"means {self.records.start + 1} to {self.records.stop} of its {total}"
        if not self.timeline.has_lengths:
            return f"{which}, of unstated length"
        years = self.length / self.timeline.year
        length = f"{years:.3g} years" if years > 1.1 else f"{self.length / DAY:.3g} days"
        place = f", from day {self.start / DAY:.6g} to day {self.end / DAY:.6g}" * self.timeline.is_placed
        return f"{which}, over {length}{place}"
