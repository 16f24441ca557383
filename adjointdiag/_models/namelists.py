"""Fortran namelists, as MITgcm and NEMO write them."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import InputError
from .._support.files import read_text
from .quoted import read_settings
from .setup import Setting

_ELEMENT = re.compile(r"(?<=\w)\s*\(\s*(\d+)\s*((?:,\s*\d+\s*)*)\)\s*=")
_TOO_LONG = re.compile(r"[(,:]\s*\d{5,}\s*[,:)][\d\s,:)]*=|\d{6,}\s*\*")
_PER_LEVEL = re.compile(r".*Nr[TS]?")


class Namelists:
    """The files of these names, each from the first folder that has it. It is false if none has any."""

    def __init__(self, folders: Sequence[Path], names: Iterable[str]) -> None:
        found = ((name, folder / name) for folder in reversed(folders) for name in names)
        self.paths = {name: path for name, path in found if path.is_file()}
        self.asked: set[str] = set()
        """The keys that have been looked up, in lower case."""

    @cached_property
    def files(self) -> dict[str, dict[str, Any]]:
        return {name: read_namelist(path) for name, path in self.paths.items()}

    def __bool__(self) -> bool:
        return bool(self.paths)

    def __contains__(self, file: str) -> bool:
        return file in self.paths

    def get(self, file: str, key: str, default: Any = None) -> Any:
        self.asked.add(key.lower())
        return self.files.get(file, {}).get(key.lower(), default)

    def entries(self, file: str, key: str) -> list[Any]:
        """Return the entries of an array, with None for those that are not set."""
        value = self.get(file, key, [])
        return value if isinstance(value, list) else [value]

    def text(self, file: str, key: str, default: str = "") -> str:
        return self._one(file, key, default, str, "a text in quotes").strip()

    def flag(self, file: str, key: str, default: bool = False) -> bool:
        return self._one(file, key, default, bool, ".TRUE. or .FALSE.")

    def number(self, file: str, *keys: str, default: float = 0.0) -> Setting:
        """Read the first of these that is set. One that MITgcm names after Nr has a value for each level."""
        self.asked.update(map(str.lower, keys))
        for key in keys:
            if values := self.entries(file, key):
                real = all(type(value) in (int, float) and abs(value) < 1e300 for value in values)
                if not real or (len(values) > 1 and not _PER_LEVEL.fullmatch(key)):
                    raise self._unsuitable(file, key, "a number")
                value = float(values[0]) if len(values) == 1 else np.array(values, float)[:, None, None]
                return Setting(value, f"{key} in {file}")
        return Setting(default, f"the default of {keys[0]}")

    def _one(self, file: str, key: str, default: Any, kind: type, wanted: str) -> Any:
        if not isinstance(value := self.get(file, key, default), kind):
            raise self._unsuitable(file, key, wanted)
        return value

    def _unsuitable(self, file: str, key: str, wanted: str) -> InputError:
        return InputError(
            f"{key} in {self.paths[file]} is {self.get(file, key)!r:.60}, which is not {wanted}."
        )


def read_namelist(path: Path, group: str | None = None) -> dict[str, Any]:
    """Read one group or all, by the settings' names in lower case. An empty value sets nothing."""
    return parse_namelist(read_settings(path, "#!"), path, group)


def spelling(path: Path, key: str) -> str:
    """Return a key as its file writes it."""
    return next(iter(re.findall(rf"(?i)\b{re.escape(key)}\b", read_text(path))), key)


def parse_namelist(text: str, path: Path, group: str | None = None) -> dict[str, Any]:
    chosen = (own for name, own in _checked(text, path).items() if group is None or group.lower() == name)
    return {key: value for own in chosen for key, value in own.items()}


def read_groups(path: Path) -> dict[str, dict[str, Any]]:
    return _checked(read_settings(path, "#!"), path)


def _checked(text: str, path: Path) -> dict[str, dict[str, Any]]:
    try:
        return _parsed(text)
    except Exception as error:  # f90nml raises whatever its parser runs into
        raise InputError(f"cannot read the namelist {path}. Mend it, or move it away.") from error


@lru_cache(maxsize=32)
def _parsed(text: str) -> dict[str, dict[str, Any]]:
    import f90nml

    parser = f90nml.Parser()
    parser.global_start_index = 1  # so that the entries of different arrays line up
    text = re.sub(r"(?m)^\s*#.*$", "", text)
    text = re.sub(r"(?m)^\s*&(end)?\s*$", " /", text, flags=re.IGNORECASE)
    if _TOO_LONG.search(text):
        raise ValueError("an array is too long to be meant")
    text = _ELEMENT.sub(r"(\1:\2)=", text)  # to Fortran, a(1)=2,3 goes on into a(2)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        groups = dict(reversed(list(parser.reads(text).items())))  # Fortran reads the first of a name
    return {
        name: {key: own for key, value in group.items() if (own := _trimmed(value)) is not None}
        for name, group in groups.items()
    }


def _trimmed(value: Any) -> Any:
    """Drop the empty values at the end of a list, which a doubled comma leaves."""
    if not isinstance(value, list):
        return value
    while value and value[-1] is None:
        value = value[:-1]
    if len(value) == 1 and not isinstance(value[0], list):
        return value[0]
    return value or None
