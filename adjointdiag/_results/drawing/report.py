"""One HTML page, with nothing outside it, of everything that some results hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from importlib.resources import files

import xarray as xr

from ..._support.errors import InputError
from ..._support.files import write_text
from ..._support.notes import assumptions_of
from ..._support.types import PathLike
from ..._version import __version__
from ..shown import overall, parameters, shown
from . import charts, sections, tables, verdicts
from .figures import CHART_INCHES, comparable_statistics
from .galleries import Galleries
from .labels import result_names, variable
from .markup import Markup, gallery, image, join, tag

TITLE = "Eddy diffusivities"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    results: Sequence[xr.Dataset], output: PathLike, *, ranking: xr.Dataset | None = None
) -> None:
    """Write the report of ``results``, headed by the verdict and by the ``ranking`` of `compare`."""
    if not results:
        raise InputError("there is nothing to report. Give at least one result of `invert`.")
    for result in results:
        for required in ("kappa", "status", "converged"):
            variable(result, required)
    names = result_names(results)
    body = [
        tag("h1", TITLE),
        verdicts.convergence(results, names, ranked=ranking is not None),
        verdicts.noise_warning(results, names),
    ]
    if ranking is not None:
        body.append(tag("section", tag("h2", "Ranking"), tables.ranking(ranking), id="ranking"))
    if len(results) > 1:
        links = (tag("a", name, href=f"#result-{i}") for i, name in enumerate(names, 1))
        body += [tag("nav", *links), tag("section", tag("h2", "Side by side"), _against_depth(results))]
    for i, (result, name) in enumerate(zip(results, names, strict=True), 1):
        new = not any(_same(result, earlier, "force_function") for earlier in results[: i - 1])
        parts = _parts(result, alone=len(results) == 1, with_data=new)
        body.append(tag("section", tag("h2", name), *parts, id=f"result-{i}"))
    write_page(f"{TITLE}: {'; '.join(names)}", body, output)


def write_page(title: str, body: Sequence[Markup], output: PathLike) -> None:
    footer = tag("footer", f"adjointdiag {__version__}. The method is Mak, Maddison and Marshall's (2016).")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Markup(files(__package__).joinpath("report.css").read_text(encoding="utf-8"))),
    )
    page = tag("html", head, tag("body", tag("main", *body, footer)), lang="en")
    write_text(f"<!doctype html>\n{page}\n", output)


def _parts(result: xr.Dataset, *, alone: bool, with_data: bool) -> Iterator[Markup]:
    facts = (
        ("input", "Input: {}."),
        ("boundary", "Boundary: {}."),
        ("norm", "Norm: {}."),
        ("optimiser", "Optimiser: {}."),
    )
    yield tag("p", " ".join(text.format(result.attrs[key]) for key, text in facts if key in result.attrs))
    if assumptions := assumptions_of(result):
        yield join(
            [
                tag("p", "What was assumed of the input:"),
                tag("ul", *(tag("li", line) for line in assumptions)),
            ]
        )
    yield join(tag("p", parameter.in_words()) for parameter in parameters(result))
    yield tables.statistics(result)
    if alone:
        yield _against_depth([result])
    yield from Galleries(result, with_data=with_data)
    names = [name for name in ("roughness", "epsilon", "decrement") if f"history_{name}" in result]
    if "target_resolution" in result.attrs:
        names = [name for name in names if name != "roughness"]
    if result.sizes.get("solve", 0) > 1:
        panels = (
            image(partial(charts.history, result, name), f"{name} of each solve", CHART_INCHES)
            for name in names
        )
        caption = "The search for ε. Hollow marks are on coarser meshes, and any dotted line is the target."
        yield gallery("The solves", caption, panels)
    yield tables.solver(result)
    yield tables.provenance(result)


def _same(one: xr.Dataset, other: xr.Dataset, name: str) -> bool:
    return name in one and name in other and one[name].equals(other[name])


def _against_depth(results: Sequence[xr.Dataset]) -> Markup:
    """Profiles; or bars, if each result has one level. One bar would say no more than the table."""
    deep = any(result["status"].size > 1 for result in results)
    if not deep and len(results) == 1:
        return Markup()
    draw, mark = (sections.profile, "hollow mark") if deep else (charts.statistics, "hatched bar")
    telling = {name for result in results for name in shown(overall(result))}
    names = [name for name in comparable_statistics(results) if name in telling]
    if len(results) > 1 and all(_same(results[0], other, "force_function") for other in results):
        names = [name for name in names if name not in ("bulk_kappa", "sampling_noise")]  # of the data alone
    inches = (CHART_INCHES[0], CHART_INCHES[1] + 0.14 * (len(results) - 1))  # room for the legend
    return gallery(
        "Against depth" if deep else "Statistics",
        f"Whiskers, if any, are one standard error. A {mark} is a level that did not converge.",
        (image(partial(draw, results, name), f"{name} of each level", inches) for name in names),
    )
