"""∂q/∂t + J(ψ, q) = ν∇²ω − rω (bottom layer) + wind (top layer), with ω = ∇²ψ and q = ω + βy + Sψ.

The nodes include the walls. The interior PV is stepped; ψ, and the PV on the walls, follow from it.
"""

from __future__ import annotations

import numpy as np

from .._support.types import Array
from .compiled import kernel
from .configuration import Gyre
from .elliptic import StreamFunctionSolver

# The weights of the newest tendency and of the two before it. The first steps have fewer to go on.
ADAMS_BASHFORTH = ((1.0, 0.0, 0.0), (3 / 2, -1 / 2, 0.0), (23 / 12, -16 / 12, 5 / 12))


class LayeredModel:
    """The state of a gyre, from rest or from the PV ``q``. ``tendencies`` and ``steps`` continue a run."""

    def __init__(
        self, gyre: Gyre, q: Array | None = None, tendencies: Array | None = None, steps: int = 0
    ) -> None:
        self.gyre, self.steps = gyre, steps
        self._planetary = gyre.beta * gyre.nodes
        self.q = np.empty(gyre.shape)
        self.q[:] = self._planetary[:, None] if q is None else q
        self.psi = np.empty(gyre.shape)
        self.tendencies = np.zeros((2, *gyre.shape), dtype=np.float32)  # step n's is kept in slot n % 2
        if tendencies is not None:
            self.tendencies[:] = tendencies
        self._solver = StreamFunctionSolver(gyre)
        self._stretching = gyre.stretching
        self._wind, self._calm = gyre.wind_forcing(), np.zeros((1, gyre.cells + 1))
        # Partial slip, ω = −(∂ψ/∂n)/α, with the node outside the wall eliminated between ω and ∂ψ/∂n.
        self._slip = 2 / (gyre.spacing * (gyre.spacing + 2 * gyre.slip_length))
        self._diagnose()

    def advance(self, steps: int = 1) -> None:
        gyre, bottom = self.gyre, len(self.q) - 1
        for _ in range(steps):
            weights = tuple(gyre.time_step * weight for weight in ADAMS_BASHFORTH[min(self.steps, 2)])
            older, old = self.tendencies[self.steps % 2], self.tendencies[1 - self.steps % 2]
            for k, (psi, q) in enumerate(zip(self.psi, self.q, strict=True)):
                physics = gyre.spacing, self._slip, gyre.viscosity, gyre.bottom_drag if k == bottom else 0.0
                _step(psi, q, self._wind if k == 0 else self._calm, physics, weights, old[k], older[k])
            self.steps += 1
            self._diagnose()

    def energy(self) -> float:
        """Return the basin's mean kinetic plus potential energy, in the form that the scheme conserves."""
        gyre = self.gyre
        slopes = sum((np.diff(self.psi, axis=axis) ** 2).sum(axis=(1, 2)) for axis in (1, 2))
        weights = np.r_[0.5, np.ones(gyre.cells - 1), 0.5] * gyre.spacing
        displacements = (np.diff(self.psi, axis=0) ** 2 * weights[:, None] * weights).sum(axis=(1, 2))
        total = np.dot(gyre.thickness, slopes) + np.dot(gyre.coupling, displacements)
        return float(total / (2 * sum(gyre.thickness) * gyre.size**2))

    def courant_number(self) -> float:
        """Return the most cells that the flow crosses in a step. It is NaN once the run has blown up."""
        steepest = np.max([np.abs(np.diff(self.psi, axis=axis)).max() for axis in (1, 2)])
        return float(steepest * self.gyre.time_step / self.gyre.spacing**2)

    def _diagnose(self) -> None:
        self._solver.solve(self.q, self.psi)
        _wall_pv(self.psi, self._planetary, self._stretching, self._slip, self.q)


@kernel
def _vorticity(psi: Array, j: int, spacing: float, slip: float, omega: Array) -> None:
    """Fill in row ``j`` of ω."""
    n, wall, scale = psi.shape[0] - 1, psi[0, 0], 1 / spacing**2
    if j == 0 or j == n:
        inside = 1 if j == 0 else n - 1
        for i in range(n + 1):
            omega[i] = slip * (psi[inside, i] - wall)
        return
    south, here, north = psi[j - 1], psi[j], psi[j + 1]
    for i in range(n - 1):
        omega[i + 1] = scale * (south[i + 1] + north[i + 1] + here[i] + here[i + 2] - 4 * here[i + 1])
    omega[0], omega[n] = slip * (here[1] - wall), slip * (here[n - 1] - wall)


@kernel
def _wall_pv(psi: Array, planetary: Array, stretching: Array, slip: float, q: Array) -> None:
    n = psi.shape[1] - 1
    for k in range(len(psi)):
        wall, stretch = psi[k, 0, 0], (stretching[k] * psi[:, 0, 0]).sum()
        for i in range(n + 1):
            q[k, 0, i] = slip * (psi[k, 1, i] - wall) + stretch + planetary[0]
            q[k, n, i] = slip * (psi[k, n - 1, i] - wall) + stretch + planetary[n]
            q[k, i, 0] = slip * (psi[k, i, 1] - wall) + stretch + planetary[i]
            q[k, i, n] = slip * (psi[k, i, n - 1] - wall) + stretch + planetary[i]


@kernel
def _step(
    psi: Array,
    q: Array,
    forcing: Array,
    physics: tuple[float, float, float, float],
    weights: tuple[float, float, float],
    old: Array,
    older: Array,
) -> None:
    """Step one layer's q, and put its new tendency in place of the ``older`` one.

    Memory sets the pace, so this is one pass, with three rows of ω and a copy of the row of q just stepped.
    """
    spacing, slip, viscosity, drag = physics
    advection, diffusion = 1 / (12 * spacing**2), viscosity / spacing**2
    interior = psi.shape[0] - 2
    tendency, omega, qs = np.empty(interior), np.empty((3, interior + 2)), q[0].copy()
    for j in range(2):
        _vorticity(psi, j, spacing, slip, omega[j])
    for j in range(1, interior + 1):
        ps, pc, pn = psi[j - 1], psi[j], psi[j + 1]  # south, centre, north
        ws, wc, wn = omega[(j - 1) % 3], omega[j % 3], omega[(j + 1) % 3]
        qc, qn, force = q[j], q[j + 1], forcing[j % len(forcing)]
        _vorticity(psi, j + 1, spacing, slip, wn)
        for w in range(interior):
            c, e = w + 1, w + 2
            jacobian = (  # Arakawa's, gathered by the neighbour whose PV is carried
                qc[e] * (ps[c] + ps[e] - pn[c] - pn[e])
                - qc[w] * (ps[w] + ps[c] - pn[w] - pn[c])
                + qn[c] * (pc[e] + pn[e] - pc[w] - pn[w])
                - qs[c] * (ps[e] + pc[e] - ps[w] - pc[w])
                + qn[e] * (pc[e] - pn[c])
                - qs[w] * (ps[c] - pc[w])
                + qn[w] * (pn[c] - pc[w])
                - qs[e] * (pc[e] - ps[c])
            )
            laplacian = ws[c] + wn[c] + wc[w] + wc[e] - 4 * wc[c]
            tendency[w] = force[c] - advection * jacobian + diffusion * laplacian - drag * wc[c]
        for i in range(interior + 2):
            qs[i] = qc[i]
        last, oldest = old[j], older[j]
        for w in range(interior):
            c = w + 1
            qc[c] += weights[0] * tendency[w] + weights[1] * last[c] + weights[2] * oldest[c]
            oldest[c] = tendency[w]
