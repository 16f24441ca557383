"""Choose one set of files, where a run saved the same time in means of several lengths."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .times import Times, lag

_ALIKE = 1.15  # the ratio of the longest month to the shortest, with a margin


@dataclass
class _Set:
    length: float
    has_levels: bool = False
    files: set[int] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)
    intervals: list[tuple[float, float]] = field(default_factory=list)

    def repeats(self, other: "_Set") -> bool:
        slack = 0.01 * min(self.length, other.length)
        return bool(self.variables & other.variables) and any(
            min(ours[1], theirs[1]) - max(ours[0], theirs[0]) > slack
            for ours in self.intervals
            for theirs in other.intervals
        )


def repeated_in_time(contents: Mapping[int, tuple[set[str], bool, Times]], longest: float) -> set[int]:
    """Find the files to pass over, given each one's variables, whether any has levels, and their times.

    The set that is kept has means of at most ``longest`` seconds, then variables with levels, then the
    most variables, then the longest means.
    """
    sets: list[_Set] = []
    for number, (variables, has_levels, times) in contents.items():
        if times.starts is None or times.spans is None or not times.count:
            continue
        length = float(np.median(times.spans))
        if (own := next((each for each in sets if 1 / _ALIKE < each.length / length < _ALIKE), None)) is None:
            sets.append(own := _Set(length))
        shift = lag(times, next(iter(contents.values()))[2])
        own.files.add(number)
        own.has_levels |= has_levels
        own.variables |= variables
        own.intervals.append((times.starts.min() + shift, (times.starts + times.spans).max() + shift))
    kept: list[_Set] = []
    unused: set[int] = set()
    sets.sort(key=lambda own: (own.length > longest, not own.has_levels, -len(own.variables), -own.length))
    for each in sets:
        if any(map(each.repeats, kept)):
            unused |= each.files
        else:
            kept.append(each)
    return unused
