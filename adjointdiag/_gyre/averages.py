"""Time means and eddy statistics, from running sums over consecutive blocks of time."""

from __future__ import annotations

import numpy as np

from .._support.types import Array
from .configuration import Gyre

LAYER_FIELDS = ("q", "psi", "flux_x", "flux_y", "eddy_energy")
INTERFACE_FIELDS = ("stress_x", "stress_y")


def velocity(gyre: Gyre, psi: Array) -> tuple[Array, Array]:
    """Return (u, v) = (−∂ψ/∂y, ∂ψ/∂x) at the nodes, to second order on the walls too."""
    along_y, along_x = np.gradient(psi, gyre.spacing, axis=(-2, -1), edge_order=2)
    return -along_y, along_x


def products(gyre: Gyre, q: Array, psi: Array) -> dict[str, Array]:
    """Return the quadratic terms. Each one's eddy part is its mean less its value for the mean flow."""
    u, v = velocity(gyre, psi)
    jump = psi[:-1] - psi[1:]
    half_stretch = jump * (np.array(gyre.coupling) / 2)[:, None, None]
    energy, potential = (u * u + v * v) / 2, half_stretch * jump
    for k, shared in enumerate(potential):  # half of an interface's ½c(Δψ)² goes to each side
        energy[k] += shared / (2 * gyre.thickness[k])
        energy[k + 1] += shared / (2 * gyre.thickness[k + 1])
    return {
        "flux_x": u * q,
        "flux_y": v * q,
        "eddy_energy": energy,
        "stress_x": (u[:-1] + u[1:]) * half_stretch,
        "stress_y": (v[:-1] + v[1:]) * half_stretch,
    }


class Averages:
    """For each block, the number of samples and the sums of q, ψ and their `products`."""

    def __init__(self, gyre: Gyre, blocks: int) -> None:
        layers, *grid = gyre.shape
        self.gyre = gyre
        self.counts = np.zeros(blocks, dtype=np.int64)
        self.sums = {name: np.zeros((blocks, layers, *grid)) for name in LAYER_FIELDS}
        self.sums |= {name: np.zeros((blocks, layers - 1, *grid)) for name in INTERFACE_FIELDS}

    def add(self, block: int, q: Array, psi: Array) -> None:
        self.counts[block] += 1
        for name, values in {"q": q, "psi": psi, **products(self.gyre, q, psi)}.items():
            self.sums[name][block] += values

    def statistics(self, block: int | None = None) -> dict[str, Array]:
        """Return the means of one block, or of them all, and the eddy statistics about those means."""
        chosen = slice(None) if block is None else slice(block, block + 1)
        means = {
            name: sums[chosen].sum(axis=0) / self.counts[chosen].sum() for name, sums in self.sums.items()
        }
        for name, of_mean_flow in products(self.gyre, means["q"], means["psi"]).items():
            means[name] -= of_mean_flow
        np.maximum(means["eddy_energy"], 0.0, out=means["eddy_energy"])  # a steady flow leaves round-off
        return means
