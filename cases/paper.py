"""Run every experiment of the paper, and write each of its statements beside our numbers."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad

from . import buoyancy_mixing, energy_closures, local_diffusivity, norms, pv_diffusion, simulation_fields
from ._common import GYRES, main, publish, write_text
from ._comparison import compare, table

WHERE_THE_PAPER_STOPPED = 1100 / 7500  # the roughness of its five-layer GM with GEN, over its target


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    fields = simulation_fields.run(output / "simulation_fields", coarsen)
    results = {f"simulation_fields/{gyre}": forces for gyre, forces in fields.items()}
    for case in (local_diffusivity, pv_diffusion, buoyancy_mixing, energy_closures, norms):
        folder = case.__name__.removeprefix("cases.")
        print(f"Running {folder}", flush=True)
        results |= {
            f"{folder}/{name}": fit for name, fit in case.run(output / folder, coarsen, roughness).items()
        }

    smooth = GYRES["five_layer"].invert(coarsen, WHERE_THE_PAPER_STOPPED * roughness, closure=ad.GM(ad.GEN()))
    publish({"five_layer_gen": smooth}, output / "smooth_buoyancy_mixing")
    results["smooth_buoyancy_mixing/five_layer_gen"] = smooth

    write_text(table(compare(results)), output / "comparison.md")
    return results


if __name__ == "__main__":
    main(run)
