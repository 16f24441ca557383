"""Figures that are made without pyplot: those of several panels for a file, and single ones for a page."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..._support.files import atomic
from ..._support.types import Array, PathLike
from ..shown import STATISTICS, overall
from . import charts, maps
from .labels import levels, result_names, select, set_title
from .layout import MapLayout

MAP_INCHES = 2.7
CHART_INCHES = (3.7, 2.9)
MOST_COLUMNS = 5
DOTS_PER_INCH = 160


def house_style() -> AbstractContextManager[None]:
    """Give figures the same look on every machine, whatever its matplotlibrc says."""
    return style.context(["default", {"font.size": 9, "axes.formatter.limits": (-3, 6)}])


@contextmanager
def panels(path: PathLike, rows: int, columns: int, inches: tuple[float, float]) -> Iterator[Array]:
    """Yield a grid of axes, each of about this size, and then save those that were drawn on."""
    with house_style():
        layout = ConstrainedLayoutEngine(compress=True, w_pad=0.09)
        figure = Figure(figsize=(columns * inches[0] + 1.2, rows * inches[1] + 0.4), layout=layout)
        grid = figure.subplots(rows, columns, squeeze=False)
        yield grid
        for ax in grid.flat:
            if not ax.has_data() and not ax.texts:
                ax.remove()
        with atomic(path) as draft:
            kind = Path(path).suffix[1:] or "png"
            figure.savefig(draft, dpi=DOTS_PER_INCH, format=kind, bbox_inches="tight")


def save_kappa(results: xr.Dataset | Sequence[xr.Dataset], path: PathLike) -> None:
    """Save κ on every level, in one scale of colours. Each result starts a new row."""
    _save_maps(results, path, maps.kappa_of, maps.kappa)


def save_mismatch(results: xr.Dataset | Sequence[xr.Dataset], path: PathLike) -> None:
    """Save the normalised mismatch in every layer, with one scale of colours for each result."""
    _save_maps(results, path, maps.mismatch_of, maps.mismatch, share_scale=False)


def save_statistics(results: Sequence[xr.Dataset], path: PathLike) -> None:
    """Save a bar chart for each statistic that the results have."""
    names = comparable_statistics(results)
    with panels(path, -(-len(names) // 4), 4, (3.0, 2.6)) as grid:
        for index, (ax, name) in enumerate(zip(grid.flat, names, strict=False)):
            charts.statistics(results, name, ax=ax)
            if index and (legend := ax.get_legend()):
                legend.remove()


def comparable_statistics(results: Sequence[xr.Dataset]) -> list[str]:
    """Return the statistics that some result has a number for, in units that all of them share."""
    results = [overall(result) for result in results]
    return [
        name
        for name, statistic in STATISTICS.items()
        if not statistic.of_the_solver
        and any(name in result and result[name].notnull().any() for result in results)
        and len({str(result[name].attrs.get("units")) for result in results if name in result}) == 1
    ]


def _save_maps(
    results: xr.Dataset | Sequence[xr.Dataset],
    path: PathLike,
    values_of: Callable[[xr.Dataset], xr.DataArray],
    draw: Callable[..., Axes],
    *,
    share_scale: bool = True,
) -> None:
    results = [results] if isinstance(results, xr.Dataset) else results
    fields, names = [values_of(result) for result in results], result_names(results)
    finite = [values.values[np.isfinite(values.values)] for values in fields]
    columns = min(MOST_COLUMNS, max(len(levels(values)) for values in fields))
    rows = [
        (index, levels(values)[start : start + columns])
        for index, values in enumerate(fields)
        for start in range(0, len(levels(values)), columns)
    ]
    height = MAP_INCHES * min(MapLayout.of(select(fields[0], None)).height, 2.0) + 0.3
    with panels(path, len(rows), columns, (MAP_INCHES, height)) as grid:
        panels_below = [len(numbers) for _, numbers in rows[1:]] + [0]
        for row, (index, numbers), below in zip(grid, rows, panels_below, strict=True):
            limit = maps.colour_scale(np.concatenate(finite) if share_scale else finite[index])[1].vmax
            for column, (ax, level) in enumerate(zip(row, numbers, strict=False)):
                draw(results[index], level, ax=ax, limit=limit, colorbar=False)
                ax.set(xlabel=ax.get_xlabel() * (column >= below), ylabel=ax.get_ylabel() * (column == 0))
                ax.tick_params(labelbottom=column >= below, labelleft=column == 0)
                if len(results) > 1:
                    set_title(ax, f"{names[index]}, {ax.get_title()}".replace(r"\$", "$"))
            colour_map, norm = maps.colour_scale(finite[index], limit)
            bar = maps.add_colorbar(row[len(numbers) - 1], ScalarMappable(norm, colour_map), fields[index])
            bar.set_in_layout(len(numbers) == columns)  # in a short row it has an empty panel's room


class Image(NamedTuple):
    png: str
    """The picture, in base 64."""
    description: str
    width: int
    height: int


class Gallery(NamedTuple):
    """Panels that wrap to the width of the window. A gallery with none is left out."""

    title: str = ""
    caption: str = ""
    images: Sequence[Image] = ()


def image(
    draw: Callable[..., object],
    description: str,
    inches: tuple[float, float],
    margins: tuple[float, float, float, float] | None = None,
) -> Image:
    """Return one panel, which ``draw(ax=...)`` fills.

    Fixed ``margins``, in inches at the left, bottom, right and top, make neighbouring panels line up.
    """
    picture = io.BytesIO()
    with house_style():
        figure = Figure(figsize=inches, layout=None if margins else "constrained")
        if margins:
            left, bottom, right, top = (m / side for m, side in zip(margins, 2 * inches, strict=True))
            figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
        draw(ax=figure.subplots())
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
    width, height = (round(side * DOTS_PER_INCH) for side in inches)
    return Image(base64.b64encode(picture.getvalue()).decode(), description, width, height)
