"""Ask questions of a model's output: all its files as one Dataset, under the model's own names.

The Dataset's ``encoding`` holds its ``name`` for messages, the ``paths`` that were opened, the ``folder`` in
which the run's settings may be, and any ``run_folders``, which hold the whole domain. Each variable's holds
its ``file``, its ``paths`` and its ``times``.
"""

import re

import xarray as xr

from .._support.errors import InputError
from .._support.notes import suggestion
from .._support.units import attribute

APART = "~"
"""Joins a number to a dimension or coordinate whose name another file uses for something else."""


def stem(name: object) -> str:
    """Return the name that a dimension or a coordinate has in its own file."""
    return str(name).partition(APART)[0]


def matches(pattern: str, name: object) -> bool:
    return bool(pattern and re.fullmatch(pattern, stem(name), re.IGNORECASE))


def spellings(output: xr.Dataset, name: str) -> list[str]:
    """Return ``name`` if there is such a variable, and otherwise all that differ from it only in case."""
    if name in output.variables:
        return [name]
    return [str(own) for own in output.variables if str(own).casefold() == name.casefold()]


def spelt(output: xr.Dataset, name: str) -> str:
    """Return the variable that the user means by ``name``."""
    if len(found := spellings(output, name)) != 1:
        names = [str(own) for own in output.variables if APART not in str(own)]
        raise InputError(f"{output.encoding['name']} has no variable {name!r}. {suggestion(name, names)}")
    return found[0]


def first(output: xr.Dataset, *names: str) -> xr.Variable | None:
    """Return the first of these variables that the output has."""
    found = (own for name in names for own in spellings(output, name))
    return next((output.variables[name] for name in found), None)


def number(output: xr.Dataset, name: str) -> float | None:
    """Return a setting that is saved as a variable of one value, or as a global attribute."""
    variable = first(output, name)
    try:
        is_saved = variable is not None and variable.size == 1
        return float(variable.values.item() if variable is not None and is_saved else said(output, name))
    except ValueError:
        return None


def said(item: xr.Dataset | xr.Variable, *keys: str) -> str:
    """Return the first of these attributes as text. xarray moves some of a variable's to its encoding."""
    attributes = item.attrs if isinstance(item, xr.Dataset) else {**item.encoding, **item.attrs}
    return attribute(attributes, *(key.casefold() for key in keys))


def long_dims(variable: xr.Variable) -> tuple[str, ...]:
    """Return the dimensions, without time and without those of length 1."""
    sizes = variable.sizes.items()
    return tuple(str(dim) for dim, size in sizes if size != 1 and not str(dim).startswith(f"time{APART}"))
