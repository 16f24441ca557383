"""Across the rows and down the levels: transports, sections of κ, and the overturning."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from .._grid.vertical import VerticalAxis
from .._results.shown import overall
from .._support.errors import InputError
from .._support.types import Array
from . import colours
from .canvas import axes, frame, set_title
from .labels import level_dimension, level_name, levels, plain, select, variable, with_units
from .maps import add_colorbar, colour_scale
from .plane import Plane

_NEEDS_ROWS = "It is there when x or y is periodic."


def transport(result: xr.Dataset, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The eddies' transport across each row that wraps round, beside that which κ carries."""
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


def section(
    result: xr.Dataset,
    name: str = "kappa",
    *,
    ax: Axes | None = None,
    cmap: Colormap | str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Axes:
    """A variable against y and depth. A map is averaged along x.

    For GM, ``"eddy_transport_y"`` is the eddies' overturning, and ``"fitted_transport_y"`` the closure's.
    """
    result, ax = overall(result), axes(ax)
    values = variable(result, name)
    if values.ndim == 3:
        area = result.get("cell_area", xr.ones_like(values[0])).fillna(0.0)
        values = values.weighted(area).mean(values.dims[-1:], keep_attrs=True)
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
    mesh = ax.pcolormesh(
        _edges(along), np.maximum(_edges(down), 0), shown, cmap=colour_map, norm=norm, rasterized=True
    )
    ax.set(
        facecolor=colours.LAND,
        xlabel=plain(label),
        ylabel=plain(vertical),
        ylim=sorted(ax.get_ylim(), reverse=True),
    )
    add_colorbar(ax, mesh, values)
    return ax


def _along(result: xr.Dataset, direction: str) -> tuple[Array, str]:
    plane = Plane.of(select(result["kappa"], None))
    return (
        (plane.y.mean(axis=1), plane.labels[1])
        if direction == "y"
        else (plane.x.mean(axis=0), plane.labels[0])
    )


def _down(values: xr.DataArray) -> tuple[Array, str]:
    dimension = level_dimension(values)
    if (depths := VerticalAxis.of_result(values, dimension).nominal_depths) is not None:
        return depths, "depth (m)"
    return np.array(levels(values), float), dimension


def _edges(centres: Array) -> Array:
    padded = (
        np.pad(centres, 1, "reflect", reflect_type="odd") if len(centres) > 1 else centres + np.arange(-1, 2)
    )
    return (padded[1:] + padded[:-1]) / 2
