"""All that a user must be told about a result. The terminal, the report and `export` only render it."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from .shown import overall
from .transport import is_aimed_at, missed

SCALE = "An error is that of the force function, and κ = 0 would score 100 %."
FLATTERED = (
    "It is measured on the data that were fitted, so it flatters the fit. For an honest one, give another "
    "sample with --test, or several time means without --no-uncertainty."
)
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
    """A line for each text, with all the levels that it holds for."""
    levels: dict[tuple[str, str], list[str]] = {}
    for finding in found:
        levels.setdefault((finding.dimension, finding.text), []).append(str(finding.level))
    return [
        f"{dimension.capitalize()}{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}: {text}"
        for (dimension, text), numbers in levels.items()
    ]


def flagged(result: xr.Dataset) -> xr.DataArray:
    """The levels that had something to solve and did not get there."""
    return ~result["converged"] & (result["status"] != "dry")


def _of_the_fits(result: xr.Dataset) -> Iterator[Finding]:
    """The stored ``message`` has the words, and the stored numbers say how grave they are."""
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


def caveats(result: xr.Dataset) -> list[str]:
    """On how to read the numbers."""
    tested = "test_error" in result or "left_out_error" in result
    remarks = [f"{SCALE} {FLATTERED}" if "kappa" in result and not tested else SCALE]
    if "left_out_error" in result:
        remarks.append(
            "'Left out' is the error on a tracer that was not in the fit, and 'its flux' that in its "
            "divergent flux. 'Pointwise' is the latter for a pseudo-inverse at each point: damped and "
            "filtered at its best settings, or plain."
        )
    resolution, assumed, _ = str(result.attrs.get("target_resolution", "")).partition(", assumed")
    if assumed:
        remarks.append(
            f"With nothing to test on, a resolution of {resolution} was assumed. Several time means, or "
            "--test, let the data choose it; or give your own, as in --resolution 120km."
        )
    return remarks
