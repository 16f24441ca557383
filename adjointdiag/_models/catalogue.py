"""The variables of several files under one index.

The files are not merged. NEMO's give one name to the different coordinates of each grid, and that
difference is what reveals the staggering.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.notes import listing, suggestion
from .._support.terminal import printable
from .._support.types import Array
from .._support.units import attribute


@dataclass(frozen=True, eq=False)
class Entry:
    """One variable of one file."""

    name: str
    dataset: xr.Dataset
    file: str

    @property
    def variable(self) -> xr.Variable:
        return self.dataset.variables[self.name]

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.variable.sizes.items()}

    @property
    def long_dims(self) -> tuple[str, ...]:
        """Its dimensions, without those of length 1."""
        return tuple(dim for dim, size in self.sizes.items() if size != 1)

    def attribute(self, *keys: str) -> str:
        """The first of these attributes that it has, in any letter case, as text."""
        return attribute({**self.variable.encoding, **self.variable.attrs}, *keys)

    @property
    def units(self) -> str:
        return self.attribute("units", "unit")

    def neighbour(self, name: str) -> Entry | None:
        """Another variable of the same file."""
        return Entry(name, self.dataset, self.file) if name in self.dataset.variables else None

    def neighbours(self) -> Iterator[Entry]:
        return (
            Entry(name, self.dataset, self.file) for name in self.dataset.variables if isinstance(name, str)
        )

    def values(self, *dims: str) -> Array:
        """All of it as float64, with ``dims`` in this order and no others."""
        others = {dim: 0 for dim in self.sizes if dim not in dims}
        return load(self.variable.isel(others), self.name, dims)


class Catalogue:
    def __init__(self, datasets: Iterable[tuple[str, xr.Dataset]], paths: Sequence[Path]) -> None:
        """``paths`` are as the user gave them; there are none for a Dataset."""
        self.files, self.paths = list(datasets), paths
        self.folder = next((path if any(path.glob("*.meta")) else path.parent for path in paths), None)
        """Where the run's settings may be."""
        self.entries = [
            Entry(name, dataset, file)
            for file, dataset in self.files
            for name in dataset.variables
            if isinstance(name, str)
        ]
        self.name = listing([printable(path.name) for path in paths] or ["xarray.Dataset"], limit=6)
        self._first = {entry.name: entry for entry in reversed(self.entries)}
        self.names = list(dict.fromkeys(entry.name for entry in self.entries))
        self._folded: dict[str, list[str]] = {}
        for name in self.names:
            self._folded.setdefault(name.casefold(), []).append(name)

    def spellings(self, name: str) -> list[str]:
        """``name`` if there is such a variable, and otherwise all that differ from it only in case."""
        return [name] if name in self._first else list(self._folded.get(name.casefold(), ()))

    def __contains__(self, name: str) -> bool:
        return len(self.spellings(name)) == 1

    def __getitem__(self, name: str) -> Entry:
        if name not in self:
            raise InputError(f"{self.name} has no variable {name!r}. {suggestion(name, self.names)}")
        return self._first[self.spellings(name)[0]]

    def first(self, *names: str) -> xr.Variable | None:
        """The first of these variables that there is."""
        return next((self[name].variable for name in names if name in self), None)

    def number(self, name: str) -> float | None:
        """A setting that is saved as a variable of one value, or as a global attribute."""
        variable = self.first(name)
        try:
            single = variable is not None and variable.size == 1
            return float(self[name].values().item() if single else self.attribute(name.casefold()))
        except ValueError:
            return None

    @property
    def run_folders(self) -> list[Path]:
        """Those that were opened as a model's own, and so hold its whole domain."""
        return next((data.encoding["folders"] for _, data in self.files if "folders" in data.encoding), [])

    def attribute(self, key: str) -> str:
        """A global attribute of any of the files."""
        return next(filter(None, (attribute(dataset.attrs, key) for _, dataset in self.files)), "")


def load(variable: xr.Variable, name: str, dims: Iterable[str]) -> Array:
    """Read a variable into a new float64 array whose dimensions are ``dims``."""
    if variable.dtype.kind not in "biufm":
        raise InputError(f"{name} holds {variable.dtype} values, and real numbers are needed.")
    try:
        values = variable.to_numpy()
    except MemoryError:
        raise
    except Exception as error:  # each storage library and codec has its own
        raise InputError(
            f"cannot read the values of {name} ({error}). The file may be damaged: copy or write it again."
        ) from error
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    return np.array(values.transpose([variable.dims.index(dim) for dim in dims]), dtype=float, order="C")
