"""Open a run or a climatology for its temperature and salinity, and convert between their kinds."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from .. import _models
from .._fluxes.seawater import decibars, in_celsius, in_grams
from .._models.setup import KAPPA_FILE
from .._reading import Data, ReadOptions, Source, open_source, without_roles
from .._reading.limits import ANY_SIZE
from .._reading.storage.files import local_paths
from .._reading.vocabulary import FORCINGS
from .._support.errors import InputError
from .._support.types import Array

_PLAUSIBLE = {"temperature": (-5.0, 60.0), "salinity": (0.0, 70.0)}
_USUAL_SALINITY = 35.0
KELVINS = {"temperature": 1.0, "salinity": 3.7}
"""What a unit of each tracer counts for in the cost: as much as in the density, roughly."""


def files_of(data: Data) -> Data:
    """In place of a folder, the files in it that hold the grid and the time means."""
    if isinstance(data, xr.Dataset):
        return data
    return [file for path in local_paths(data) for file in _contents(path)]


def is_folder(path: Path) -> bool:
    """A Zarr store counts as a file."""
    return path.is_dir() and not any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def _contents(path: Path) -> list[Path]:
    if not is_folder(path):
        return [path]
    if not os.access(path, os.R_OK | os.X_OK):
        raise InputError(f"cannot read the folder {path}: permission denied. Check its permissions.")
    for model in _models.every():
        if found := model.mean_files(path):
            return found
    found = [file for file in sorted(path.glob("[!.]*.nc")) if file.name != KAPPA_FILE]
    if not found:
        raise InputError(f"the folder {path} holds no time means. Check that the run has finished.")
    return found


@contextmanager
def opened(data: Data, reading: ReadOptions | None, longest_mean: float) -> Iterator[dict[str, Source]]:
    """A source for each of temperature and salinity that the data hold. Eddy fluxes play no part."""
    reading = without_roles(reading, (role for roles in FORCINGS for role in roles))
    with open_source(
        files_of(data), reading, coarsen=ANY_SIZE, any_records=True, longest_mean=longest_mean
    ) as source:
        if source.vertical.moves:
            raise InputError(
                f"the levels of {source.name} are not at fixed depths, but {source.vertical.kind}. Remap it "
                "to such levels, as the model's own diagnostics can."
            )
        if not source.seawater:
            raise InputError(
                f"{source.name} has no temperature and no salinity that we know by name. Give them their CF "
                "standard names or, for the run, add --var temperature=NAME."
            )
        if source.vertical.depths is None:
            raise InputError(
                f"the levels of {source.name} are not at known, fixed depths. Give it a vertical coordinate "
                "with the units m."
            )
        yield {name: source.select(tracer=spec) for name, spec in source.seawater.items()}


def downward(source: Source) -> list[int]:
    """Its levels, from the top."""
    assert source.vertical.depths is not None
    return np.argsort(source.vertical.depths).tolist()


def in_usual_units(name: str, values: Array, source: Source) -> Array:
    """°C or g/kg."""
    if name == "temperature" and source.tracer_scale != 1:
        raise InputError(f"the temperature of {source.name} must be in °C or in kelvin. Convert it.")
    values = in_celsius(values) if name == "temperature" else in_grams(values)
    low, high = _PLAUSIBLE[name]
    if (strange := (values < low) | (values > high)).any():
        raise InputError(
            f"the {name} of {source.name} is {values[strange][0]:g} in places, which no sea water has. Check "
            "its units and its fill value, and that the run did not blow up."
        )
    return values


def converted(
    fields: Mapping[str, Array], kinds: Mapping[str, str], wanted: Mapping[str, str], depth: Array
) -> dict[str, Array]:
    """From in-situ, potential or conservative, and practical or absolute, to the kinds that are wanted.

    Reference Salinity stands in for Absolute Salinity.
    """
    import gsw

    result, salinity = dict(fields), fields.get("salinity", _USUAL_SALINITY)
    absolute = salinity if kinds.get("salinity") == "absolute" else gsw.SR_from_SP(salinity)
    if "salinity" in fields and kinds["salinity"] != wanted["salinity"]:
        result["salinity"] = (gsw.SR_from_SP if wanted["salinity"] == "absolute" else gsw.SP_from_SR)(
            salinity
        )
    if "temperature" in fields and kinds["temperature"] != wanted["temperature"]:
        absolute, potential = np.nan_to_num(absolute, nan=_USUAL_SALINITY), fields["temperature"]
        if kinds["temperature"] == "in-situ":
            potential = gsw.pt0_from_t(absolute, potential, decibars(depth))
        elif kinds["temperature"] == "conservative":
            potential = gsw.pt_from_CT(absolute, potential)
        is_conservative = wanted["temperature"] == "conservative"
        result["temperature"] = gsw.CT_from_pt(absolute, potential) if is_conservative else potential
    return result
