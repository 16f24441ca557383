"""Is the best GM coefficient with κ ≥ 0 zero on the lower interface, as the paper's κ = ξ² was?

A bound on GEN is convex, so its minimum is the global one. It smooths κ, where POS smooths ξ = √κ.
"""

from pathlib import Path

import xarray as xr

import adjointdiag as ad

from ._common import THREE_LAYER, main, publish


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    results = {
        name: ad.invert(
            THREE_LAYER,
            closure=closure,
            lower_bound=bound,
            roughness=roughness,
            coarsen=coarsen,
            uncertainty=False,
        )
        for name, closure, bound in (("bounded", ad.GM(ad.GEN()), 0.0), ("pos", ad.GM(ad.POS()), None))
    }
    results["bounded"].attrs["closure"] = "GM, κ ≥ 0"
    publish(results, output)
    for name, result in results.items():
        upper, lower = result["kappa_mean"].values
        errors = ", ".join(f"{error:.0%}" for error in result["relative_error"].values)
        verdict = "zero" if "zero" in result["message"].values[1] else "not zero"
        print(f"{name}: mean κ {upper:.0f} and {lower:.0f} m²/s, the lower {verdict}; errors {errors}")
    return results


if __name__ == "__main__":
    main(run)
