"""The tables and the statistics that the terminal, the report and the figures show, and their digits."""

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._support.terminal import columns
from .schema import PARAMETER


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    """Each may have two lines, the second for its unit."""
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        heads = zip_longest(*(heading.splitlines() for heading in self.headings), fillvalue="")
        return "\n".join([self.title, *columns([*heads, *self.rows], str.rjust)])


class Summary(NamedTuple):
    verdict: str
    grade: str
    """One of good, caution and bad."""
    remarks: list[str]
    tables: list[Table]
    background: dict[str, list[str]]
    """What the result rests on, under headings."""


class Statistic(NamedTuple):
    title: str
    heading: tuple[str, str] | None = None
    """Two short lines, for the table, which leaves out a statistic that has none."""
    percentage: bool = False
    style: str | None = None
    """A format, unless the digits follow from the error bar."""
    of_the_paper: bool = False
    """Whether it is shown only for a κ that was smoothed in the paper's way."""
    of_each_tracer: bool = False
    """Whether it is shown only in the table by tracer."""
    of_the_solver: bool = False
    """Whether it describes the solve, and so gets no chart."""

    @property
    def factor(self) -> float:
        return 100.0 if self.percentage else 1.0


def _error(title: str, *heading: str, of_each_tracer: bool = False) -> Statistic:
    return Statistic(title, (heading[0], heading[1]), True, ".1f", of_each_tracer=of_each_tracer)


STATISTICS = {
    "kappa_mean": Statistic("mean κ", ("mean κ", "m²/s")),
    "bulk_kappa": Statistic("bulk κ", ("bulk κ", "m²/s")),
    "kappa_energy_mean": Statistic("energy-weighted mean κ", ("E-mean κ", "m²/s"), of_the_paper=True),
    "positivity": Statistic("area with κ ≥ 0", ("κ ≥ 0", "% area"), True, ".0f"),
    "energy_positivity": Statistic("energy with κ ≥ 0", ("κ ≥ 0", "% E"), True, ".0f", of_the_paper=True),
    "energy_correlation": Statistic("correlation with E", ("corr", "κ, E"), style=".2f", of_the_paper=True),
    "kappa_roughness": Statistic("roughness of κ"),
    "xi_rms": Statistic("rms ξ", ("rms ξ", "")),
    "roughness": Statistic(
        "roughness", ("roughness", ""), style=".0f", of_the_paper=True, of_the_solver=True
    ),
    "epsilon": Statistic("ε", ("ε", "SI"), style=".2e", of_the_paper=True, of_the_solver=True),
    "resolution": Statistic("resolution", ("resolution", "km")),
    "transport_share": Statistic("transport carried", ("transport", "% carried"), True, ".0f"),
    "relative_error": _error("relative error", "error", "%"),
    "test_error": _error("error out of sample", "out of sample", "%"),
    "sampling_noise": _error("sampling noise", "noise", "%"),
    "left_out_error": _error("error on a tracer left out", "left out", "%"),
    "left_out_flux_error": _error("error in its divergent flux", "its flux", "%", of_each_tracer=True),
    "pointwise_flux_error": _error("pointwise, tuned", "pointwise", "tuned, %", of_each_tracer=True),
    "plain_pointwise_flux_error": _error("pointwise, plain", "pointwise", "plain, %", of_each_tracer=True),
}


def shown(result: xr.Dataset) -> dict[str, Statistic]:
    """Return the statistics that say something of this result, and any parameter of each level."""
    profiles = {
        name: Statistic(control := name.removeprefix(PARAMETER), (control, own.attrs.get("units", "")))
        for name, own in ((str(name), own) for name, own in result.items())
        if name.startswith(PARAMETER) and own.ndim and not name.endswith("_standard_error")
    }
    return {name: each for name, each in (STATISTICS | profiles).items() if _tells(result, name, each)}


def _tells(result: xr.Dataset, name: str, statistic: Statistic) -> bool:
    if name not in result or result[name].isnull().all():
        return False
    values, has_fields = result[name], not set(str(result.attrs.get("varies")).split()) <= {"z", "none"}
    if statistic.of_the_paper and ("target_resolution" in result.attrs or not has_fields):
        return False
    if name in ("positivity", "energy_positivity"):
        return bool((values < 1 - 1e-9).any())
    if name == "kappa_roughness":
        return has_fields and "target_resolution" not in result.attrs
    if name == "xi_rms":  # which would otherwise repeat κ, or a parameter
        return has_fields and values.attrs.get("units") not in ("m2 s-1", "m s-0.5")
    return not (name.startswith(PARAMETER) and np.allclose(values, result["kappa_mean"], equal_nan=True))


