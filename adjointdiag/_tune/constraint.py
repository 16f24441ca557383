"""What the target determines: the share of the prior variance of ln κ that it removes.

The penalty is the prior, with covariance C. The data add GᵀG to its inverse, where G is the weighted response
to x. A randomised range finder (Halko, Martinsson and Tropp, 2011) gives the directions in which they add
most. What they add in others is left out, so on a large grid this is a lower bound.
"""

import numpy as np
import scipy.sparse as sp

from .._models.coefficient import COEFFICIENTS
from .._support.types import Array
from .problem import PenaltyMetric

_DIRECTIONS, _PROBES = 192, 64
_VALUES_AT_ONCE = 2_000_000  # in the solves of one block
_CELLS_AT_ONCE = 5000
_MOST_VALUES = 1e8  # in all the directions


def constrained(metric: PenaltyMetric, x: Array) -> dict[str, Array]:
    """Return that share in each cell, for each coefficient."""
    problem, random = metric.problem, np.random.default_rng(0)
    weights, logarithms = (2 * problem.cost.quadratic.weights) ** 0.5, problem.logarithms(x)
    slopes = sp.diags_array(np.concatenate(list(problem.kappa(x).values()))) @ logarithms
    count = int(min(_DIRECTIONS, problem.nodes, max(_MOST_VALUES / problem.nodes, 32)))
    at_once = max(_VALUES_AT_ONCE // len(weights), 1)

    def blocks(rows: Array) -> list[Array]:
        return np.array_split(rows, -(-len(rows) // at_once))

    # Each direction is a row, in white variables, in which the prior is the identity.
    directions = np.empty((count, problem.nodes))
    for block in blocks(directions):
        noise = weights[:, None] * random.choice([-1.0, 1.0], (len(weights), len(block)))
        for row, gradient in zip(block, (slopes.T @ problem.response.solve_adjoint(noise)).T, strict=True):
            row[:] = metric.to_white(gradient)
    sizes, turns = np.linalg.eigh(directions @ directions.T)
    kept = sizes > 1e-10 * sizes[-1]
    directions = (turns[:, kept] / sizes[kept] ** 0.5).T @ directions  # which are now orthonormal
    rest = random.standard_normal((_PROBES, problem.nodes))
    rest -= (rest @ directions.T) @ directions
    for row in (*directions, *rest):
        row[:] = metric.from_white(row)

    responses = np.empty((len(directions), len(weights)), np.float32)
    for block, response in zip(blocks(directions), blocks(responses), strict=True):
        response[:] = weights * problem.response.solve(slopes @ block.T).T
    added, turns = np.linalg.eigh((responses @ responses.T).astype(float))
    directions, rest, removed = directions.T @ turns, rest.T.copy(), 1 - 1 / (1 + added.clip(min=0))

    shares = []
    for rows in np.array_split(np.arange(logarithms.shape[0]), -(-logarithms.shape[0] // _CELLS_AT_ONCE)):
        known, others = ((logarithms[rows] @ columns) ** 2 for columns in (directions, rest))
        shares.append(known @ removed / np.maximum(known.sum(axis=1) + others.mean(axis=1), 1e-300))
    found = zip(problem.controls, np.split(np.concatenate(shares), len(problem.controls)), strict=True)
    return {name: share for name, share in found if name in COEFFICIENTS}
