"""What the target determines: the share of the prior variance of ln κ that it removes.

The penalty is the prior, with covariance C. The data add GᵀG to its inverse, where G is the weighted response
to x. A randomised range finder (Halko, Martinsson and Tropp, 2011) gives the directions in which they add
most. What they add in others is left out, so on a large grid this is a lower bound.
"""

import numpy as np
import scipy.sparse as sp

from .._support.types import Array
from .coarse_model import CoarseModel
from .problem import PenaltyMetric, TuningProblem

_DIRECTIONS, _PROBES = 192, 64
_VALUES_AT_ONCE = 4_000_000  # in the solves of one block
_MOST_VALUES = 1e8  # in all the directions


def constrained(
    model: CoarseModel, problem: TuningProblem, metric: PenaltyMetric, x: Array
) -> dict[str, Array]:
    """Return that share in each cell, for each coefficient."""
    random, kappa, weights = (
        np.random.default_rng(0),
        problem.kappa(x),
        (2 * problem.cost.weights * (problem.cost.slack == 0)) ** 0.5,
    )
    logarithms = {
        name: own.sensitivity(pick @ x) @ pick
        for (name, own), pick in zip(problem.controls.items(), problem.picks, strict=True)
    }
    loads = [
        (model.linear.forcing(name), sp.diags_array(kappa[name]) @ own) for name, own in logarithms.items()
    ]
    count = int(min(_DIRECTIONS, problem.nodes, max(_MOST_VALUES / problem.nodes, 32)))
    blocks = np.array_split(np.arange(count), min(count, -(-count * len(weights) // _VALUES_AT_ONCE)))

    def with_prior(columns: Array) -> Array:
        return np.column_stack([metric.solve(np.ascontiguousarray(column)) for column in columns.T])

    def adjoint(size: int) -> Array:
        state = problem.observed.solve_adjoint(
            weights[:, None] * random.standard_normal((len(weights), size))
        )
        return np.sum([change.T @ (forcing.T @ state) for forcing, change in loads], axis=0)

    def response(columns: Array) -> Array:
        load = np.sum([forcing @ (change @ columns) for forcing, change in loads], axis=0)
        return (weights[:, None] * problem.observed.solve(load)).astype(np.float32)

    precision = 2 * problem.epsilon * problem.penalty.matrix
    directions = with_prior(np.hstack([adjoint(len(block)) for block in blocks]))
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

    rest = with_prior(np.column_stack([metric.noise(random) for _ in range(_PROBES)]))
    rest -= directions @ (directions.T @ (precision @ rest))
    found = {}
    for name, own in logarithms.items():
        seen = total = np.zeros(own.shape[0])
        for direction, share in zip(directions.T, removed, strict=True):
            variance = (own @ direction) ** 2
            seen, total = seen + share * variance, total + variance
        found[name] = seen / np.maximum(total + sum((own @ probe) ** 2 for probe in rest.T) / _PROBES, 1e-300)
    return found
