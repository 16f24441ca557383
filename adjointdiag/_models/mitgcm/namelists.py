"""MITgcm's namelists, which are Fortran's but for their comments and the way that a group ends."""

import re
import warnings
from pathlib import Path
from typing import Any

from ..._support.errors import InputError


def read_namelist(path: Path) -> dict[str, Any]:
    """The settings of all its groups, by their names in lower case."""
    import f90nml

    parser = f90nml.Parser()
    parser.global_start_index = 1  # so that the entries of different arrays line up
    text = re.sub(r"(?m)^\s*#.*$", "", path.read_text(errors="replace"))
    text = re.sub(r"(?m)^\s*&(end)?\s*$", " /", text, flags=re.IGNORECASE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            groups = parser.reads(text).values()
    except Exception as error:  # f90nml raises whatever its parser runs into
        raise InputError(f"cannot read the namelist {path}. Mend it, or move it away.") from error
    return {key: value for group in groups for key, value in group.items()}


def with_file_name(text: str, group: str, key: str, name: str) -> str:
    """The text of a namelist with ``key`` set to ``name``, and all else as it was."""
    flags = re.IGNORECASE | re.MULTILINE
    setting = rf"^(?!\s*#)(.*?\b{key}\s*=\s*)('[^'\n]*'|\"[^\"\n]*\")"
    changed, count = re.subn(setting, lambda found: f"{found[1]}'{name}'", text, flags=flags)
    if not count:
        opening = rf"^[ \t]*&{group}\b"
        changed, count = re.subn(opening, lambda found: f"{found[0]}\n {key}='{name}',", text, flags=flags)
    if not count:
        raise InputError(f"the namelist has no group &{group}, in which {key} belongs. Add one.")
    return changed
