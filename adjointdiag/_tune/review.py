"""What a step is to be judged beside: the limits that shaped it, and the best that constants can do."""

from collections.abc import Mapping

import numpy as np
import scipy

from .._models.coefficient import COEFFICIENTS
from .._support.types import Array
from .coarse_model import CoarseModel
from .cost import Judge
from .dynamics.physics import MeanState
from .options import Options
from .response import Response

_NEAR = 1.1  # κ levels off towards a limit, so one that is within this factor is held back
_NOTICEABLE = 0.001  # of the water
_TRUSTED = 2.7  # the factor by which a constant may differ from the run's mean, for the linear model to hold


def held_back(model: CoarseModel, options: Options, kappa: Mapping[str, Array], limit: float) -> list[str]:
    lines = []
    for name, new in kappa.items():
        old = model.kappa(name)
        factor = np.exp(limit)
        span = old / factor, np.where(old > 0, old * factor, np.inf)
        step = {f"the limit on one step, of {factor:.2g} times,": span}
        for cause, (low, high) in (options.limits(model, name) | step).items():
            share = np.average((new < _NEAR * low) | (_NEAR * new > high), weights=model.run.grid.volume)
            if share > _NOTICEABLE:
                lines.append(f"In {share:.1%} of the water, {cause} holds {model.kind(name).title} back.")
    return lines


def best_constants(model: CoarseModel, judge: Judge, options: Options) -> tuple[dict[str, float], MeanState]:
    """Return the uniform coefficients with the least predicted bias in the tracers, and their mean."""
    kappa, size = {name: model.kappa(name) for name in options.coefficients}, model.run.grid.size
    typical = {name: max(own.mean(), 100 * COEFFICIENTS[name].tiny) for name, own in kappa.items()}
    observed, water = Response(model, judge, options.coefficients), slice(size * len(model.mean.tracers))
    uniform = np.repeat(np.diag(list(typical.values())), size, axis=0)
    changes = np.column_stack([np.concatenate(list(kappa.values())), uniform])
    weights, responses = judge.cost.weights[water, None] ** 0.5, observed.solve(changes)[water]
    wanted = (judge.cost.goal - observed.now)[water] + responses[:, 0]
    factors = scipy.optimize.lsq_linear(
        weights * responses[:, 1:], weights[:, 0] * wanted, (1 / _TRUSTED, _TRUSTED)
    ).x
    constants = {
        name: float(factor * value) for (name, value), factor in zip(typical.items(), factors, strict=True)
    }
    return constants, model.predict({name: np.full(size, value) for name, value in constants.items()})
