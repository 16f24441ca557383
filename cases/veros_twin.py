"""A twin in Veros (pip install veros): run it with a known κ, then tune a constant towards its mean."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import adjointdiag as ad

from ._common import main, write_netcdf

VEROS = [sys.executable, str(Path(__file__).with_name("_veros_basin.py"))]


def known_kappa() -> xr.DataArray:
    """Strong near the surface of the channel, and weak in the north and at depth."""
    level, y, x = np.meshgrid(*(np.linspace(0, 1, size) for size in (8, 20, 16)), indexing="ij")
    ratio = np.exp(0.9 - 1.2 * y - 0.8 * level + 0.4 * np.sin(2 * np.pi * x))
    return xr.DataArray(1000 * ratio, dims=("level", "y", "x"), name="kappa")


def simulate(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "basin.averages.nc").exists():
        subprocess.run(VEROS, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return folder / "basin.averages.nc"


def run(output: Path) -> dict[str, xr.Dataset]:
    write_netcdf(known_kappa().to_dataset(), output / "truth" / "kappa.nc")
    last_mean = xr.load_dataset(simulate(output / "truth"), decode_times=False).isel(Time=[-1])
    simulate(output / "constant")
    tuned = ad.tune(
        output / "constant",
        last_mean,
        run=shlex.join(VEROS),
        work=output / "rounds",
        physics={"sst_restoring": "30 days"},  # Veros's forcing is code, which its files do not describe
        output=output / "tuned.nc",
    )
    ad.report(tuned, output / "report.html")
    before, after = (float(tuned[name].sel(tracer="temperature")) for name in ("bias_rms", "bias_rms_after"))
    print(f"The bias fell {before / after:.1f} times, from {before:.4f} to {after:.4f} K.")
    return {"tuned": tuned}


if __name__ == "__main__":
    main(run)
