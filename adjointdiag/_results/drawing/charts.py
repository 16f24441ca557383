"""Charts of the statistics, of the search for ε, and of the errors in and out of sample."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from ..._support.errors import InputError
from ..shown import overall
from . import colours
from .labels import (
    axes,
    describe,
    frame,
    legend_above,
    level_dimension,
    level_name,
    levels,
    result_names,
    say,
    select,
    set_title,
    variable,
)

HISTORIES = {
    "roughness": "roughness",
    "epsilon": "ε",
    "cost": "cost J",
    "decrement": "Newton decrement / J",
    "iterations": "iterations",
}
MOST_LABELS = 8
NEEDS_SWEEP = 'It comes from resolution="auto".'


def statistics(
    results: xr.Dataset | Sequence[xr.Dataset], name: str = "kappa_mean", *, ax: Axes | None = None
) -> Axes:
    """Draw bars of one statistic for each level of one result or several.

    Whiskers are one standard error, where the result has them. A level that did not converge is hatched.
    """
    results = [overall(result) for result in ([results] if isinstance(results, xr.Dataset) else results)]
    series = {i: result[name] for i, result in enumerate(results) if name in result}
    if not series or any(values.ndim > 1 for values in series.values()):
        raise InputError(f"no result has a statistic {name!r}. Name one with a value for each level.")
    ax, palette, names = axes(ax), colours.series(len(results)), result_names(results)
    depths = {i: order_from_top(values) for i, values in series.items()}
    places = sorted(set().union(*depths.values()))
    groups = {place: [i for i in series if place in depths[i]] for place in places}
    width = 0.8 / max(map(len, groups.values()))
    heading, factor = describe(next(iter(series.values())))
    for i, values in series.items():
        error = results[i].get(f"{name}_standard_error")
        bars = ax.bar(
            [places.index(p) + (groups[p].index(i) - (len(groups[p]) - 1) / 2) * width for p in depths[i]],
            factor * np.atleast_1d(values),
            width,
            yerr=None if error is None else factor * np.atleast_1d(error),
            color=palette[i],
            error_kw={"elinewidth": 1.0, "ecolor": colours.INK},
        )
        for bar, sound in zip(bars, converged(results[i], values), strict=True):
            if not sound:
                bar.set(hatch="////", facecolor="white", edgecolor=palette[i])
    every = -(-len(places) // (MOST_LABELS + 2))
    kinds = sorted({level_dimension(values) for values in series.values()}, reverse=True)
    between = "{:g}|{:g}" if len(kinds) > 1 else "{:g}"
    ticks = [f"{p:g}" if p % 1 == 0 else between.format(p - 0.5, p + 0.5) for p in places]
    ax.set_xticks(range(0, len(places), every), ticks[::every])
    ax.axhline(0, color=colours.INK, linewidth=0.8)
    ax.set_xlim(-0.6, len(places) - 0.4)
    frame(ax, " or ".join(kinds), heading)
    if len(results) > 1:
        legend_above(ax, [Patch(color=palette[i]) for i in series], [names[i] for i in series])
    return ax


def history(result: xr.Dataset, name: str = "roughness", *, ax: Axes | None = None) -> Axes:
    """Plot the ``roughness``, ``epsilon``, ``cost``, ``decrement`` or ``iterations`` of each solve.

    Hollow marks are solves on the coarser meshes where a search starts.
    """
    if name not in HISTORIES:
        raise InputError(f"there is no history of {name!r}. Choose from {', '.join(HISTORIES)}.")
    record, nodes, ax = variable(result, f"history_{name}"), variable(result, "history_nodes"), axes(ax)
    layered = level_dimension(record) == "interface" and "taper" not in result
    shared = layered or bool({"xy", "none"} & set(str(result.attrs.get("varies")).split()))
    numbers = levels(record)
    if shared:
        numbers = [level for level in numbers if select(record, level).notnull().any()][:1]
    lines, names = [], []
    for level, colour in zip(numbers, colours.series(len(numbers)), strict=True):
        values, size = select(record, level), select(nodes, level).fillna(0).values
        shown = values.where(values > 0 if name != "iterations" else values >= 0).values
        if np.isfinite(shown).any():
            solves, coarse = np.arange(1, shown.size + 1), size < size.max()
            lines += ax.plot(solves, shown, "o-", color=colour, markersize=4, linewidth=1.2)
            ax.plot(solves[coarse], shown[coarse], "o", color=colour, markerfacecolor="white", markersize=4)
            dimension = level_dimension(record)
            names.append(f"all {dimension}s" if shared else f"{dimension} {level:g}")
    frame(ax, "solve", HISTORIES[name])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not lines:
        say(ax, "nothing to show")
        return ax
    if name == "iterations":
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_yscale("log")
    if name == "roughness" and isinstance(target := result.attrs.get("target_roughness"), Real):
        ax.axhline(float(target), color=colours.INK, linewidth=0.8, linestyle=":", zorder=1)
    every = -(-len(lines) // MOST_LABELS)
    legend_above(ax, lines[::every], names[::every])
    return ax


def errors(result: xr.Dataset, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the errors in and out of sample against resolution or roughness, for each ε of ``"auto"``."""
    result = overall(result)
    sweep, chosen = _sweep(result, level)
    ax = axes(ax)
    measure = "resolution" if "sweep_resolution" in sweep else "roughness"
    frame(ax, "resolution (km)" if measure == "resolution" else measure, "relative error (%)")
    set_title(ax, level_name(sweep["sweep_epsilon"]))
    if chosen is None:
        say(ax, "nothing to show")
        return ax
    scale = sweep[f"sweep_{measure}"].values
    for name, label, colour in zip(("error", "test_error"), ("in", "out of"), colours.series(2), strict=True):
        label += " sample"
        ax.semilogx(scale, 100 * sweep[f"sweep_{name}"].values, "o-", color=colour, markersize=4, label=label)
    if "sampling_noise" in result and level_dimension(result["sampling_noise"]) in sweep.coords:
        noise = 100 * float(select(result["sampling_noise"], level))
        ax.axhline(noise, color=colours.INK, linewidth=0.8, linestyle=":", label="sampling noise")
    _ring(ax, scale[chosen], 100 * sweep["sweep_test_error"].values[chosen])
    ax.set_ylim(bottom=0)
    if measure == "resolution":  # which spans about a decade, where the default labels collide
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5)), major_formatter="{x:g}", minor_formatter="")
    return ax


