"""Where the data determine ξ, and where only the smoothing does.

Let S = P⁻¹BᵀC⁻¹B be the resolution matrix, whose trace counts the degrees of freedom that the data fix.
Its diagonal is costly and noisy to estimate. But if δξ is the answer's response to white noise in the data,
the mean of 2ε|∇δξ|² is a density that is positive, and its integral is tr S(1 − S). For a norm of order
p ≥ 2 that is tr S / p. Each sample of δξ costs one solve with the factor that the optimiser already holds.
"""

import numpy as np

from .._types import Array
from .solver import Solve, Solver

_SAMPLES = 24  # leaves about a tenth of noise in the length


def resolution_lengths(solver: Solver, solve: Solve) -> list[Array]:
    """For each level, the side of the square that holds one degree of freedom of its first field."""
    if not 2 / 3 < solve.epsilon / solver.metric.epsilon < 3 / 2:  # the length goes as ε to the power 1/4
        solver.refactor(solve.x)
    layout, generator = solver.problem.layout, np.random.default_rng(0)
    c, control = next((c, control) for c, control in enumerate(layout.controls) if not control.scalar)
    lengths = []
    for k, (level, block) in enumerate(zip(layout.levels, solver.metric.blocks, strict=True)):
        mesh, response = level.mesh, np.zeros(layout.size)
        energy = np.zeros(len(mesh.areas))
        for _ in range(_SAMPLES):
            response[block.entries] = block.response_to_noise(generator)
            field = (layout.spread[k] @ response).reshape(len(layout.controls), -1)[c]
            energy += ((mesh.gradient @ field) ** 2).reshape(2, -1).sum(axis=0) / _SAMPLES
        weight = 2 * solver.metric.epsilon * level.weight * control.weight
        freedom = max(block.norm.order, 2) * weight * (mesh.average.T @ energy)
        with np.errstate(divide="ignore", invalid="ignore"):
            lengths.append(np.sqrt(np.fmin(mesh.lumped_mass / freedom, mesh.area)))
    return lengths
