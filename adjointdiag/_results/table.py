"""Words and tables, before they are laid out as text or as a page."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from .._support.terminal import columns


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    """Each may have two lines, the second for its unit."""
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        heads = zip_longest(*(heading.splitlines() for heading in self.headings), fillvalue="")
        return "\n".join([self.title, *columns([*heads, *self.rows], str.rjust)])


class Summary(NamedTuple):
    verdict: str
    grade: str
    """One of good, caution and bad."""
    remarks: list[str]
    tables: list[Table]
    background: dict[str, list[str]]
    """What the result rests on, under headings."""
