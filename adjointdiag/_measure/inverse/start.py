"""A first ξ and a first ε, whatever the scales and units of the data and of the closure."""

import numpy as np

from ..._solve.tape.problem import TapedProblem
from ..._support.errors import InputError
from ..._support.types import Array


def first_xi(problem: TapedProblem) -> Array:
    """Start each control at its own ``initial``, at zero if κ is linear in ξ, or at a constant found."""
    controls = problem.layout.controls
    linear = all(block.load.linear for block in problem.loads)
    values = np.array([float(not linear) if c.initial is None else c.initial for c in controls])
    normalised = problem.plugins.signature.normalised
    values[list(normalised)] = [controls[k].initial or 1.0 for k in normalised]
    with np.errstate(all="ignore"):
        for k, control in enumerate(controls):
            if control.initial is None and not linear and k not in normalised:
                values[k] = _sized(problem, values, k)
        x = problem.layout.vector(values[:, None])
        if not np.isfinite(problem.misfit(x)):
            plugins = problem.plugins
            raise InputError(
                f"the closure {plugins.closure.name} with the norm {plugins.norm.name} is not finite on "
                f"these data at ξ = {', '.join(f'{value:g}' for value in values)}. Look for a division by "
                "zero or the root of a negative number, or give the closure a Control with another initial "
                "value."
            )
    return x


def _sized(problem: TapedProblem, values: Array, k: int) -> float:
    """Find the value of control k that moves Ψp by a fair part of Ψe. Zero will not do: ξ² is flat there."""

    def at(value: float) -> Array:
        return problem.layout.vector(np.where(np.arange(len(values)) == k, value, values)[:, None])

    rest = np.nan_to_num(problem.fits(at(0.0)), nan=0.0, posinf=0.0, neginf=0.0)

    def response(exponent: float) -> float:
        moved = problem.observations.relative_size(problem.fits(at(10.0**exponent)) - rest)
        return moved if np.isfinite(moved) else np.inf

    exponents = np.arange(-40.0, 41.0, 5.0)
    responses = np.array([response(exponent) for exponent in exponents])
    goal = min(0.3, responses.max() / 2)  # a closure may saturate
    crossings = np.flatnonzero(np.diff(responses > goal))
    if len(crossings) == 0:
        return 1.0
    low, high = exponents[crossings[0] : crossings[0] + 2]
    rising = responses[crossings[0]] <= goal
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if (response(middle) <= goal) == rising else (low, middle)
    size = 10.0 ** (low if rising else high)
    return -size if problem.misfit(at(-size)) < 0.999 * problem.misfit(at(size)) else size


def first_epsilon(problem: TapedProblem, x: Array, roughness: float) -> float:
    """Estimate, on the large side, the ε at which J's terms balance for a ripple of that roughness."""
    layout, levels = problem.layout, problem.observations.levels
    crests = max(1, round(roughness**0.5 / 12))
    ripple = layout.vector(np.array([[level.mesh.wave(crests)] for level in levels])) * (layout.nodes >= 0)
    pairs = zip(problem.loads, layout.spread, strict=True)
    loads = [block.load.jacobian(spread @ x) @ (spread @ ripple) for block, spread in pairs]
    fits = problem.observations.response(loads)
    size = problem.observations.relative_size(fits)
    if not 0 < size < np.inf:
        raise InputError(
            f"the closure {problem.plugins.closure.name} does not change the force function near its "
            "first ξ, so there is nothing to fit. Check the fields that it reads, or give it a Control "
            "with another initial value."
        )
    height = 0.1 / size  # a plugin's norm need not be quadratic, so try it on a mismatch of a realistic size
    penalty = height**2 * float(ripple @ (problem.penalty.matrix @ ripple))
    return problem.size([height * fit for fit in fits]) / penalty
