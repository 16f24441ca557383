"""The statistics that the terminal, the report and the figures show, their words and their digits."""

import math
from typing import NamedTuple

import xarray as xr


class Statistic(NamedTuple):
    title: str
    heading: tuple[str, str] | None = None
    """Two short lines, for the terminal, which leaves out a statistic that has none."""
    percentage: bool = False
    style: str | None = None
    """A format, unless the digits follow from the error bar."""
    of_the_paper: bool = False
    """Whether it is shown only for a κ that was smoothed in the paper's way."""
    of_each_tracer: bool = False
    """Whether the terminal shows it only in the table by tracer."""
    of_the_solver: bool = False
    """Whether the report has it in the solver's table, and not among the statistics."""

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
    "energy_correlation": Statistic(
        "correlation of κ with E", ("corr", "κ, E"), style=".2f", of_the_paper=True
    ),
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
    "pointwise_flux_error": _error(
        "the same for the pointwise pseudo-inverse", "pointwise", "tuned, %", of_each_tracer=True
    ),
    "plain_pointwise_flux_error": _error(
        "the same, with no damping or filter", "pointwise", "plain, %", of_each_tracer=True
    ),
}


def shown(result: xr.Dataset) -> dict[str, Statistic]:
    """Those for which the result has a number, and which suit the way in which it was smoothed."""
    by_resolution = "target_resolution" in result.attrs
    return {
        name: statistic
        for name, statistic in STATISTICS.items()
        if name in result and result[name].notnull().any() and not (statistic.of_the_paper and by_resolution)
    }


def estimate(value: float, error: float = math.nan, digits: int = 3) -> str:
    """``value ± error``, both ending at the error's second digit; with no error, to so many ``digits``."""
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
    """An error becomes its mean over the tracers, and a map the first tracer's. The rest has no summary."""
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
