"""What the report says first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._support.notes import doubts_of
from ..findings import Finding, Severity, caveats, findings
from ..shown import overall
from .labels import level_name, select
from .markup import Markup, tag
from .tables import number

_MOST_ITEMS = 6
_CAUSES = {
    "not converged": "Not converged",
    "failed": "Not converged",
    "implausible": "Implausible",
    "doubtful": "Input in doubt",
    "undetermined": "Not determined by the data",
}


class _Found(NamedTuple):
    """A finding, with the result that it is of."""

    finding: Finding
    result: xr.Dataset
    name: str

    def place(self, variable: str) -> str:
        return f"{self.name}, {level_name(select(self.result[variable], self.finding.level))}"


def convergence(results: Sequence[xr.Dataset], names: Sequence[str], *, ranked: bool = False) -> Markup:
    """Whether every level that has water converged, which did not, and any message.

    Of ``ranked`` results, the merits are those of the first, and the others' misses are no cause for caution.
    """
    found = _found(results, names, Severity.REMARK, Severity.WARNING, Severity.FAULT)
    faults = [each.finding for each in found if each.finding.severity is Severity.FAULT]
    solved = sum(int((result["status"] != "dry").sum()) for result in results)
    if faults:
        kind, count = "bad", f"{len(faults)} of {solved} {'level is' if solved == 1 else 'levels are'}"
        statuses = {fault.status for fault in faults}
        cause = next((_CAUSES[status] for status in _CAUSES if status in statuses), "Smoothing not as asked")
        verdict = f"{cause}: {count} flagged."
    elif solved:
        judged = results[:1] if ranked else results
        reservations = _reservations(judged)
        subject = "the one level" if solved == 1 else f"all {solved} levels"
        merits = f"for {names[0]}, which ranks first, {_merits(judged)}" if ranked else _merits(judged)
        kind = "caution" if reservations else "good"
        verdict = f"Converged: {subject} reached a minimum; {merits}."
        if reservations:
            verdict += f" But on some levels {', and '.join(reservations)}."
    else:
        kind, verdict = "bad", "Nothing was solved: every level is dry."
    hints = " ".join(dict.fromkeys(line for result in results for line in caveats(result)))
    items = tag("ul", *map(_item, found))
    if len(found) > _MOST_ITEMS and not faults:
        items = tag("details", tag("summary", f"{len(found)} remarks on single levels"), items)
    doubts = dict.fromkeys(line for result in results for line in doubts_of(result))
    return notice(
        kind,
        verdict,
        *(tag("p", line) for line in doubts),
        items,
        tag("p", hints, class_="note"),
        id="convergence",
    )


def _reservations(results: Sequence[xr.Dataset]) -> list[str]:
    severities = {finding.severity for result in results for finding in findings(result)}
    errors = (
        result.get("test_error", result["relative_error"]) for result in results if "relative_error" in result
    )
    doubts = {
        "κ misses that transport": Severity.WARNING in severities,
        "κ does no better than zero": any((error >= 1).any() for error in errors),
        "the fit is closer than the sampling noise": Severity.NOISE in severities,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def noise_warning(results: Sequence[xr.Dataset], names: Sequence[str]) -> Markup:
    """Which fits are closer to the force function than its own sampling error. Empty if none is."""
    found, items = _found(results, names, Severity.NOISE), []
    if not found:
        return Markup()
    for each in found:
        error, noise = (
            number(100 * select(each.result[name], each.finding.level).item())
            for name in ("relative_error", "sampling_noise")
        )
        items.append(tag("li", f"{each.place('below_noise')}: error {error} %, noise {noise} %."))
    advice = tag("p", f"On these levels {found[0].finding.text}")
    return notice("caution", "Below the sampling noise.", advice, tag("ul", *items), id="noise")


def notice(kind: str, verdict: str, *details: Markup, id: str) -> Markup:
    return tag("section", tag("p", verdict, class_="verdict"), *details, class_=f"notice {kind}", id=id)


def _found(results: Sequence[xr.Dataset], names: Sequence[str], *severities: Severity) -> list[_Found]:
    return [
        _Found(finding, overall(result), name)
        for result, name in zip(results, names, strict=True)
        for finding in findings(result)
        if finding.severity in severities
    ]


def _item(found: _Found) -> Markup:
    finding, place = found.finding, found.place("status")
    if finding.severity is Severity.FAULT:
        return tag("li", tag("strong", f"{place}: {finding.status}. "), finding.text)
    return tag("li", f"{place}: {finding.text}")


def _merits(results: Sequence[xr.Dataset]) -> str:
    if unseen := _span(results, "test_error"):
        error = f"its error on unseen data is {unseen} %"
    else:
        error = f"its error is {_span(results, 'relative_error')} % on the data that it was fitted to"
    if carried := _span(results, "transport_share"):
        return f"κ carries {carried} % of the eddies' transport down the gradient, and {error}"
    return error


def _span(results: Sequence[xr.Dataset], name: str) -> str:
    """The range of a statistic over all the levels, in per cent; empty if no result has it."""
    values = 100 * np.concatenate([np.ravel(result.get(name, np.nan)) for result in results])
    values = values[np.isfinite(values)]
    if not values.size:
        return ""
    return " to ".join(dict.fromkeys(number(float(end), 2) for end in (values.min(), values.max())))