def tables(result: xr.Dataset) -> Iterator[Table]:
    """Yield the statistics of the interfaces, of the layers, and of each tracer, where there are any."""
    by_tracer = [name for name, own in STATISTICS.items() if own.of_each_tracer]
    whole = overall(result).drop_vars(by_tracer, errors="ignore")
    parts = [(whole, dim, [dim]) for dim in ("interface", "layer") if dim in whole.dims]
    if "tracer" in result.dims:
        each = result[[name for name in result if result[name].dims == ("layer", "tracer")]]
        parts.append((each.stack(row=("layer", "tracer")), "row", ["layer", "tracer"]))
    title = "{closure} with the {norm} norm, on {input}" if "norm" in result.attrs else "On {input}"
    title = title.format_map({"closure": "κ", "input": "the data"} | result.attrs)
    for part, dim, labels in parts:
        along = {name: own for name, own in shown(part).items() if own.heading and part[name].dims == (dim,)}
        cells = [_column(part, name, own) for name, own in along.items()]
        if "status" in part and part["status"].dims == (dim,):
            cells.append(["status", *part["status"].values])
        if cells:
            cells[:0] = ([name, *map(str, part[name].values)] for name in labels)
            headings, *rows = zip(*cells, strict=True)
            yield Table(title, headings, rows)
            title = "Each tracer" if dim == "layer" else "The layers"


def _column(result: xr.Dataset, name: str, statistic: Statistic) -> list[str]:
    assert statistic.heading is not None
    (heading, unit), style = statistic.heading, statistic.style
    errors = result.get(f"{name}_standard_error", result[name] * np.nan)
    pairs = statistic.factor * np.column_stack([result[name], errors])
    cells = [
        format(value, style) if style and np.isfinite(value) else estimate(value, error)
        for value, error in pairs
    ]
    return [f"{heading}\n{result[name].attrs.get('units', '') if name == 'xi_rms' else unit}", *cells]


class Parameter(NamedTuple):
    """A number that was fitted to all the levels at once."""

    name: str
    value: str
    units: str
    published: float | None
    setting: str

    def brief(self) -> str:
        return f"{self.name} = {self.value} {self.units}".strip()

    def in_words(self) -> str:
        usual = "" if self.published is None else f" The usual value is {self.published:g}."
        return f"{self.brief()}, on all the levels.{usual}" + f" It is {self.setting}." * bool(self.setting)


def parameters(result: xr.Dataset) -> list[Parameter]:
    found = []
    for name in map(str, result):
        own = result[name]
        if name.startswith(PARAMETER) and own.ndim == 0 and not name.endswith("_standard_error"):
            value = estimate(float(own), float(result.get(f"{name}_standard_error", math.nan)))
            units = {"1": "", "m2 s-1": "m²/s"}.get(units := own.attrs.get("units", ""), units)
            notes = own.attrs.get("published"), own.attrs.get("setting", "")
            label = name.removeprefix(PARAMETER)
            label = "κ" if label in ("xi", "kappa") and units == "m²/s" else label
            found.append(Parameter(label, value, units, *notes))
    return found


def estimate(value: float, error: float = math.nan, digits: int = 3) -> str:
    """Write ``value ± error`` to the error's second digit; with no error, to so many ``digits``."""
    if not math.isfinite(value):
        return "-"
    if not 1e-9 * abs(value) < error < math.inf:
        return _rounded(value, digits - 1 - _power(value))
    places = 1 - _power(float(f"{error:.2g}"))
    return f"{_rounded(value, places)} ± {_rounded(error, places)}"


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def _rounded(value: float, places: int) -> str:
    value = round(value, places) + 0.0  # which is never −0
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{max(places + _power(value), 0)}e}"
    return f"{value:.{max(places, 0)}f}"


def overall(result: xr.Dataset) -> xr.Dataset:
    """Summarise the tracers: an error by its mean, and a map by the first one's. Drop the rest."""
    if "tracer" not in result.dims:
        return result
    whole = result.drop_dims("tracer")
    for name, values in result.data_vars.items():
        if "tracer" not in values.dims or str(name).endswith("_standard_error"):
            continue
        if name == "below_noise":
            whole[name] = values.all("tracer")
        elif values.ndim == 2 and name != "bulk_kappa" and name != "transport_share":
            whole[name] = values.mean("tracer", skipna=False, keep_attrs=True)
        elif values.ndim > 2:
            whole[name] = values.isel(tracer=0, drop=True)
    return whole
