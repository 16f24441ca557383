"""A result as text, for the end of a run."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._support.terminal import printable
from .digits import estimate
from .tracers import overall

# variable: heading, unit, factor, and a format unless the digits follow from the error bar
_COLUMNS = {
    "kappa_mean": ("mean κ", "m²/s", 1, None),
    "bulk_kappa": ("bulk κ", "m²/s", 1, None),
    "kappa_energy_mean": ("E-mean κ", "m²/s", 1, None),
    "positivity": ("κ ≥ 0", "% area", 100, ".0f"),
    "energy_positivity": ("κ ≥ 0", "% E", 100, ".0f"),
    "energy_correlation": ("corr", "κ, E", 1, ".2f"),
    "xi_rms": ("rms ξ", "", 1, None),
    "roughness": ("roughness", "", 1, ".0f"),
    "epsilon": ("ε", "SI", 1, ".2e"),
    "resolution": ("resolution", "km", 1, None),
    "transport_share": ("transport", "% carried", 100, ".0f"),
    "relative_error": ("error", "%", 100, ".1f"),
    "test_error": ("out of sample", "%", 100, ".1f"),
    "sampling_noise": ("noise", "%", 100, ".1f"),
    "left_out_error": ("left out", "%", 100, ".1f"),
    "left_out_flux_error": ("its flux", "%", 100, ".1f"),
    "pointwise_flux_error": ("pointwise", "tuned, %", 100, ".1f"),
    "plain_pointwise_flux_error": ("pointwise", "plain, %", 100, ".1f"),
}
_PAPERS = "kappa_energy_mean", "energy_positivity", "energy_correlation", "roughness", "epsilon"
_BY_TRACER = "left_out_flux_error", "pointwise_flux_error", "plain_pointwise_flux_error"

SCALE = "An error is that of the force function, and κ = 0 would score 100 %."
FLATTERED = (
    "It is measured on the data that were fitted, so it flatters the fit. For an honest one, give another "
    "sample with --test, or several time means without --no-uncertainty."
)


def beside_the_point(result: xr.Dataset) -> list[str]:
    """The paper's statistics, unless κ was smoothed in the paper's way."""
    return [*_PAPERS * ("target_resolution" in result.attrs)]


def summary(result: xr.Dataset) -> str:
    """The statistics with their units, then whatever a user must know before trusting them."""
    whole = overall(result).drop_vars([*beside_the_point(result), *_BY_TRACER], errors="ignore")
    tables = [
        _table(whole, dim, [dim], [whole[dim].values]) for dim in ("interface", "layer") if dim in whole.dims
    ]
    if "tracer" in result.dims:
        each = result[[name for name in result if result[name].dims == ("layer", "tracer")]].stack(
            row=("layer", "tracer")
        )
        tables.append(_table(each, "row", ["layer", "tracer"], [each["layer"].values, each["tracer"].values]))
    remarks = [
        textwrap.fill(remark, 100, subsequent_indent="  ") for remark in [*notes(result), *caveats(result)]
    ]
    return printable("\n\n".join([*filter(None, tables), "\n".join(remarks)]))


def flagged(result: xr.Dataset) -> xr.DataArray:
    """The levels that had something to solve and did not get there."""
    return ~result["converged"] & (result["status"] != "dry")


def notes(result: xr.Dataset) -> list[str]:
    """On particular levels."""
    remarks, result = [], overall(result)
    if "message" in result:
        (dim,) = result["message"].dims
        for message in filter(None, dict.fromkeys(result["message"].values.tolist())):
            remarks.append(f"{_naming(result[dim][result['message'] == message])}: {message}")
    if "below_noise" in result and result["below_noise"].any():
        advice = "" if "sweep_epsilon" in result else " --resolution auto finds the κ that predicts best."
        (dim,) = result["below_noise"].dims
        remarks.append(
            f"{_naming(result[dim][result['below_noise']])}: the fit is closer than the sampling noise "
            f"of the data, so the fine structure of κ is partly noise.{advice}"
        )
    return remarks


def caveats(result: xr.Dataset) -> list[str]:
    """On how to read the numbers."""
    tested = "test_error" in result or "left_out_error" in result
    remarks = [f"{SCALE} {FLATTERED}" if "kappa" in result and not tested else SCALE]
    if "left_out_error" in result:
        remarks.append(
            "'Left out' is the error on a tracer that was not in the fit, and 'its flux' that in its "
            "divergent flux. 'Pointwise' is the latter for a pseudo-inverse at each point: damped and "
            "filtered at "
            "its best settings, or plain."
        )
    resolution, assumed, _ = str(result.attrs.get("target_resolution", "")).partition(", assumed")
    if assumed:
        remarks.append(
            f"With nothing to test on, a resolution of {resolution} was assumed. Several time means, or "
            "--test, let the data choose it; or give your own, as in --resolution 120km."
        )
    return remarks


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _naming(levels: xr.DataArray) -> str:
    return f"{str(levels.name).capitalize()}{'s' * (levels.size > 1)} {', '.join(map(str, levels.values))}"


def _table(result: xr.Dataset, dim: str, titles: list[str], labels: list[np.ndarray]) -> str:
    table = []
    for name, (heading, unit, factor, style) in _COLUMNS.items():
        if name not in result or result[name].dims != (dim,) or result[name].isnull().all():
            continue
        if name == "xi_rms":
            unit = result[name].attrs.get("units", "")
            if unit in ("m2 s-1", "m s-0.5"):  # it would only repeat κ
                continue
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
