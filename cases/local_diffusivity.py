"""The local diffusivity −F·∇q̄/|∇q̄|² beside ours, before and after a rotational flux is added to F."""

from pathlib import Path

import numpy as np
import xarray as xr

from adjointdiag import plots

from ._common import GYRES, main, panels, write_netcdf


def local_kappa(means: xr.Dataset) -> xr.DataArray:
    q_x, q_y = means.q.differentiate("x"), means.q.differentiate("y")
    kappa = -(means.flux_x * q_x + means.flux_y * q_y) / (q_x**2 + q_y**2)
    return kappa.assign_attrs(long_name="κ", units="m2 s-1")


def with_rotational_flux(means: xr.Dataset) -> xr.Dataset:
    """Add ẑ×∇Φ for Φ ∝ cos kx + cos ky, about as strong as the flux itself. It has no divergence."""
    k, strength = 6 * np.pi / float(means.x[-1]), np.hypot(means.flux_x, means.flux_y).mean(("y", "x"))
    return means.assign(
        flux_x=means.flux_x.copy(data=means.flux_x + strength * np.sin(k * means.y)),
        flux_y=means.flux_y.copy(data=means.flux_y - strength * np.sin(k * means.x)),
    )


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    gyre = GYRES["three_layer"]
    means = gyre.load().astype(float)
    results = {}
    with panels(output / "kappa.png", 4, 3, (2.7, 3.0)) as grid:
        for row, (name, data) in enumerate(
            {"original": means, "shifted": with_rotational_flux(means)}.items()
        ):
            result = gyre._replace(means=data).invert(coarsen, roughness)
            results[name] = result.assign(local_kappa=local_kappa(data).sel(x=result.x, y=result.y))
            write_netcdf(results[name], output / f"{name}.nc")
            for axes, method, field in (
                (grid[row], "local", "local_kappa"),
                (grid[row + 2], "fitted", "kappa"),
            ):
                for layer, ax in enumerate(axes, 1):
                    kappa = results[name][field].sel(layer=layer).assign_attrs(long_name="κ")
                    plots.field(kappa, ax=ax, jet=result.jet, limit=2e4, colorbar=layer == 3).label_outer()
                    ax.set_title(f"{method}, {name} flux, layer {layer}", fontsize="medium")
    return results


if __name__ == "__main__":
    main(run)
