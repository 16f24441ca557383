"""GM between layers of constant density.

The eddy streamfunction is the bolus transport above an interface, less its share of the whole column's.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..._grid import CellLevel
from ..._input.columns import reduced_gravity
from ..._input.level import cells_of, flow_includes_gm, has_bolus, layer_transports
from ..._input.needs import Obstacle, obstacles
from ..._input.ocean import has
from ..._input.vocabulary import STREAM
from .streamfunction import EddyStreamfunction, Interface

_USUAL_JUMP = 0.01  # m s⁻², if the densities are unknown. Only a closure that reads N² can tell.


class StreamfunctionOnIsopycnals(EddyStreamfunction):
    @classmethod
    def _obstacles_on_interfaces(cls, ocean: xr.Dataset) -> list[Obstacle]:
        if has_bolus(ocean):
            return obstacles(ocean, "bolus")
        if has(ocean, *STREAM):
            return []
        text = "GM between layers needs their thickness, velocity and volume transport, such as MOM6's h, u"
        return [Obstacle(f"{text} and uh. Save all three, or give snapshots to adjointdiag average.")]

    def _own_levels(self, ocean: xr.Dataset, indices: list[int]) -> list[int]:
        return list(range(ocean.vertical.count))

    def _interface(self, ocean: xr.Dataset, k: int) -> Interface:
        shape = self.grid.shape(ocean)
        heights, boluses = np.zeros((2, *shape)), np.zeros((2, 2, *shape))  # above it, and below
        for index in range(ocean.vertical.count):
            layer = self.grid.gather(ocean, index, partial(_thickness_as_tracer, index=index))
            side = int(index > k)
            heights[side] += np.nan_to_num(layer.mean)
            if layer.eddy is not None:
                boluses[side] += np.nan_to_num(layer.eddy)
        depth, beyond = heights[0], self.grid.cell_grid(ocean).beyond()
        upper, whole = (values + values.ravel()[beyond] for values in (depth, heights.sum(axis=0)))
        with np.errstate(invalid="ignore"):
            resolved = boluses[0] - upper / whole * boluses.sum(axis=0)

        if has(ocean, *STREAM) and not (has_bolus(ocean) and flow_includes_gm(ocean)):
            resolved = resolved + self._parameterised(ocean, k)

        above, below = (self.grid.read(ocean, i, flux=False, tracer=False) for i in (k, k + 1))
        thickness = (above.cell_thickness + below.cell_thickness) / 2
        # Buoyancy rises by the reduced gravity across the layers' mean thickness, wherever the interface is.
        stratification = 1.0
        if np.isfinite(thickness).any():
            stratification = (reduced_gravity(ocean, k) or _USUAL_JUMP) / np.nanmean(thickness)
        uniform, nowhere = np.full(shape, stratification), np.zeros(shape, bool)
        return Interface(above, below, stratification * depth, uniform, thickness, nowhere, resolved)


def _thickness_as_tracer(ocean: xr.Dataset, index: int) -> CellLevel:
    """Treat thickness as a tracer, whose eddy flux is the bolus transport, to coarse-grain it."""
    level = cells_of(ocean, index, flux=False, tracer=False)
    cells, faces = level.cell_thickness, level.face_thickness
    flat = replace(level, mean=cells, cell_thickness=0 * cells + 1, face_thickness=0 * faces + 1)
    if not has_bolus(ocean):
        return flat
    transport, bolus = layer_transports(ocean, index)
    carried = (level.cell_thickness + level.cell_thickness.ravel()[ocean.plane.cell_grid.beyond()]) / 2
    return replace(flat, eddy=bolus, flow=(transport - bolus) / carried)
