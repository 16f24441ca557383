"""What the reader had to assume, and what it doubts."""

import difflib
import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from .errors import InputWarning
from .terminal import printable


class Notes:
    """Assumptions go into the result. A doubt is an assumption that is also worth a warning."""

    def __init__(self) -> None:
        self.assumptions: list[str] = []
        self._topics: set[str] = set()
        self._muted = False

    @contextmanager
    def muted(self, silent: bool = True) -> Iterator[None]:
        """Take no notes on what may never be read."""
        before, self._muted = self._muted, silent or self._muted
        try:
            yield
        finally:
            self._muted = before

    def assume(self, text: str) -> None:
        text = printable(text)
        if text not in self.assumptions and not self._muted:
            self.assumptions.append(text)

    def doubt(self, text: str, *, topic: str | None = None) -> None:
        """Warn, but only once on each ``topic``: what is odd on one level is odd on fifty."""
        if (topic or text) not in self._topics and not self._muted:
            self._topics.add(topic or text)
            self.assume(text)
            warnings.warn(text, InputWarning, stacklevel=2)


def flag(option: str, key: str, value: object) -> str:
    """An option as it must be typed into a shell."""
    return f"--{option} {shlex.quote(f'{key}={value}')}"


def listing(names: Iterable[object], limit: int = 40) -> str:
    """Names for a message, cut short if there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest if words else "nothing"


def suggestion(name: str, names: Collection[str]) -> str:
    """For a name that is not among ``names``: the nearest few, or all of them if they are few."""
    spellings = {own.casefold(): own for own in names}
    nearest = difflib.get_close_matches(name.casefold(), spellings, 4, 0.5)
    nearest += [own for own in spellings if len(name) > 2 and name.casefold() in own and own not in nearest][
        :2
    ]
    if len(names) <= 15:
        return f"It has {listing(names)}."
    if not nearest:
        return f"It has {listing(names, 15)}; adjointdiag inspect shows those that play a role."
    return f"The nearest are {listing(spellings[own] for own in nearest)}."
