"""One closure fitted in three norms, from H¹₀, which stresses small scales, to H⁻¹, which stresses large."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad

from ._common import GYRES, main, publish


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    results = {
        name: GYRES["three_layer"].invert(coarsen, roughness, norm=norm)
        for name, norm in {"h1": ad.H10(), "l2": ad.L2(), "h-1": ad.Hminus1()}.items()
    }
    publish(results, output)
    return results


if __name__ == "__main__":
    main(run)
