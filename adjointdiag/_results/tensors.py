"""What is said of a tensor K in F = −K∇q̄, and of the tracers that should determine it."""

import numpy as np

from .._solve.mesh.observations import Level
from .._support.types import Array

COMPONENTS = "kappa_xx", "kappa_xy", "kappa_yx", "kappa_yy"
ALIKE = 0.1
"""A spread below which the gradients count as parallel."""


def principal(xx: Array, xy: Array, yx: Array, yy: Array) -> dict[str, Array]:
    """The eigenvalues and the first eigenvector of the symmetric part, and σ in the rest, −σ ẑ×∇q̄."""
    middle, radius = (xx + yy) / 2, np.hypot(xx - yy, xy + yx) / 2
    return {
        "kappa_major": middle + radius,
        "kappa_minor": middle - radius,
        "major_axis": np.degrees(np.arctan2(xy + yx, xx - yy)) / 2,
        "kappa_antisymmetric": (yx - xy) / 2,
    }


def gradients(level: Level) -> Array:
    """(tracer, x or y, point)."""
    return np.array([level.mesh.nodal_gradient(mean) for mean in level.means])


def gradient_spread(level: Level) -> Array:
    """The lesser singular value of the gradients over the greater: 0 where all are parallel, and at most 1.

    Each tracer is scaled by the root mean square of its own gradient.
    """
    slopes = gradients(level)
    slopes /= np.sqrt((slopes**2).sum(axis=1) @ level.mesh.lumped_mass)[:, None, None]
    (xx, xy), (_, yy) = np.einsum("tip,tjp->ijp", slopes, slopes)
    found = principal(xx, xy, xy, yy)
    ratio = np.divide(found["kappa_minor"], found["kappa_major"], out=np.zeros_like(xx), where=xx + yy > 0)
    return np.sqrt(np.maximum(ratio, 0.0))
