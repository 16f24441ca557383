"""The input as the inversion sees it."""

from __future__ import annotations

import copy
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._errors import InputError
from .._types import Array, PathLike
from .frame import Frame
from .grid import Grid
from .level import Divergence, Flux, ForceFunction, Forcing, Level
from .options import ReadOptions

Data: TypeAlias = PathLike | Sequence[PathLike] | xr.Dataset


def open_source(data: Data, reading: ReadOptions | None = None, *, coarsen: int = 1) -> Source:
    if isinstance(data, xr.Dataset):
        return Source(data, ())
    paths = tuple(map(Path, [data] if isinstance(data, str | os.PathLike) else data))
    return Source(xr.merge(xr.load_dataset(path) for path in paths), paths)


class Source:
    def __init__(self, dataset: xr.Dataset, paths: tuple[Path, ...]) -> None:
        self._data, self.paths = dataset, paths
        self.name = ", ".join(path.name for path in paths) or "xarray.Dataset"
        self._x, self._y = dataset["x"].to_numpy().astype(float), dataset["y"].to_numpy().astype(float)
        self.grid = Grid(
            np.tile(np.diff(self._x), (self._y.size, 1)), np.tile(np.diff(self._y)[:, None], self._x.size)
        )
        self.layer_count = dataset.sizes.get("layer", 1)
        self.assumptions: list[str] = []
        self.tracer_units = dataset["q"].attrs.get("units", "1") if "q" in dataset else "1"
        self.block_durations = dataset["block_duration"].to_numpy() if "block_duration" in dataset else None

    def __enter__(self) -> Source:
        return self

    def __exit__(self, *_: object) -> None:
        self._data.close()

    @property
    def thickness(self) -> Array:
        return self._data["thickness"].to_numpy()

    @property
    def coupling(self) -> Array:
        return self._data["coupling"].to_numpy()

    def check_memory(self, coarsen: int = 1, fields: int = 1) -> None:
        pass

    def only(self, index: int) -> Source:
        return self

    def has(self, name: str) -> bool:
        return name in self._data.variables

    def require(self, need: str) -> None:
        names = {"tracer": ["q"], "flux": [], "gm": ["psi", "thickness", "coupling"]}[need]
        if missing := [name for name in names if not self.has(name)]:
            raise InputError(f"{self.name} has no {', '.join(missing)}.")

    def field_dimension(self, name: str) -> str | None:
        return next((dim for dim in ("layer", "interface") if dim in self._data[name].dims), None)

    def field(self, name: str, index: int) -> Array:
        if not self.has(name):
            raise InputError(f"{self.name} has no {name}. It has {', '.join(map(str, self._data))}.")
        variable = self._data.variables[name].isel(layer=index, interface=index, missing_dims="ignore")
        return variable.set_dims(dict(zip("yx", self.grid.shape, strict=True))).to_numpy().astype(float)

    def _wet(self, index: int, *arrays: Array) -> Array:
        wet = np.isfinite(arrays).all(axis=0)
        return wet & (self.field("mask", index) > 0) if self.has("mask") else wet

    def layer(self, index: int, *, tracer: bool = True) -> Level:
        mean = self.field("q", index) if tracer else np.zeros(self.grid.shape)
        kinds = (
            (Flux, ["flux_x", "flux_y"]),
            (Divergence, ["flux_divergence"]),
            (ForceFunction, ["force_function"]),
        )
        kind, names = next(pair for pair in kinds if self.has(pair[1][0]))
        parts = [self.field(name, index) for name in names]
        wet = self._wet(index, mean, *parts)
        forcing: Forcing = kind(*(np.where(wet, part, np.nan) for part in parts))
        return Level(wet, np.where(wet, mean, np.nan), forcing)

    def _masked(self, name: str, index: int) -> Array:
        values = self.field(name, index)
        return np.where(self._wet(index, values), values, np.nan)

    def stream_function(self, index: int) -> Array:
        return self._masked("psi", index)

    def stress(self, k: int) -> Flux | None:
        if not self.has("stress_x"):
            return None
        wet = np.isfinite(self.stream_function(k) + self.stream_function(k + 1))
        return Flux(*(np.where(wet, self.field(f"stress_{axis}", k), np.nan) for axis in "xy"))

    def buoyancy_force_function(self, index: int) -> Array | None:
        name = "buoyancy_force_function"
        return self._masked(name, index) if self.has(name) else None

    def blocks(self, indices: Sequence[int]) -> Source:
        part = self._data.isel(block=list(indices)).astype(float)
        weight = part["block_duration"] / part["block_duration"].sum()
        merged = self._data.copy()

        def mean(array: xr.DataArray) -> xr.DataArray:
            return (weight * array).sum("block", skipna=False)

        for name in map(str, part):
            if name.startswith("block_") and name != "block_duration":
                merged[name[6:]] = mean(part[name])
        for axis, role, sign, across in (("x", "u", -1, "y"), ("y", "v", 1, "x")):
            if f"block_{role}" in part:
                velocity = part[f"block_{role}"]
            else:
                velocity = sign * part["block_psi"].differentiate(across, edge_order=2)
            change = velocity - mean(velocity)
            merged[f"flux_{axis}"] += mean(change * (part["block_q"] - merged["q"]))
        other = copy.copy(self)
        other._data = merged
        return other

    def frame(self, rows: Array | None = None, columns: Array | None = None) -> Frame:
        return Frame(
            self._x if columns is None else self._x[columns], self._y if rows is None else self._y[rows]
        )

    def locate(self, array: xr.DataArray) -> tuple[Array, Array]:
        return np.searchsorted(self._y, array["y"]), np.searchsorted(self._x, array["x"])

    def layer_coordinates(self, indices: Sequence[int]) -> dict[str, Any]:
        return {"layer": ("layer", np.asarray(indices) + 1)}

    def same_grid(self, other: Source) -> bool:
        return np.array_equal(self._x, other._x) and np.array_equal(self._y, other._y)

    def fingerprint(self) -> str:
        return hashlib.sha256(
            b"".join(v.to_numpy().tobytes() for v in self._data.variables.values())
        ).hexdigest()
