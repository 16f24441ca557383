"""Tell a minimum from a saddle. The gradient vanishes at both, as it does at ξ = 0 for κ = ξ²."""

import numpy as np

from ..._support.types import Array
from .objective import Metric, Objective

_STEPS = 30


def escape(objective: Objective, metric: Metric, x: Array, size: float, tolerance: float) -> Array | None:
    """Return a point with a lower J along a direction of negative curvature, or None if x is a minimum."""
    found = _negative_curvature(objective, metric, x)
    if found is None:
        return None
    direction, curvature = found
    value = objective.value(x)
    gain = 0.1  # the fraction of ``size``, the scale of J, that the quadratic model promises
    while gain > tolerance:
        step = (2 * gain * size / -curvature) ** 0.5 * direction
        for trial in (x + step, x - step):
            if objective.value(trial) < value - gain * size / 4:
                return trial
        gain /= 8
    return None


def _negative_curvature(objective: Objective, metric: Metric, x: Array) -> tuple[Array, float] | None:
    """Look for negative curvature, which CG must meet as it solves for a random right side."""
    residual = metric.noise(np.random.default_rng(0))
    direction = metric.solve(residual)
    size = float(residual @ direction)
    for _ in range(_STEPS):
        image = objective.hessian(x, direction)
        curvature = float(direction @ image)
        if curvature < 0:
            return direction, curvature
        if curvature == 0:
            break
        residual = residual - size / curvature * image
        preconditioned = metric.solve(residual)
        size, previous = float(residual @ preconditioned), size
        if size < 1e-2:  # each eigenvector began with a share of about 1
            break
        direction = preconditioned + size / previous * direction
    return None
