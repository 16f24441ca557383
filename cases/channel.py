"""An eddying channel from MITgcm: κ beside flux over gradient, what it carries, and unseen years."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL

from ._common import main, panels, publish

LEVEL = 2


def flux_over_gradient(data: xr.Dataset) -> xr.DataArray:
    """−F·∇q̄ / |∇q̄|² in each cell, from its western and southern faces."""
    theta, down, steepness = data.THETA.where(data.hFacC > 0), 0, 0
    for centre, face, flow, step in (("XC", "XG", "UVEL", data.dxC), ("YC", "YG", "VVEL", data.dyC)):
        on_cells = data[[flow, f"{flow}TH"]].drop_vars(face).rename({face: centre})
        behind = theta.roll({centre: 1})
        flux = on_cells[f"{flow}TH"] - on_cells[flow] * (theta + behind) / 2
        slope = (theta - behind) / step.values
        down, steepness = down - (flux * slope).fillna(0), steepness + slope.fillna(0) ** 2
    return xr.DataArray(down / steepness).assign_attrs(long_name="κ", units="m2 s-1")


def run(output: Path, layers: Sequence[int] | None = None) -> dict[str, xr.Dataset]:
    data, result = xr.load_dataset(CHANNEL, decode_timedelta=False), ad.invert(CHANNEL, layers=layers)
    early, late = data.isel(time=[0, 1, 2]), data.isel(time=[3, 4])
    for name, fitted, closure in (("unseen_years", early, "gen"), ("best_constant", late, "constant")):
        kappa = ad.invert(fitted, closure=closure, layers=layers, uncertainty=False)
        result[name] = ad.score(late, kappa)["relative_error"]
    publish({"channel": result}, output)

    ratio = flux_over_gradient(data.mean("time", keep_attrs=True).isel(Z=LEVEL - 1))
    with panels(output / "ratio.png", 1, 2, (4.2, 2.7)) as ((left, right),):
        ad.plots.field(ratio, ax=left, limit=3000, colorbar=False).set_title("flux over gradient")
        ad.plots.kappa(result, LEVEL, ax=right, vmin=-3000, vmax=3000).set_title("adjointdiag")
        right.label_outer()
    shown = ["resolution", "kappa_mean", "bulk_kappa", "transport_share", "unseen_years", "best_constant"]
    print(result[shown].reset_coords(drop=True).to_dataframe().round(2).to_string())
    return {"channel": result}


if __name__ == "__main__":
    main(run)
