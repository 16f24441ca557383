"""Snapshots in any number of files, of which only those in use are open."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import netCDF4
import numpy as np
import xarray as xr

from .._errors import InputError
from .._reading import Data, ReadOptions, files
from .._reading.catalogue import Entry
from .._reading.dimensions import name_anonymous
from .._reading.field import Field
from .._reading.notes import Notes
from .._reading.reader import Reader
from .._types import Array
from . import times

Store: TypeAlias = Path | xr.Dataset
_ANY_SIZE = 10**6
_LARGEST_CACHE = 2**29


@dataclass(frozen=True)
class Series:
    """The records of one variable, in order of time."""

    stores: Array
    """For each record, the number of its file."""
    indices: Array
    """For each record, its index in that file."""
    instants: Array | None
    spans: Array | None

    def __len__(self) -> int:
        return len(self.stores)


class Archive:
    """``reader`` describes the first file to hold each variable, and the others must be like it."""

    def __init__(self, data: Data, options: ReadOptions, stack: ExitStack) -> None:
        self.paths = files.local_paths(data)
        self._stores: list[Store] = [files.decoded(data)] if isinstance(data, xr.Dataset) else [*self.paths]
        self._options = options
        self._holders: dict[str, list[int]] = {}
        templates = []
        for number in range(len(self._stores)):
            with self._open(number) as dataset:
                if any(name not in self._holders for name in dataset.variables):
                    templates.append(number)
                for name in dataset.variables:
                    self._holders.setdefault(str(name), []).append(number)
        opened = [(self._name(number), stack.enter_context(self._open(number))) for number in templates]
        self._templates = [dataset for _, dataset in opened] if self.paths else []
        self.reader = Reader(opened, options, _ANY_SIZE)

    def _name(self, number: int) -> str:
        store = self._stores[number]
        return store.name if isinstance(store, Path) else "xarray.Dataset"

    def locate(self, series: Series, record: int) -> str:
        """Where the user will find a record."""
        return f"record {series.indices[record] + 1} (counting from 1) of {self._name(series.stores[record])}"

    def _open(self, number: int) -> AbstractContextManager[xr.Dataset]:
        store = self._stores[number]
        if isinstance(store, Path):
            return name_anonymous(files.open_file(store), self._options, Notes())
        return nullcontext(store)

    def series(self, roles: list[str]) -> dict[str, Series]:
        """The records of each role. The first role's clock serves for all."""
        names = {role: self.reader.field(role).name for role in roles}
        found: dict[str, dict[int, times.Times]] = {name: {} for name in names.values()}
        forms: dict[str, object] = {}
        for number in sorted({number for name in found for number in self._holders[name]}):
            with self._open(number) as dataset:
                for name in found.keys() & dataset.variables.keys():
                    entry = Entry(name, dataset, self._name(number))
                    if forms.setdefault(name, _form(entry)) != _form(entry):
                        raise InputError(
                            f"{name} in {entry.file} has other dimensions, coordinates or units than in "
                            f"{self._name(self._holders[name][0])}. Give files from one run, on one grid."
                        )
                    found[name][number] = times.read_times(entry)
        clock = next(iter(found[names[roles[0]]].values()))
        return {role: self._join(found[name], clock) for role, name in names.items()}

    def _join(self, parts: dict[int, times.Times], clock: times.Times) -> Series:
        stores = np.concatenate([np.full(part.count, number) for number, part in parts.items()])
        indices = np.concatenate([np.arange(part.count) for part in parts.values()])
        timed = [
            part.instants + times.lag(part, clock, self._name(number))
            for number, part in parts.items()
            if part.instants is not None and len(stores) > 1
        ]
        if len(timed) < len(parts):
            return Series(stores, indices, None, None)
        instants = np.concatenate(timed)
        order = np.argsort(instants, kind="stable")
        spans = [part.spans for part in parts.values() if part.spans is not None]
        known = np.concatenate(spans)[order] if len(spans) == len(parts) else None
        return Series(stores[order], indices[order], instants[order], known)

    def check_distinct(self, name: str, series: Series) -> None:
        if series.instants is None:
            return
        if not np.isfinite(series.instants).all():
            last = self._name(series.stores[-1])
            raise InputError(f"{name} has a missing time in {last}. Remove that record, or give it its time.")
        for record in np.flatnonzero(np.diff(series.instants) == 0)[:1]:
            where = " and ".join(dict.fromkeys(map(self._name, series.stores[record : record + 2])))
            raise InputError(
                f"{name} has the same time twice, in {where}. Remove the overlap, as after a restart; "
                "if the files are tiles, join them first."
            )

    @contextmanager
    def frugal_cache(self, roles: Iterable[str]) -> Iterator[None]:
        """Let HDF5 keep only the chunks that the next record shares, not 64 MB of each variable."""
        size = 1
        for field in map(self.reader.field, roles):
            times_in_chunk = field.variable.encoding.get("preferred_chunks", {}).get(
                field.dims.get("time"), 1
            )
            if times_in_chunk > 1:
                record = field.variable.nbytes // field.variable.sizes[field.dims["time"]]
                size = max(size, min(2 * times_in_chunk * record, _LARGEST_CACHE))
        usual = netCDF4.get_chunk_cache()
        netCDF4.set_chunk_cache(size)
        for dataset in self._templates:  # a file takes its cache when opened, and xarray opens it again
            dataset.close()
        try:
            yield
        finally:
            netCDF4.set_chunk_cache(*usual)

    def records(self, series: dict[str, Series]) -> Generator[dict[str, Field], None, None]:
        """For each time in turn, the field in each role."""
        stacks: dict[int, ExitStack] = {}
        datasets: dict[int, xr.Dataset] = {}
        try:
            for record in range(len(series["q"])):
                needed = {int(each.stores[record]) for each in series.values()}
                for number in stacks.keys() - needed:
                    stacks.pop(number).close()
                    del datasets[number]
                for number in needed - stacks.keys():
                    stacks[number] = ExitStack()
                    datasets[number] = stacks[number].enter_context(self._open(number))
                fields = {}
                for role, each in series.items():
                    field = self.reader.field(role)
                    variable = datasets[each.stores[record]].variables[field.name]
                    fields[role] = replace(
                        field, variable=variable, time=int(each.indices[record]), copies=()
                    )
                yield fields
        finally:
            for stack in stacks.values():
                stack.close()


def _form(entry: Entry) -> object:
    """All that must be the same in each file for a variable to be read in the same way."""
    time = times.time_dimension(entry)
    lines = (entry.neighbour(dim) for dim in entry.sizes if dim != time)
    return (
        [(dim, size if dim != time else None) for dim, size in entry.sizes.items()],
        entry.units,
        [line.variable.to_numpy().tolist() for line in lines if line and line.variable.ndim == 1],
    )
