"""GM between layers of constant density.

The eddy streamfunction is the bolus transport above an interface, less its share of the whole column's.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._grid import CellLevel
from .._reading import Obstacle, Source
from .columns import reduced_gravity
from .streamfunction import EddyStreamfunction, Interface, downward

_USUAL_JUMP = 0.01  # m s⁻², if the densities are unknown. Only a closure that reads the coupling can tell.


class StreamfunctionOnIsopycnals(EddyStreamfunction):
    @classmethod
    def _obstacles_on_interfaces(cls, source: Source) -> list[Obstacle]:
        if source.has_bolus:
            return source.obstacles("bolus")
        if source.has_stream_transport:
            return []
        return [
            Obstacle(
                "GM between layers needs their thickness, velocity and volume transport, such as MOM6's h, u "
                "and uh. Save all three, or give snapshots to adjointdiag average."
            )
        ]

    def _interface(self, source: Source, k: int) -> Interface:
        shape = self.grid.shape(source)
        heights, boluses = np.zeros((2, *shape)), np.zeros((2, 2, *shape))  # above it, and below
        for index in range(source.vertical.count):
            layer = self.grid.gather(source, index, partial(_thickness_as_tracer, index=index))
            side = int((index > k) != source.vertical.bottom_first)
            heights[side] += np.nan_to_num(layer.mean)
            if layer.eddy is not None:
                boluses[side] += np.nan_to_num(layer.eddy)
        depth, beyond = heights[0], self.grid.cell_grid(source).beyond()
        upper, whole = (values + values.ravel()[beyond] for values in (depth, heights.sum(axis=0)))
        with np.errstate(invalid="ignore"):
            resolved = boluses[0] - upper / whole * boluses.sum(axis=0)

        if source.has_stream_transport and not (source.has_bolus and source.flow_includes_gm):
            resolved = resolved + self._parameterised(source, k)

        above, below = (self.grid.read(source, i, flux=False, tracer=False) for i in downward(source, k))
        thickness = (above.cell_thickness + below.cell_thickness) / 2
        # Buoyancy rises by the reduced gravity across the layers' mean thickness, wherever the interface is.
        stratification = 1.0
        if np.isfinite(thickness).any():
            stratification = (reduced_gravity(source, k) or _USUAL_JUMP) / np.nanmean(thickness)
        return Interface(
            above,
            below,
            stratification * depth,
            np.full(shape, stratification),
            thickness,
            np.zeros(shape, bool),
            resolved,
        )


def _thickness_as_tracer(source: Source, index: int) -> CellLevel:
    """The bolus transport is the eddy flux of thickness, so it is coarse-grained as a tracer's flux is."""
    level = source.level(index).cells(flux=False, tracer=False)
    flat = replace(
        level,
        mean=level.cell_thickness,
        cell_thickness=level.cell_thickness * 0 + 1,
        face_thickness=level.face_thickness * 0 + 1,
    )
    if not source.has_bolus:
        return flat
    transport, bolus = source.level(index).layer_transports()
    carried = (level.cell_thickness + level.cell_thickness.ravel()[source.cell_grid.beyond()]) / 2
    return replace(flat, eddy=bolus, flow=(transport - bolus) / carried)
