"""Where the data determine ξ, and where only the smoothing does.

The trace of the resolution matrix P⁻¹BᵀC⁻¹B counts the degrees of freedom that the data fix. If δξ is the
answer's response to white noise in the data, that trace is the mean of δξᵀPδξ. This is the integral of a
positive density, so a few samples map it, and each costs one solve with the optimiser's own factor.
"""

import numpy as np

from .._types import Array
from .solver import Solve, Solver

_SAMPLES = 24  # leaves about a tenth of noise in the length


def resolution_lengths(solver: Solver, solve: Solve) -> list[Array]:
    """For each level, the side of the square that holds one degree of freedom of each field."""
    if not 2 / 3 < solve.epsilon / solver.metric.epsilon < 3 / 2:  # the length goes as ε to the power 1/4
        solver.refactor(solve.x)
    layout, generator = solver.problem.layout, np.random.default_rng(0)
    fields = sum(not control.scalar for control in layout.controls)
    lengths = []
    for level, spread, block in zip(layout.levels, layout.spread, solver.metric.blocks, strict=True):
        mesh, response, freedom = level.mesh, np.zeros(layout.size), np.zeros(level.mesh.size)
        for _ in range(_SAMPLES):
            response[block.entries], fitted = block.response_to_noise(generator)
            freedom += fitted
            for control, field in zip(
                layout.controls, (spread @ response).reshape(-1, mesh.size), strict=True
            ):
                freedom += (
                    2 * solver.metric.epsilon * level.weight * control.weight * mesh.dirichlet_density(field)
                )
        with np.errstate(divide="ignore", invalid="ignore"):
            lengths.append(np.sqrt(np.fmin(mesh.lumped_mass * fields * _SAMPLES / freedom, mesh.area)))
    return lengths
