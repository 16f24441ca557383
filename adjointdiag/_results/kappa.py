"""Open a κ, or any other field, in whatever form the user gives it to `score`, `predict` or `tune`."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import TypeAlias

import numpy as np
import xarray as xr

from .. import _models
from .._support.errors import InputError
from .._support.files import located, readable
from .._support.notes import listing
from .._support.types import Array
from .._support.units import quantity
from .opening import load
from .schema import LARGEST_KAPPA
from .tensors import COMPONENTS

NAMES = "kappa", "khth", "kappa_gm", "kappa_redi", "kappa_vertical", "KHTH_t", "KHTH_t1"
ModelFile: TypeAlias = Callable[[tuple[int, ...]], Array]
"""A model's own input, which can be read once the grid's levels, rows and columns are known."""


def read_kappa(
    given: object, names: Sequence[str] = NAMES, *, or_only_map: bool = True
) -> xr.Dataset | Array | ModelFile:
    """Return a Dataset in which the field is called ``kappa``, unless it has no coordinates.

    Args:
        given: A number, an array, a result, or the name of a file.
        names: What a Dataset may call the field. Its only map serves under any name, if ``or_only_map``.
    """
    label = "the Dataset"
    if isinstance(given := quantity(given, "m2 s-1", "κ"), str | os.PathLike):
        label, path = os.fspath(given), located(given)
        if not path.is_file():
            raise InputError(f"{label} is neither a number nor a file.")
        with readable(path):
            if model := next((model for model in _models.every() if model.wrote_kappa(path)), None):
                return partial(model.read_exported, path)
        given = load(path, kappa_only=names[0] == "kappa")
    if isinstance(given, Real | np.ndarray):
        return np.asarray(given, float)
    if isinstance(given, xr.DataArray):
        return given.to_dataset(name="kappa")
    if not isinstance(given, xr.Dataset):
        raise InputError(f"κ must be a number, an array, a result or a file, not a {type(given).__name__}.")
    if "kappa" in names and "kappa" not in given and all(part in given for part in COMPONENTS):
        half_trace = (given["kappa_xx"] + given["kappa_yy"]).values / 2
        return given.assign(kappa=given["kappa_xx"].copy(data=half_trace))
    remedy = "" if or_only_map else " Name one with --var kappa=NAME."
    maps = [str(name) for name, variable in given.items() if variable.ndim >= 2]
    if not (chosen := [name for name in names if name in given] or maps * (len(maps) == 1 and or_only_map)):
        raise InputError(
            f"{label} has no variable called {' or '.join(names)}. Its maps are {listing(maps)}.{remedy}"
        )
    return given if chosen[0] == "kappa" else given[chosen[0]].to_dataset(name="kappa")


def check_size(size: float, label: str) -> None:
    """Refuse a κ, in m²/s, that can only be in other units or misread."""
    if not size <= LARGEST_KAPPA:
        raise InputError(
            f"{label} is {size:.3g} m²/s, and must be finite and of a size that an ocean can have. "
            "Check its units."
        )
