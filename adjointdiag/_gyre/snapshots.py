"""The instantaneous fields that enter the means, streamed to a file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import netCDF4

from .._support.errors import InputError
from .._support.files import located
from .._support.types import PathLike
from .averages import velocity
from .output import coordinates, stratification
from .state import State, provenance

FIELDS = {
    "u": {"units": "m s-1", "long_name": "eastward velocity"},
    "v": {"units": "m s-1", "long_name": "northward velocity"},
    "q": {"units": "s-1", "long_name": "potential vorticity"},
    "psi": {"units": "m2 s-1", "long_name": "stream function"},
}


class Snapshots:
    """A draft beside ``path`` that takes its place when the run ends, and that a resumed run continues."""

    def __init__(self, path: PathLike, state: State) -> None:
        self._path, self._state = located(path).absolute(), state
        self._draft = self._path.with_name(f"{self._path.name}.partial")
        taken = state.averages.counts.sum()
        if not taken:
            self._create()
            return
        if self._draft.exists():
            with self._open("r") as file:
                if len(file["time"]) >= taken and FIELDS.keys() <= file.variables.keys():
                    return
        raise InputError(
            f"{self._draft} should hold the {taken} snapshots taken before the checkpoint, and does not. "
            "Resume without --snapshots, or begin again."
        )

    def add(self, index: int) -> None:
        model = self._state.model
        with self._open("a") as file:
            file["u"][index], file["v"][index] = velocity(model.gyre, model.psi)
            file["q"][index], file["psi"][index] = model.q, model.psi
            file["time"][index] = self._state.day

    def finish(self) -> None:
        self._draft.replace(self._path)

    def _create(self) -> None:
        gyre = self._state.model.gyre
        with self._open("w") as file:
            file.setncatts(provenance("snapshots", gyre, self._state.schedule))
            file.createDimension("time", None)
            file.createVariable("time", "f8", ("time",)).setncatts({"units": "days since 2000-01-01"})
            for name, (dimension, values, attributes) in (coordinates(gyre) | stratification(gyre)).items():
                if name == dimension:
                    file.createDimension(name, len(values))
                file.createVariable(name, values.dtype, (dimension,)).setncatts(attributes)
                file[name][:] = values
            for name, attributes in FIELDS.items():
                variable = file.createVariable(
                    name, "f8", ("time", "layer", "y", "x"), chunksizes=(1, *gyre.shape)
                )
                variable.setncatts(attributes)

    @contextmanager
    def _open(self, mode: Literal["r", "w", "a"]) -> Iterator[netCDF4.Dataset]:
        """Open only for as long as one write takes, so that a run that is killed leaves a sound file."""
        try:
            with netCDF4.Dataset(self._draft, mode) as file:
                yield file
        except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
            raise InputError(
                f"cannot keep snapshots in {self._draft}: {error}. Free some space, or leave out --snapshots."
            ) from error
