"""One HTML page, with nothing outside it, of everything that some results hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.resources import files

import xarray as xr

from .._errors import InputError
from .._files import check_writable, write_text
from .._types import PathLike
from .._version import __version__
from . import charts, maps, tables
from .figures import CHART_INCHES, MAP_INCHES, comparable_statistics
from .labels import level_dimension, level_name, levels, result_names, select, variable
from .markup import Markup, gallery, image, join, tag
from .plane import Plane

TITLE = "Eddy diffusivities"
MAP_MARGINS = (0.66, 0.5, 1.02, 0.3)
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    results: Sequence[xr.Dataset], output: PathLike, *, ranking: xr.Dataset | None = None
) -> None:
    """Write the report of ``results``, headed by their convergence and by the ``ranking`` of `compare`."""
    if not results:
        raise InputError("there is nothing to report. Give at least one result of `invert`.")
    for result in results:
        for required in ("kappa", "status", "converged"):
            variable(result, required)
    check_writable(output)
    names = result_names(results)
    body = [tag("h1", TITLE), tables.convergence(results, names), tables.noise_warning(results, names)]
    if ranking is not None:
        body.append(tag("section", tag("h2", "Ranking"), tables.ranking(ranking), id="ranking"))
    if len(results) > 1:
        links = (tag("a", name, href=f"#result-{i}") for i, name in enumerate(names, 1))
        body += [tag("nav", *links), tag("section", tag("h2", "Side by side"), _bars(results))]
    for i, (result, name) in enumerate(zip(results, names, strict=True), 1):
        parts = _parts(result, alone=len(results) == 1)
        body.append(tag("section", tag("h2", name), *parts, id=f"result-{i}"))
    body.append(
        tag("footer", f"adjointdiag {__version__}. The method is Mak, Maddison and Marshall's (2016).")
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", f"{TITLE}: {'; '.join(names)}"),
        tag("style", Markup(files(__package__).joinpath("report.css").read_text(encoding="utf-8"))),
    )
    write_text(f"<!doctype html>\n{tag('html', head, tag('body', tag('main', *body)), lang='en')}\n", output)


def _parts(result: xr.Dataset, *, alone: bool) -> Iterator[Markup]:
    facts = (("input", "Input: {}."), ("norm", "Norm: {}."), ("optimiser", "Optimiser: {}."))
    yield tag("p", " ".join(text.format(result.attrs[key]) for key, text in facts if key in result.attrs))
    if assumptions := str(result.attrs.get("assumptions", "")).splitlines():
        yield join([tag("p", "The reader assumed:"), tag("ul", *(tag("li", line) for line in assumptions))])
    yield tables.statistics(result)
    yield from _maps(result)
    if alone and result["layer"].size > 1:  # one bar says no more than the table
        yield _bars([result])
    if "sweep_epsilon" in result:
        yield _choice_of_epsilon(result)
    names = [name for name in ("roughness", "epsilon", "decrement") if f"history_{name}" in result]
    yield gallery(
        "The solves",
        "The search for ε. Hollow marks are on coarser meshes, and the dotted line is the target.",
        (
            image(partial(charts.history, result, name), f"{name} of each solve", CHART_INCHES)
            for name in names
        ),
    )
    yield tables.solver(result)
    yield tables.provenance(result)


def _maps(result: xr.Dataset) -> Iterator[Markup]:
    kappa, stipple = result["kappa"], "kappa_standard_error" in result
    left, bottom, right, top = MAP_MARGINS
    height = MAP_INCHES * max(0.55, min(Plane.of(select(kappa, None)).height, 1.6))  # room for a bar's label
    inches = (left + MAP_INCHES + right, bottom + height + top)

    def each_level(title: str, caption: str, values: xr.DataArray, draw: Callable[..., object]) -> Markup:
        solved = [level for level in levels(values) if select(values, level).notnull().any()]
        panels = (
            image(partial(draw, k), f"{title}, {level_name(select(values, k))}", inches, MAP_MARGINS)
            for k in solved
        )
        return gallery(title, caption, panels) if solved else Markup()

    def other(values: xr.DataArray, symbol: str, *, log: bool = False) -> Callable[..., object]:
        named = values.assign_attrs(long_name=symbol)
        return lambda level, ax: maps.field(select(named, level), ax=ax, jet=result.get("jet"), log=log)

    caption = "Each map has its own colours, saturated at 2 % of the nodes. Grey is land, or was not solved."
    caption += " The black line follows the jet." * ("jet" in result)
    caption += " Dots mark where the sign of κ is not significant at 95 %." * stipple
    yield each_level("Diffusivity", caption, kappa, partial(maps.kappa, result, stipple=stipple))
    controls = [
        str(name) for name in result if str(name).startswith("xi_") and result[name].dims == kappa.dims
    ]
    if not controls and "xi" in result and not result["xi"].equals(kappa):
        controls = ["xi"]
    for name in controls:
        if (result[name].max(kappa.dims[-2:]) > result[name].min(kappa.dims[-2:])).any():  # not one number
            symbol = "ξ" if name == "xi" else name.removeprefix("xi_")
            caption = "The field that was fitted."
            yield each_level(f"Control {symbol}", caption, result[name], other(result[name], symbol))
    if "force_function_fit" in result:
        caption = "What the closure leaves of the force function. Its root mean square is the relative error."
        yield each_level("Mismatch", caption, result["force_function_fit"], partial(maps.mismatch, result))
    if stipple:
        error, caption = result["kappa_standard_error"], "From the time blocks, taken to be independent."
        yield each_level("Standard error", caption, error, other(error, "standard error of κ"))
    if "resolution_length" in result:
        caption = "The data determine κ on scales above this length. On smaller ones, the smoothing does."
        yield each_level("Resolution", caption, result["resolution_length"], partial(maps.resolution, result))


def _bars(results: Sequence[xr.Dataset]) -> Markup:
    inches = (CHART_INCHES[0], CHART_INCHES[1] + 0.12 * (len(results) - 1))  # room for the legend
    return gallery(
        "Statistics",
        "Whiskers, if any, are one standard error. A hatched bar is a level that did not converge.",
        (
            image(partial(charts.statistics, results, name), f"{name} of each level", inches)
            for name in comparable_statistics(results)
        ),
    )


def _choice_of_epsilon(result: xr.Dataset) -> Markup:
    tried = result["sweep_epsilon"]
    numbers = [level for level in levels(tried) if select(tried, level).notnull().any()]
    if level_dimension(tried) == "interface":  # they share one search
        numbers = numbers[:1]
    return gallery(
        "The choice of ε",
        "Both errors against roughness, and then the L-curve. The ε that was chosen is ringed.",
        (
            image(partial(draw, result, level), f"{title}, {level_name(select(tried, level))}", CHART_INCHES)
            for title, draw in (("Errors against roughness", charts.errors), ("L-curve", charts.l_curve))
            for level in numbers
        ),
    )
