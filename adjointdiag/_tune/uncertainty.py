"""How well the target determines the model's own constants."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._support.types import Array
from .cost import Cost, Judge
from .dynamics.physics import MeanState
from .response import Response

_UNDETERMINED = 0.7  # a standard error of the logarithm: a factor of two
_UNSEEN = 0.05  # of the bias that is left: the linear model's own errors resemble that much of it
_MISTAKEN = 0.1  # the share of one constant's effect that it may take for another's
_LINEAR_MODEL = 0.2  # the share of a step by which it is typically in error
_FROZEN = 0.5  # the same if a scheme's feedback is left out, which may double the response
_UNTRIED = 0.4  # the most that is allowed for a wrong pattern of the response, as a share of the constant


class Error(NamedTuple):
    """What is known of one constant before a step. Both are shares of its value."""

    standard: float
    left: float
    """The change in it that would make as much bias as the fit leaves."""

    def after_a_step(self, response: Response, name: str, value: float) -> float:
        """Return the standard error at its new value, in its own units.

        Until a run has changed the constant, only the linear model says what it does. The bias that is left
        may then be its doing too, in a pattern that the linear model misses.
        """
        before, physics = response.model.kappa(name)[0], response.model.physics
        is_frozen = physics.gm_added.any() and not physics.gm_feedback.any()
        share, pattern = _LINEAR_MODEL, 0.0
        if name not in response.tried:
            share, pattern = _FROZEN if is_frozen else share, min(self.left, _UNTRIED)
        return float(np.linalg.norm([self.standard * before, pattern * before, share * (value - before)]))


def errors_of(response: Response, judge: Judge, names: Sequence[str]) -> tuple[dict[str, Error], list[str]]:
    """Return the error of each constant, and name those that are not determined.

    The constants are fitted by themselves, leaving out each part of the target in turn. The worst is dropped
    until the rest are determined, since two that act alike spoil each other.
    """
    if not names:
        return {}, []
    now = {name: response.model.kappa(name) for name in response.names}
    # A wide difference, since a cap may act only once it is lowered.
    lower, higher = (
        np.column_stack([response.change(now | {name: factor * now[name]}) for name in names])
        for factor in (0.5, 1.5)
    )
    columns = response.solve(higher - lower)
    kept, errors = dict(zip(names, columns.T, strict=True)), dict[str, Error]()
    while kept:
        errors |= _errors(kept, response.now, judge)
        if errors[worst := max(kept, key=errors.__getitem__)].standard <= _UNDETERMINED:
            break
        del kept[worst]
    return errors, [name for name in names if name not in kept]


def shortfall(judge: Judge, before: MeanState, after: MeanState) -> float:
    """Return the further share of a step that its run shows to be needed: negative if it overshot."""
    cost, old, new = judge.cost.quadratic, judge.observe(before), judge.observe(after)
    change = new - old
    return float(cost.weights @ ((cost.goal - new) * change) / max(cost.weights @ change**2, 1e-300))


def _errors(responses: Mapping[str, Array], now: Array, judge: Judge) -> dict[str, Error]:
    columns = np.array(list(responses.values()))

    def inverse(cost: Cost) -> Array:
        hessian = (columns * cost.quadratic.weights) @ columns.T
        return np.linalg.inv(hessian + 1e-12 * max(hessian.max(), 1e-12) * np.eye(len(columns)))

    def fit(cost: Cost) -> Array:
        return inverse(cost) @ (columns @ (cost.quadratic.weights * (cost.goal - now)))

    effects = fit(judge.cost)[:, None] * columns
    of_others = (effects.sum(axis=0) - effects) ** 2 @ judge.cost.quadratic.weights
    left = max(judge.cost(now + effects.sum(axis=0)), 1e-3 * judge.cost(now), 1e-10)
    variance = np.diag(inverse(judge.cost))
    floor = ((_UNSEEN**2 * left + _MISTAKEN**2 * of_others) * variance) ** 0.5
    errors = map(Error, np.hypot(judge.standard_error(fit), floor), (left * variance) ** 0.5)
    return dict(zip(responses, errors, strict=True))
