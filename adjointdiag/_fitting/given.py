"""A κ that a user already has, in any of the forms that ``score`` takes, put on the data's mesh."""

import os
import warnings
from numbers import Real

import numpy as np
import xarray as xr

from .._errors import InputError, InputWarning
from .._mesh.coarsening import Coarsening
from .._mesh.triangulation import Triangulation
from .._reading import Source, in_si
from .._results import dataset
from .._types import Array, PathLike
from .observe import depths, same_depth


class GivenKappa:
    def __init__(self, kappa: float | xr.DataArray | xr.Dataset | PathLike, source: Source) -> None:
        self.coarsening, self.dimension = Coarsening(source.grid, 1), None
        self._number, self._source = None, source
        if isinstance(kappa, Real):
            self._number = float(kappa)
            if not np.isfinite(self._number):
                raise InputError(f"κ must be finite, not {kappa}.")
            return

        self._data = _as_dataset(kappa)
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

        # A level picked from a result is still that level. Any other axis of length 1 says nothing.
        for name, own in dataset.NUMBERINGS.items():
            if (
                name in self._data.coords
                and name not in self._data.dims
                and self._data[name].attrs.get("long_name") == own
            ):
                beside = [
                    other for other, values in self._data.coords.items() if values.ndim == 0 and other != name
                ]
                self._data = self._data.expand_dims(name)
                self._data = self._data.assign_coords(
                    {other: (name, self._data[other].values[None]) for other in beside}
                )
        others = [dim for dim in self._data["kappa"].dims if dim not in self._frame.dims]
        single = [dim for dim in others if self._data.sizes[dim] == 1 and dim not in dataset.NUMBERINGS]
        self._data, others = self._data.squeeze(single), [dim for dim in others if dim not in single]
        if len(others) > 1:
            raise InputError(f"κ has the dimensions {others} beside x and y, and only one can be the levels.")
        self.dimension = others[0] if others else None

    def layers(self) -> list[int] | None:
        """Those of the data that κ has values for, counted from 1; None for all."""
        if self.dimension is None:
            return None
        solved = self._data["kappa"].notnull().any(self._frame.dims) | (self._data.get("status") == "dry")
        places = {index + 1: self._place(index, gm=False) for index in range(self._source.layer_count)}
        if layers := [number for number, place in places.items() if place is not None and solved[place]]:
            return layers
        raise InputError(f"no level of κ along {self.dimension} is a layer of {self._source.name}.")

    def on_triangles(self, index: int, mesh: Triangulation, gm: bool) -> Array:
        """The mean of κ on each triangle of that layer or interface."""
        if self._number is not None:
            return np.full((1, len(mesh.areas)), self._number)
        level, name = self._data, f"{'interface' if gm else 'layer'} {index + 1}"
        if self.dimension is not None:
            if (place := self._place(index, gm)) is None:
                raise InputError(f"κ has no {name}.")
            level = level.isel({self.dimension: place})
        if "status" in level and level["status"].item() == "not converged":
            warnings.warn(
                f"the κ of {name} is from a solve that did not converge.", InputWarning, stacklevel=3
            )

        values = mesh.as_field(in_si(level["kappa"], self._frame.unwrap(level["kappa"]), "m2 s-1"))
        if missing := np.count_nonzero(~np.isfinite(values)):
            raise InputError(f"κ is missing at {missing} wet nodes of {name}. Is it for the same coast?")
        # A result keeps the exact means of a κ that is not linear between nodes. An edit outdates them.
        if "kappa_triangle" in level:
            change = abs(float(level["kappa"].sum() - level["kappa_checksum"]))
            if change <= 1e-11 * np.abs(values).sum():
                return mesh.from_triangle_maps(self._frame.unwrap(level["kappa_triangle"]))
        return (mesh.average @ values)[None]

    def _place(self, index: int, gm: bool) -> int | None:
        """Where along κ that level lies: by depth if both have one, by our numbers, or by position."""
        data, count, wanted = self._data, self._source.layer_count - gm, depths(self._source)
        along = {name: values for name, values in data.coords.items() if values.dims == (self.dimension,)}
        numbered = (
            self.dimension in along
            and along[self.dimension].attrs.get("long_name") in dataset.NUMBERINGS.values()
        )
        if numbered and gm != (self.dimension == "interface"):
            return None
        own = [values.to_numpy() for values in along.values() if not _counts(values)]
        if own and wanted is not None and not gm:
            matches = [
                k for values in own for k, value in enumerate(values) if same_depth(value, wanted[index])
            ]
        elif numbered:
            matches = [int(k) for k in np.flatnonzero(along[self.dimension] == index + 1)]
        elif data.sizes[self.dimension] == count:
            matches = [index]
        else:
            raise InputError(
                f"κ has {data.sizes[self.dimension]} levels along {self.dimension}, not {count}."
            )
        return matches[0] if matches else None


def _counts(coordinate: xr.DataArray) -> bool:
    """Whether it only numbers the levels."""
    ours = coordinate.attrs.get("long_name") in dataset.NUMBERINGS.values()
    return ours or any(np.array_equal(coordinate, np.arange(coordinate.size) + first) for first in (0, 1))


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
