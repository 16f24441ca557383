"""A result as text, for the end of a run."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._terminal import printable

# variable: heading, unit, factor, format
_COLUMNS = {
    "kappa_mean": ("mean κ", "m²/s", 1, ".4g"),
    "kappa_energy_mean": ("E-mean κ", "m²/s", 1, ".4g"),
    "positivity": ("κ ≥ 0", "% area", 100, ".0f"),
    "energy_positivity": ("κ ≥ 0", "% E", 100, ".0f"),
    "energy_correlation": ("corr", "κ, E", 1, ".2f"),
    "xi_rms": ("rms ξ", "", 1, ".4g"),
    "roughness": ("roughness", "", 1, ".0f"),
    "epsilon": ("ε", "SI", 1, ".2e"),
    "relative_error": ("error", "%", 100, ".2f"),
    "test_error": ("out of sample", "%", 100, ".1f"),
    "sampling_noise": ("noise", "%", 100, ".1f"),
}


def summary(result: xr.Dataset) -> str:
    """The statistics with their units, then whatever a user must know before trusting them."""
    tables = [_table(result, dim) for dim in ("interface", "layer") if dim in result.dims]
    remarks = [textwrap.fill(remark, 100, subsequent_indent="  ") for remark in notes(result)]
    return printable("\n\n".join([*tables, *(["\n".join(remarks)] if remarks else [])]))


def flagged(result: xr.Dataset) -> xr.DataArray:
    """The levels that had something to solve and did not get there."""
    return ~result["converged"] & (result["status"] != "dry")


def notes(result: xr.Dataset) -> list[str]:
    remarks = []
    if "message" in result:
        (dim,) = result["message"].dims
        for message in filter(None, dict.fromkeys(result["message"].values.tolist())):
            remarks.append(f"{_naming(result[dim][result['message'] == message])}: {message}")
    if "below_noise" in result and result["below_noise"].any():
        advice = "" if "sweep_epsilon" in result else " --roughness auto finds the κ that predicts best."
        remarks.append(
            f"{_naming(result['layer'][result['below_noise']])}: the fit is closer than the sampling noise "
            f"of the data, so the fine structure of κ is partly noise.{advice}"
        )
    return remarks


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def _naming(levels: xr.DataArray) -> str:
    return f"{str(levels.name).capitalize()}{'s' * (levels.size > 1)} {', '.join(map(str, levels.values))}"


def _table(result: xr.Dataset, dim: str) -> str:
    table = [[dim, "", *map(str, result[dim].values)]]
    for name, (heading, unit, factor, style) in _COLUMNS.items():
        if name not in result or result[name].dims != (dim,) or result[name].isnull().all():
            continue
        if name == "xi_rms":
            unit = result[name].attrs.get("units", "")
            if unit in ("m2 s-1", "m s-0.5"):  # it would only repeat κ
                continue
        cells = [_number(value, style) for value in factor * result[name].values]
        if (error := f"{name}_standard_error") in result and name.startswith("kappa"):
            errors = (_number(float(f"{value:.2g}"), "g") for value in result[error].values)
            cells = [
                f"{cell} ± {error}" if cell != "-" else cell
                for cell, error in zip(cells, errors, strict=True)
            ]
        table.append([heading, unit, *cells])
    if "status" in result and result["status"].dims == (dim,):
        table.append(["status", "", *result["status"].values])
    return columns(list(zip(*table, strict=True)))


def _number(value: float, style: str) -> str:
    return format(value, style) if np.isfinite(value) else "-"
