"""What a person at a terminal sees: a line of progress, and text that stays text."""

import sys
import textwrap
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

_PATIENCE = 5.0  # seconds


def printable(text: object) -> str:
    """Spell out the control characters in ``text``, so that a file cannot drive the terminal."""
    unsafe = {c for c in str(text) if c != "\n" and unicodedata.category(c) in ("Cc", "Cf", "Cs")}
    return str(text).translate({ord(c): c.encode("unicode_escape").decode() for c in unsafe})


def columns(rows: Iterable[Sequence[str]], align: Callable[[str, int], str] = str.ljust) -> list[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(align, row, widths)).rstrip() for row in rows]


def wrapped(paragraphs: Iterable[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        104, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
    return [line for text in paragraphs for line in wrapper.wrap(text)]


def teller(show: bool) -> Callable[[str], None]:
    """Return a function that writes a line on standard error."""
    return lambda line: print(printable(line), file=sys.stderr, flush=True) if show else None


@contextmanager
def progress(total: float, *, show: bool = True) -> Iterator[Callable[[float, str], None]]:
    """Yield ``update(done, message)``. It draws on standard error, if that is a terminal.

    A log gets a line now and then instead.
    """
    if not (show and sys.stderr.isatty()):
        tell, last = teller(show), time.monotonic()

        def log(done: float, message: str) -> None:
            nonlocal last
            if time.monotonic() > last + _PATIENCE:
                last = time.monotonic()
                tell(message)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), BarColumn(16), TimeElapsedColumn(), text
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, message: bar.update(task, completed=done, description=printable(message))
