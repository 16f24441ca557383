"""A closure and a norm of one's own. Copy this file to start yours.

The command line takes them too: --closure cases/plugins.py:Suppressed --norm cases/plugins.py:QuietWater
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

import adjointdiag as ad
from cases._common import THREE_LAYER, main, publish


class Suppressed(ad.Closure):
    """A mixing length, cut down where the mean flow outruns the eddies: κ = √E ξ / (1 + |ū|²/E)."""

    controls = (ad.Control(units="m"),)

    def diffusivity(self, xi: Any, fields: ad.Fields) -> Any:
        energy, speed_squared = fields["eddy_energy"], ad.ufl.grad(fields["psi"]) ** 2
        return ad.ufl.sqrt(energy) * xi * energy / (energy + speed_squared + 1e-12)


@dataclass
class QuietWater(ad.Norm):
    """L2, with less weight where the eddy energy passes ``scale`` (m² s⁻²) and means are least certain."""

    scale: float = 0.01

    def density(self, mismatch: Any, fields: ad.Fields) -> Any:
        return mismatch**2 / (1 + fields["eddy_energy"] / self.scale)


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> dict[str, xr.Dataset]:
    results = {
        norm.name: ad.invert(
            THREE_LAYER,
            closure=Suppressed(),
            norm=norm,
            roughness=roughness,
            coarsen=coarsen,
            uncertainty=False,
        )
        for norm in (ad.L2(), QuietWater())
    }
    publish(results, output)
    return results


if __name__ == "__main__":
    main(run)
