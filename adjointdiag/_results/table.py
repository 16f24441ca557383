"""A result as text, for the end of a run."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._support.notes import assumptions_of, doubts_of
from .._support.terminal import printable
from .findings import caveats, findings, in_words
from .shown import STATISTICS, Parameter, estimate, overall, parameters, shown


def summary(result: xr.Dataset) -> str:
    """The statistics with their units, then whatever a user must know before trusting them."""
    by_tracer = [name for name, statistic in STATISTICS.items() if statistic.of_each_tracer]
    whole = overall(result).drop_vars(by_tracer, errors="ignore")
    tables = [
        _table(whole, dim, [dim], [whole[dim].values]) for dim in ("interface", "layer") if dim in whole.dims
    ]
    if "tracer" in result.dims:
        each = result[[name for name in result if result[name].dims == ("layer", "tracer")]].stack(
            row=("layer", "tracer")
        )
        tables.append(_table(each, "row", ["layer", "tracer"], [each["layer"].values, each["tracer"].values]))
    remarks = [
        textwrap.fill(remark, 100, subsequent_indent="  ")
        for remark in [
            *map(Parameter.in_words, parameters(result)),
            *in_words(findings(result)),
            *caveats(result),
        ]
    ]
    return printable("\n\n".join(filter(None, [*tables, "\n".join(remarks), assumed(result)])))


def assumed(result: xr.Dataset) -> str:
    parts = []
    for title, lines in (("Assumed:", assumptions_of(result)), ("FLAGGED, since:", doubts_of(result))):
        filled = [textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in lines]
        parts += ["\n".join([title, *filled])] if lines else []
    return "\n\n".join(parts)


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _table(result: xr.Dataset, dim: str, titles: list[str], labels: list[np.ndarray]) -> str:
    table = []
    for name, statistic in shown(result).items():
        if statistic.heading is None or result[name].dims != (dim,):
            continue
        (heading, unit), factor, style = statistic.heading, statistic.factor, statistic.style
        if name == "xi_rms":
            unit = result[name].attrs.get("units", "")
        values = factor * result[name].values
        errors = factor * result.get(f"{name}_standard_error", result[name] * np.nan).values
        cells = [
            format(v, style) if style and np.isfinite(v) else estimate(v, e)
            for v, e in zip(values, errors, strict=True)
        ]
        table.append([heading, unit, *cells])
    if "status" in result and result["status"].dims == (dim,):
        table.append(["status", "", *result["status"].values])
    heads = [[title, "", *map(str, own)] for title, own in zip(titles, labels, strict=True)]
    return columns(list(zip(*heads, *table, strict=True))) if table else ""
