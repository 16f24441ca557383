"""Plant a κ, bury its flux under a rotational one ten times as strong, and get κ back."""

from pathlib import Path

import numpy as np
import xarray as xr

import adjointdiag as ad

from ._common import main, panels, publish

SIDE = 1e6  # m


def run(output: Path, coarsen: int = 1) -> dict[str, xr.Dataset]:
    axis = np.linspace(0, SIDE, 128 // coarsen + 1)
    data = xr.Dataset(coords={name: (name, axis, {"units": "m"}) for name in "xy"})
    y, x = xr.broadcast(data.y / SIDE, data.x / SIDE)
    planted = 800 + 1200 * np.sin(2 * np.pi * x) * np.cos(np.pi * y)
    q = (x - 0.45) ** 2 + (y - 0.55) ** 2
    qx, qy = q.differentiate("x", 2), q.differentiate("y", 2)
    flux_x, flux_y = -planted * qx + 0.01 * np.sin(9 * y), -planted * qy + 0.01 * np.cos(7 * x)
    data["q"] = q.assign_attrs(units="K")
    data["flux_x"], data["flux_y"] = (flux.assign_attrs(units="K m s-1") for flux in (flux_x, flux_y))

    result = ad.invert(data, epsilon=1e2 * coarsen**4)  # the only noise is the grid's truncation error

    result["planted"] = planted.assign_attrs(units="m2 s-1")
    result["local"] = (-(flux_x * qx + flux_y * qy) / (qx**2 + qy**2)).assign_attrs(units="m2 s-1")
    publish({"twin": result}, output)
    with panels(output / "twin.png", 1, 3, (2.9, 3.0)) as (row,):
        titles = {"planted": "planted", "local": "flux over gradient", "kappa": "recovered"}
        for ax, (name, title) in zip(row, titles.items(), strict=True):
            kappa = result[name].squeeze().assign_attrs(long_name="κ")
            ad.plots.field(kappa, ax=ax, limit=2000, colorbar=name == "kappa").label_outer()
            ax.set_title(title)
    print(f"κ is recovered within {np.linalg.norm(result.kappa - planted) / np.linalg.norm(planted):.2%}")
    return {"twin": result}


if __name__ == "__main__":
    main(run)
