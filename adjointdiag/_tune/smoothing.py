"""Choose the lengths and the weight ε of the smoothing, by how well a fit predicts data that it has not seen.

The fits are linear in the controls, so that one Krylov space serves every ε.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._support.types import Array
from .cost import Cost
from .problem import PenaltyMetric

_TRIALS = 0.5 * 2.0 ** -np.arange(0, 14, 0.5)  # ε, over the cost that there is to remove
_ENOUGH = 0.97  # of the best gain on unseen data; the linear model is too rough to trust with the rest
_LONGEST = 1.56  # the rms change in ln κ, if it were linear; several fields share its square
_ROUGH = 0.1  # the most by which J may lie above its minimum, as a share of it
_MOST_DIRECTIONS = 60


class Split(NamedTuple):
    """The cost on a part of the target to fit, on the rest to test on, and on that rest's water alone."""

    fitted: Cost
    unseen: Cost
    water: Cost


class Trial(NamedTuple):
    metric: PenaltyMetric
    epsilon: float
    x: Array
    gain: float
    """The greatest fall in the cost on unseen data, at any ε."""
    unseen: float
    """The share of the bias on those data that is left."""


def choose(metrics: Sequence[PenaltyMetric], split: Split, say: Callable[[str], None]) -> Trial:
    """Choose the longest length that predicts unseen data about as well as any. The shortest is first."""
    trials = []
    for metric in metrics:
        say(f"choosing the smoothing, over {metric.problem.lengths.along / 1e3:.0f} km")
        trials.append(_best_epsilon(metric, split))
    best = max(each.gain for each in trials)
    return next(each for each in reversed(trials) if each.gain >= best - (1 - _ENOUGH) * abs(best))


def _best_epsilon(metric: PenaltyMetric, split: Split) -> Trial:
    """Find the largest ε that gains nearly as much as any whose step is short enough to predict."""
    space = _Space(metric, split.fitted)
    now, gains, steps = metric.problem.response.now, list[float](), list[Array]()
    for epsilon in (epsilons := _TRIALS * max(metric.problem.no_fit, 1e-12)):
        step = space.fit(epsilon)
        if gains and (step is None or space.size(step) > _LONGEST):
            break
        steps.append(np.zeros(0) if step is None else step)
        gains.append(split.unseen(now) - split.unseen(space.observed(steps[-1])))
        if len(gains) > 4 and gains[-1] - gains[-5] < (1 - _ENOUGH) * abs(gains[-1]):
            break
    first = next(k for k, gain in enumerate(gains) if gain >= max(gains) - (1 - _ENOUGH) * abs(max(gains)))
    left = split.water(space.observed(steps[first])) / (split.water(now) or 1.0)
    return Trial(metric, float(epsilons[first]), space.x(steps[first]), max(gains), left**0.5)


class _Space:
    """Lanczos directions, in variables whose penalty is their square, with the response to each."""

    def __init__(self, metric: PenaltyMetric, cost: Cost) -> None:
        self._metric, self._problem = metric, (problem := metric.problem)
        kappa, self._logarithms = problem.kappa(problem.start), problem.logarithms(problem.start)
        self._slopes = sp.diags_array(np.concatenate(list(kappa.values()))) @ self._logarithms
        self._start = problem.response.now + problem.response.solve(problem.response.change(kappa))
        self._weights: Array = cost.weights
        self._misses: Array = self._start - cost.goal
        self._directions = np.empty((_MOST_DIRECTIONS, problem.nodes))
        self._responses = np.empty((_MOST_DIRECTIONS, len(self._start)))
        self._hessian, self._count = np.zeros((_MOST_DIRECTIONS, _MOST_DIRECTIONS)), 0
        self._next, self._length = self._direction(self._misses)
        self._gradient = self._length

    def _direction(self, misses: Array) -> tuple[Array, float]:
        response, known = self._problem.response, self._directions[: self._count]
        new = self._metric.whitened(self._slopes.T @ response.solve_adjoint(self._weights * misses))
        for _ in range(2):
            new -= (known @ new) @ known
        return new, float(np.linalg.norm(new))

    def _grow(self) -> None:
        k, self._count = self._count, self._count + 1
        self._directions[k] = self._next / self._length
        change = self._slopes @ self._metric.coloured(self._directions[k])
        self._responses[k] = response = self._problem.response.solve(change)
        self._hessian[k, : k + 1] = self._hessian[: k + 1, k] = self._responses[: k + 1] @ (
            self._weights * response
        )
        self._next, self._length = self._direction(response)

    def fit(self, epsilon: float) -> Array | None:
        """Return the step along each direction, or None if it takes more of them than there may be."""
        while self._gradient:
            if count := self._count:
                gradient = self._gradient * np.eye(count)[0]
                step = -np.linalg.solve(self._hessian[:count, :count] + epsilon * np.eye(count), gradient)
                if (self._length * step[-1]) ** 2 / epsilon <= _ROUGH * (
                    self._weights @ self._misses**2 + gradient @ step
                ):
                    return step
            if count == min(_MOST_DIRECTIONS, self._problem.nodes):
                return None
            self._grow()
        return None

    def observed(self, step: Array) -> Array:
        return self._start + step @ self._responses[: len(step)]

    def x(self, step: Array) -> Array:
        return self._problem.start + self._metric.coloured(step @ self._directions[: len(step)])

    def size(self, step: Array) -> float:
        """Return the rms change in the logarithm of whatever changes most, times the root of their number."""
        volume = self._problem.model.run.grid.volume
        changes = (self._logarithms @ (self.x(step) - self._problem.start)).reshape(-1, len(volume))
        return float((len(changes) * np.max(changes**2 @ volume / volume.sum())) ** 0.5)
