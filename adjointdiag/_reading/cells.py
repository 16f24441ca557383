"""One level of a C-grid as finite volumes: which faces are open, which are walls, and which lead out."""

from dataclasses import dataclass

import numpy as np

from .._grid import CellLevel
from .._grid.seams import ahead, around
from .._grid.stencils import AXES, first_finite
from .._types import Array
from .nodes import wet_cells
from .review import review_level
from .sheet import Sheet
from .vocabulary import FLOW


@dataclass(frozen=True)
class _Shape:
    """What the whole record says of a level, which every union of its time blocks shares."""

    wet: Array
    exposed: Array
    open: Array


def read_cells(sheet: Sheet, flux: bool, tracer: bool) -> CellLevel:
    reader, faces = sheet.reader, sheet.whole.faces
    assert isinstance(sheet.index, int)
    shape = reader.remember(f"shape {flux}", sheet.index, lambda: _shape(sheet.whole, flux))

    def on_open(vector: list[Array]) -> Array:
        return np.where(shape.open, ahead(*vector), np.nan)

    return CellLevel(
        shape.wet.copy(),
        shape.exposed.copy(),
        np.where(shape.wet, sheet.read("q") if tracer else 0.0, np.nan),
        np.where(shape.wet, faces.cell_thickness, np.nan),
        on_open([faces.thickness(direction) for direction in AXES]),
        on_open(sheet.eddy_flux) if flux else None,
        on_open([first_finite(part, 0.0) for part in sheet.flow]) if flux and reader.has_face_flow else None,
    )


def _shape(sheet: Sheet, flux: bool) -> _Shape:
    reader, seams = sheet.reader, sheet.seams
    wet = wet_cells(sheet, flux)
    review_level(sheet, wet, reader.cast.flux_roles if flux else ())
    left_out = sheet.water & ~reader.layout.usable if reader.options.region else np.zeros_like(wet)
    exposed, opened = np.zeros_like(wet), []
    for component, (direction, axis) in enumerate(AXES.items()):
        area = sheet.faces.area(direction)
        passable = seams.between(wet, axis) & (area != 0)
        known = (area > 0) & (np.isfinite(sheet.eddy_flux[component]) if flux else True)
        leaks = (passable & ~known) | np.logical_or(*seams.beside(left_out, axis, False))
        if not seams.periodic[axis]:
            np.moveaxis(leaks, axis, 0)[[0, -1]] = _open_rims(sheet, direction, wet, flux)
        exposed |= wet & np.logical_or(*around(leaks, axis))
        opened.append(passable & known)
    return _Shape(wet, exposed, ahead(*opened))


def _open_rims(sheet: Sheet, direction: str, wet: Array, flux: bool) -> Array:
    """Whether water may cross each face of the first rim, and of the last."""
    reader, axis, component = sheet.reader, AXES[direction], direction == "y"

    def rims(values: Array) -> Array:
        return np.moveaxis(values, axis, 0)[[0, -1]]

    def held(role: str) -> Array:
        return reader.field(role).indices[axis][[0, -1], None] >= 0

    is_open = rims(wet)
    seen = np.zeros((2, 1), dtype=bool)
    for role in filter(
        reader.has, (f"face_{kind}_{direction}" for kind in ("fraction", "thickness", "width"))
    ):
        is_open &= ~(held(role) & (rims(sheet.raw(role)) == 0))
        seen |= held(role)
    moving = ([sheet.forcing[component]] if flux else []) + [FLOW[component]] * reader.has_face_flow
    if moving:
        there = np.logical_and.reduce([held(role) for role in moving])
        is_open &= ~there | np.logical_or.reduce([abs(rims(sheet.raw(role))) > 0 for role in moving])
        seen |= there
    for side in (0, 1):
        if reader.run.edges == "closed" and not seen[side] and seen[1 - side] and not is_open[1 - side].any():
            is_open[side] = False
    for side, edge in enumerate(reader.layout.axes[axis].edges):
        if edge != "grid":
            is_open[side] = edge == "region"
    return is_open