def l_curve(result: xr.Dataset, level: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the two terms of J against each other, for each ε that ``"auto"`` tried."""
    sweep, chosen = _sweep(result, level)
    ax = axes(ax)
    frame(ax, "misfit ‖Ψp − Ψe‖²", "penalty ∫|∇ξ|²")
    set_title(ax, level_name(sweep["sweep_epsilon"]))
    if chosen is None:
        say(ax, "nothing to show")
        return ax
    misfit, penalty = sweep["sweep_misfit"].values, sweep["sweep_penalty"].values
    ax.loglog(misfit, penalty, "o-", color=colours.DISTINCT[0], markersize=4)
    ax.tick_params(which="minor", labelbottom=np.nanmax(misfit) < 3 * np.nanmin(misfit), labelsize="x-small")
    _ring(ax, misfit[chosen], penalty[chosen])
    return ax


def _sweep(result: xr.Dataset, level: float | None) -> tuple[xr.Dataset, int | None]:
    """Return one level's trials in the order of ε, and which of them was chosen, if any was."""
    variable(result, "sweep_epsilon", NEEDS_SWEEP)
    sweep = xr.Dataset({key: select(own, level) for key, own in result.items() if "trial" in own.dims})
    tried, epsilon = sweep["sweep_epsilon"].values, float(select(variable(result, "epsilon"), level))
    order = np.argsort(tried)[: np.isfinite(tried).sum()]
    chosen = int(np.abs(np.log(tried[order] / epsilon)).argmin()) if order.size and epsilon > 0 else None
    return sweep.isel(trial=order), chosen


def order_from_top(values: xr.DataArray) -> list[float]:
    """Return the order of the levels from the top: interface k lies between layers k and k + 1."""
    return [level + 0.5 * (level_dimension(values) == "interface") for level in levels(values)]


def converged(result: xr.Dataset, values: xr.DataArray) -> list[bool]:
    flags = result.get("converged", xr.DataArray(True))
    if flags.dims != values.dims:  # GM's layers take the flag that its interfaces share
        flags = flags.all()
    return [bool(flag) for flag in np.broadcast_to(flags.values, values.size)]


def _ring(ax: Axes, x: float, y: float) -> None:
    ax.plot(x, y, "o", markersize=11, markerfacecolor="none", markeredgecolor=colours.INK, label="chosen")
    ax.legend(fontsize="small", frameon=False)
