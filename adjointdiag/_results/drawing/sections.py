"""Across the rows and down the levels: transports, profiles, sections of κ, and the overturning."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from ..._grid.vertical import VerticalAxis
from ..._support.errors import InputError
from ..._support.types import Array
from ..shown import overall
from . import colours
from .charts import converged, order_from_top
from .labels import (
    axes,
    describe,
    frame,
    legend_above,
    level_dimension,
    level_name,
    levels,
    plain,
    result_names,
    select,
    set_title,
    variable,
    with_units,
)
from .layout import MapLayout
from .maps import add_colorbar, colour_scale

_DEPTH = "depth (m)"
_NEEDS_ROWS = "It is there when x or y is periodic."


def transport(result: xr.Dataset, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the eddies' transport across each row that wraps round, beside that which κ carries."""
    result, ax = overall(result), axes(ax)
    direction = "x" if "eddy_transport_x" in result and "eddy_transport_y" not in result else "y"
    eddy, fitted = (
        select(variable(result, f"{kind}_transport_{direction}", _NEEDS_ROWS), level)
        for kind in ("eddy", "fitted")
    )
    along, label = _along(result, direction)
    ax.plot(along, eddy, color=colours.INK, linewidth=2.2, alpha=0.45, label="eddies")
    ax.plot(along, fitted, color=colours.DISTINCT[5], linewidth=1.1, label="κ")
    ax.axhline(0, color=colours.INK, linewidth=0.6)
    frame(ax, label, with_units("transport", eddy.attrs.get("units")))
    set_title(ax, level_name(eddy))
    ax.legend(fontsize="small", frameon=False)
    return ax


def profile(
    results: xr.Dataset | Sequence[xr.Dataset], name: str = "kappa_mean", *, ax: Axes | None = None
) -> Axes:
    """Plot a statistic against depth, for one result or several.

    Whiskers are one standard error, where the result has them. A level that did not converge is hollow.
    """
    results = [overall(result) for result in ([results] if isinstance(results, xr.Dataset) else results)]
    having = [i for i, result in enumerate(results) if name in result and result[name].ndim == 1]
    if not having:
        raise InputError(f"no result has a statistic {name!r}. Name one with a value for each level.")
    ax, palette, lines = axes(ax), colours.series(len(results)), []
    heading, factor = describe(results[having[0]][name])
    places = {i: _down(results[i][name]) for i in having}
    if len({label for _, label in places.values()}) > 1:
        places = {i: (np.array(order_from_top(results[i][name])), "layer") for i in having}
    for i, (down, _) in places.items():
        result = results[i]
        style: dict[str, Any] = {"color": palette[i], "markersize": 4 if len(down) < 30 else 2}
        values, error = factor * result[name].values, result.get(f"{name}_standard_error")
        lines += ax.plot(values, down, "o-", linewidth=1.2, **style)
        if error is not None:
            ax.errorbar(values, down, xerr=factor * error.values, fmt="none", elinewidth=1, color=palette[i])
        short = ~np.array(converged(result, result[name]))
        ax.plot(values[short], down[short], "o", markerfacecolor="white", **style)
    vertical = places[having[0]][1]
    ax.axvline(0, color=colours.INK, linewidth=0.8)
    frame(ax, heading, vertical)
    ax.set_ylim(max(ax.get_ylim()), 0 if vertical == _DEPTH else min(ax.get_ylim()))
    if vertical != _DEPTH:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    if len(results) > 1:
        legend_above(ax, lines, [result_names(results)[i] for i in having])
    return ax


def section(
    result: xr.Dataset,
    name: str = "kappa",
    *,
    ax: Axes | None = None,
    cmap: Colormap | str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Axes:
    """Draw a variable against y and depth. A map is averaged along x.

    The thin lines are isotherms or, for a tracer, its own contours.
    For GM, ``"eddy_transport_y"`` is the eddies' overturning, and ``"fitted_transport_y"`` the closure's.
    """
    result, ax = overall(result), axes(ax)
    values = variable(result, name)
    if values.ndim == 3:
        values = _zonal_mean(result, values)
    if values.ndim != 2 or values.dims[1] != result["kappa"].dims[1]:
        raise InputError(f"{name} does not vary along the levels and y, so it has no section.")
    values = values.where(result["kappa"].notnull().any(result["kappa"].dims[-1:]))
    if values.attrs.get("units") == "m3 s-1":
        values = (values / 1e6).assign_attrs(long_name="overturning", units="Sv")
    elif name == "kappa":
        values = values.assign_attrs(long_name="κ, averaged along x")
    (along, label), (down, vertical) = _along(result, "y"), _down(values)
    shown = np.ma.masked_invalid(values.values)
    colour_map, norm = colour_scale(shown.compressed(), cmap=cmap, vmin=vmin, vmax=vmax)
    edges = _edges(along), np.maximum(_edges(down), 0)
    mesh = ax.pcolormesh(*edges, shown, cmap=colour_map, norm=norm, rasterized=True)
    ax.set(facecolor=colours.LAND, xlabel=plain(label), ylabel=plain(vertical))
    ax.yaxis.set_inverted(True)
    add_colorbar(ax, mesh, values)
    mean = result.get("mean_temperature" if "interface" in result.dims else "mean_tracer")
    if mean is not None and min(mean.shape) > 1:
        isotherms(ax, along, down, _zonal_mean(result, mean).values)
    return ax


def isotherms(ax: Axes, along: Array, down: Array, values: Array) -> None:
    if np.isfinite(values).any() and np.nanmax(values) > np.nanmin(values):
        lines = ax.contour(
            along, down, values, 8, colors=colours.INK, linewidths=0.5, linestyles="-", alpha=0.7
        )
        ax.clabel(lines, fontsize=6, fmt="%g")


def _zonal_mean(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    area = result.get("cell_area", xr.ones_like(values[0])).fillna(0.0)
    return values.weighted(area).mean(values.dims[-1:], keep_attrs=True)


def _along(result: xr.Dataset, direction: str) -> tuple[Array, str]:
    plane, is_y = MapLayout.of(select(result["kappa"], None)), direction == "y"
    return plane.y.mean(axis=1) if is_y else plane.x.mean(axis=0), plane.labels[is_y]


def _down(values: xr.DataArray) -> tuple[Array, str]:
    dimension = level_dimension(values)
    if (depths := VerticalAxis.of_result(values, dimension).nominal_depths) is not None:
        return depths, _DEPTH
    return np.array(levels(values), float), dimension


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    return np.convolve(np.pad(centres, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
