"""A κ that is ready for a model to read."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.types import Array


class Kind(NamedTuple):
    """One of the coefficients that can be tuned."""

    title: str
    setting: str
    """Its name among a run's settings."""
    variable: str
    """Its name in a result."""
    tiny: float
    """A value that does next to nothing, in m²/s."""


COEFFICIENTS = {
    "gm": Kind("GM's κ", "kappa_gm", "kappa", 1.0),
    "redi": Kind("Redi's κ", "kappa_redi", "kappa_redi", 1.0),
    "vertical": Kind("the vertical diffusivity", "vertical_diffusivity", "kappa_vertical", 1e-7),
}


def coefficient_named(name: object) -> str:
    if not isinstance(name, str) or name not in COEFFICIENTS:
        raise InputError(f"coefficient must be gm, redi or vertical, not {name!r}.")
    return name


@dataclass(frozen=True)
class Coefficient:
    values: Array
    """m² s⁻¹ at the tracer points, as (level, y, x) in the model's own order: finite, and never negative."""
    wet: Array
    thickness: Array
    """The thickness of each level, in any unit."""
    wraps: bool
    """Whether x is periodic."""
    flat: bool
    """Whether one map was fitted, which serves for every level."""
    bits: int = 32
    """The precision of the model's raw binary input, if it has any."""

    def size_in(self, dimensions: int) -> str:
        return " × ".join(map(str, self.values.shape[::-1][:dimensions]))

    def column_mean(self) -> Array:
        """Average κ over the water, or over all the levels on land."""
        weights = self.thickness[:, None, None] * (self.wet | ~self.wet.any(axis=0))
        return np.average(self.values, axis=0, weights=weights)

    def on_faces(self) -> tuple[Array, Array]:
        """Return κ on the east and on the north face of each cell."""
        east = np.pad(self.values, [(0, 0), (0, 0), (0, 1)], "wrap" if self.wraps else "edge")[..., 1:]
        north = np.pad(self.values, [(0, 0), (0, 1), (0, 0)], "edge")[:, 1:]
        return (self.values + east) / 2, (self.values + north) / 2


def for_fortran(variables: dict[str, xr.Variable], record: str | None = None) -> xr.Dataset:
    """Make a Dataset with no fill value, since a model that compares with xarray's NaN may trap."""
    for variable in variables.values():
        variable.encoding["_FillValue"] = None
    dataset = xr.Dataset(variables)
    dataset.encoding["unlimited_dims"] = {record} - {None}
    return dataset


def netcdf_names(path: Path) -> set[str]:
    """List the variables of a file; none if it is not NetCDF."""
    try:
        with netCDF4.Dataset(path) as file:
            return file.variables.keys() - file.dimensions.keys()
    except (OSError, RuntimeError):
        return set()


def read_netcdf(path: Path, shape: tuple[int, ...]) -> list[Array]:
    """Return a file's variables in the order of their names, each on the levels or as one map."""
    with netCDF4.Dataset(path) as file:
        names = sorted(netcdf_names(path))
        if (own := tuple(size for size in file[names[0]].shape if size > 1)) not in (shape, shape[1:]):
            raise InputError(f"{names[0]} in {path} has the shape {own}, and the grid has {shape}.")
        return [np.ma.filled(file[name][:].astype(float), np.nan).reshape(own) for name in names]
