"""One run of SciPy's L-BFGS-B, in variables that make the Hessian close to the identity."""

import numpy as np
import scipy.optimize

from ..._support.types import Array
from .objective import Metric, Objective

_UNDEFINED = 1e3  # stands in for an infinite value, in units of the decrease expected of the whole run


def l_bfgs_b(
    objective: Objective, metric: Metric, x: Array, reduction: float, limit: int
) -> tuple[Array, int]:
    """Minimise J(x + P⁻¹Fz) over z until gᵀP⁻¹g has fallen by ``reduction``, or for ``limit`` iterations.

    Returns the lowest point found, and the number of evaluations.
    """
    start, slope = objective.value(x), metric.to_white(objective.gradient(x))
    # SciPy's first step has length 1. In these units that is the preconditioner's Newton step.
    unit = float(np.linalg.norm(slope))
    best, lowest, left = x, start, 1.0

    def value_and_gradient(z: Array) -> tuple[float, Array]:
        nonlocal best, lowest, left
        if not z.any():
            return 0.0, slope / unit
        point = x + unit * metric.from_white(z)
        value = objective.value(point)
        if value > start + _UNDEFINED * unit**2:
            return _UNDEFINED, np.zeros_like(z)
        with np.errstate(all="ignore"):
            gradient = metric.to_white(objective.gradient(point)) / unit
        if not np.isfinite(gradient).all():  # κ overflowed, although a limit keeps the value finite
            return _UNDEFINED, np.zeros_like(z)
        if value < lowest:
            best, lowest, left = point, value, float(gradient @ gradient)
        return (value - start) / unit**2, gradient

    def stop(_: Array) -> None:
        if left < reduction:
            raise StopIteration

    options = {"maxiter": limit, "maxcor": 10, "ftol": 0.0, "gtol": 0.0}
    result = scipy.optimize.minimize(
        value_and_gradient, np.zeros_like(slope), jac=True, method="L-BFGS-B", callback=stop, options=options
    )
    return best, result.nfev - 1
