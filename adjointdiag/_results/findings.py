"""All that a user must be told about a result of `invert`, `score` or `force-function`."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from .opening import recorded
from .shown import Parameter, estimate, overall, parameters
from .transport import is_aimed_at, missed

SCALE = "An error is that of the force function, and κ = 0 would score 100 %."
FLATTERED = (
    "It is measured on the data that were fitted, so it flatters the fit. For an honest one, give another "
    "sample with --test, or several time means without --no-uncertainty."
)
_CAUSES = {
    "not converged": "Not converged",
    "failed": "Not converged",
    "implausible": "Implausible",
    "doubtful": "Input in doubt",
    "undetermined": "Not determined by the data",
}
_NOT_CARRIED = "κ does not carry the eddies' transport"


class Severity(IntEnum):
    DRY = 0
    """There was nothing to solve."""
    REMARK = 1
    NOISE = 2
    """The fit is closer than the data's sampling noise."""
    WARNING = 3
    """κ converged, but does not carry the eddies' transport."""
    FAULT = 4
    """κ fell short, and must not be used unawares."""


class Finding(NamedTuple):
    severity: Severity
    dimension: str
    level: int
    text: str
    status: str = ""


def findings(result: xr.Dataset) -> list[Finding]:
    return [*_of_the_fits(result), *_of_the_noise(overall(result))]


def in_words(found: Iterable[Finding]) -> list[str]:
    """Return a line for each text, with all the levels that it holds for."""
    levels: dict[tuple[str, str], list[str]] = {}
    for finding in found:
        levels.setdefault((finding.dimension, finding.text), []).append(str(finding.level))
    return [
        f"{dimension.capitalize()}{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}: {text}"
        for (dimension, text), numbers in levels.items()
    ]


def flagged(result: xr.Dataset) -> xr.DataArray:
    """Return the levels that had something to solve and did not get there."""
    return ~result["converged"] & (result["status"] != "dry")


def _of_the_fits(result: xr.Dataset) -> Iterator[Finding]:
    """Read the findings: ``message`` has their words, and the stored numbers say how grave they are."""
    if "status" not in result:
        return
    (dimension,) = map(str, result["status"].dims)
    short = flagged(result).to_numpy()
    for k, level in enumerate(result[dimension].to_numpy().tolist()):
        status = str(result["status"][k].item())
        text = str(result["message"][k].item()) if "message" in result else ""
        shares = result["transport_share"][k].to_numpy() if "transport_share" in result else np.ones(1)
        if status == "dry":
            severity = Severity.DRY
        elif short[k]:
            severity, text = Severity.FAULT, text or f"{status}."
        elif missed(shares).any() and is_aimed_at(result.attrs.get("boundary")):
            severity, text = Severity.WARNING, text or f"WARNING: {_NOT_CARRIED}."
        elif missed(shares).any():
            remark = f"{_NOT_CARRIED}, at which a fit with Ψ = 0 on the coast does not aim."
            severity, text = Severity.WARNING, f"{text} {remark}".strip()
        else:
            severity = Severity.REMARK
        if text:
            yield Finding(severity, dimension, level, text, status)


def _of_the_noise(result: xr.Dataset) -> Iterator[Finding]:
    if "below_noise" not in result:
        return
    text = (
        "the fit is closer than the sampling noise of the data, so the fine structure of κ is partly noise."
    )
    if "sweep_epsilon" not in result:
        text += " --resolution auto finds the κ that predicts best."
    (dimension,) = map(str, result["below_noise"].dims)
    for level in result[dimension][result["below_noise"]].to_numpy().tolist():
        yield Finding(Severity.NOISE, dimension, level, text)


def verdict(result: xr.Dataset) -> str:
    """Say whether every level that has water converged, and how well κ does."""
    if "status" not in result:
        return ""
    faults = [each.status for each in findings(result) if each.severity is Severity.FAULT]
    solved = int((result["status"] != "dry").sum())
    if faults:
        cause = next((_CAUSES[status] for status in _CAUSES if status in faults), "Smoothing not as asked")
        return f"{cause}: {len(faults)} of {solved} {'level is' if solved == 1 else 'levels are'} flagged."
    if not solved:
        return "Nothing was solved: every level is dry."
    merits = f"its error is {_span(result, 'relative_error')} % on the data that it was fitted to"
    if unseen := _span(result, "test_error"):
        merits = f"its error on unseen data is {unseen} %"
    if carried := _span(result, "transport_share"):
        merits = f"κ carries {carried} % of the eddies' transport down the gradient, and {merits}"
    but = f" But on some levels {', and '.join(reservations(result))}." * bool(reservations(result))
    subject = "the one level" if solved == 1 else f"all {solved} levels"
    return f"Converged: {subject} reached a minimum; {merits}.{but}"


def _span(result: xr.Dataset, name: str) -> str:
    """Return the range of a statistic over the levels, in per cent, or nothing if it has none."""
    values = 100 * np.ravel(result.get(name, np.nan))
    values = np.sort(values[np.isfinite(values)])
    return " to ".join(dict.fromkeys(estimate(float(end), digits=3) for end in (*values[:1], *values[-1:])))


def reservations(result: xr.Dataset) -> list[str]:
    severities = {finding.severity for finding in findings(result)}
    error = result.get("test_error", result.get("relative_error", 0.0))
    doubts = {
        "κ misses that transport": Severity.WARNING in severities,
        "κ does no better than zero": np.any(error >= 1),
        "the fit is closer than the sampling noise": Severity.NOISE in severities,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def remarks(result: xr.Dataset) -> list[str]:
    if result.attrs.get("adjointdiag_file") == "force_function":
        count = int(np.sum(result.get("unsolved_nodes", 0)))
        return [f"{count} wet nodes are NaN: their water is too narrow to solve on."] * bool(count)
    return [*in_words(findings(result)), *map(Parameter.in_words, parameters(result)), *_caveats(result)]


def _caveats(result: xr.Dataset) -> list[str]:
    """Say how to read the numbers."""
    tested = "test_error" in result or "left_out_error" in result
    remarks = [f"{SCALE} {FLATTERED}" if "kappa" in result and not tested else SCALE]
    if "left_out_error" in result:
        remarks.append(
            "'Left out' is the error on a tracer that was not in the fit, and 'its flux' that in its "
            "divergent flux. 'Pointwise' is the latter for a pseudo-inverse at each point: damped and "
            "filtered at its best settings, or plain."
        )
    if "target_resolution" in result.attrs and (settings := recorded(result)).get("assumed"):
        remarks.append(
            f"With nothing to test on, a resolution of {settings['resolution']} was assumed. Several time "
            "means, or --test, let the data choose it; or give your own, as in --resolution 120km."
        )
    return remarks
