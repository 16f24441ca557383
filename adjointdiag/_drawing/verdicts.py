"""What the report says first."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._results.table import caveats
from .._results.tracers import overall
from .._results.transport import unsound
from .labels import level_name, levels, select
from .markup import Markup, tag
from .tables import number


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
    merits, sound = _merits(results)
    if failed:
        verdict = (
            f"Not converged: {failed} of {solved} {'level is' if solved == 1 else 'levels are'} flagged."
        )
    elif solved:
        verdict = (
            f"Converged: {'the one level' if solved == 1 else f'all {solved} levels'} reached a "
            f"minimum{merits}"
        )
    else:
        verdict = "Nothing was solved: every level is dry."
    kind = "bad" if failed or not solved else "good" if sound else "caution"
    hints = tag(
        "p", " ".join(dict.fromkeys(line for result in results for line in caveats(result))), class_="note"
    )
    return notice(kind, verdict, tag("ul", *notes), hints, id="convergence")


def noise_warning(results: Sequence[xr.Dataset], names: Sequence[str]) -> Markup:
    """Which fits are closer to the force function than its own sampling error. Empty if none is."""
    notes = []
    for result, name in zip(map(overall, results), names, strict=True):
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
    return notice("caution", "Below the sampling noise.", tag("p", advice), tag("ul", *notes), id="noise")


def _span(results: Sequence[xr.Dataset], name: str, factor: float = 100) -> str:
    """The range of a statistic over all the levels; empty if no result has it."""
    values = factor * np.concatenate([np.ravel(result.get(name, np.nan)) for result in results])
    values = values[np.isfinite(values)]
    return (
        " to ".join(dict.fromkeys(number(float(pick(values)), 2) for pick in (np.min, np.max)))
        if values.size
        else ""
    )


def _merits(results: Sequence[xr.Dataset]) -> tuple[str, bool]:
    """The rest of the sentence, and whether it gives no cause for doubt."""
    shares = np.concatenate([np.ravel(result.get("transport_share", 1.0)) for result in results])
    sound = not unsound(shares).any()
    carried, unseen = _span(results, "transport_share"), _span(results, "test_error")
    parts = [f"κ carries {carried} % of the eddies' transport down the gradient"] * bool(carried)
    if unseen:
        parts.append(f"its error on unseen data is {unseen} %")
    else:
        parts.append(f"its error is {_span(results, 'relative_error')} % on the data that it was fitted to")
    return f"{';' if sound else ', but'} {', and '.join(parts)}.", sound


def notice(kind: str, verdict: str, *details: Markup, id: str) -> Markup:
    return tag("section", tag("p", verdict, class_="verdict"), *details, class_=f"notice {kind}", id=id)
