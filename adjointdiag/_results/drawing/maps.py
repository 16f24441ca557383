"""Maps of one level. Land is grey, and the black line follows the jet."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from scipy.ndimage import binary_erosion
from scipy.special import stdtrit

from ..._support.errors import InputError
from ..._support.types import Array
from ..shown import overall
from . import colours
from .labels import axes, level_dimension, level_name, plain, say, select, set_title, variable, with_units
from .layout import MapLayout

SATURATED_PERCENT = 2.0
CONFIDENCE = 0.95
DOTS_ACROSS = 64


def field(
    values: xr.DataArray,
    *,
    ax: Axes | None = None,
    jet: xr.DataArray | None = None,
    limit: float | None = None,
    log: bool = False,
    colorbar: bool = True,
    cmap: Colormap | str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Axes:
    """Map any two-dimensional ``values``, labelled by their ``long_name`` and ``units``.

    The colours run from −``limit`` to ``limit``, or from 0 if no value is negative; with ``log`` they are
    logarithmic up to ``limit``. By default 2 % of the points are saturated. ``cmap``, ``vmin`` and
    ``vmax`` are as in xarray.
    The zero contour of ``jet`` is drawn.
    """
    if limit is not None and not 0 < limit < np.inf:
        raise InputError(f"the limit of the colours cannot be {limit}. Give a positive number.")
    plane, ax = MapLayout.of(values), axes(ax)
    shown = np.ma.masked_where(~np.isfinite(values.values) | plane.torn(), values.values)
    colour_map, norm = colour_scale(shown.compressed(), limit, log=log, cmap=cmap, vmin=vmin, vmax=vmax)
    if log:
        shown = np.ma.maximum(shown, np.finfo(float).tiny)  # zero is the lowest colour, and not land
    mesh = ax.pcolormesh(*plane.corners(), shown, cmap=colour_map, norm=norm, rasterized=True)
    ax.set(
        facecolor=colours.LAND,
        aspect=plane.aspect,
        xlabel=plain(plane.labels[0]),
        ylabel=plain(plane.labels[1]),
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    if {"layer", "interface"} & set(values.coords):
        set_title(ax, level_name(values))
    if jet is not None and shown.count():
        _draw_jet(ax, plane, jet.transpose(*values.dims).values)
    if colorbar and shown.count():
        add_colorbar(ax, mesh, values)
    return ax


def kappa(result: xr.Dataset, level: float | None = None, *, stipple: bool = False, **style: Any) -> Axes:
    """Map κ on the layer or interface numbered ``level``, by default the first.

    ``stipple`` puts dots where κ does not differ from zero at 95 %, by Student's t over the time blocks.
    ``ax``, ``limit``, ``colorbar``, ``cmap``, ``vmin`` and ``vmax`` are as for `field`.
    """
    values = select(kappa_of(result), level)
    doubtful = _doubtful_sign(result, values) if stipple else None
    ax = _of_result(result, values, **style)
    if doubtful is not None:
        _stipple(ax, MapLayout.of(values), doubtful)
    return ax


def mismatch(result: xr.Dataset, layer: int | None = None, **style: Any) -> Axes:
    """Map (Ψe − Ψp) / rms Ψe in one layer, whose rms is ``relative_error``. Keywords are as for `field`."""
    return _of_result(result, select(mismatch_of(result), layer), **style)


def resolution(result: xr.Dataset, level: float | None = None, **style: Any) -> Axes:
    """Map ``resolution_length``, which is short where the data determine κ. Keywords are as for `field`."""
    length = select(variable(result, "resolution_length", "Invert with uncertainty=True."), level)
    values = (length / 1e3).assign_attrs(long_name="resolution length", units="km")
    return _of_result(result, values, log=True, **style)


def kappa_of(result: xr.Dataset) -> xr.DataArray:
    return variable(result, "kappa").assign_attrs(long_name="κ")


def mismatch_of(result: xr.Dataset) -> xr.DataArray:
    target, fit = (variable(overall(result), name) for name in ("force_function", "force_function_fit"))
    area = result.get("cell_area", xr.ones_like(select(target, None)).reset_coords(drop=True)).fillna(0.0)
    rms = np.sqrt((target**2).weighted(area).mean(area.dims))
    values = (target - fit) / xr.where(rms > 0, rms, 1.0)
    return values.drop_attrs(deep=False).assign_attrs(long_name="(Ψe − Ψp) / rms Ψe").rename("mismatch")


def colour_scale(
    values: Array,
    limit: float | None = None,
    *,
    log: bool = False,
    cmap: Colormap | str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> tuple[Colormap, Normalize]:
    """Choose colours for the finite ``values`` that outliers do not spoil, unless others are given."""
    colour_map, norm = _robust(values, limit or (vmax if vmax and vmax > 0 else None), log)
    low, high = (own if given is None else given for own, given in ((norm.vmin, vmin), (norm.vmax, vmax)))
    if low is None or high is None or not (-np.inf if not log else 0) < low <= high < np.inf:
        raise InputError(f"the colours cannot run from {low} to {high}. Correct vmin or vmax.")
    if not log and (vmin is not None or vmax is not None):  # zero stays white
        reach = max(abs(low), abs(high)) or 1.0
        colour_map = ListedColormap(colours.SIGNED((1 + np.linspace(low, high, 127) / reach) / 2))
    return colour_map if cmap is None else colormaps.get_cmap(cmap), type(norm)(low, high)


def _robust(values: Array, limit: float | None, log: bool) -> tuple[Colormap, Normalize]:
    if log:
        positive = values[values > 0] if (values > 0).any() else np.ones(1)
        low, high = np.percentile(positive, [SATURATED_PERCENT / 2, 100 - SATURATED_PERCENT / 2])
        high = limit or high
        return colours.LOGARITHMIC, LogNorm(min(low, high / 2), high)
    if limit is None and values.size:
        limit = float(np.percentile(abs(values), 100 - SATURATED_PERCENT) or abs(values).max())
    limit = limit or 1.0
    if (values < 0).any():
        return colours.SIGNED, Normalize(-limit, limit)
    return colours.POSITIVE, Normalize(0, limit)


def add_colorbar(ax: Axes, scale: ScalarMappable, values: xr.DataArray) -> Axes:
    """Add a bar as tall as the map beside it, pointed at each end that ``values`` go beyond."""
    low, high = scale.get_clim()
    below, above = bool((values < low).any()), bool((values > high).any())
    label = with_units(str(values.attrs.get("long_name", values.name or "")), values.attrs.get("units"))
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.04, 0, 0.045, 1)), extend=extend, label=plain(label))
    if isinstance(bar.formatter, ScalarFormatter):  # longer numbers push the label off the picture
        bar.formatter.set_powerlimits((-3, 5))
    if isinstance(scale.norm, LogNorm) and (decades := np.log10(high / low)) < 2.5:
        bar.locator = LogLocator(subs=(1, 2, 5)) if decades > 0.7 else MaxNLocator(5)
        bar.formatter = FuncFormatter(lambda value, _: f"{value:g}")
        bar.minorformatter = NullFormatter()
    return bar.ax


def _draw_jet(ax: Axes, plane: MapLayout, jet: Array) -> None:
    """Draw the long zero contours off the coast, which is itself one. Short ones only ring eddies."""
    offshore = binary_erosion(np.isfinite(jet) & ~plane.torn())
    lines = contour_generator(plane.x, plane.y, np.ma.masked_where(~offshore, jet)).lines(0.0)
    lines = [np.asarray(line) for line in lines]
    longest = max(map(len, lines), default=0)
    kept = [line for line in lines if len(line) > longest / 5]
    ax.add_collection(LineCollection(kept, colors=colours.INK, linewidths=0.8), autolim=False)


def _doubtful_sign(result: xr.Dataset, values: xr.DataArray) -> Array:
    errors = variable(result, "kappa_standard_error", "Stippling needs an input with time blocks.")
    critical = stdtrit(errors.attrs["degrees_of_freedom"], (1 + CONFIDENCE) / 2)
    return (abs(values) <= critical * select(errors, float(values[level_dimension(values)]))).values


def _stipple(ax: Axes, plane: MapLayout, doubtful: Array) -> None:
    stride = max(1, round(max(doubtful.shape) / DOTS_ACROSS))
    dotted = np.zeros_like(doubtful)
    dotted[stride // 2 :: stride, stride // 2 :: stride] = True
    dotted &= doubtful
    ax.scatter(plane.x[dotted], plane.y[dotted], s=0.9, c=colours.INK, alpha=0.6, linewidths=0)


def _of_result(result: xr.Dataset, values: xr.DataArray, **style: Any) -> Axes:
    """Map a level with its jet. One that did not converge must say so, wherever it is pasted."""
    ax = field(values, jet=result.get("jet"), **style)
    if "status" not in result:
        return ax
    status, dimension = result["status"], level_dimension(values)
    if dimension == level_dimension(status):
        status = select(status, float(values[dimension]))
    word = str(status.values.flat[0])  # GM's interfaces share their status, which is that of every layer
    if values.isnull().all():
        say(ax, word)
    elif word != "converged":
        set_title(ax, f"{level_name(values)}: {word}")
    return ax
