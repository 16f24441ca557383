"""What the reader had to assume, and what it doubts."""

import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .errors import InputWarning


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
