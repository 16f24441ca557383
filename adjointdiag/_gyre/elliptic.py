"""The stream function from the PV: one Helmholtz problem for each vertical mode.

Row j of a mode obeys φ[j−1] − Tφ[j] + φ[j+1] = f[j], where T is tridiagonal along x. Eliminating the
odd rows halves the sine transforms, which are most of a time step. The transform makes T diagonal, and
leaves a tridiagonal system along y for each wavenumber. The odd rows then follow from their neighbours.

The transforms are in single precision, which doubles their speed and leaves an error of about 10⁻⁶ in ψ.
It does not build up, because ψ is found afresh from q at each step.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import dst

from .._support.types import Array
from .compiled import kernel
from .configuration import Gyre


class StreamFunctionSolver:
    """Solves ∇²ψ + Sψ = q − βy, with ψ uniform along the walls and no change in any layer's mass."""

    def __init__(self, gyre: Gyre) -> None:
        cells = gyre.cells
        eigenvalues, to_modes, self._to_layers = gyre.vertical_modes()
        self._to_modes = to_modes * gyre.spacing**2
        self._planetary = gyre.beta * gyre.nodes
        self._diagonal = 4 + eigenvalues * gyre.spacing**2
        self._even = np.zeros((len(eigenvalues), (cells - 1) // 2, cells - 1), dtype=np.float32)

        symbol = self._diagonal[:, None] - 2 * np.cos(np.pi * np.arange(1, cells) / cells)
        reduced = np.repeat(symbol[:, None] ** 2 - 2, self._even.shape[1], axis=1)
        reduced[:, -1] += cells % 2  # with an odd number of cells, the last even row lies beside the wall
        self._pivots_y = _inverse_pivots(reduced)
        self._pivots_x = _inverse_pivots(np.repeat(self._diagonal[:, None], cells - 1, axis=1))

        # Each mode's unforced solution that is 1 on the walls, and its integral in units of a cell.
        response = np.zeros(gyre.shape)
        response[:, 1:-1, 1:-1] = (self._diagonal - 4)[:, None, None]
        self._solve_modes(response)
        self._wall_mass = cells**2 + response.sum(axis=(1, 2))
        self._wall_response = 1 + response[:, : cells // 2 + 1]  # the northern half is its mirror image

    def solve(self, q: Array, psi: Array) -> None:
        """Overwrite ``psi``, which holds the modes meanwhile. Only the interior of ``q`` is read."""
        _project(q, self._planetary, self._to_modes, psi)
        self._solve_modes(psi)
        wall = np.r_[0.0, -psi[1:].sum(axis=(1, 2)) / self._wall_mass[1:]]  # barotropic ψ moves no interface
        _superpose(psi, wall, self._wall_response, self._to_layers)

    def _solve_modes(self, modes: Array) -> None:
        """Replace the right sides by the solutions. Both vanish on the walls."""
        _eliminate_odd_rows(modes, self._diagonal, self._even)
        spectrum = dst(self._even, type=1, overwrite_x=True)
        _solve_along_y(spectrum, self._pivots_y)
        even = dst(spectrum, type=1, norm="forward", overwrite_x=True)
        _restore_odd_rows(even, self._pivots_x, modes)


def _inverse_pivots(diagonal: Array) -> Array:
    """Factor the matrices with this diagonal along axis 1, and −1 beside it."""
    inverse = 1 / diagonal
    for j in range(1, diagonal.shape[1]):
        inverse[:, j] = 1 / (diagonal[:, j] - inverse[:, j - 1])
    return inverse


@kernel
def _project(q: Array, planetary: Array, matrix: Array, modes: Array) -> None:
    layers, rows, columns = q.shape
    modes[:, 0] = modes[:, -1] = 0.0
    for j in range(1, rows - 1):
        for m in range(layers):
            row = modes[m, j]
            row[:] = 0.0
            for k in range(layers):
                weight, source, background = matrix[m, k], q[k, j], planetary[j]
                for i in range(columns - 2):
                    row[i + 1] += weight * (source[i + 1] - background)


@kernel
def _eliminate_odd_rows(f: Array, diagonal: Array, even: Array) -> None:
    for m in range(even.shape[0]):
        for j in range(even.shape[1]):
            south, here, north = f[m, 2 * j + 1], f[m, 2 * j + 2], f[m, 2 * j + 3]
            row, centre = even[m, j], diagonal[m]
            for i in range(row.size):
                row[i] = here[i] + here[i + 2] - centre * here[i + 1] - south[i + 1] - north[i + 1]


@kernel
def _solve_along_y(f: Array, pivots: Array) -> None:
    modes, rows, columns = f.shape
    for m in range(modes):
        f[m, 0] *= pivots[m, 0]
        for j in range(1, rows):
            row, previous, pivot = f[m, j], f[m, j - 1], pivots[m, j]
            for i in range(columns):
                row[i] = (row[i] + previous[i]) * pivot[i]
        for j in range(rows - 2, -1, -1):
            row, following, pivot = f[m, j], f[m, j + 1], pivots[m, j]
            for i in range(columns):
                row[i] += following[i] * pivot[i]


@kernel
def _restore_odd_rows(even: Array, pivots: Array, f: Array) -> None:
    modes, count, interior = even.shape
    odd = (f.shape[1] - 1) // 2
    for m in range(modes):
        mode = f[m]
        for j in range(count):
            row, source = mode[2 * j + 2], even[m, j]
            for i in range(interior):
                row[i + 1] = source[i]
        for j in range(odd):
            south, row, north = mode[2 * j], mode[2 * j + 1], mode[2 * j + 2]
            for i in range(interior):
                row[i + 1] = south[i + 1] + north[i + 1] - row[i + 1]
        # The rows are swept together, so that none waits for its own last result.
        for i in range(interior):
            pivot = pivots[m, i]
            for j in range(odd):
                mode[2 * j + 1, i + 1] = (mode[2 * j + 1, i + 1] + mode[2 * j + 1, i]) * pivot
        for i in range(interior - 2, -1, -1):
            pivot = pivots[m, i]
            for j in range(odd):
                mode[2 * j + 1, i + 1] += mode[2 * j + 1, i + 2] * pivot


@kernel
def _superpose(field: Array, wall: Array, response: Array, matrix: Array) -> None:
    """Turn ``field`` from modes that vanish on the walls into layers."""
    layers, rows, columns = field.shape
    modes = np.empty((layers, columns))
    for j in range(rows):
        mirrored = min(j, rows - 1 - j)
        for i in range(columns):
            modes[0, i] = field[0, j, i]
        for m in range(1, layers):
            amount = wall[m]
            for i in range(columns):
                modes[m, i] = field[m, j, i] + amount * response[m, mirrored, i]
        for k in range(layers):
            weight = matrix[k, 0]
            for i in range(columns):
                field[k, j, i] = weight * modes[0, i]
            for m in range(1, layers):
                weight = matrix[k, m]
                for i in range(columns):
                    field[k, j, i] += weight * modes[m, i]
