"""One level of a C-grid as finite volumes: which faces are open, which are walls, and which lead out."""

from dataclasses import dataclass

import numpy as np

from ..._grid import CellLevel
from ..._grid.seams import ahead
from ..._grid.stencils import AXES, first_finite
from ..._support.types import Array
from .edges import open_edges, without_ghosts
from .nodes import wet_cells
from .review import review_level, review_open_edges
from .view import LevelView


@dataclass(frozen=True)
class _Shape:
    """What the whole record says of a level, which every union of its time blocks shares."""

    wet: Array
    open_boundary: Array
    open: Array


def read_cells(view: LevelView, flux: bool, tracer: bool) -> CellLevel:
    reader, faces = view.reader, view.whole.faces
    assert isinstance(view.index, int)
    memory, key = reader.memory(view.index), "shape with flux" if flux else "shape"
    if key not in memory:
        memory[key] = _shape(view.whole, flux)
    shape = memory[key]

    def on_open(vector: list[Array]) -> Array:
        return np.where(shape.open, ahead(*vector), np.nan)

    return CellLevel(
        shape.wet.copy(),
        shape.open_boundary.copy(),
        np.where(shape.wet, view.read("q") if tracer else 0.0, np.nan),
        np.where(shape.wet, faces.cell_thickness, np.nan),
        on_open([faces.thickness(direction) for direction in AXES]),
        on_open(view.eddy_flux) if flux else None,
        on_open([first_finite(part, 0.0) for part in view.flow]) if flux and reader.has_face_flow else None,
    )


def _shape(view: LevelView, flux: bool) -> _Shape:
    reader, fold = view.reader, view.reader.domain.fold
    wet = without_ghosts(view, wet_cells(view, flux), flux)
    if fold is not None:
        wet = wet & ~fold.duplicates(reader.domain.shape)
    review_level(view, wet, reader.assigned.flux_roles if flux else ())

    beyond, area = reader.metrics.cell_grid.beyond(), ahead(*map(view.faces.area, AXES))
    passable = wet & (beyond >= 0) & wet.ravel()[beyond] & (area != 0)
    known = (area > 0) & (np.isfinite(ahead(*view.eddy_flux)) if flux else True)
    holes, edges = passable & ~known, open_edges(view, wet, flux)
    review_open_edges(view, wet, edges)
    open_boundary = edges | holes.any(axis=0)
    open_boundary.flat[beyond[holes]] = True
    if holes.any():
        reader.notes.assume("Some faces between wet cells have no flux or no size, and count as open edges.")
    return _Shape(wet, open_boundary, passable & known)
