"""The sizes of the grid: the model's own where it gives them, and otherwise from the coordinates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._grid import CellGrid, Grid
from .._grid.seams import ahead, to_cells
from .._grid.stencils import AXES, X, Y
from .._types import Array
from . import limits
from .layout import Layout


class Metrics:
    """Each is built when it is first needed. ``own`` gives a role's values, if the input has them."""

    def __init__(
        self, layout: Layout, own: Callable[[str], Array | None], faces: tuple[Array | None, Array | None]
    ) -> None:
        self._layout, self._own, self._face_coordinates = layout, own, faces

    @cached_property
    def grid(self) -> Grid:
        limits.check_metrics(self._layout.shape)
        seams, grid = self._layout.seams, self._layout.geometry.grid(self._layout.axes)
        dx, dy, shear = grid.dx, grid.dy, grid.shear
        across, up = self._own("spacing_x"), self._own("spacing_y")
        if across is not None and up is not None:
            across, up = seams.gaps(across, X), seams.gaps(up, Y)
            # A model that gives its metrics takes its grid to be orthogonal.
            dx, dy, shear = np.where(across > 0, across, dx), np.where(up > 0, up, dy), None
        shortest = 1e-9 * np.nanmax(dx)  # on a pole, cos 90° is not quite zero
        return Grid(np.where(dx > shortest, dx, np.nan), np.where(dy > shortest, dy, np.nan), shear)

    @cached_property
    def distances(self) -> dict[str, Array]:
        """Between the cells on either side of the faces that a flux along x, or along y, crosses."""
        seams = self._layout.seams
        return {"x": seams.with_rims(self.grid.dx, X), "y": seams.with_rims(self.grid.dy, Y)}

    @cached_property
    def widths(self) -> dict[str, Array]:
        """Of the same faces."""
        across, up = self._own("face_width_x"), self._own("face_width_y")
        if across is not None and up is not None:
            return {"x": across, "y": up}
        layout = self._layout
        rows, kept = layout.axes[Y].widened()  # so that a strip has the widths that the whole grid has
        up, across = layout.geometry.face_widths((rows, layout.axes[X]), self._face_coordinates)
        up = up[kept] if layout.seams.periodic[Y] else up[kept.start : kept.stop - 1]
        return {"x": layout.seams.with_rims(across[kept], X), "y": layout.seams.with_rims(up, Y)}

    @cached_property
    def cell_grid(self) -> CellGrid:
        area = to_cells(self.widths["x"], X) * to_cells(self.widths["y"], Y)
        if (own := self._own("cell_area")) is not None:
            area = np.where(own > 0, own, area)
        distance, width = (ahead(*(sizes[d] for d in AXES)) for sizes in (self.distances, self.widths))
        return CellGrid(distance, width, area, self._layout.seams.periodic)

    @cached_property
    def angle(self) -> Array | None:
        return self._layout.geometry.angle(self._layout.axes)
