"""The shipped channels, ten times as large in one way."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from adjointdiag._support.types import Array
from adjointdiag.data import CHANNEL, COARSE_CHANNEL

_LENGTH, _DAYS, _COARSE = 1920e3, 3600.0, (8, 20, 32)


def _finer(values: Array, axis: int) -> Array:
    """Interpolate to ten times the levels. Land stays zero."""
    whole = np.repeat(values, 10, axis)
    below = np.repeat(np.take(values, np.arange(1, values.shape[axis] + 1), axis, mode="clip"), 10, axis)
    share = np.resize(np.arange(10) / 10, whole.shape[axis]).reshape(-1, *[1] * (-axis - 1))
    return np.where((whole != 0) & (below != 0), whole + share * (below - whole), whole)


def eddying(folder: Path, way: str) -> list[Path]:
    """Write the top four levels of the eddying run, with ten times the cells, levels, records or files."""
    run = xr.load_dataset(CHANNEL, decode_times=False).drop_encoding().isel(Z=slice(4))
    for name in ("UVEL", "VVEL", "UVELTH", "VVELTH"):  # ten copies of a rounded zero would pass for damage
        run[name].values += 1e-8 * run["hFacW" if name[0] == "U" else "hFacS"].values
    if way == "cells":
        run = run.isel(dict.fromkeys(("XC", "XG"), np.arange(960) % 96))
        shift = _LENGTH * (np.arange(960) // 96)
        run = run.assign_coords(
            {name: run[name].copy(data=run[name].values + shift) for name in ("XC", "XG")}
        )
    elif way == "levels":
        theta, run = _finer(run["THETA"].values, -3), run.isel(Z=np.arange(40) // 10)
        run["drF"].values /= 10
        flows = {"UVELTH": ("UVEL", -1), "VVELTH": ("VVEL", -2)}
        for total, (flow, axis) in flows.items():  # so that the eddy flux stays as it was
            change = theta - run["THETA"].values
            run[total].values += run[flow].values * (change + np.roll(change, 1, axis)) / 2
        run["THETA"].values = theta
        run["Z"] = run["Z"].copy(data=(run["drF"] / 2 - run["drF"].cumsum()).values)
    elif way in ("records", "files"):
        run, shift = run.isel(time=np.arange(50) % 5), _DAYS * (np.arange(50) // 5)
        run["time_bounds"].values += shift[:, None]
        run["time"] = run["time"].copy(data=run["time"].values + shift)
    parts = [run.isel(time=[k]) for k in range(run.sizes["time"])] if way.endswith("files") else [run]
    for k, part in enumerate(parts):
        part.to_netcdf(folder / f"mean_{k:02}.nc")
    return sorted(folder.glob("mean_*.nc"))


def coarse(folder: Path, way: str) -> Path:
    """Copy the coarse run's folder, with ten times the cells or the levels."""
    folder.mkdir()
    thickness = np.repeat(np.fromfile(COARSE_CHANNEL / "DRF.data", ">f4"), 10) / 10
    for file in COARSE_CHANNEL.iterdir():
        if file.suffix not in (".data", ".bin"):
            old, new = {"cells": (32, 320), "levels": (8, 80)}.get(way, (0, 0))
            (folder / file.name).write_text(
                re.sub(rf" {old}, +1, +{old}\b", f" {new}, 1, {new}", file.read_text())
            )
            continue
        values: Array = np.fromfile(file, ">f4")
        if way == "cells" and values.size > 8:
            values = np.hstack(
                [values.reshape(-1, 32) + _LENGTH * k * (file.stem == "XC") for k in range(10)]
            )
        elif way == "levels" and values.size == 8:
            values = thickness if file.stem == "DRF" else thickness / 2 - thickness.cumsum()
        elif way == "levels" and values.size % np.prod(_COARSE) == 0:
            fields, values = values.reshape(-1, *_COARSE), np.repeat(values.reshape(-1, *_COARSE), 10, axis=1)
            if file.stem.startswith("state"):
                values[0] = _finer(fields[0], -3)
        values.astype(">f4").tofile(folder / file.name)
    return folder


def atlas(path: Path, degrees: float, levels: int, month: int | None = None) -> Path:
    """Write a global climatology, or one month of an analysis as one compressed chunk."""
    axes = {
        "depth": (np.geomspace(5, 5350, levels), "m"),
        "lat": (np.arange(degrees / 2 - 80, 80, degrees), "degrees_north"),
        "lon": (np.arange(degrees / 2, 360, degrees), "degrees_east"),
    }
    z, y, x = np.meshgrid(*(axis for axis, _ in axes.values()), indexing="ij", sparse=True)
    noise = np.random.default_rng(month).standard_normal(
        (1, *np.broadcast_shapes(y.shape, x.shape)[1:]), "f4"
    )
    theta = np.where(
        np.sin(x / 30) * np.cos(y / 20) < 0.4, 2 + (25 * np.cos(y / 57) + noise) * np.exp(-z / 700), np.nan
    )
    data = xr.Dataset(
        {"theta": (list(axes), theta.astype("f4"), {"units": "degC"})},
        {name: (name, axis, {"units": units}) for name, (axis, units) in axes.items()},
    )
    if month is not None:
        clock = {"units": "days since 2000-01-01", "calendar": "360_day", "bounds": "bounds"}
        data = data.expand_dims("time").assign_coords(time=("time", [30.0 * month + 15], clock))
        data["bounds"] = ("time", "ends"), [[30.0 * month, 30.0 * month + 30]]
    chunks = {} if month is None else {"chunksizes": data["theta"].shape}
    data.to_netcdf(path, encoding={"theta": {"zlib": True, "complevel": 1} | chunks})
    return path
