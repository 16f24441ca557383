"""A tensor as ellipses, and how well it does for each tracer."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from . import colours, maps
from .labels import axes, frame, legend_above, level_name, plain, select, variable
from .layout import MapLayout

ELLIPSES_ACROSS = 16
_BARS = {
    "force function": {
        "relative_error": "in the fit",
        "left_out_error": "left out",
        "pointwise_error": "pointwise, tuned",
        "plain_pointwise_error": "pointwise, plain",
    },
    "flux": {
        "left_out_flux_error": "left out",
        "pointwise_flux_error": "pointwise, tuned",
        "plain_pointwise_flux_error": "pointwise, plain",
    },
}


def ellipses(result: xr.Dataset, level: float | None = None, **style: Any) -> Axes:
    """Draw half the trace in colour, under ellipses whose axes are the principal diffusivities.

    An ellipse is dashed where the lesser is negative. Keywords are as for `field`.
    """
    major, minor, angle = (
        select(variable(result, name, "It comes from a tensor closure."), level)
        for name in ("kappa_major", "kappa_minor", "major_axis")
    )
    ax, plane = maps.kappa(result, level, **style), MapLayout.of(major)
    stride, chosen = max(1, round(max(major.shape) / ELLIPSES_ACROSS)), np.zeros(major.shape, bool)
    chosen[stride // 2 :: stride, stride // 2 :: stride] = True
    chosen &= np.isfinite(major.values) & ~plane.torn()
    if not chosen.any():
        return ax

    page = plane.x + 1j * plane.aspect * plane.y
    step = np.gradient(page, axis=1)[chosen]
    if np.median(step.real) < -abs(np.median(step.imag)):  # the file's x descends, and the grid's does not
        step = -step
    first, second = (np.abs(values.values[chosen]) for values in (major, minor))
    longest = np.maximum(first, second)
    scale = 0.5 * stride * np.median(np.abs(step)) / np.maximum(longest, np.percentile(longest, 90) or 1.0)
    turn = np.linspace(0, 2 * np.pi, 33)
    outline = first[:, None] * np.cos(turn) + 1j * second[:, None] * np.sin(turn)
    direction = np.exp(1j * (np.angle(step) + np.radians(angle.values[chosen])))
    points = page[chosen][:, None] + (scale * direction)[:, None] * outline
    styles = ["dashed" if negative else "solid" for negative in minor.values[chosen] < 0]
    rings = np.stack([points.real, points.imag / plane.aspect], axis=-1)
    shapes = PolyCollection([*rings], facecolor="none", edgecolor=colours.INK, lw=0.6, linestyles=styles)
    ax.add_collection(shapes, autolim=False)
    return ax


def tracer_errors(
    result: xr.Dataset, level: float | None = None, *, flux: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw each tracer's error: of its force function, or of its divergent ``flux``."""
    tracers, ax = variable(result, "tracer", "Fit several with tracer=[...].").values, axes(ax)
    bars = {key: label for key, label in _BARS["flux" if flux else "force function"].items() if key in result}
    variable(result, next(iter(bars or _BARS["flux"])), "It takes three tracers or more.")
    width, drawn = 0.8 / len(bars), []
    for k, (name, label) in enumerate(bars.items()):
        values = select(result[name], level)
        colour = colours.DISTINCT[list(_BARS["force function"].values()).index(label)]
        places = np.arange(len(tracers)) + (k - (len(bars) - 1) / 2) * width
        drawn.append(ax.bar(places, 100 * values, width, color=colour))
    ax.axhline(100, color=colours.INK, linewidth=0.8, linestyle=":")
    ax.set_xticks(range(len(tracers)), [plain(name, 12) for name in tracers], fontsize="small")
    frame(ax, level_name(values), f"error in {'the divergent flux' if flux else 'Ψ'} (%)")
    legend_above(ax, drawn, list(bars.values()))
    return ax
