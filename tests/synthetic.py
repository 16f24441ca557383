"""Data sets whose answers are known."""

import numpy as np
import xarray as xr

SIDE = 1e6
UNITS = {
    "q": "K",
    "flux_x": "K m s-1",
    "flux_y": "K m s-1",
    "flux_divergence": "K s-1",
    "force_function": "K m2 s-1",
}
UNITS |= {"eddy_energy": "m2 s-2", "psi": "m2 s-1"}


def dataset(x, y, axes=("m", "m"), **fields):
    """Fields are (y, x) or (layer, y, x)."""
    variables = {
        name: (("layer", "y", "x")[-np.ndim(values) :], values, {"units": UNITS.get(name, "1")})
        for name, values in fields.items()
    }
    return xr.Dataset(variables, {"x": ("x", x, {"units": axes[0]}), "y": ("y", y, {"units": axes[1]})})


def square(cells):
    """The axis in metres, and both coordinates from 0 to 1."""
    unit = np.linspace(0, 1, cells + 1)
    return SIDE * unit, *np.meshgrid(unit, unit)


def planted(s, t):
    return 1000 + 600 * np.cos(np.pi * s) * np.cos(2 * np.pi * t)


def bowl(s, t):
    """q̄ and its gradient. Every gradient line runs from the one minimum, so κ is determined everywhere."""
    a, b = s - 0.45, t - 0.55
    return a**2 + 1.5 * b**2 + 0.3 * a * b, (2 * a + 0.3 * b) / SIDE, (3 * b + 0.3 * a) / SIDE


def twin(cells, kappa=planted):
    """F = −κ∇q̄ exactly."""
    axis, s, t = square(cells)
    q, qx, qy = bowl(s, t)
    k = kappa(s, t)
    return dataset(
        axis, axis, q=q, flux_x=-k * qx, flux_y=-k * qy, eddy_energy=0.01 * (1.2 + np.sin(3 * s + t))
    )


def distance(a, b):
    """Relative, in L2, wherever ``b`` has a value. NaN if ``a`` lacks one there, which fails any test."""
    a, b = np.broadcast_arrays(np.asarray(a), np.asarray(b))
    wet = ~np.isnan(b)
    return np.linalg.norm((a - b)[wet]) / np.linalg.norm(b[wet])


def orders(errors):
    """Of convergence, when each error is for half the step of the last."""
    return np.log2(np.divide(errors[:-1], errors[1:]))
