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
_VALUES_AT_ONCE = 4_000_000  # in the solves of one block
_MOST_VALUES = 1e8  # in all the directions


def constrained(metric: PenaltyMetric, x: Array) -> dict[str, Array]:
    """Return that share in each cell, for each coefficient."""
    problem, random = metric.problem, np.random.default_rng(0)
    weights, logarithms = (2 * problem.cost.quadratic.weights) ** 0.5, problem.logarithms(x)
    slopes = sp.diags_array(np.concatenate(list(problem.kappa(x).values()))) @ logarithms
    count = int(min(_DIRECTIONS, problem.nodes, max(_MOST_VALUES / problem.nodes, 32)))
    blocks = np.array_split(np.arange(count), min(count, -(-count * len(weights) // _VALUES_AT_ONCE)))

    def adjoint(size: int) -> Array:
        return slopes.T @ problem.response.solve_adjoint(
            weights[:, None] * random.standard_normal((len(weights), size))
        )

    def response(columns: Array) -> Array:
        return (weights[:, None] * problem.response.solve(slopes @ columns)).astype(np.float32)

    precision = 2 * problem.epsilon * problem.penalty.matrix
    directions = np.hstack([metric.solve(adjoint(len(block))) for block in blocks])
    for _ in range(2):  # until they are orthonormal under the prior
        sizes, turns = np.linalg.eigh(directions.T @ (precision @ directions))
        kept = sizes > 1e-13 * sizes[-1]
        directions = directions @ (turns[:, kept] / sizes[kept] ** 0.5)
    responses = np.hstack(
        [
            response(directions[:, block[block < directions.shape[1]]])
            for block in blocks
            if block[0] < directions.shape[1]
        ]
    )
    added, turns = np.linalg.eigh((responses.T @ responses).astype(float))
    directions, removed = directions @ turns, 1 - 1 / (1 + added.clip(min=0))

    rest = metric.solve(np.column_stack([metric.noise(random) for _ in range(_PROBES)]))
    rest -= directions @ (directions.T @ (precision @ rest))
    shares = []
    for rows in np.array_split(np.arange(logarithms.shape[0]), len(problem.controls) * len(blocks)):
        known, others = ((logarithms[rows] @ columns) ** 2 for columns in (directions, rest))
        shares.append(known @ removed / np.maximum(known.sum(axis=1) + others.mean(axis=1), 1e-300))
    found = zip(problem.controls, np.split(np.concatenate(shares), len(problem.controls)), strict=True)
    return {name: share for name, share in found if name in COEFFICIENTS}
