"""One level as values at the nodes of a triangulation."""

import numpy as np

from .._grid.seams import Seams, around
from .._grid.stencils import X, Y
from .._types import Array
from .level import Divergence, Flux, ForceFunction, Forcing, Level, Outflow
from .review import review_level
from .sheet import Sheet


def read_nodes(sheet: Sheet, tracer: bool) -> Level:
    reader, expected = sheet.reader, sheet.wet
    mean = sheet.masked("q") if tracer else np.zeros(reader.layout.shape)
    forcing: Forcing
    if len(sheet.forcing) == 1:
        values = sheet.masked(sheet.forcing[0])
        wet = np.isfinite(values)
        forcing = Divergence(values) if sheet.forcing == ("flux_divergence",) else ForceFunction(values)
    elif reader.on_c_grid:
        expected, wet, forcing = _outflow(sheet)
    else:
        across, up = sheet.eddy_flux
        wet = np.isfinite(across) & np.isfinite(up)
        forcing = Flux(np.where(wet, across, np.nan), np.where(wet, up, np.nan))
    if sheet is sheet.whole:
        review_level(sheet, wet, reader.cast.flux_roles, int((expected & ~wet).sum()))
    return Level(wet, np.where(wet, mean, np.nan), forcing)


def wet_cells(sheet: Sheet, flux: bool) -> Array:
    """The cells of a C-grid that hold water."""
    wet = sheet.wet & np.isfinite(sheet.faces.cell_thickness)
    if flux and not (sheet.reader.witness or sheet.reader.has("mask")):  # only the faces can tell
        sides = [side for pair in map(around, sheet.eddy_flux, (X, Y)) for side in pair]
        wet &= np.isfinite(sides).any(axis=0)
    return wet


def _outflow(sheet: Sheet) -> tuple[Array, Array, Outflow]:
    """The nodes that ought to be wet, those that are, and the outflow from each."""
    expected, thickness = wet_cells(sheet, flux=True), sheet.faces.cell_thickness
    (west, east), (south, north) = map(around, sheet.eddy_flux, (X, Y))
    outflow = ((east - west) + (north - south)) / thickness
    inner = expected.copy()
    for axis in (X, Y):
        inner &= np.logical_and(*around(Seams(sheet.seams.periodic).between(expected, axis), axis))
    wet = expected & ~(inner & np.isnan(outflow))
    own = thickness[wet] if wet.any() else np.ones(1)
    relative = thickness / own.mean() if np.ptp(own) > 0 else None
    return expected, wet, Outflow(np.where(wet & inner, outflow, np.nan), relative)
