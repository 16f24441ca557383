"""How well the target determines the model's own constants."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._support.types import Array
from .cost import Cost, Judge
from .dynamics import MeanState
from .response import Response

_UNDETERMINED = 0.7  # a standard error of the logarithm: a factor of two
_UNSEEN = 0.05  # of the bias that is left: the linear model's own errors resemble that much of it
_LINEAR_MODEL = 0.2  # the share of a step by which it is typically in error
_MISTAKEN = 0.1  # the share of one constant's effect that it may take for another's


def relative_errors(
    response: Response, judge: Judge, names: Sequence[str]
) -> tuple[dict[str, float], list[str]]:
    """Return the standard error of each constant over its value, and name those that are not determined.

    The constants are fitted by themselves, leaving out each part of the target in turn. The worst is dropped
    until the rest are determined, since two that act alike spoil each other.
    """
    if not names:
        return {}, []
    now = {name: response.model.kappa(name) for name in response.names}
    columns = response.solve(
        np.column_stack([response.change(now | {name: 1.01 * now[name]}) / 0.01 for name in names])
    )
    kept, errors = dict(zip(names, columns.T, strict=True)), dict[str, float]()
    while kept:
        errors |= _errors(kept, response.now, judge)
        if errors[worst := max(kept, key=errors.__getitem__)] <= _UNDETERMINED:
            break
        del kept[worst]
    return errors, [name for name in names if name not in kept]


def after_a_step(error: float, before: float, after: float) -> float:
    """Return the standard error of a constant that a step has moved, in its own units."""
    return float(np.hypot(error * before, _LINEAR_MODEL * (after - before)))


def shortfall(judge: Judge, before: MeanState, after: MeanState) -> float:
    """Return the further share of a step that its own run shows to be needed.

    It is negative if it overshot.
    """
    cost, old, new = judge.cost.quadratic, judge.observe(before), judge.observe(after)
    return float(
        cost.weights @ ((cost.goal - new) * (new - old)) / max(cost.weights @ (new - old) ** 2, 1e-300)
    )


def _errors(responses: Mapping[str, Array], now: Array, judge: Judge) -> dict[str, float]:
    columns = np.array(list(responses.values()))

    def inverse(cost: Cost) -> Array:
        hessian = (columns * cost.quadratic.weights) @ columns.T
        return np.linalg.inv(hessian + 1e-12 * max(hessian.max(), 1e-12) * np.eye(len(columns)))

    def fit(cost: Cost) -> Array:
        return inverse(cost) @ (columns @ (cost.quadratic.weights * (cost.goal - now)))

    effects = fit(judge.cost)[:, None] * columns
    of_others = (effects.sum(axis=0) - effects) ** 2 @ judge.cost.quadratic.weights
    unseen = (
        _UNSEEN**2 * max(judge.cost(now + effects.sum(axis=0)), 1e-3 * judge.cost(now), 1e-10)
        + _MISTAKEN**2 * of_others
    )
    floor = (unseen * np.diag(inverse(judge.cost))) ** 0.5
    return dict(zip(responses, map(float, np.hypot(judge.standard_error(fit), floor)), strict=True))
