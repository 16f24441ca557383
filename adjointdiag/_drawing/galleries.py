"""The report's pictures of one result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._results.shown import overall
from . import charts, maps, sections, tensors
from .canvas import set_title
from .figures import CHART_INCHES, MAP_INCHES
from .labels import level_dimension, level_name, levels, select
from .markup import Markup, gallery, image
from .plane import Plane

MAP_MARGINS = (0.66, 0.5, 1.02, 0.3)
SECTION_MARGINS = (0.7, 0.5, 0.95, 0.3)
Draw = Callable[..., object]


class Galleries:
    def __init__(self, result: xr.Dataset) -> None:
        self._result, self._whole, self._kappa = result, overall(result), result["kappa"]
        left, bottom, right, top = MAP_MARGINS
        height = MAP_INCHES * max(
            0.55, min(Plane.of(select(self._kappa, None)).height, 1.6)
        )  # room for a label
        self._inches = (left + MAP_INCHES + right, bottom + height + top)
        self._first = (
            f" This is {result['tracer'].values[0]}, the first tracer." if "tracer" in result.dims else ""
        )

    def __iter__(self) -> Iterator[Markup]:
        for part in (self._answer, self._sections, self._tracers, self._fit, self._trust):
            yield from part()

    def _answer(self) -> Iterator[Markup]:
        result, kappa, stipple = self._result, self._kappa, "kappa_standard_error" in self._result
        caption = (
            "Each map has its own colours, saturated at 2 % of the points. Grey is land, or was not solved."
        )
        if "jet" in result:
            caption += " The black line follows the jet."
        if stipple:
            caption += " Dots mark where the sign of κ is not significant at 95 %."
        yield self._maps("Diffusivity", caption, kappa, partial(maps.kappa, result, stipple=stipple))
        if "kappa_major" in result:
            caption = (
                "The axes are the principal diffusivities. An ellipse is dashed where the lesser is negative."
            )
            yield self._maps("The tensor", caption, kappa, partial(tensors.ellipses, result))
            yield self._other(
                "kappa_antisymmetric", "σ", "Its antisymmetric part", "The skew flux is −σ ẑ×∇q̄."
            )
            return
        controls = [
            str(name) for name in result if str(name).startswith("xi_") and result[name].dims == kappa.dims
        ]
        if not controls and "xi" in result and not np.array_equal(result["xi"], kappa, equal_nan=True):
            controls = ["xi"]
        for name in controls:
            if (
                result[name].max(kappa.dims[-2:]) > result[name].min(kappa.dims[-2:])
            ).any():  # not one number
                symbol = "ξ" if name == "xi" else name.removeprefix("xi_")
                yield self._other(name, symbol, f"Control {symbol}", "The field that was fitted.")

    def _sections(self) -> Iterator[Markup]:
        result = self._whole
        if "taper" in result:
            eddy = np.abs(result["eddy_transport_y"]).max().item() / 1e6 or 1.0

            def overturning(kind: str, ax: Axes) -> None:
                set_title(sections.section(result, f"{kind}_transport_y", ax=ax, vmin=-eddy, vmax=eddy), kind)

            draws: dict[str, Draw] = {"Section of κ": partial(sections.section, result)}
            draws |= {f"The {kind} overturning": partial(overturning, kind) for kind in ("eddy", "fitted")}
            caption = (
                "κ against depth; then the eddies' overturning beside the closure's, where GM is defined."
            )
            yield gallery(
                "Sections",
                caption,
                (image(draw, name, CHART_INCHES, SECTION_MARGINS) for name, draw in draws.items()),
            )
            caption = (
                "The data count in full at 1. They do not count at 0: unstratified, steep or in the mixed "
                "layer."
            )
            yield self._other(
                "taper", "weight", "Where GM is defined", caption, vmin=0, vmax=1, cmap="viridis"
            )
        elif "eddy_transport_y" in result or "eddy_transport_x" in result:
            caption = (
                "Across each row, for each metre of the level's mean thickness. The two lines should agree."
            )
            yield self._charts(
                "Transport", caption + self._first, self._kappa, partial(sections.transport, result)
            )

    def _tracers(self) -> Iterator[Markup]:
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
        caption = (
            "At 0 all the gradients are parallel, and cannot determine a tensor. At 1 they run every way."
        )
        yield self._other(
            "gradient_spread", "spread", "What the tracers determine", caption, vmin=0, vmax=1, cmap="viridis"
        )

    def _fit(self) -> Iterator[Markup]:
        result = self._whole
        if "mean_tracer" in result:
            values = result["mean_tracer"].assign_attrs(long_name="mean")

            def mean(level: float, ax: Axes) -> None:
                own = select(values, level)
                maps.field(own, ax=ax, cmap="cividis", vmin=float(own.min()), vmax=float(own.max()) + 1e-300)

            title = "Mean tracer" if "interface" not in result.dims else "Mean buoyancy, as a stream function"
            yield self._maps(
                title, "What κ mixes. Where it is flat, the data say little of κ." + self._first, values, mean
            )
        if "force_function_fit" not in result:
            return

        def force_function(name: str, symbol: str, level: float, ax: Axes) -> None:
            limit = float(np.abs(select(result["force_function"], level)).max()) or 1.0
            own = select(result[name], level).assign_attrs(long_name=symbol)
            set_title(maps.field(own, ax=ax, vmin=-limit, vmax=limit), f"{symbol}, {level_name(own)}")

        caption = (
            "That of the eddies, that of the closure, and what is left. The rms of the last is the error."
        )
        draws = (
            partial(force_function, "force_function", "Ψe"),
            partial(force_function, "force_function_fit", "Ψp"),
        )
        yield self._maps(
            "Force functions",
            caption + self._first,
            result["force_function_fit"],
            *draws,
            partial(maps.mismatch, result),
        )

    def _trust(self) -> Iterator[Markup]:
        result = self._whole
        if "kappa_standard_error" in result:
            caption = "From the time blocks, taken to be independent."
            yield self._other("kappa_standard_error", "standard error of κ", "Standard error", caption)
        if "resolution_length" in result:
            caption = "The data determine κ on scales above this length. On smaller ones, the smoothing does."
            yield self._maps(
                "Resolution", caption, result["resolution_length"], partial(maps.resolution, result)
            )
        if "sweep_epsilon" in result:
            tried = result["sweep_epsilon"]
            if level_dimension(result["relative_error"]) != level_dimension(
                tried
            ):  # the interfaces share one search
                tried = tried[:1]
            caption = (
                "Both errors at each smoothing that was tried, and the L-curve. The nearest to the choice "
                "is ringed."
            )
            if "sweep_resolution" in result:
                caption += " The errors are noisy, so 6 cells are kept unless another is clearly better."
            yield self._charts(
                "The choice of smoothing",
                caption,
                tried,
                partial(charts.errors, result),
                partial(charts.l_curve, result),
            )

    def _other(self, name: str, symbol: str, title: str, caption: str, **style: Any) -> Markup:
        values, jet = self._whole[name].assign_attrs(long_name=symbol), self._whole.get("jet")
        return self._maps(
            title,
            caption,
            values,
            lambda level, ax: maps.field(select(values, level), ax=ax, jet=jet, **style),
        )

    def _maps(self, title: str, caption: str, values: xr.DataArray, *draws: Draw) -> Markup:
        return _each_level(title, caption, values, draws, self._inches, MAP_MARGINS)

    def _charts(self, title: str, caption: str, values: xr.DataArray, *draws: Draw) -> Markup:
        return _each_level(title, caption, values, draws, CHART_INCHES, None)


def _each_level(
    title: str,
    caption: str,
    values: xr.DataArray,
    draws: tuple[Draw, ...],
    inches: tuple[float, float],
    margins: tuple[float, float, float, float] | None,
) -> Markup:
    solved = [level for level in levels(values) if select(values, level).notnull().any()]
    panels = (
        image(partial(draw, level), f"{title}, {level_name(select(values, level))}", inches, margins)
        for level in solved
        for draw in draws
    )
    return gallery(title, caption, panels) if solved else Markup()
