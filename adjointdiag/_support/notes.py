"""What had to be assumed of the input, and what is in doubt. Both are stored in the result."""

from __future__ import annotations

import difflib
import shlex
import warnings
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from .errors import InputWarning
from .terminal import printable

if TYPE_CHECKING:
    import xarray as xr


class Notes:
    """A note is an assumption, a warning beside a right result, or a doubt, which flags the result."""

    def __init__(self, *, quiet: bool = False) -> None:
        """Quiet notes are about something that may never be read, and give no warning until adopted."""
        self._quiet, self._warnings = quiet, list[tuple[str, str | None, bool]]()
        self.assumptions: list[str] = []
        """Every note, of whatever kind."""
        self.doubts: list[str] = []
        self._topics: set[tuple[str, bool]] = set()

    def assume(self, text: str) -> None:
        text = printable(text)
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str, *, topic: str | None = None, doubt: bool = False) -> None:
        """Warn only once on each ``topic``: what is odd on one level is odd on fifty."""
        if (topic or text, doubt) in self._topics:
            return
        self._topics.add((topic or text, doubt))
        self.assume(text)
        if doubt:
            self.doubts.append(printable(text))
        self._warnings.append((text, topic, doubt))
        if not self._quiet:
            warnings.warn(text, InputWarning, stacklevel=2)

    def adopt(self, other: Notes) -> None:
        for text, topic, doubt in other._warnings:
            self.warn(text, topic=topic, doubt=doubt)
        for text in other.assumptions:
            self.assume(text)

    def doubt(self, text: str, *, topic: str | None = None) -> None:
        """Note why the result may be wrong. It gets exit status 3, and `export` refuses it."""
        self.warn(text, topic=topic, doubt=True)


def as_attributes(assumptions: Iterable[str], doubts: Iterable[str]) -> dict[str, str]:
    """Return the notes as a result stores them, one to a line."""
    notes = {"assumptions": assumptions, "doubts": doubts}
    return {name: "\n".join(dict.fromkeys(filter(None, lines))) for name, lines in notes.items()}


def doubts_of(result: xr.Dataset) -> list[str]:
    return str(result.attrs.get("doubts", "")).splitlines()


def assumptions_of(result: xr.Dataset) -> list[str]:
    """Return the stored notes that are not doubts."""
    lines = str(result.attrs.get("assumptions", "")).splitlines()
    return [line for line in lines if line not in doubts_of(result)]


def flag(option: str, key: str, value: object) -> str:
    """Write an option as it must be typed into a shell."""
    return f"--{option} {shlex.quote(f'{key}={value}')}"


def listing(names: Iterable[object], limit: int = 40) -> str:
    """List names for a message, and cut them short if there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest if words else "nothing"


def suggestion(name: str, names: Collection[str]) -> str:
    """Suggest the nearest few of ``names`` for one that is not among them, or all if they are few."""
    spellings = {own.casefold(): own for own in names}
    nearest = difflib.get_close_matches(name.casefold(), spellings, 4, 0.5)
    longer = [own for own in spellings if len(name) > 2 and name.casefold() in own and own not in nearest]
    nearest += longer[:2]
    if len(names) <= 15:
        return f"It has {listing(names)}."
    if not nearest:
        return f"It has {listing(names, 15)}; adjointdiag inspect shows those that play a role."
    return f"The nearest are {listing(spellings[own] for own in nearest)}."
