"""How much of the gyre's κ is sampling noise, and which of the paper's conclusions stand clear of it."""

from pathlib import Path

import xarray as xr
from scipy.stats import t as student

import adjointdiag as ad

from ._common import THREE_LAYER, main, publish, write_text

# conclusion: the result and the statistic that bear on it, and the value that it should exceed (+) or not (−)
CLAIMS = {
    "The mean PV diffusivity is positive": ("gen", "kappa_mean", 0, +1),
    "So is its energy-weighted mean": ("gen", "kappa_energy_mean", 0, +1),
    "κ is positive over most of the area": ("gen", "positivity", 0.5, +1),
    "κ correlates with the eddy energy": ("gen", "energy_correlation", 0, +1),
    "The mean GM coefficient is negative": ("gm", "kappa_mean", 0, -1),
    "So is its mean weighted by energy": ("gm", "kappa_energy_mean", 0, -1),
    "It is negative over most of the area": ("gm", "positivity", 0.5, -1),
    "It correlates negatively with the eddy energy": ("gm", "energy_correlation", 0, -1),
}


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    results = {
        "gen": ad.invert(THREE_LAYER, roughness=roughness, coarsen=coarsen),
        "auto": ad.invert(THREE_LAYER, roughness="auto", coarsen=coarsen),
        "gm": ad.invert(THREE_LAYER, closure=ad.GM(), roughness=roughness, coarsen=coarsen),
    }
    publish(results, output)
    critical = student.ppf(0.975, results["gen"].kappa_standard_error.attrs["degrees_of_freedom"])
    lines = ["| | on each layer or interface, from the top |", "|---|---|"]
    for name, fit in results.items():
        for measure in ("roughness", "relative_error", "test_error", "sampling_noise"):
            lines.append(
                f"| {name}: {measure} | {'; '.join(f'{value:.4g}' for value in fit[measure].values)} |"
            )
        negative = (fit.kappa < -critical * fit.kappa_standard_error).weighted(fit.cell_area).mean(("y", "x"))
        lines.append(
            f"| {name}: area where κ < 0 at 95 % | {'; '.join(f'{part:.0%}' for part in negative.values)} |"
        )
    for claim, (name, statistic, level, sign) in CLAIMS.items():
        cells, digits = [], 0 if statistic.endswith("mean") else 3
        for value, error in zip(
            *results[name][[statistic, f"{statistic}_standard_error"]].to_array().values, strict=True
        ):
            verdict = "yes" if sign * (value - level) > 0 else "no"
            verdict = verdict if abs(value - level) > critical * error else "unclear"
            cells.append(f"{verdict} ({value:.{digits}f} ± {error:.{digits}f})")
        lines.append(f"| {claim} | {'; '.join(cells)} |")
    write_text("\n".join(lines) + "\n", output / "significance.md")
    print(*lines, sep="\n")
    return results


if __name__ == "__main__":
    main(run)
