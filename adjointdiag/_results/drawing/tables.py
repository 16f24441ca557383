"""The report's tables."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator

import xarray as xr

from .. import ranking as ranks_in_words
from ..findings import flagged
from ..shown import STATISTICS, estimate, overall, shown
from .labels import describe, level_dimension, level_name, levels, select
from .markup import Markup, join, table, tag

_MOST_COLUMNS = 12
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


def ranking(ranks: xr.Dataset) -> Markup:
    measures = [name for name in ranks_in_words.MEASURES if name in ranks]
    measure = str(ranks.attrs.get("ranked_by", measures[-1]))
    measures = [measure] if measure in ranks and ranks["layer"].size <= _MOST_COLUMNS else []
    has_freedom = "free_parameters" in ranks
    has_constants = "constants" in ranks and any(ranks["constants"].values)
    headings = ["closure", "rank", "score (%)"]
    headings += ["free parameters"] * has_freedom + ["constants"] * has_constants + ["converged"]
    headings += [f"level {layer:g} (%)" for name in measures for layer in levels(ranks[name])]
    rows = []
    for index in range(ranks.sizes["closure"]):
        row = ranks.isel(closure=index)
        errors = [number(100 * error) for name in measures for error in row[name].values]
        standing = [ranks_in_words.standing(row), _typeset(ranks_in_words.score(row))]
        if has_freedom:
            standing.append(_typeset(ranks_in_words.freedom(row)))
        if has_constants:
            standing.append(str(row["constants"].item()))
        rows.append(
            [row["closure"].item(), *standing, "yes" if row["converged"] else tag("strong", "no"), *errors]
        )
    criterion = STATISTICS[measure].title if measure in STATISTICS else measure
    words = f"Ranked by {criterion}. A lower score is better. {ranks_in_words.explanation(ranks)}"
    if "target" in ranks and len(set(ranks["target"].values)) > 1:
        words += " GM closures fit the buoyancy flux, so they are ranked apart."
    return join([tag("p", words), table(headings, rows)])


def statistics(result: xr.Dataset) -> Markup:
    """One table, or for GM one for the interfaces and one for the layers."""
    result = overall(result)
    known = [result[name] for name, statistic in shown(result).items() if not statistic.of_the_solver]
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
    """Folded away, unless some level fell short."""
    names = [name for name in SOLVER if name in result and not (result[name] == 0).all()]
    rows = (
        [
            level_name(select(result["status"], level)),
            *(number(select(result[name], level).item()) for name in names),
        ]
        for level in levels(result["status"])
    )
    whole, shown_at_once = table(["level", *(SOLVER[name] for name in names)], rows), flagged(result).any()
    return whole if shown_at_once else tag("details", tag("summary", "What the optimiser did"), whole)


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
    errors = result.get(f"{column.name}_standard_error", column * math.nan)
    return _typeset(
        estimate(*(describe(column)[1] * select(values, level).item() for values in (column, errors)))
    )


def _typeset(text: str) -> str:
    return "–" if text == "-" else text.replace("-", "−")


def _attributes(result: xr.Dataset) -> Iterator[tuple[str, object]]:
    for name, value in result.attrs.items():
        try:
            yield from ((f"{name}: {key}", entry) for key, entry in json.loads(value).items())
        except (TypeError, ValueError, AttributeError):  # it is not a JSON object
            yield str(name), value
