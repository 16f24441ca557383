"""What each gyre gives the inversion: PV, stream function, eddy energy, and the two force functions."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad
from adjointdiag import plots

from ._common import GYRES, main, panels, write_netcdf

SVERDRUP, YEAR = 1e6, 365.25 * 86400


def run(output: Path, coarsen: int = 1) -> dict[str, xr.Dataset]:
    results = {}
    for gyre, simulation in GYRES.items():
        every = slice(None, None, simulation.stride * coarsen)
        means = simulation.load().isel(x=every, y=every)
        forces = results[gyre] = ad.force_function(simulation.means).isel(x=every, y=every)
        write_netcdf(forces, output / f"{gyre}.nc")
        offshore, tendency = means.psi - means.psi[:, 0, 0], means.thickness * YEAR / SVERDRUP
        rows = [
            (1e6 * (means.q_snapshot - means.q.mean(("y", "x"))), "final q, less its mean", "10⁻⁶ s-1"),
            (means.thickness * offshore / SVERDRUP, "mean Hψ", "Sv"),
            (1e4 * means.eddy_energy, "E", "cm2 s-2"),
            (tendency * forces.force_function, "HΨe", "Sv yr-1"),
            (tendency * forces.buoyancy_force_function, "HΨeb", "Sv yr-1"),
        ]
        with panels(output / f"{gyre}.png", len(rows), means.sizes["layer"], (3.7, 2.8)) as grid:
            for axes, (values, name, units) in zip(grid, rows, strict=True):
                for layer, ax in enumerate(axes, 1):
                    field = values.sel(layer=layer).assign_attrs(long_name=name, units=units)
                    plots.field(field, ax=ax, jet=offshore[0], log=name == "E").label_outer()
    return results


if __name__ == "__main__":
    main(run)
