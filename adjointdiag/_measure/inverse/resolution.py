"""How many degrees of freedom the data fix, where they do, and the ε that gives a number of them.

They are the trace of the resolution matrix P⁻¹(P − R), with P the Gauss–Newton Hessian and R the smoothing's
part of it. If δξ is the answer's response to white noise in the data, that trace is the mean of δξᵀPδξ, and
its derivative by log ε is the mean of −δξᵀRδξ. The first is the integral of a positive density, so a few
probes map it too. Each costs one solve with the optimiser's own factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import exp, inf, log

import numpy as np

from ..._support.types import Array
from .poisson import PoissonSolver
from .search import ROUGH, step_in_epsilon

_SAMPLED = 2500  # probes times degrees of freedom, which leaves 2 % of noise in their count
_MOST_PROBES = 64
_MAP_PROBES = 40  # leave under a tenth of noise in the local length
_FLAT = 0.02  # a slope at which no ε would do much more


@dataclass(frozen=True)
class Freedom:
    epsilon: float
    count: float
    slope: float
    """d log count / d log ε."""

    def at(self, epsilon: float) -> "Freedom":
        """Extrapolate the count for an ε nearby."""
        return Freedom(epsilon, self.count * (epsilon / self.epsilon) ** self.slope, self.slope)


def measure(
    solver: PoissonSolver, epsilon: float, x: Array, *, expected: float | None = None, within: float = 1.0
) -> Freedom:
    """Count the degrees of freedom, with a factor for an ε ``within`` that ratio. Few need more probes."""
    solver.linearise(epsilon, x, within=within)
    totals = np.zeros(2)
    for probes, sample in enumerate(_samples(solver), start=1):
        totals += np.sum([[part.sum() for part in parts] for parts in sample], axis=0)
        sampled = probes * expected if expected else totals.sum()
        if probes == _MOST_PROBES or (probes > 1 and sampled > _SAMPLED):
            break
    count = max(float(totals.sum()), 1e-300)
    return Freedom(solver.metric.epsilon, count / probes, -totals[1] / count).at(epsilon)


def lengths(solver: PoissonSolver, epsilon: float, x: Array) -> list[Array]:
    """Return maps of the side of the square that holds one degree of freedom of each field."""
    solver.linearise(epsilon, x, within=1.5)  # the length goes as ε to the power 1/4
    problem = solver.problem
    density = sum(np.sum(sample, axis=1) for sample in islice(_samples(solver), _MAP_PROBES)) / _MAP_PROBES
    layout, density = problem.layout, np.atleast_2d(density)
    areas = [level.mesh.lumped_mass * problem.plugins.fields for level in layout.levels]
    if len(layout.blocks) < len(layout.levels):  # whole columns determine what the levels share
        fields = [unknown.nodes for unknown in layout.unknowns if unknown.nodes[0] >= 0]
        count = np.bincount(np.concatenate(fields), minlength=density.shape[1])
        areas = [level.mesh.lumped_mass * count for level in layout.levels]
        density = np.broadcast_to(density.sum(axis=0), density.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = zip(layout.levels, areas, density, strict=True)
        return [np.sqrt(np.fmin(area / own, level.mesh.area)) for level, area, own in parts]


def find(
    solver: PoissonSolver, count: float, epsilon: float, x: Array, *, final: bool, first: bool
) -> tuple[Array, Freedom]:
    """Find ε by Newton's method on log count against log ε, in a bracket. A quadratic J needs no solve."""
    linear, floor, ceiling, slope = solver.problem.plugins.signature.linear, -inf, inf, 0.0
    for _ in range(16):
        if not linear:
            solve = solver.solve(epsilon, x, tolerance=ROUGH, verify=first)
            x = solve.x
        freedom = measure(solver, epsilon, x, expected=count)
        step = step_in_epsilon(log(freedom.count / count), min(freedom.slope, -1e-9))
        if abs(step) < (0.1 if final else 0.7) or ceiling - floor < 0.05:
            step = min(max(step, floor - log(epsilon)), ceiling - log(epsilon))
            return x, freedom.at(epsilon * exp(step))
        if max(slope, -_FLAT) < freedom.slope or not (linear or solve.converged or step > 0):
            break
        floor, ceiling = (log(epsilon), ceiling) if step > 0 else (floor, log(epsilon))
        guess, slope = log(epsilon) + step, freedom.slope
        epsilon = exp(guess if floor < guess < ceiling else (floor + ceiling) / 2)
    return x, freedom


def _samples(solver: PoissonSolver) -> Iterator[list[tuple[Array, Array]]]:
    """Return every point's share of the data's and the smoothing's term in δξᵀPδξ, by probe and level."""
    layout, blocks = solver.problem.layout, solver.metric.blocks
    for responses in zip(*(block.responses_to_noise() for block in blocks), strict=True):
        fields = layout.fields(np.concatenate([step for step, _ in responses]))
        sample = []
        energies = np.concatenate([energy for _, energy in responses])
        for level, own, fitted in zip(layout.levels, fields, energies, strict=True):
            terms = [
                c.weight * level.mesh.dirichlet_density(u) for c, u in zip(layout.controls, own, strict=True)
            ]
            sample.append((fitted, 2 * solver.metric.epsilon * level.weight * np.sum(terms, axis=0)))
        yield sample
