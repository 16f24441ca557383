"""What maps and charts share: their axes, their words and the choice of a level. A file's text stays text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..._support import units
from ..._support.errors import InputError
from ..._support.terminal import printable
from ..schema import PARAMETER
from ..shown import STATISTICS, Statistic
from .colours import INK

SUPERSCRIPTS = str.maketrans("-.0123456789", "⁻˙⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: object, longest: int = 60) -> str:
    """Escape ``text`` so that matplotlib shows it as it is, on one line of bounded length."""
    line = printable(text).replace("\n", " ")
    return (line if len(line) <= longest else line[: longest - 1] + "…").replace("$", r"\$")


def with_units(title: str, units: object, pattern: str = "{} ({})") -> str:
    """Make ``κ (m² s⁻¹)`` from ``κ`` and ``m2 s-1``."""
    if str(units) in ("", "1", "None"):
        return title
    raised = re.sub(r"(?<=[A-Za-z])\^?(-?\d[\d.]*)", lambda own: own[1].translate(SUPERSCRIPTS), str(units))
    return pattern.format(title, raised)


def describe(statistic: xr.DataArray) -> tuple[str, float]:
    """Return a statistic's heading, and the factor that takes its values to the units in that heading."""
    known = STATISTICS.get(str(statistic.name), Statistic(str(statistic.name).removeprefix(PARAMETER)))
    return with_units(known.title, "%" if known.percentage else statistic.attrs.get("units")), known.factor


def variable(result: xr.Dataset, name: str, remedy: str = "Give a result of `invert`.") -> xr.DataArray:
    if name not in result:
        raise InputError(f"the result has no {name}. {remedy}")
    return result[name]


def levels(values: xr.DataArray) -> list[float]:
    """Return the numbers of the layers or interfaces of a variable."""
    return [level.item() for level in np.atleast_1d(values[level_dimension(values)].values)]


def level_dimension(values: xr.DataArray) -> str:
    for names in (values.dims, values.coords):  # a level that was selected is a coordinate only
        for name in ("interface", "layer"):
            if name in names:
                return name
    raise InputError(f"{values.name} has neither layers nor interfaces. Give a result of `invert`.")


def select(values: xr.DataArray, level: float | None) -> xr.DataArray:
    """Select one level by its number, or the first."""
    dimension, numbers = level_dimension(values), levels(values)
    if level is not None and level not in numbers:
        listed = ", ".join(f"{number:g}" for number in numbers)
        raise InputError(f"{values.name} has no {dimension} {level}. Choose from {listed}.")
    index = 0 if level is None else numbers.index(level)
    return values.isel({dimension: index}, missing_dims="ignore")


def level_name(level: xr.DataArray) -> str:
    """Name a level that `select` gave, as in ``layer 2``, with the user's own vertical coordinate."""
    dimension = level_dimension(level)
    name = f"{dimension} {float(level[dimension]):g}"
    for own in level.coords.values():
        measured = own.ndim == 0 and own.dtype.kind in "fiu" and own.attrs.get("units", "1") != "1"
        if measured and own.name not in ("layer", "interface"):
            is_height = units.of(own).measures(units.METRE)  # which is shown as a depth, like every other
            value = abs(float(own)) if is_height else float(own)
            return f"{name}, {with_units(f'{value:.4g}', own.attrs['units'], '{} {}')}"
    return name


def result_names(results: Sequence[xr.Dataset]) -> list[str]:
    """Give each result its own name: its closure, and whichever settings tell it from a namesake."""
    names = [str(result.attrs.get("closure", "κ")) for result in results]
    for attribute in ("norm", "input", "target_roughness", "target_resolution", "boundary"):
        word = attribute.removeprefix("target_") + " " if "target" in attribute else ""
        pairs = [(name, _setting(result, attribute)) for name, result in zip(names, results, strict=True)]
        differing = {name for name, value in pairs if any(n == name and v != value for n, v in pairs)}
        names = [f"{name}, {word}{value}" if value and name in differing else name for name, value in pairs]
    return [
        f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]


def _setting(result: xr.Dataset, attribute: str) -> str:
    is_searched = "sweep_epsilon" in result and "target_resolution" not in result.attrs
    chosen = attribute == "target_roughness" and is_searched
    return str(result.attrs.get(attribute, "auto" if chosen else "")).removesuffix(".0")


def axes(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only here, since it chooses a backend for the whole process

    return plt.subplots(layout="constrained")[1]


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(plain(title), fontsize="medium")


def say(ax: Axes, words: str) -> None:
    """Explain, in its middle, why a panel is empty."""
    ax.text(0.5, 0.5, plain(words), transform=ax.transAxes, ha="center", va="center", color=INK)


def frame(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9", linewidth=0.6)


def legend_above(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.2, "columnspacing": 1.2}
    look |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    ax.legend(
        handles, [plain(own, 45) for own in names], ncols=max(1, 44 // (6 + max(map(len, names)))), **look
    )
