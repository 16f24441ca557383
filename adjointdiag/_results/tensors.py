"""What is said of a tensor K in F = −K∇q̄, and of the tracers that should determine it."""

from itertools import product

import numpy as np
import scipy

from .._solve.mesh.observations import Level, Observations
from .._support.types import Array

COMPONENTS = "kappa_xx", "kappa_xy", "kappa_yx", "kappa_yy"
ALIKE = 0.1
"""A spread below which the gradients count as parallel."""
SETTINGS = tuple(product((0.0, 0.03, 0.1, 0.3, 0.6), (0.0, 1.0, 2.0, 4.0), (False, True)))
"""Damping, as a fraction of the local sum of squared gradients; a Gaussian filter's width in cells on the
fluxes and gradients; and how the tracers are scaled. The first two are the plain pseudo-inverse."""


def principal(xx: Array, xy: Array, yx: Array, yy: Array) -> dict[str, Array]:
    """Return the symmetric part's eigenvalues and first eigenvector, and σ in the rest, −σ ẑ×∇q̄."""
    middle, radius = (xx + yy) / 2, np.hypot(xx - yy, xy + yx) / 2
    return {
        "kappa_major": middle + radius,
        "kappa_minor": middle - radius,
        "major_axis": np.degrees(np.arctan2(xy + yx, xx - yy)) / 2,
        "kappa_antisymmetric": (yx - xy) / 2,
    }


def gradients(level: Level) -> Array:
    """Return the tracers' gradients, as (tracer, x or y, point)."""
    return np.array([level.mesh.nodal_gradient(mean) for mean in level.means])


def gradient_spread(level: Level) -> Array:
    """Return the gradients' lesser singular value over the greater, which is 0 where all are parallel.

    Each tracer is scaled by the root mean square of its own gradient.
    """
    slopes = gradients(level)
    slopes /= np.sqrt((slopes**2).sum(axis=1) @ level.mesh.lumped_mass)[:, None, None]
    (xx, xy), (_, yy) = np.einsum("tip,tjp->ijp", slopes, slopes)
    found = principal(xx, xy, xy, yy)
    ratio = np.divide(found["kappa_minor"], found["kappa_major"], out=np.zeros_like(xx), where=xx + yy > 0)
    return np.sqrt(np.maximum(ratio, 0.0))


def pseudo_inverse(level: Level, damping: float = 0.0, width: float = 0.0, local: bool = False) -> Array:
    """Return K = −F G⁺ at each point, by components, as in Bachman et al. (2015).

    F and G are the tracers' fluxes and gradients side by side. It takes the whole flux, so the rotational
    part contaminates it. Each tracer is scaled by its gradient's root mean square, or ``local`` size.
    """
    assert level.fluxes is not None
    flux, slopes = (_filtered(level, vectors, width) for vectors in (level.fluxes, gradients(level)))
    squares = (slopes**2).sum(axis=1, keepdims=True)
    typical = squares.mean(axis=-1, keepdims=True)
    weighted = slopes / (squares + 1e-6 * typical if local else typical)
    (xx, xy), (_, yy) = np.einsum("tip,tjp->ijp", slopes, weighted)
    ridge = (damping + 1e-12) * (xx + yy) + np.finfo(float).tiny ** 0.25
    inverse = np.array([[yy + ridge, -xy], [-xy, xx + ridge]]) / ((xx + ridge) * (yy + ridge) - xy**2)
    return -np.einsum("tip,tjp,jkp->ikp", flux, weighted, inverse, optimize=True).reshape(4, -1)


def pointwise_errors(fitted: Observations, unseen: Observations) -> Array:
    """Return one tracer's errors in Ψ and in the divergent flux, for each level and each setting."""
    found = np.full((len(fitted.levels), len(SETTINGS), 2), np.nan)
    for k, setting in enumerate(SETTINGS if fitted.levels[0].fluxes is not None else ()):
        fits = unseen.fit([own.mesh.at_quadrature(pseudo_inverse(own, *setting)) for own in fitted.levels])
        found[:, k] = np.column_stack([unseen.errors(fits), unseen.flux_errors(fits)])
    return found


def pointwise_summary(errors: Array) -> dict[str, Array]:
    """Summarise the tracers' errors. Each norm gets the one setting that is best, as does our ε."""
    best = np.log(errors).mean(axis=0).argmin(axis=0)
    plain = np.log(errors[:, :2]).mean(axis=0).argmin(axis=0)
    return {
        "pointwise_error": errors[:, best[0], 0],
        "pointwise_flux_error": errors[:, best[1], 1],
        "plain_pointwise_error": errors[:, plain[0], 0],
        "plain_pointwise_flux_error": errors[:, plain[1], 1],
    }


def _filtered(level: Level, vectors: Array, width: float) -> Array:
    if not width:
        return vectors
    mesh = level.mesh
    modes = ["wrap" if wraps else "constant" for wraps in mesh.periodic]

    def smooth(field: Array) -> Array:
        on_grid = mesh.as_field(field).reshape(mesh.shape)
        return scipy.ndimage.gaussian_filter(on_grid, width, mode=modes).ravel()

    water = np.where(mesh.active, smooth(np.ones(mesh.size)), np.inf)
    return np.array([[smooth(part) / water for part in vector] for vector in vectors])
