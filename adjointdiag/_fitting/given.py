"""A κ that a user already has, in any of the forms that ``score`` takes, put on the data's mesh."""

import os
import warnings
from numbers import Real

import numpy as np
import xarray as xr

from .._errors import InputError, InputWarning
from .._mesh.coarsening import Coarsening
from .._mesh.triangulation import Triangulation
from .._reading import Source, in_si, is_vertical
from .._results import dataset
from .._types import Array, PathLike
from .pairing import Labels, is_numbering, layer_labels, places

_FILL_VALUES = (-999.0, -9999.0, -99999.0)  # too near real diffusivities to stand out from them


class GivenKappa:
    def __init__(self, kappa: float | xr.DataArray | xr.Dataset | PathLike, source: Source, gm: bool) -> None:
        self.coarsening, self.gm = Coarsening(source.grid, 1), gm
        self._number, self._source = None, source
        self._dimension: str | None = None
        if isinstance(kappa, Real):
            self._number = float(kappa)
            if not np.isfinite(self._number):
                raise InputError(f"κ must be finite, not {kappa}.")
            return

        self._data = _as_dataset(kappa)
        if source.is_region and "kappa_triangle" not in self._data:  # which holds what κ alone does not
            self._data = source.frame().crop(self._data)
        rows, columns = source.locate(self._data["kappa"])
        self.coarsening = Coarsening(
            source.grid, int(max(np.diff(rows[:2]).max(), np.diff(columns[:2]).max()))
        )
        if not (
            np.array_equal(rows, self.coarsening.rows) and np.array_equal(columns, self.coarsening.columns)
        ):
            raise InputError(
                f"κ does not cover the grid of {source.name}. If it is for a region, give --region."
            )
        self._frame = source.frame(rows, columns)

        self._data = _with_levels(self._data, self._frame.dims, layer_labels(source))
        levels = [str(dim) for dim in self._data["kappa"].dims if dim not in self._frame.dims]
        if len(levels) > 1:
            raise InputError(f"κ has the dimensions {levels} beside x and y, and only one can be the levels.")
        if levels:
            self._dimension, self.gm = levels[0], gm or levels[0] == "interface"
            self._places = places(self._data, levels[0], source, self.gm)

    def layers(self) -> list[int] | None:
        """Those of the data that κ has values for, counted from 1; None for all."""
        if self._dimension is None or self.gm:
            return None
        solved = self._data["kappa"].notnull().any(self._frame.dims) | (self._data.get("status") == "dry")
        if layers := [k + 1 for k, place in enumerate(self._places) if place is not None and solved[place]]:
            return layers
        raise InputError(f"no level of κ along {self._dimension} is a layer of {self._source.name}.")

    def on_triangles(self, index: int, mesh: Triangulation) -> Array:
        """The mean of κ on each triangle of that layer or interface."""
        if self._number is not None:
            return np.full((1, len(mesh.areas)), self._number)
        level, name = self._data, f"{'interface' if self.gm else 'layer'} {index + 1}"
        if self._dimension is not None:
            if self._places[index] is None:
                raise InputError(f"κ has no {name} of {self._source.name}.")
            level = level.isel({self._dimension: self._places[index]})
        if "status" in level and level["status"].item() == "not converged":
            warnings.warn(
                f"the κ of {name} is from a solve that did not converge.", InputWarning, stacklevel=3
            )

        stored = self._frame.unwrap(level["kappa"])
        if "status" not in level:
            stored = np.where(np.isin(stored, _FILL_VALUES), np.nan, stored)
        values = mesh.as_field(in_si(level["kappa"], stored, "m2 s-1"))
        if missing := np.count_nonzero(~np.isfinite(values)):
            raise InputError(f"κ is missing at {missing} wet nodes of {name}. Is it for the same coast?")
        # A result keeps the exact means of a κ that is not linear between nodes. An edit outdates them.
        if "kappa_triangle" in level:
            change = abs(float(level["kappa"].sum() - level["kappa_checksum"]))
            if change <= 1e-11 * np.abs(values).sum():
                return mesh.from_triangle_maps(self._frame.unwrap(level["kappa_triangle"]))
        return (mesh.average @ values)[None]


def _with_levels(data: xr.Dataset, horizontal: tuple[str, str], wanted: Labels | None) -> xr.Dataset:
    """A single level keeps an axis if it can say which level it is. Any other serves for them all."""
    others = [dim for dim in data["kappa"].dims if dim not in horizontal]
    data = data.squeeze([dim for dim in others if data.sizes[dim] == 1])
    if data["kappa"].ndim > 2:
        return data
    scalars = {str(name): values for name, values in data.coords.items() if values.ndim == 0}
    names: list[str] = [
        name for name in ("interface", "layer") if name in scalars and is_numbering(scalars[name])
    ]
    if wanted is not None:
        names += [
            name
            for name, values in scalars.items()
            if is_vertical(name, values.variable) and Labels.of(name, values.variable)
        ]
    if not names:
        return data
    beside = {
        name: values.variable.set_dims(names[0]) for name, values in scalars.items() if name != names[0]
    }
    return data.expand_dims(names[0]).assign_coords(beside)


def _as_dataset(kappa: object) -> xr.Dataset:
    if isinstance(kappa, xr.DataArray):
        kappa = kappa.to_dataset(name="kappa")
    elif isinstance(kappa, str | os.PathLike):
        kappa = dataset.load(kappa)
    if not isinstance(kappa, xr.Dataset):
        raise InputError(f"κ must be a number, a DataArray, a result or a file, not {type(kappa).__name__}.")
    if "kappa" not in kappa:
        raise InputError(f"there is no variable kappa to score, only {', '.join(map(str, kappa))}.")
    return kappa
