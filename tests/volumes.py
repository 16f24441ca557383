"""C-grids with known answers, by plain finite volumes that share no code with the package."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from adjointdiag.data import CHANNEL

SHARED = Path(__file__).parents[2] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the samples of model output are absent")
STEP = 20e3


def channel(path=CHANNEL):
    return xr.load_dataset(path, decode_times=False).astype(float).drop_encoding()


def west(a):
    return np.roll(a, 1, -1)


def south(a):
    return np.roll(a, 1, -2)


def curl(open_x, open_y, size, seed=0):
    """Transports through the west and south faces from a random ψ at the corners, which is 0 on any coast."""
    psi = np.random.default_rng(seed).normal(size=open_x.shape) * size
    psi *= (open_x > 0) & south(open_x > 0) & (open_y > 0) & west(open_y > 0)
    return psi - np.roll(psi, -1, -2), np.roll(psi, -1, -1) - psi


def _centred(q, shift, opening, axis):
    """The mean slope over a cell's open faces."""
    slope, opened = (q - shift(q)) / STEP * (opening > 0), (opening > 0) * 1.0
    return (slope + np.roll(slope, -1, axis)) / np.maximum(opened + np.roll(opened, -1, axis), 1)


def diffusive_flux(q, kappa, open_x, open_y):
    """−K∇q on the west and south faces of cells of 20 km, for a scalar or for (xx, xy, yx, yy)."""
    xx, xy, yx, yy = kappa if isinstance(kappa, tuple) else (kappa, 0 * kappa, 0 * kappa, kappa)
    qx, qy = _centred(q, west, open_x, -1), _centred(q, south, open_y, -2)
    x = (xx + west(xx)) / 2 * (q - west(q)) / STEP + (xy + west(xy)) * (qy + west(qy)) / 4
    y = (yy + south(yy)) / 2 * (q - south(q)) / STEP + (yx + south(yx)) * (qx + south(qx)) / 4
    return -x * (open_x > 0), -y * (open_y > 0)


def planted_channel(kappa, *, rotational=0.0, data=None, tracers=("THETA",)):
    """The channel's own grid, tracers and mean flow, with totals made from ``kappa`` and a curl."""
    data = (channel() if data is None else data).drop_vars("time_bounds")
    data = data.mean("time", keep_attrs=True) if "time" in data.dims else data
    open_x, open_y = data.hFacW.values, data.hFacS.values
    for seed, name in enumerate(tracers):
        q = data[name].values
        fluxes = diffusive_flux(q, kappa, open_x, open_y)
        size = np.sqrt(np.mean(fluxes[0] ** 2 + fluxes[1] ** 2, axis=(-2, -1), keepdims=True) / 4)
        swirl = curl(open_x, open_y, rotational * size, seed)
        for letter, flux, extra, opening, shift in zip(
            "UV", fluxes, swirl, (open_x, open_y), (west, south), strict=True
        ):
            total = (
                flux
                + extra / np.where(opening > 0, opening, 1)
                + data[f"{letter}VEL"].values * (q + shift(q)) / 2
            )
            if name == "THETA":
                data[f"{letter}VELTH"].values = total * (opening > 0)
            else:
                data[f"{letter}{name}"].values = total * opening
    return data


def smooth(scale=1.0, phase=0.0):
    """A κ on the channel's cells."""
    x, y = np.meshgrid(2 * np.pi * (np.arange(96) + 0.5) / 96, np.pi * (np.arange(56) + 0.5) / 56)
    return scale * (1000 + 400 * np.cos(x + phase) * np.sin(y) ** 2 + 200 * np.cos(y))


def error(found, truth, wet):
    """Relative, in L2, over every wet cell of each level. A cell with no value fails the comparison."""
    found, truth = np.broadcast_arrays(np.asarray(found), truth)
    return np.sqrt(np.where(wet, (found - truth) ** 2, 0).sum((-2, -1)) / (truth**2 * wet).sum((-2, -1)))


def box(nx, ny, fields, *, sphere=False, island=False):
    """A closed basin, with one more face than cells. ``fields(s, t)`` are q and its flux, on [0, 1]²."""
    s_face, t_face = np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1)
    s, t = (s_face[1:] + s_face[:-1]) / 2, (t_face[1:] + t_face[:-1]) / 2
    wet = ~(island & (abs(s - 0.5) < 0.125) & (abs(t[:, None] - 0.5) < 0.125))
    open_x = np.pad(wet[:, 1:] & wet[:, :-1], [(0, 0), (1, 1)])
    open_y = np.pad(wet[1:] & wet[:-1], [(1, 1), (0, 0)])
    (width, east), (height, north) = (
        ((30.0, "degrees_east"), (30.0, "degrees_north")) if sphere else ((1e6, "m"),) * 2
    )
    flux = {"units": "K m s-1"}
    return xr.Dataset(
        {
            "q": (("yc", "xc"), np.where(wet, fields(s, t[:, None])[0], np.nan), {"units": "K"}),
            "flux_x": (("yc", "xg"), open_x * fields(s_face, t[:, None])[1], flux),
            "flux_y": (("yg", "xc"), open_y * fields(s, t_face[:, None])[2], flux),
        },
        {
            "xc": ("xc", width * s, {"units": east}),
            "xg": ("xg", width * s_face, {"units": east}),
            "yc": ("yc", height * (t + sphere), {"units": north}),
            "yg": ("yg", height * (t_face + sphere), {"units": north}),
        },
    )


def walled(data):
    """With land all round, so that no line of the gradient runs from one open edge to another."""
    sea = np.pad(np.ones((data.sizes["YC"] - 2, data.sizes["XC"] - 2)), 1)
    masks = {"hFacC": sea, "hFacW": sea * west(sea), "hFacS": sea * south(sea)}
    return data.assign({name: data[name].copy(data=data[name].values * mask) for name, mask in masks.items()})


def part(data, rows=slice(0, 24), columns=slice(0, 24), **more):
    """A corner of the channel, which has coasts and open edges."""
    return data.isel(YC=rows, YG=rows, XC=columns, XG=columns, **more).assign_attrs(periodic="none")
