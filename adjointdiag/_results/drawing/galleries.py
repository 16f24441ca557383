"""The report's pictures of one result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..._support.types import Array
from ..shown import overall, shown
from . import charts, maps, sections, tensors
from .figures import CHART_INCHES, MAP_INCHES, Gallery, comparable_statistics, image
from .labels import level_name, levels, select, set_title
from .layout import MapLayout

MAP_MARGINS = (0.66, 0.5, 1.02, 0.3)
SECTION_MARGINS = (0.7, 0.5, 0.95, 0.3)
MOST_LEVELS, _SOME_LEVELS = 8, 6
"""A gallery of more than MOST_LEVELS shows only _SOME_LEVELS, so that the page can be mailed."""
_ONE_SCALE = "All the levels have one scale of colours, saturated at 2 % of the points."

Draw = Callable[..., object]


class Galleries:
    def __init__(self, result: xr.Dataset, *, with_data: bool = True) -> None:
        """Draw one result. The pictures of the data are left out if an earlier result has shown them."""
        self._with_data = with_data
        self._result, self._whole, self._kappa = result, overall(result), result["kappa"]
        left, bottom, right, top = MAP_MARGINS
        shape = MapLayout.of(select(self._kappa, None)).height
        height = MAP_INCHES * max(0.55, min(shape, 1.6))  # room for a label
        self._inches = (left + MAP_INCHES + right, bottom + height + top)
        self._first = (
            f" This is {result.tracer.values[0]}, the first tracer." if "tracer" in result.dims else ""
        )

    def __iter__(self) -> Iterator[Gallery]:
        for part in (self._answer, self._sections, self._tracers, self._fit, self._trust, self._solves):
            yield from part()

    def _answer(self) -> Iterator[Gallery]:
        result, kappa, stipple = self._result, self._kappa, "kappa_standard_error" in self._result
        caption = "Grey is land, or was not solved."
        if "jet" in result:
            caption += " The black line follows the jet."
        if stipple:
            caption += " Dots mark where the sign of κ is not significant at 95 %."
        draw = partial(maps.kappa, result, stipple=stipple, **_one_scale(kappa))
        yield self._distinct_maps("Diffusivity", f"{_ONE_SCALE} {caption}", kappa, draw)
        if "kappa_major" in result:
            caption = "The axes are the principal diffusivities. An ellipse is dashed where one is negative."
            yield self._maps("The tensor", caption, kappa, partial(tensors.ellipses, result))
            yield self._other(
                "kappa_antisymmetric", "σ", "Its antisymmetric part", "The skew flux is −σ ẑ×∇q̄."
            )
            return
        controls = [
            own for own in map(str, result) if own.startswith("xi_") and result[own].dims == kappa.dims
        ]
        if not controls and "xi" in result and not np.array_equal(result["xi"], kappa, equal_nan=True):
            controls = ["xi"]
        for name in controls:
            symbol = "ξ" if name == "xi" else name.removeprefix("xi_")
            yield self._other(name, symbol, f"Control {symbol}", "The field that was fitted.")

    def _sections(self) -> Iterator[Gallery]:
        result = self._whole
        if "taper" in result:
            eddy = np.abs(result["eddy_transport_y"]).max().item() / 1e6 or 1.0

            def overturning(kind: str, ax: Axes) -> None:
                set_title(sections.section(result, f"{kind}_transport_y", ax=ax, vmin=-eddy, vmax=eddy), kind)

            draws: dict[str, Draw] = {"Section of κ": partial(sections.section, result)}
            draws |= {f"The {kind} overturning": partial(overturning, kind) for kind in ("eddy", "fitted")}
            yield _sections("κ against depth; then the eddies' overturning beside the closure's.", draws)
            taper = result["taper"]
            tapered = taper[(taper.values < 1).any(axis=(1, 2))]
            if self._with_data and len(tapered):
                caption = (
                    "The taper is 0 where the water is unstratified, steep or in the mixed layer. On any "
                    "interface that is not shown, it is 1 everywhere."
                )

                def draw(level: float, ax: Axes) -> None:
                    own = select(taper, level).assign_attrs(long_name="taper")
                    maps.field(own, ax=ax, vmin=0, vmax=1, cmap="viridis")

                yield self._maps("Where GM is defined", caption, tapered, draw)
            return
        if "layer" in self._kappa.dims and len(levels(self._kappa)) > 2 and not _is_uniform(self._kappa):
            caption = "κ against depth, with the contours of the mean tracer."
            yield _sections(caption + self._first, {"Section of κ": partial(sections.section, result)})
        if "eddy_transport_y" in result or "eddy_transport_x" in result:
            caption = (
                f"Across each row, for each metre of mean thickness. The lines should agree.{self._first}"
            )
            yield self._charts("Transport", caption, self._kappa, partial(sections.transport, result))

    def _tracers(self) -> Iterator[Gallery]:
        result = self._result
        if "tracer" not in result.dims:
            return
        caption = "The dotted line is κ = 0."
        draws: list[Draw] = [partial(tensors.tracer_errors, result)]
        if "left_out_error" in result:
            caption += (
                " A tracer left out was not in the fit. Pointwise is the same test of a pseudo-inverse: "
                "damped and filtered at its best settings, or plain."
            )
            draws.append(partial(tensors.tracer_errors, result, flux=True))
        yield self._charts("Each tracer's error", caption, self._kappa, *draws)
        caption = "At 0 the gradients are parallel, and cannot determine a tensor. At 1 they run every way."
        style = {"vmin": 0, "vmax": 1, "cmap": "viridis"}
        yield self._other("gradient_spread", "spread", "What the tracers determine", caption, **style)

    def _fit(self) -> Iterator[Gallery]:
        result = self._whole
        name = "mean_temperature" if "mean_temperature" in result else "mean_tracer"
        if name in result and self._with_data:
            values = result[name].assign_attrs(long_name="mean")

            def mean(level: float, ax: Axes) -> None:
                own = select(values, level)
                maps.field(own, ax=ax, cmap="cividis", vmin=float(own.min()), vmax=float(own.max()) + 1e-300)

            title = "Mean tracer" if "interface" not in result.dims else "Mean buoyancy, as a stream function"
            title = "Mean temperature" if name == "mean_temperature" else title
            caption = f"What κ mixes. Where it is flat, the data say little of κ.{self._first}"
            yield self._maps(title, caption, values, mean)
        if "force_function_fit" not in result:
            return
        mismatch = partial(maps.mismatch, result, **_one_scale(maps.mismatch_of(result)))
        if not self._with_data:
            yield self._maps("Mismatch", "Its rms is the error.", result["force_function_fit"], mismatch)
            return

        def force_function(name: str, symbol: str, level: float, ax: Axes) -> None:
            limit = float(np.abs(select(result["force_function"], level)).max()) or 1.0
            own = select(result[name], level).assign_attrs(long_name=symbol)
            set_title(maps.field(own, ax=ax, vmin=-limit, vmax=limit), f"{symbol}, {level_name(own)}")

        caption = (
            f"That of the eddies, that of the closure, and the rest, whose rms is the error.{self._first}"
        )
        eddies, closure = (
            partial(force_function, "force_function", "Ψe"),
            partial(force_function, "force_function_fit", "Ψp"),
        )
        yield self._maps("Force functions", caption, result["force_function_fit"], eddies, closure, mismatch)

    def _trust(self) -> Iterator[Gallery]:
        result = self._whole
        if "kappa_standard_error" in result:
            caption = "From the time blocks, taken to be independent."
            yield self._other("kappa_standard_error", "standard error of κ", "Standard error", caption)
        if "resolution_length" in result:
            caption = "The data determine κ on scales above this length. On smaller ones, the smoothing does."
            lengths = result["resolution_length"]
            draw = partial(maps.resolution, result, **_one_scale(lengths / 1e3, log=True))
            yield self._distinct_maps("Resolution", caption, lengths, draw)
        if "sweep_epsilon" in result:
            tried = result["sweep_epsilon"]
            if _is_shared(tried):  # the levels had one search
                tried = tried[:1]
            caption = (
                "Both errors at each smoothing that was tried, and the L-curve. The nearest to the "
                "choice is ringed."
            )
            if "sweep_resolution" in result:
                caption += " The errors are noisy, so 6 cells are kept unless another is clearly better."
            draws = partial(charts.errors, result), partial(charts.l_curve, result)
            yield self._charts("The choice of smoothing", caption, tried, *draws)

    def _solves(self) -> Iterator[Gallery]:
        result = self._result
        names = ["roughness"] * ("target_resolution" not in result.attrs) + ["epsilon", "decrement"]
        if result.sizes.get("solve", 0) > 1:
            panels = [
                image(partial(charts.history, result, name), f"{name} of each solve", CHART_INCHES)
                for name in names
                if f"history_{name}" in result
            ]
            caption = "The search for ε. Hollow marks are on coarser meshes, and a dotted line is the target."
            yield Gallery("The solves", caption, panels)

    def _other(self, name: str, symbol: str, title: str, caption: str, **style: Any) -> Gallery:
        values, jet = self._whole[name].assign_attrs(long_name=symbol), self._whole.get("jet")
        style = style or _one_scale(values)

        def draw(level: float, ax: Axes) -> None:
            maps.field(select(values, level), ax=ax, jet=jet, **style)

        return self._distinct_maps(title, caption, values, draw)

    def _distinct_maps(self, title: str, caption: str, values: xr.DataArray, draw: Draw) -> Gallery:
        """Draw no map if each level has one value, and only one if all the levels are the same."""
        if _is_uniform(values):
            return Gallery()
        if _is_shared(values):
            widest = int(np.isfinite(values.values).sum(axis=(1, 2)).argmax())
            caption = f"It is the same on every level. {caption.removeprefix(_ONE_SCALE)}"
            values = values[[widest]]
        return self._maps(title, caption, values, draw)

    def _maps(self, title: str, caption: str, values: xr.DataArray, *draws: Draw) -> Gallery:
        return _each_level(title, caption, values, draws, self._inches, MAP_MARGINS)

    def _charts(self, title: str, caption: str, values: xr.DataArray, *draws: Draw) -> Gallery:
        return _each_level(title, caption, values, draws, CHART_INCHES, None)


def have_same_data(one: xr.Dataset, other: xr.Dataset) -> bool:
    name = "force_function"
    return name in one and name in other and one[name].equals(other[name])


def against_depth(results: Sequence[xr.Dataset]) -> Gallery:
    """Draw profiles of the statistics, or bars if each result has one level. A lone bar is left out."""
    deep = any(result["status"].size > 1 for result in results)
    if not deep and len(results) == 1:
        return Gallery()
    draw, mark = (sections.profile, "hollow mark") if deep else (charts.statistics, "hatched bar")
    telling = {name for result in results for name in shown(overall(result))}
    names = [name for name in comparable_statistics(results) if name in telling]
    if len(results) > 1 and all(have_same_data(results[0], other) for other in results):
        names = [name for name in names if name not in ("bulk_kappa", "sampling_noise")]  # of the data alone
    inches = (CHART_INCHES[0], CHART_INCHES[1] + 0.14 * (len(results) - 1))  # room for the legend
    return Gallery(
        "Against depth" if deep else "Statistics",
        f"Whiskers, if any, are one standard error. A {mark} is a level that did not converge.",
        [image(partial(draw, results, name), f"{name} of each level", inches) for name in names],
    )


def _sections(caption: str, draws: dict[str, Draw]) -> Gallery:
    panels = (image(draw, name, CHART_INCHES, SECTION_MARGINS) for name, draw in draws.items())
    return Gallery("Sections", caption, [*panels])


def _one_scale(values: xr.DataArray, *, log: bool = False) -> dict[str, Any]:
    everywhere = values.values
    norm = maps.colour_scale(everywhere[np.isfinite(everywhere)], log=log)[1]
    return {"vmin": norm.vmin, "vmax": norm.vmax}


def _is_uniform(values: xr.DataArray) -> bool:
    """Tell whether each level has one value."""
    return _is_constant(values.values.reshape(len(values), -1), axis=1)


def _is_shared(values: xr.DataArray) -> bool:
    """Tell whether there are several levels, and all have the same values where they have any."""
    return len(values) > 1 and _is_constant(values.values, axis=0)


def _is_constant(values: Array, axis: int) -> bool:
    high, low = np.fmax.reduce(values, axis), np.fmin.reduce(values, axis)
    return not (high - low > 1e-9 * np.fmax(abs(high), abs(low))).any()


def _each_level(title: str, caption: str, values: xr.DataArray, draws: Sequence[Draw], *size: Any) -> Gallery:
    """Draw a picture of each level. ``size`` is that of each panel, as `image` takes it."""
    solved = [level for level in levels(values) if select(values, level).notnull().any()]
    if len(solved) > MOST_LEVELS:
        caption += f" These are {_SOME_LEVELS} of the {len(solved)} levels; adjointdiag.plots draws any."
        solved = [solved[round(k)] for k in np.linspace(0, len(solved) - 1, _SOME_LEVELS)]
    panels = (
        image(partial(draw, level), f"{title}, {level_name(select(values, level))}", *size)
        for level in solved
        for draw in draws
    )
    return Gallery(title, caption, [*panels])
