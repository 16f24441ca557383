"""NEMO's namelists: namelist_cfg overrules namelist_ref, key by key within each group."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._support.errors import InputError
from ..namelists import read_namelist, spelling


class NemoNamelists:
    """It is false if the folder has no namelist_cfg."""

    def __init__(self, folder: Path | None) -> None:
        paths = [folder / name for name in ("namelist_cfg", "namelist_ref")] if folder else []
        self.paths = [path for path in paths if path.is_file() and paths[0].is_file()]
        self._asked: set[tuple[str, str]] = set()

    def __bool__(self) -> bool:
        return bool(self.paths)

    def get(self, group: str, key: str, default: Any) -> Any:
        """``default`` is that of cfgs/SHARED/namelist_ref in version 5, and says what type the value has."""
        self._asked.add((group, key.lower()))
        for path in self.paths:
            if (value := read_namelist(path, group).get(key.lower())) is not None:
                kinds = (int, float) if type(default) in (int, float, type(None)) else (type(default),)
                if type(value) not in kinds:
                    raise InputError(f"{key} in {path} is {value!r:.60}, which is not of its type.")
                return value
        return default

    def unread(self, group: str) -> Iterator[str]:
        """Name each switch that is on, and each other key that the configuration sets, unless it was looked
        up.
        """
        seen = {key for own, key in self._asked if own == group}
        for path in self.paths:
            for key, value in read_namelist(path, group).items():
                if key not in seen and value and (value is True or path == self.paths[0]):
                    yield spelling(path, key)
                seen.add(key)
