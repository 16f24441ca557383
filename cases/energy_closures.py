"""κ from the eddy energy E, on three layers: √E times a mixing length, and E times a time scale."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad

from ._common import GYRES, main, publish


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    results = {
        name: GYRES["three_layer"].invert(coarsen, roughness, closure=closure)
        for name, closure in {"mixing_length": ad.MixingLength(), "time_scale": ad.TimeScale()}.items()
    }
    publish(results, output)
    print("rms mixing length in each layer, km:", (results["mixing_length"].xi_rms.values / 1e3).round(1))
    print("rms time scale in each layer, days:", (results["time_scale"].xi_rms.values / 86400).round(1))
    return results


if __name__ == "__main__":
    main(run)
