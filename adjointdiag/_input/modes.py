"""The gravest vertical modes of every water column at once. Arrays have the levels first, from the top down.

Between layers of thickness h, a mode φ of speed c falls across each interface by g′/c² times the sum of hφ
above it. Applying that to a guess, again and again, is inverse iteration.
"""

import numpy as np

from .._support.types import Array

_TOLERANCE, _MOST_ITERATIONS = 1e-7, 500


def first_baroclinic(thickness: Array, reduced_gravity: Array) -> tuple[Array, Array]:
    """Return the mode's speed and shape over a flat floor: positive at the top, with a mean square of 1."""
    return _gravest(thickness, reduced_gravity, still_floor=False)


def equivalent_barotropic(thickness: Array, reduced_gravity: Array) -> Array:
    """The shape of the mode that vanishes at the floor, and is 1 in the top level."""
    shape = _gravest(thickness, reduced_gravity, still_floor=True)[1]
    top = shape.max(axis=0)
    return np.divide(shape, top, out=np.ones_like(shape), where=top > 0)


def _gravest(thickness: Array, reduced_gravity: Array, *, still_floor: bool) -> tuple[Array, Array]:
    """Both arguments are 0 on land. A column of one level has no mode, and both answers are 0 there."""
    depth = np.maximum(thickness.sum(axis=0), np.finfo(float).tiny)
    steps = np.concatenate([reduced_gravity, np.zeros_like(thickness[:1])])
    if still_floor:  # it lies half a level below the last
        steps[1:] = np.where(steps[1:] > 0, steps[1:], reduced_gravity / 2)

    def mean(values: Array) -> Array:
        return (thickness * values).sum(axis=0) / depth

    shape = (1.0 if still_floor else 0.5) - (np.cumsum(thickness, axis=0) - thickness / 2) / depth
    for _ in range(_MOST_ITERATIONS):
        falls = steps * np.cumsum(thickness * shape, axis=0)
        better = np.cumsum(falls[::-1], axis=0)[::-1]
        if not still_floor:
            better -= mean(better)
        speed_squared = np.sqrt(mean(better**2))
        better = np.divide(better, speed_squared, out=np.zeros_like(better), where=speed_squared > 0)
        change, shape = mean((better - shape) ** 2).max() ** 0.5, better
        if change < _TOLERANCE:
            break
    return np.sqrt(speed_squared), shape
