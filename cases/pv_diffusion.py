"""PV diffusion on three layers and on five, with κ of either sign (GEN) and never negative (POS)."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad

from ._common import GYRES, main, publish


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    results: dict[str, xr.Dataset] = {}
    for name, gyre in GYRES.items():
        fits = {
            f"{name}_{kind}": gyre.invert(coarsen, roughness, closure=closure)
            for kind, closure in {"gen": ad.GEN(), "pos": ad.POS()}.items()
        }
        publish(fits, output / name)
        results |= fits
    return results


if __name__ == "__main__":
    main(run)
