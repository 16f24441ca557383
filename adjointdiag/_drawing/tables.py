"""The report's verdicts and tables."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence

import xarray as xr

from .labels import STATISTICS, describe, level_dimension, level_name, levels, select
from .markup import Markup, join, table, tag

SOLVER = {
    "status": "status",
    "roughness": "roughness",
    "epsilon": "ε",
    "cost": "cost J",
    "decrement": "decrement",
    "iterations": "iterations",
    "evaluations": "evaluations",
    "hessian_actions": "Hessian actions",
    "factorisations": "factors",
    "unsolved_nodes": "unsolved nodes",
    "stop_reason": "stopped because",
}


def convergence(results: Sequence[xr.Dataset], names: Sequence[str]) -> Markup:
    """Whether every level that has water converged, which did not, and any message."""
    solved, failed, notes = 0, 0, []
    for result, name in zip(results, names, strict=True):
        for level in levels(result["status"]):
            status = select(result["status"], level)
            message = select(result["message"], level).item() if "message" in result else ""
            if status.item() == "dry":
                continue
            solved += 1
            if not select(result["converged"], level):
                failed += 1
                notes.append(
                    tag("li", tag("strong", f"{name}, {level_name(status)}: {status.item()}. "), message)
                )
            elif message:
                notes.append(tag("li", f"{name}, {level_name(status)}: {message}"))
    if failed:
        verdict = (
            f"Not converged: {failed} of {solved} {'level is' if solved == 1 else 'levels are'} flagged."
        )
    elif solved:
        verdict = (
            f"Converged: {'the one level' if solved == 1 else f'all {solved} levels'} reached a minimum."
        )
    else:
        verdict = "Nothing was solved: every level is dry."
    return _notice("good" if solved and not failed else "bad", verdict, tag("ul", *notes), id="convergence")


def noise_warning(results: Sequence[xr.Dataset], names: Sequence[str]) -> Markup:
    """Which fits are closer to the force function than its own sampling error. Empty if none is."""
    notes = []
    for result, name in zip(results, names, strict=True):
        for layer in levels(result["below_noise"]) if "below_noise" in result else []:
            if select(result["below_noise"], layer):
                error, noise = (
                    100 * select(result[key], layer) for key in ("relative_error", "sampling_noise")
                )
                sizes = f"error {number(error.item())} %, noise {number(noise.item())} %"
                notes.append(tag("li", f"{name}, {level_name(error)}: {sizes}."))
    if not notes:
        return Markup()
    advice = (
        "These fits are closer to the force function than the data know it, so part of each map fits noise. "
        "Judge them by the error out of sample."
    )
    return _notice("caution", "Below the sampling noise.", tag("p", advice), tag("ul", *notes), id="noise")


def ranking(ranks: xr.Dataset) -> Markup:
    measures = [name for name in ("relative_error", "test_error") if name in ranks]
    measure = str(ranks.attrs.get("ranked_by", measures[-1]))
    headings = ["closure", "rank", "score (%)", "converged"]
    headings += [
        f"layer {layer:g}: {describe(ranks[name])[0]}" for name in measures for layer in levels(ranks[name])
    ]
    rows = []
    for index in range(ranks.sizes["closure"]):
        row = ranks.isel(closure=index)
        errors = [number(100 * error) for name in measures for error in row[name].values]
        standing = [number(row["rank"].item()), number(100 * row["score"].item())]
        rows.append(
            [row["closure"].item(), *standing, "yes" if row["converged"] else tag("strong", "no"), *errors]
        )
    criterion = STATISTICS[measure].title if measure in STATISTICS else measure
    words = f"Ranked by {criterion}. A lower score is better."
    if "target" in ranks and len(set(ranks["target"].values)) > 1:
        words += " GM closures fit the buoyancy flux, so they are ranked apart."
    return join([tag("p", words), table(headings, rows)])


def statistics(result: xr.Dataset) -> Markup:
    """One table, or for GM one for the interfaces and one for the layers."""
    known = [result[name] for name in STATISTICS if name in result and result[name].notnull().any()]
    tables = []
    for dimension in ("interface", "layer"):
        if columns := [column for column in known if level_dimension(column) == dimension]:
            rows = (
                [
                    level_name(select(columns[0], level)),
                    *(_estimate(result, column, level) for column in columns),
                ]
                for level in levels(columns[0])
            )
            tables.append(table(["level", *map(_heading, columns)], rows))
    if any(f"{column.name}_standard_error" in result for column in known):
        tables.append(tag("p", "± is one standard error, from the time blocks.", class_="note"))
    return join(tables)


def solver(result: xr.Dataset) -> Markup:
    names = [name for name in SOLVER if name in result]
    rows = (
        [
            level_name(select(result["status"], level)),
            *(number(select(result[name], level).item()) for name in names),
        ]
        for level in levels(result["status"])
    )
    return table(["level", *(SOLVER[name] for name in names)], rows)


def provenance(result: xr.Dataset) -> Markup:
    rows = table(["item", "value"], _attributes(result), words=True)
    return tag("details", tag("summary", "Settings, versions and input"), rows)


def number(value: object, digits: int = 3) -> str:
    """A number to at least so many significant digits. A missing one is a dash, and words pass through."""
    if not isinstance(value, int | float):
        return str(value)
    if not math.isfinite(value):
        return "–"
    whole = isinstance(value, int) or value == 0 or 10 ** (digits - 1) <= abs(value) < 1e7
    return (f"{value:.0f}" if whole else f"{value:#.{digits}g}".rstrip(".")).replace("-", "−")


def _heading(column: xr.DataArray) -> str:
    """A heading that does not wrap inside its units or its inequality."""
    return re.sub(
        r"\(.*\)|κ ≥ 0", lambda part: part[0].replace(" ", "\N{NO-BREAK SPACE}"), describe(column)[0]
    )


def _estimate(result: xr.Dataset, column: xr.DataArray, level: float) -> str:
    factor = describe(column)[1]
    text = number(factor * select(column, level).item())
    errors = result.get(f"{column.name}_standard_error")
    if errors is not None and math.isfinite(error := select(errors, level).item()):
        text += f" ± {number(factor * error, 2)}"
    return text


def _attributes(result: xr.Dataset) -> Iterator[tuple[str, object]]:
    for name, value in result.attrs.items():
        try:
            yield from ((f"{name}: {key}", entry) for key, entry in json.loads(value).items())
        except (TypeError, ValueError, AttributeError):  # it is not a JSON object
            yield str(name), value


def _notice(kind: str, verdict: str, *details: Markup, id: str) -> Markup:
    return tag("section", tag("p", verdict, class_="verdict"), *details, class_=f"notice {kind}", id=id)
