"""The flow of a mean state: its balance, and the few numbers by which oceanographers judge it."""

import numpy as np
import scipy.sparse as sp

from ..._support.types import HEAT_CAPACITY, SVERDRUP, Array
from . import tracers
from .dual import unknowns
from .grid import OceanGrid
from .physics import MeanState, Physics
from .slopes import Isopycnals

_TERAWATT = 1e12

TRANSPORTS = {
    "throughflow": ("eastward flow round the periodic domain", "Sv"),
    "clockwise_overturning": ("strongest overturning that is northward above, GM's included", "Sv"),
    "anticlockwise_overturning": ("strongest overturning that is southward above", "Sv"),
    "northward_heat": ("greatest northward heat transport by that flow", "TW"),
    "southward_heat": ("greatest southward heat transport", "TW"),
}


def divergent_part(grid: OceanGrid, transport: Array) -> Array:
    """Return the flow, uniform in depth, that makes the columns gain or lose water as ``transport`` does."""
    gain = grid.columns.T @ grid.faces.inflow
    flow = sp.diags_array(grid.face_area / grid.faces.distance) @ gain.T
    return flow @ sp.linalg.spsolve(sp.csc_array(gain @ flow), gain @ transport)


def eddy_transport(grid: OceanGrid, mean: MeanState, kappa: Array, physics: Physics) -> Array:
    """Return GM's flow through the faces, where ``kappa`` acts."""
    x = unknowns({**mean.tracers, "kappa": kappa}, free=())
    isopycnals = Isopycnals(grid, {name: x[name] for name in mean.tracers}, mean, physics)
    return tracers.eddy_flow(grid, x["kappa"], isopycnals).across.value


def main_transports(grid: OceanGrid, transport: Array, temperature: Array) -> dict[str, float]:
    """Return the `TRANSPORTS` across the grid's own lines."""
    volume, heat = np.zeros((2, *grid.open.shape))
    volume[grid.open] = transport * ~grid.folded
    heat[grid.open] = volume[grid.open] * HEAT_CAPACITY * (grid.faces.mean @ temperature)
    overturning = volume[:, 1].sum(axis=-1).cumsum(axis=0) / SVERDRUP
    northward = heat[:, 1].sum(axis=(0, -1)) / _TERAWATT
    return {
        "throughflow": volume[:, 0].sum(axis=(0, 1)).mean() / SVERDRUP if grid.plane.periodic[1] else np.nan,
        "clockwise_overturning": overturning.max(),
        "anticlockwise_overturning": -overturning.min(),
        "northward_heat": northward.max(),
        "southward_heat": -northward.min(),
    }
