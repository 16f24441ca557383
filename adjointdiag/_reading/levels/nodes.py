"""One level as values at the nodes of a triangulation."""

import numpy as np

from ..._grid.seams import Seams, around
from ..._grid.stencils import X, Y
from ..._support.types import Array
from ..level import Divergence, Flux, ForceFunction, Forcing, NodeLevel, Outflow
from .review import review_level
from .view import LevelView


def read_nodes(view: LevelView, tracer: bool) -> NodeLevel:
    reader, expected = view.reader, view.wet
    mean = view.masked("q") if tracer else np.zeros(reader.domain.shape)
    forcing: Forcing
    if len(view.forcing) == 1:
        values = view.masked(view.forcing[0])
        wet = np.isfinite(values)
        forcing = Divergence(values) if view.forcing == ("flux_divergence",) else ForceFunction(values)
    elif reader.on_c_grid:
        expected, wet, forcing = _outflow(view)
    else:
        across, up = view.eddy_flux
        wet = np.isfinite(across) & np.isfinite(up)
        forcing = Flux(np.where(wet, across, np.nan), np.where(wet, up, np.nan))
    if view is view.whole:
        review_level(view, wet, reader.assigned.flux_roles, int((expected & ~wet).sum()))
    return NodeLevel(wet, np.where(wet, mean, np.nan), forcing)


def wet_cells(view: LevelView, flux: bool) -> Array:
    """The cells of a C-grid that hold water."""
    wet = view.wet & np.isfinite(view.faces.cell_thickness)
    if flux and not (view.reader.land_indicator or view.reader.has("mask")):  # only the faces can tell
        sides = [side for pair in map(around, view.eddy_flux, (X, Y)) for side in pair]
        wet &= np.isfinite(sides).any(axis=0)
    return wet


def _outflow(view: LevelView) -> tuple[Array, Array, Outflow]:
    """The nodes that ought to be wet, those that are, and the outflow from each."""
    expected, thickness = wet_cells(view, flux=True), view.faces.cell_thickness
    (west, east), (south, north) = map(around, view.eddy_flux, (X, Y))
    outflow = ((east - west) + (north - south)) / thickness
    inner = expected.copy()
    for axis in (X, Y):
        inner &= np.logical_and(*around(Seams(view.seams.periodic).between(expected, axis), axis))
    wet = expected & ~(inner & np.isnan(outflow))
    own = thickness[wet] if wet.any() else np.ones(1)
    relative = thickness / own.mean() if np.ptp(own) > 0 else None
    return expected, wet, Outflow(np.where(wet & inner, outflow, np.nan), relative)
