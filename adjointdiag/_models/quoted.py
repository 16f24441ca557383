"""Find and change the quoted texts and the numbers in a settings file, and leave the rest of it alone."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

from .._support.errors import InputError
from .._support.files import read_text

_TOKEN = re.compile(
    r"""^[ \t]*\#(?!override|define).* | !.*
      | (?P<quote>['"]) (?P<text>(?:(?!(?P=quote)).|(?P=quote){2})*) (?P=quote)
      | (?P<key>\w+) \s* (?:\([^()]*\))? \s* =
      | [&$] (?P<group>\w+)""",
    re.MULTILINE | re.VERBOSE,
)
_VALUE = re.compile(r"""\s*('[^']*'|"[^"]*"|[-+.\w]++(?!\s*[=(]))""")


def texts(text: str) -> Iterator[tuple[str, str]]:
    """Yield each quoted text that is not blank, after the name of its setting in lower case."""
    return ((key, value) for key, value, _ in _scan(text) if value)


def with_texts(text: str, change: Callable[[str], str], key: str | None = None) -> str:
    """Apply ``change`` to every quoted text, or to those of one setting."""
    for own, value, found in reversed(list(_scan(text))):
        if (key is None or own == key.lower()) and (new := change(value)) != value:
            quote = found["quote"]
            text = f"{text[: found.start('text')]}{new.replace(quote, 2 * quote)}{text[found.end('text') :]}"
    return text


def with_setting(text: str, group: str, key: str, value: str) -> str:
    """Give a key of a namelist's group this value, as Fortran writes it, in every place that sets it."""
    own, head, places = "", None, []
    for found in _TOKEN.finditer(text):
        own = (found["group"] or own).lower()
        if own == group.lower():
            head = head or found.end()
            if (found["key"] or "").lower() == key.lower() and (old := _VALUE.match(text, found.end())):
                places.append(old.span(1))
    if head is None:
        return f"{text}\n&{group}\n {key}={value},\n/\n"
    for start, end in reversed(places):
        text = f"{text[:start]}{value}{text[end:]}"
    return text if places else f"{text[:head]}\n {key}={value},{text[head:]}"


def _scan(text: str) -> Iterator[tuple[str, str, re.Match[str]]]:
    key = ""
    for found in _TOKEN.finditer(text):
        key = (found["key"] or key).lower()
        if quote := found["quote"]:
            yield key, found["text"].replace(2 * quote, quote).strip(), found


def read_settings(path: Path, comments: str) -> str:
    """Return the text of a settings file, unless it has characters that its model would not read as meant."""
    text = read_text(path)
    if "\0" in text:
        raise InputError(f"{path} is not plain text, and may be in UTF-16. Save it as ASCII or UTF-8.")
    for number, line in enumerate(text.splitlines(), 1):
        bare = re.sub(rf"""'[^']*'|"[^"]*"|[{comments}].*|/\*.*""", "", line)
        if "=" in bare and (odd := re.search(r"[^\t -~]", bare)):
            raise InputError(
                f"line {number} of {path} has the character {unicodedata.name(odd[0], repr(odd[0]))}, as a "
                "word processor or a web page leaves it. Type the line again in plain ASCII."
            )
    return text
