"""Hold a few more unknowns at zero, or let a few go, without factoring again.

Each change borders the factored K = LDLᵀ with a row and a column: a constraint for an unknown that is now
held, and its own equation for one that is let go. With U for those columns and E for their corner, the
Schur complement is E − WᵀDW, where W = L⁻¹U. A column of W touches only the fronts between its unknown and
the root.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..._support.types import Array
from .factor import Factor


class Bordered:
    """A factor of [[R, Bᵀ], [B, −C]] in which other unknowns of the first block can be held."""

    def __init__(
        self, factor: Factor, upper: sp.csr_array, transposed: sp.csr_array, weight: float, diagonal: Array
    ) -> None:
        """R is ``weight`` · ``upper`` with that finite ``diagonal``, and ``transposed`` is Bᵀ."""
        self._factor, self._blocks, self._weight = factor, (upper, transposed), weight
        self._scale, self._held = diagonal**-0.5, factor.scale[: len(diagonal)] == 0
        self._columns: dict[int, tuple[Array, Array]] = {}
        self._most = int(0.5 * len(diagonal) ** 0.5)  # as many cost about half as much as a new factor
        self.changed: Array = np.empty(0, int)

    def hold(self, held: Array) -> bool:
        """Return False if these differ so much from what the factor holds that it must be made again."""
        changed = np.flatnonzero(held != self._held)
        if len(changed) > self._most:
            return False
        self.changed, self._freed = changed, self._held[changed]
        if not len(changed):
            return True
        self._columns = {k: self._columns.get(k) or self._column(k) for k in changed.tolist()}
        touched = np.zeros(len(self._factor.tree.order), bool)
        for places, _ in self._columns.values():
            touched[places] = True
        self._rows, position = np.flatnonzero(touched), np.cumsum(touched) - 1
        self._signs = np.where(self._factor.tree.order[self._rows] < len(held), 1.0, -1.0)
        self._paths = np.zeros((len(changed), len(self._rows)))
        for path, (places, values) in zip(self._paths, self._columns.values(), strict=True):
            path[position[places]] = values

        schur = -(self._paths * self._signs) @ self._paths.T
        if len(freed := changed[self._freed]):
            corner = self._weight * self._blocks[0][freed][:, freed].toarray()
            corner *= np.outer(self._scale[freed], self._scale[freed])
            np.fill_diagonal(corner, 1.0)
            schur[np.ix_(self._freed, self._freed)] += corner
        *self._schur, singular = scipy.linalg.lapack.dgetrf(schur)
        return not singular

    def solve(self, right: Array) -> Array:
        factor, changed = self._factor, self.changed
        if not len(changed):
            return factor.solve(right)
        scale, half = self._freed * self._scale[changed], factor.forward(factor.permuted(right))
        rest = scale * right[changed] - self._paths @ (self._signs * half[self._rows])
        border = scipy.linalg.lapack.dgetrs(*self._schur, rest)[0]
        half[self._rows] -= border @ self._paths
        solution = factor.backward(half)
        solution[changed] = scale * border
        return solution

    def _column(self, unknown: int) -> tuple[Array, Array]:
        """Return the places and the values of the entries of DW, with K scaled to a unit diagonal."""
        factor, column = self._factor, np.zeros(len(self._factor.tree.order))
        if self._held[unknown]:
            for block, first, weight in zip(
                self._blocks, (0, len(self._held)), (self._weight, 1), strict=True
            ):
                row = slice(*block.indptr[unknown : unknown + 2])
                others = first + block.indices[row]
                values = weight * self._scale[unknown] * block.data[row] * factor.scale[others]
                places = factor.tree.place[others]
                column[places[places >= 0]] = values[places >= 0]
        else:
            column[factor.tree.place[unknown]] = 1.0
        places = np.flatnonzero(factor.forward(column) != 0)
        return places, column[places]
