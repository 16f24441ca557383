"""A stratified basin on a C-grid, and the schemes' fields, worked out apart from the package."""

import numpy as np
import scipy.linalg
import xarray as xr

from tests.volumes import STEP, curl, diffusive_flux, south, west

BUOYANCY = 9.81 * 2e-4
THICKNESS = 30 * 1.16 ** np.arange(16)
DEPTH = np.cumsum(THICKNESS) - THICKNESS / 2
_X, _Y = np.meshgrid((np.arange(26) + 0.5) / 26, (np.arange(20) + 0.5) / 20)
_Z = DEPTH[:, None, None]
WET = np.pad(np.ones((16, 18, 24), bool), [(0, 0), (1, 1), (1, 1)])
WET[13:, 7:12, 9:15] = False  # a seamount
TEMPERATURE = 3 + (14 + 5 * _Y**2 + 1.5 * np.sin(4 * _X)) * np.exp(-_Z / (500 + 150 * _Y))
ENERGY = 0.01 * (1 + 0.8 * np.cos(5 * _X) * np.sin(3 * _Y)) * np.exp(-_Z / 900)
SMOOTH = 1000 + 300 * np.cos(np.pi * _X) + 200 * np.cos(np.pi * _Y)


def basin(kappa, rotational=0.0):
    """With the eddy flux of that κ on the levels, and a curl so many times its size."""
    open_x, open_y = (1.0 * (WET & shift(WET)) for shift in (west, south))
    fluxes = diffusive_flux(TEMPERATURE, np.nan_to_num(np.broadcast_to(kappa, WET.shape)), open_x, open_y)
    size = np.sqrt(np.mean(fluxes[0] ** 2 + fluxes[1] ** 2, axis=(1, 2), keepdims=True))
    swirl, metres = curl(open_x, open_y, rotational * size), {"units": "m"}
    centres, across, up = ("Z", "YC", "XC"), ("Z", "YC", "XG"), ("Z", "YG", "XC")
    variables = {
        "THETA": (centres, TEMPERATURE * WET, {"units": "degC"}),
        "eddy_energy": (centres, ENERGY * WET, {"units": "m2 s-2"}),
        "UVELTH": (across, fluxes[0] + swirl[0], {"units": "degC.m/s"}),
        "VVELTH": (up, fluxes[1] + swirl[1], {"units": "degC.m/s"}),
        "UVEL": (across, 0 * open_x, {"units": "m/s"}),
        "VVEL": (up, 0 * open_y, {"units": "m/s"}),
        "hFacC": (centres, 1.0 * WET),
        "hFacW": (across, open_x),
        "hFacS": (up, open_y),
        "drF": ("Z", THICKNESS, metres),
        "thermal_expansion": 2e-4,
    }
    lines = {
        f"{axis}{place}": (f"{axis}{place}", STEP * (np.arange(size) + shift), metres)
        for axis, size in (("X", 26), ("Y", 20))
        for place, shift in (("C", 0.5), ("G", 0.0))
    }
    return xr.Dataset(
        variables, lines | {"Z": ("Z", -DEPTH, metres | {"positive": "up"})}, {"periodic": "none"}
    )


def _on_levels(on_interfaces):
    padded = np.pad(
        np.where(WET[1:], on_interfaces, np.nan), [(1, 1), (0, 0), (0, 0)], constant_values=np.nan
    )
    return np.ma.masked_invalid([padded[1:], padded[:-1]]).mean(axis=0).filled(np.nan)


def depth_mean(values, above=np.inf):
    weights = WET * np.clip(above - (DEPTH - THICKNESS / 2), 0, THICKNESS)[:, None, None]
    return np.nansum(weights * values, axis=0) / np.maximum(weights.sum(axis=0), 1e-30)


N2 = -BUOYANCY * np.diff(TEMPERATURE, axis=0) / np.diff(DEPTH)[:, None, None]
_MIDWAY = BUOYANCY * (TEMPERATURE[1:] + TEMPERATURE[:-1]) / 2
GROWTH_RATE = _on_levels(np.hypot(*np.gradient(_MIDWAY, STEP, axis=(1, 2))) / N2**0.5)


def gravest_mode(thickness, stratification, still_floor):
    """Its speed and its shape, from a dense eigenproblem for the pressure."""
    links = 2 / (stratification * (thickness[1:] + thickness[:-1]))
    difference = np.diff(np.eye(len(thickness)), axis=0)
    matrix = difference.T @ np.diag(links) @ difference
    matrix[-1, -1] += 2 * links[-1] * still_floor
    values, vectors = scipy.linalg.eigh(matrix, np.diag(thickness))
    k = 0 if still_floor else 1
    return values[k] ** -0.5, vectors[:, k] / vectors[0, k]


def _equivalent_barotropic():
    shape = np.full(WET.shape, np.nan)
    for j, i in zip(*np.nonzero(WET[0]), strict=True):
        count = WET[:, j, i].sum()
        shape[:count, j, i] = gravest_mode(THICKNESS[:count], N2[: count - 1, j, i], True)[1]
    return shape


SCHEMES = {
    "visbeck": (0.012, lambda: 200e3**2 * depth_mean(GROWTH_RATE, 1000)),
    "geometric-integrated": (0.07, lambda: depth_mean(ENERGY) / np.maximum(depth_mean(GROWTH_RATE), 1e-7)),
    "n2": (2500.0, lambda: np.clip(_on_levels(N2 / N2[0]), 0.1, 1)),
    "ebt": (1500.0, _equivalent_barotropic),
}
"""For each, a constant to plant, and what it multiplies."""
