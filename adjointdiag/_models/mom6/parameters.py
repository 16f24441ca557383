"""MOM6's parameter files, as src/framework/MOM_file_parser.F90 reads them."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..._support.errors import InputError
from ..._support.files import read_text
from ..quoted import read_settings

_LINE = re.compile(
    r"\s*(?P<override>#override\s+)?(?:#(?P<word>define|undef)\s+)?(?P<name>[\w%]+)\s*=?(?P<value>.*)"
)


def parameter_files(folder: Path | None) -> list[Path]:
    """Return the files that input.nml lists, or else the two that are customary."""
    if folder is None:
        return []
    names, namelist = ["MOM_input", "MOM_override"], folder / "input.nml"
    text = re.sub(r"!.*", "", read_text(namelist)) if namelist.is_file() else ""
    if listed := re.search(r"parameter_filename\s*=((?:\s*['\"][^'\"]*['\"]\s*,?)+)", text, re.IGNORECASE):
        names = re.findall(r"['\"]([^'\"]*)['\"]", listed[1])
    paths = [folder / name for name in names]
    return [path for path in paths if path.is_file()] if paths[0].is_file() else []


class Parameters:
    """The parameters of a run. It is false if there are no files."""

    def __init__(self, files: list[Path]) -> None:
        plain: dict[str, str] = {}
        overrides: dict[str, str] = {}
        self.files: dict[str, str] = {}
        """The name of the last file that sets each."""
        for path in files:
            text = re.sub(r"/\*.*?\*/", "", read_settings(path, "!"), flags=re.DOTALL)
            text = re.sub(r"(\"[^\"\n]*\"|'[^'\n]*')|!.*", lambda found: found[1] or "", text)
            block = ""  # between NAME% and %NAME, a parameter is that module's own
            for line in re.sub(r"&[ \t]*\n", " ", text).splitlines():
                if edge := re.fullmatch(r"\s*(?:(\w+%)|%\w+)\s*", line):
                    block = edge[1] or ""
                if edge or not (found := _LINE.fullmatch(line)):
                    continue
                value = found["value"].strip() or str(found["word"] != "undef")
                (overrides if found["override"] else plain)[block + found["name"]] = value.strip("\"'")
                self.files[block + found["name"]] = path.name
        self._values: dict[str, str] = plain | overrides
        self.asked: set[str] = set()
        """The names that have been looked up."""

    def __bool__(self) -> bool:
        return bool(self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def values(self) -> list[str]:
        return list(self._values.values())

    def text(self, name: str, default: str = "") -> str:
        self.asked.add(name)
        return self._values.get(name, default)

    def flag(self, name: str, default: bool = False) -> bool:
        return self.text(name, str(default)).lower().lstrip(".").startswith("t")

    def number(self, name: str, default: float = 0.0) -> float:
        try:
            return float(self.text(name, str(default)).lower().replace("d", "e"))
        except ValueError:
            raise InputError(f"MOM6's {name} is {self.text(name)!r}, which is not a number.") from None


def overridden(text: str, settings: dict[str, str]) -> str:
    """A parameter file that overrides these. MOM6 stops if one is overridden twice, so older lines go."""
    lines = [
        line
        for line in text.splitlines()
        if not ((found := _LINE.fullmatch(line)) and found["override"] and found["name"] in settings)
    ]
    return "\n".join([*lines, *(f"#override {name} = {value}" for name, value in settings.items()), ""])
