"""Read back what `export` wrote, as the κ that the model will use."""

import os

import numpy as np
import xarray as xr

from .. import _models
from .._results.export.regrid import upright
from .._support.files import located, readable
from .fluxes import EddyFlux


def is_exported(kappa: object) -> bool:
    """Whether it names a model's input: raw numbers, or a NetCDF file with the model's own variables."""
    if not (isinstance(kappa, str | os.PathLike) and (path := located(kappa)).is_file()):
        return False
    return any(model.wrote_kappa(path) for model in _models.every())


def read_exported(name: str | os.PathLike[str], ocean: xr.Dataset, flux: EddyFlux) -> xr.Dataset:
    """On the points of ``flux``. On an interface, a model takes the mean of the two levels."""
    path, frame, vertical = located(name), flux.frame(ocean), ocean.vertical
    like = upright(frame.wrap(np.zeros(flux.grid.shape(ocean))))
    model = next(model for model in _models.every() if model.wrote_kappa(path))
    with readable(path):
        values = model.read_exported(path, (vertical.count, *like.shape))
    if values.ndim == 2:
        return like.copy(data=values).to_dataset(name="kappa")
    values = values[np.argsort(vertical.numbers)]
    if flux.kappa_dimension == "interface":
        values = (values[1:] + values[:-1]) / 2
    return xr.DataArray(values, like.coords, ("level", *like.dims)).to_dataset(name="kappa")
