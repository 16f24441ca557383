"""Every built-in closure on the three-layer gyre, ranked by its error on time that it was not fitted to."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad

from ._common import THREE_LAYER, main

IN_LAYERS = [
    ad.Constant(),
    ad.GEN(),
    ad.POS(),
    ad.MixingLength(),
    ad.TimeScale(),
    ad.Skew(),
    ad.Anisotropic(),
]
ON_INTERFACES = [ad.Constant(), ad.GEN(), ad.POS(), ad.GEOMETRIC(), ad.GEOMETRIC(constant=False)]


def run(output: Path, coarsen: int = 2) -> xr.Dataset:
    closures = [*IN_LAYERS, *map(ad.GM, ON_INTERFACES)]
    # Each closure gets the smoothing that suits it best, so that none wins or loses by its roughness.
    ranking = ad.compare(THREE_LAYER, closures, roughness="auto", coarsen=coarsen, output=output)
    errors = 100 * ranking[["relative_error", "test_error"]].mean("layer")
    print(errors.assign(ranking[["rank_best", "rank_worst"]]).to_dataframe().round(1))
    return ranking


if __name__ == "__main__":
    main(run)
