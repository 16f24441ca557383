"""The vertical axis."""

import numpy as np

from .._support.types import Array


def level_thickness(depths: Array) -> Array:
    """Of levels whose centres lie at these depths: exact if each lies midway between its top and bottom."""
    edges = [0.0]
    for depth in depths:
        edges.append(2 * depth - edges[-1])
    if (np.diff(edges) > 0).all():
        return np.diff(edges)
    return np.gradient(depths) if len(depths) > 1 else np.ones(1)
