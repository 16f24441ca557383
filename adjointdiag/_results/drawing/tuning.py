"""The pictures in a report of `bias`, `predict` or `tune`."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from ..._models.coefficient import COEFFICIENTS
from ..._support.types import Array
from .. import tuning
from . import colours, maps
from .figures import Gallery, Image, image
from .labels import frame, plain, set_title
from .layout import MapLayout
from .sections import isotherms

_INCHES, _MARGINS = (4.2, 2.9), (0.65, 0.5, 0.95, 0.3)
_MOST_LEVELS = 6
_CONSTRAINED = 0.1  # of the share of the prior variance that the target removes where it removes most


def galleries(result: xr.Dataset) -> Iterator[Gallery]:
    if result.attrs["adjointdiag_file"] == "sensitivity":
        yield _sensitivity(result)
        return
    tracers, after = tuning.tracers_of(result), tuning.after_or_predicted(result)
    charts = [image(partial(_profiles, result, own), f"{own} bias against depth", _INCHES) for own in tracers]
    if "round_bias_rms" in result and result["round_bias_rms"].notnull().any():
        charts += [
            image(partial(_rounds, result, own), f"{own} bias in each round", _INCHES) for own in tracers
        ]
    yield Gallery(
        "The size of the bias", "The root mean square of the run less the target, by volume.", charts
    )
    if "overturning_before" in result and result["overturning_before"].notnull().any():
        yield _overturning(result)
    for name in tracers:
        stages = {"bias": result[f"{name}_bias"]}
        if f"{name}_bias_after" in result:
            stages = {"before": stages["bias"], after: result[f"{name}_bias_after"]}
        yield _signed(result, stages, f"Bias in {name}", name)
    for name in tuning.UNITS:
        if f"{name}_change" in result:
            yield _signed(result, {"change": result[f"{name}_change"]}, f"Predicted change in {name}", name)
    for scheme, name in tuning.tuned_coefficients(result).items() if "kappa" in result else ():
        yield _kappa(result, name, scheme)


def _sensitivity(result: xr.Dataset) -> Gallery:
    def bars(heading: str, values: xr.DataArray, ax: Axes) -> None:
        shades = [colours.DISTINCT[5] if value > 0 else colours.INK for value in values]
        ax.barh(list(map(plain, map(str, result["setting"].values))), values, 0.6, color=shades)
        ax.axvline(0, color=colours.INK, linewidth=0.6)
        frame(ax, plain(f"change in {heading}"), "")
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.invert_yaxis()

    size = (4.2, 2.2), (1.8, 0.5, 0.2, 0.1)
    panels = [image(partial(bars, *pair), pair[0], *size) for pair in tuning.responses(result).items()]
    caption = f"The predicted change if it is raised by {result.attrs['rise']:.0%}."
    return Gallery("What each constant does", caption, panels)


def _averaged(field: xr.DataArray, volume: xr.DataArray, axis: int) -> xr.DataArray:
    return field.weighted(volume.fillna(0.0)).mean([field.dims[axis]], keep_attrs=True)


def _signed(result: xr.Dataset, stages: Mapping[str, xr.DataArray], title: str, tracer: str) -> Gallery:
    """Draw the stages in the same colours, so that the eye can compare them."""
    volume, label = result["volume"], {"long_name": tracer, "units": tuning.UNITS[tracer]}
    sections = {word: _averaged(field, volume, -1).assign_attrs(label) for word, field in stages.items()}
    means = {word: _averaged(field, volume, 0).assign_attrs(label) for word, field in stages.items()}
    sizes = {word: (_averaged(own**2, volume, 0) ** 0.5).assign_attrs(label) for word, own in stages.items()}
    target = result.get(f"{tracer}_target", result.get(tracer))
    lines = None if target is None else _averaged(target, volume, -1)

    def limit(fields: Mapping[str, xr.DataArray]) -> float:
        return max(float(np.nanpercentile(abs(field), 99)) for field in fields.values()) or 1.0

    draws: dict[str, Callable[..., object]] = {}
    for word in stages:
        scale = colours.SIGNED, Normalize(-limit(sections), limit(sections))
        draws[f"{word}, mean along x"] = partial(_section, result, sections[word], scale, lines)
        draws[f"{word}, mean over depth"] = partial(
            maps.field, means[word], vmin=-limit(means), vmax=limit(means)
        )
        draws[f"{word}, rms over depth"] = partial(maps.field, sizes[word], limit=limit(sizes))
    caption = f"The lines on a section are the {'target' if tuning.tracers_of(result) else 'prediction'}'s."
    return Gallery(title, f"{caption} Grey is land, or a gap in the target.", _panels(draws, title))


def _kappa(result: xr.Dataset, name: str, scheme: str) -> Gallery:
    kappa = result[name].where(result["volume"] > 0).assign_attrs(long_name="κ")
    low, high = np.maximum(np.nanpercentile(kappa, [0.5, 99.5]), COEFFICIENTS[scheme].tiny) * (0.95, 1.05)
    known = result.get(f"{COEFFICIENTS[scheme].variable}_constraint")
    section = _averaged(kappa, result["volume"], -1)
    shares = [own.values for key, own in result.items() if str(key).endswith("_constraint")]
    most = max(float(np.nanpercentile(shares, 99)), 1e-3) if shares else 1.0
    along_x = partial(_section, result, section, (colours.LOGARITHMIC, LogNorm(low, high)), None)
    share = None if known is None else _averaged(known, result["volume"], -1)
    draws: dict[str, Callable[..., object]] = {"mean along x": partial(_faded, along_x, share, most)}
    wet = np.flatnonzero(kappa.notnull().any(kappa.dims[1:]))
    is_map = bool((result[name] == result[name][0]).all())
    chosen = np.linspace(0, len(wet) - 1, 1 if is_map else _MOST_LEVELS - 1).round().astype(int)
    for level in wet[np.unique(chosen)]:
        where = "at every depth" if is_map else f"at {float(kappa.depth[level]):.0f} m"
        on_level = partial(maps.field, kappa[level], log=True, vmin=low, vmax=high)
        draws[where] = partial(_faded, on_level, None if known is None else known[level], most)
    before = result[f"{name}_before"].where(result["volume"] > 0)
    span = " to ".join(dict.fromkeys(f"{float(each):.4g}" for each in (before.min(), before.max())))
    title, caption = COEFFICIENTS[scheme].title, f"The run began with {span} m²/s."
    if share is not None:
        caption += f" κ fades where the target removes under {_CONSTRAINED * most:.1%}"
        caption += " of its prior variance, and it is little more than the first guess."
        share, scale = (
            share.assign_attrs(long_name="share of variance removed"),
            ("viridis", Normalize(0, most)),
        )
        draws["constraint, mean along x"] = partial(_section, result, share, scale, None)
    return Gallery(title[0].upper() + title[1:], caption, _panels(draws, title))


def _faded(draw: Callable[..., object], known: xr.DataArray | None, most: float, ax: Axes) -> None:
    """Draw κ, and veil it in white as far as it is unconstrained. ``known`` lies on the same cells."""
    draw(ax=ax)
    if known is not None:
        mesh = next(each for each in ax.collections if isinstance(each, QuadMesh))
        if (own := mesh.get_array()) is not None and own.size == known.size:
            veil = np.ones((*known.shape, 4))
            veil[..., 3] = 0.75 * np.nan_to_num(np.clip(1 - known.values / (most * _CONSTRAINED), 0, 1))
            ax.pcolormesh(*np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0), veil, rasterized=True)


def _overturning(result: xr.Dataset) -> Gallery:
    stages = {"before": "before", "after": tuning.after_or_predicted(result)}
    bottoms, rows = result["level_thickness"].cumsum().values, result["row"]
    along, label = (rows / 1e3, "y (km)") if rows.attrs["units"] == "m" else (rows, "latitude (°N)")

    def draw(values: xr.DataArray, limit: float, ax: Axes) -> None:
        # It is zero at the surface.
        filled = np.vstack([0 * values.values[:1], values.values])
        levels = MaxNLocator(16, symmetric=True).tick_values(-limit, limit)
        drawn = ax.contourf(along, np.append(0, bottoms), filled, levels, cmap=colours.SIGNED, extend="both")
        ax.set(facecolor=colours.LAND, xlabel=label, ylabel="depth (m)", ylim=(bottoms[-1], 0))
        maps.add_colorbar(ax, drawn, values.assign_attrs(long_name="overturning"))

    draws: dict[str, Callable[..., object]] = {}
    for basin in result["basin"].values:
        fields = {
            word: result[f"overturning_{key}"].sel(basin=basin)
            for key, word in stages.items()
            if f"overturning_{key}" in result
        }
        if np.isfinite(size := abs(np.array(list(fields.values())))).any():
            limit = float(np.nanpercentile(size, 99)) or 1.0
            draws |= {f"{basin}, {word}": partial(draw, values, limit) for word, values in fields.items()}
    caption = "That of the resolved flow. Red is northward above, and southward below."
    return Gallery("Overturning", caption, _panels(draws, "Overturning"))


def _panels(draws: Mapping[str, Callable[..., object]], title: str) -> list[Image]:
    def titled(words: str, ax: Axes) -> None:
        draws[words](ax=ax)
        set_title(ax, words)

    return [image(partial(titled, words), f"{title}: {words}", _INCHES, _MARGINS) for words in draws]


def _section(
    result: xr.Dataset, values: xr.DataArray, scale: tuple, lines: xr.DataArray | None, ax: Axes
) -> None:
    plane = MapLayout.of(result["volume"][0])
    along = plane.y.mean(axis=1)
    edges = plane.corners()[1].mean(axis=1), np.append(0, result["level_thickness"].cumsum())
    mesh = ax.pcolormesh(*edges, values.values, cmap=scale[0], norm=scale[1], rasterized=True)
    if lines is not None and len(lines) > 1 and float(lines.max() - lines.min()) > 1e-6:
        isotherms(ax, along, result["depth"].values, lines.values)
    ax.set(facecolor=colours.LAND, xlabel=plain(plane.labels[1]), ylabel="depth (m)", ylim=(edges[1][-1], 0))
    maps.add_colorbar(ax, mesh, values)


def _profiles(result: xr.Dataset, tracer: str, ax: Axes) -> None:
    shown = {
        "bias_rms": "before" if "bias_rms_after" in result else "bias",
        "bias_rms_after": tuning.after_or_predicted(result),
        "noise_rms": "target's noise",
    }
    for (name, label), colour in zip(shown.items(), (colours.INK, colours.DISTINCT[5], "0.6"), strict=True):
        if name in result and result[name].notnull().any():
            values: Array = result[f"{name}_by_level"].sel(tracer=tracer).values
            ax.plot(values, result["depth"], "o-", color=colour, markersize=3, label=label)
    frame(ax, f"{tracer} ({tuning.UNITS[tracer]})", "depth (m)")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set(xlim=(0, None), ylim=(float(result["level_thickness"].sum()), 0))
    ax.legend(fontsize="small", frameon=False)


def _rounds(result: xr.Dataset, tracer: str, ax: Axes) -> None:
    own, numbers = result.sel(tracer=tracer), result["round"].values
    real = np.append(own["bias_rms"], own["round_bias_rms"])
    ran = np.flatnonzero(np.isfinite(real))
    ax.plot(np.append(0, numbers)[ran], real[ran], "o-", color=colours.INK, label="real")
    ax.plot(
        numbers, own["round_predicted_rms"], "D", c=colours.DISTINCT[5], fillstyle="none", label="predicted"
    )
    for number in numbers[own["round_outcome"] == "failed"]:
        ax.text(number, 0.05, "failed", transform=ax.get_xaxis_transform(), ha="center", fontsize="small")
    if np.isfinite(own["noise_rms"]):
        ax.axhline(float(own["noise_rms"]), color="0.6", label="target's noise")
    frame(ax, "round", f"{tracer} ({tuning.UNITS[tracer]})")
    ax.set_ylim(0, 1.1 * np.nanmax(real))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small", frameon=False)
