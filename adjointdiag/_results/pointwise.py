"""The baseline for a tensor: a pseudo-inverse at each point, as in Bachman, Fox-Kemper and Bryan (2015).

With the tracers' fluxes F and gradients G side by side, K = −F G⁺. It takes the whole flux, so the rotational
part contaminates it.
"""

from itertools import product

import numpy as np
import scipy

from .._solve.mesh.observations import Level, Observations
from .._support.types import Array
from .tensors import gradients

SETTINGS = tuple(product((0.0, 0.03, 0.1, 0.3, 0.6), (0.0, 1.0, 2.0, 4.0), (False, True)))
"""Damping, as a fraction of the local sum of squared gradients; a Gaussian filter's width in cells on the
fluxes and gradients; and how the tracers are scaled. The first two are the plain pseudo-inverse."""


def pseudo_inverse(level: Level, damping: float = 0.0, width: float = 0.0, local: bool = False) -> Array:
    """xx, xy, yx and yy. Each tracer is scaled by its gradient's root mean square, or ``local`` size."""
    assert level.fluxes is not None
    flux, slopes = (_filtered(level, vectors, width) for vectors in (level.fluxes, gradients(level)))
    squares = (slopes**2).sum(axis=1, keepdims=True)
    typical = squares.mean(axis=-1, keepdims=True)
    weighted = slopes / (squares + 1e-6 * typical if local else typical)
    (xx, xy), (_, yy) = np.einsum("tip,tjp->ijp", slopes, weighted)
    ridge = (damping + 1e-12) * (xx + yy) + np.finfo(float).tiny ** 0.25
    inverse = np.array([[yy + ridge, -xy], [-xy, xx + ridge]]) / ((xx + ridge) * (yy + ridge) - xy**2)
    return -np.einsum("tip,tjp,jkp->ikp", flux, weighted, inverse, optimize=True).reshape(4, -1)


def errors(fitted: Observations, unseen: Observations) -> Array:
    """Return one tracer's errors in Ψ and in the divergent flux, for each level and each setting."""
    found = np.full((len(fitted.levels), len(SETTINGS), 2), np.nan)
    for k, setting in enumerate(SETTINGS if fitted.levels[0].fluxes is not None else ()):
        fits = unseen.fit(
            [level.mesh.at_quadrature(pseudo_inverse(level, *setting)) for level in fitted.levels]
        )
        found[:, k] = np.column_stack([unseen.errors(fits), unseen.flux_errors(fits)])
    return found


def summary(errors: Array) -> dict[str, Array]:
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
        return scipy.ndimage.gaussian_filter(
            mesh.as_field(field).reshape(mesh.shape), width, mode=modes
        ).ravel()

    water = np.where(mesh.active, smooth(np.ones(mesh.size)), np.inf)
    return np.array([[smooth(part) / water for part in vector] for vector in vectors])
