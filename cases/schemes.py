"""The GM schemes that models offer, ranked on years of the channel that they were not fitted to."""

from pathlib import Path
from typing import Any

import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL

from ._common import main


class Decay(ad.Closure):
    """κ₀ exp(z / 300 m), with one κ₀ for the whole ocean."""

    controls = (ad.Control("kappa", units="m2 s-1", varies="none"),)

    def diffusivity(self, xi: Any, fields: ad.Fields) -> Any:
        return xi * ad.ufl.exp(-fields["level_depth"] / 300)


def run(output: Path) -> xr.Dataset:
    schemes = [ad.Visbeck(), ad.IntegratedGEOMETRIC(), ad.StratificationScaling(), ad.EquivalentBarotropic()]
    closures = [ad.GM(closure) for closure in (*schemes, Decay(), ad.Constant())]
    ranking = ad.compare(CHANNEL, closures, onto=3, output=output)
    columns = ["rank_best", "rank_worst", "free_parameters", "score", "score_standard_error", "constants"]
    print(ranking[columns].to_dataframe().round(3).to_string())
    return ranking


if __name__ == "__main__":
    main(run)
