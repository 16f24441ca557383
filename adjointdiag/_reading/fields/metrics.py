"""The sizes of the grid: the model's own where it gives them, and otherwise from the coordinates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._grid import CellGrid, Grid
from ..._grid.seams import ahead, to_cells
from ..._grid.stencils import AXES, X, Y
from ..._support.notes import Notes
from ..._support.types import Array
from .. import limits
from ..identify.domain import Domain


class Metrics:
    """Each is built when it is first needed. ``own`` gives a role's values, if the input has them."""

    def __init__(
        self,
        domain: Domain,
        own: Callable[[str], Array | None],
        faces: tuple[Array | None, Array | None],
        notes: Notes,
    ) -> None:
        self._domain, self._own, self._face_coordinates, self._notes = domain, own, faces, notes

    @cached_property
    def grid(self) -> Grid:
        limits.check_metrics(self._domain.shape)
        domain, seams = self._domain, self._domain.seams
        rows, kept = domain.axes[Y].widened()
        grid, gaps = (
            domain.surface.grid((rows, domain.axes[X])),
            slice(kept.start, kept.stop - 1 + seams.periodic[Y]),
        )
        dx, dy, shear = grid.dx[kept], grid.dy[gaps], None if grid.shear is None else grid.shear[gaps]
        shortest = 1e-9 * np.fmax.reduce(grid.dy, axis=None)  # on a pole, cos 90° is not quite zero
        across, up = self._own("spacing_x"), self._own("spacing_y")
        if across is not None and up is not None:
            across, up = seams.gaps(across, X), seams.gaps(up, Y)
            self._compare("x", across, dx)
            self._compare("y", up, dy)
            # A model that gives its metrics takes its grid to be orthogonal.
            dx, dy, shear = np.where(across > 0, across, dx), np.where(up > 0, up, dy), None
        return Grid(np.where(dx > shortest, dx, np.nan), np.where(dy > shortest, dy, np.nan), shear)

    def _compare(self, direction: str, own: Array, measured: Array) -> None:
        """An idealised run's coordinates are often only roughly its own, so ask for a gross difference."""
        if not 0.6 < (ratio := _typical_ratio(own, measured)) < 1.7:
            self._notes.doubt(
                f"The model's spacing along {direction} is {ratio:.3g} times that of the coordinates, and is "
                "used. If the file has been thinned, that is wrong, and fluxes on faces no longer join the "
                "cells that are left: use the whole file with --coarsen. To trust the coordinates, add "
                "--var spacing_x=none --var face_width_x=none --var cell_area=none.",
                topic="spacing",
            )

    @cached_property
    def distances(self) -> dict[str, Array]:
        """Between the cells on either side of the faces that a flux along x, or along y, crosses."""
        seams, fold = self._domain.seams, self._domain.fold
        up = seams.with_rims(self.grid.dy, Y)
        if fold is not None and seams.mirror is not None:
            own = self._own("spacing_y")
            up[-1] = fold.gap if own is None else np.where(own[-1] > 0, own[-1], fold.gap)
        return {"x": seams.with_rims(self.grid.dx, X), "y": up}

    @cached_property
    def widths(self) -> dict[str, Array]:
        """Of the same faces."""
        across, up = self._own("face_width_x"), self._own("face_width_y")
        return self._measured_widths() if across is None or up is None else {"x": across, "y": up}

    def _measured_widths(self) -> dict[str, Array]:
        domain, seams = self._domain, self._domain.seams
        limits.check_metrics(domain.shape)
        rows, kept = domain.axes[Y].widened()  # so that a strip has the widths that the whole grid has
        up, across = domain.surface.face_widths((rows, domain.axes[X]), self._face_coordinates)
        up = seams.with_rims(up, Y)[kept.start : kept.stop + 1]
        if seams.mirror is not None:
            up[-1] = (up[-2] + up[-2, seams.mirror]) / 2
        return {"x": seams.with_rims(across[kept], X), "y": up}

    def _area(self) -> Array:
        """A width beside land may be anything, and one in a strait may have been narrowed."""
        own = self._own("cell_area")
        if own is not None and (own > 0).all():
            return own
        area, measured = np.ones(self._domain.shape), self._measured_widths()
        for direction, axis in AXES.items():
            widths = self.widths[direction]
            usual = measured[direction] * _typical_ratio(widths, measured[direction])
            area *= to_cells(np.where(abs(widths - usual) < 0.4 * usual, widths, usual), axis)
        return area if own is None else np.where(own > 0, own, area)

    @cached_property
    def cell_grid(self) -> CellGrid:
        domain = self._domain
        distance, width = (ahead(*(sizes[d] for d in AXES)) for sizes in (self.distances, self.widths))
        fold = None if domain.fold is None else domain.fold.pairs(domain.shape)
        return CellGrid(distance, width, self._area(), domain.seams.periodic, fold)

    @cached_property
    def angle(self) -> Array | None:
        return self._domain.geometry.angle(self._domain.axes)


def _typical_ratio(own: Array, measured: Array) -> float:
    both = (own > 0) & (measured > 0)
    return float(np.median(own[both] / measured[both])) if both.any() else 1.0
