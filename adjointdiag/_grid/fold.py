"""The northern edge of a tripolar grid, which is folded onto itself.

NEMO folds along a row of tracer points or along the faces above one, and may repeat rows beyond the fold.
MOM6 folds along the last faces. All are found from the positions alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._support.types import Array

DEEPEST = 5
"""Rows below the last at which its twin is sought: enough for a halo of two."""


@dataclass(frozen=True)
class Fold:
    """Cell [j, i] is the same place as [rows − j, columns − i], with i taken round the seam."""

    rows: int
    columns: int
    gap: Array
    """Metres from each cell of the last row to its mirror image in that row."""

    def mirror(self, nx: int) -> Array:
        return (self.columns - np.arange(nx)) % nx

    def _second_half(self, nx: int) -> Array:
        return (2 * np.arange(nx) - self.columns) % (2 * nx) > nx

    def from_row(self, first: int) -> Fold:
        return replace(self, rows=self.rows - 2 * first)

    def is_rim(self, ny: int) -> bool:
        """Tell whether the fold runs along the north faces of the last row."""
        return self.rows == 2 * ny - 1

    def duplicates(self, shape: tuple[int, int]) -> Array:
        """Return the cells that only repeat others."""
        twice = 2 * np.arange(shape[0])[:, None]
        return (twice > self.rows) | ((twice == self.rows) & self._second_half(shape[1]))

    def pairs(self, shape: tuple[int, int]) -> tuple[Array, Array] | None:
        """Return the cells that meet across the fold, as `CellGrid.fold`, if this grid holds both sides."""
        (ny, nx), below = shape, (self.rows - 1) // 2
        across = self.rows - below - 1
        if below < 0 or across >= ny:
            return None
        columns = np.flatnonzero(self._second_half(nx))
        return below * nx + columns, across * nx + self.mirror(nx)[columns]


def find_fold(top: Array, ny: int) -> Fold | None:
    """Find a tripolar fold, from the positions in space of a periodic grid's last rows: (3, rows, nx)."""
    last, nx = top[:, -1], top.shape[-1]
    step = np.linalg.norm(last - top[:, -2], axis=0)
    known = np.flatnonzero(step > 0)
    if known.size < 8:
        return None
    probes = known[:: max(1, known.size // 16)]
    # The last row repeats one below it or, failing that, the row that would come next repeats the last.
    trials = [(depth, last, top[:, -1 - depth], 0.1) for depth in range(min(DEEPEST, top.shape[1]))]
    for depth, places, twins, tolerance in (*trials, (-1, 2 * last - top[:, -2], last, 0.5)):
        apart = np.nan_to_num(np.linalg.norm(places[:, probes, None] - twins[:, None], axis=0), nan=np.inf)
        if depth == 0:
            apart[np.arange(probes.size), probes] = np.inf
        columns = int(np.bincount((probes + apart.argmin(axis=1)) % nx).argmax())
        mirror = (columns - np.arange(nx)) % nx
        misses = np.linalg.norm(places - twins[:, mirror], axis=0)[known] / step[known]
        if np.mean(misses < tolerance) > 0.7:
            return Fold(2 * (ny - 1) - depth, columns, np.linalg.norm(last - last[:, mirror], axis=0))
    return None
