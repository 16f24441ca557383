"""Any number of files, of which few are open at once, and the records that each variable has in them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from ..._models import Model, every
from ..._models.catalogue import Catalogue, Entry
from ..._support.errors import InputError
from ..._support.notes import Notes, listing
from ..._support.types import Array
from ..conventions import Conventions
from ..dimensions import across_the_seam, name_anonymous
from ..options import ReadOptions
from . import files, times
from .files import Data
from .sets import repeated_in_time
from .times import Times

_OPEN_AT_ONCE = 24
"""Each open file has a cache of chunks."""
_HEADERS_KEPT = 600
"""To open a file again is several times quicker if its Dataset is still there."""


@dataclass(frozen=True)
class Series:
    """The records of one variable, in order of time."""

    name: str
    files: tuple[str, ...]
    """For each record, the name of its file."""
    stores: Array
    """For each record, the number of its file."""
    indices: Array
    """For each record, its index in that file."""
    times: Times
    is_mean: bool | None
    archive: Archive | None = None
    """Where to find the records, if they are in several files."""

    def __len__(self) -> int:
        return len(self.stores)

    @cached_property
    def repeated(self) -> bool:
        """Whether several files hold one record each, and nothing says that their times differ."""
        instants = self.times.instants
        return 1 < len(self) == len(set(self.stores)) and (instants is None or np.ptp(instants) == 0)

    def locate(self, record: int) -> str:
        """Where the user will find a record."""
        if self.files.count(self.files[record]) == 1:
            return self.files[record]
        return f"record {self.indices[record] + 1} (counting from 1) of {self.files[record]}"

    def timed_by(self, others: Iterable[Series]) -> Times:
        """Its own times, or those of another series of the same records that has bounds if it has none."""
        bounded = (
            each.times for each in (self, *others) if each.times.spans is not None and len(each) == len(self)
        )
        return next(bounded, self.times)

    def check_distinct(self) -> None:
        instants, spans = self.times.instants, self.times.spans
        if instants is None:
            return
        if not np.isfinite(instants).all():
            raise InputError(
                f"{self.name} has a missing time in {self.files[-1]}. Remove that record, or give its time."
            )
        least = 0 if spans is None else 0.45 * np.maximum(spans[:-1], spans[1:])
        for record in np.flatnonzero(np.diff(instants) <= least)[:1]:
            where = " and ".join(dict.fromkeys(self.files[record : record + 2]))
            raise InputError(
                f"{self.name} has the same time twice, in {where}. Remove the overlap, as after a restart; "
                "if the files are tiles, join them first."
            )

    def check_simultaneous(self, other: Series) -> None:
        ours, theirs = self.times.instants, other.times.instants
        same = len(self) == len(other)
        if same and ours is not None and theirs is not None:
            lag = times.lag(self.times, other.times, self.files[0])
            spans = self.timed_by([other]).spans
            slack = 0.1 * np.diff(theirs).min(initial=np.inf if spans is None else spans.min())
            # Without bounds, a mean may be stamped at the end of the period whose middle stamps the other.
            late = int(self.times.spans is None) - int(other.times.spans is None)
            shifts = [0.0] if spans is None else [0.0, late * spans / 2]
            same = any((abs(ours + lag - theirs - shift) < slack).all() for shift in shifts)
            if self.times.spans is not None and other.times.spans is not None:
                same &= np.allclose(self.times.spans, other.times.spans, rtol=0.01)
        if not same:
            raise InputError(
                f"{self.name} and {other.name} are not at the same times: they have {len(self)} and "
                f"{len(other)}, from {self.files[0]} and {other.files[0]} on. Give the same stretch of the "
                "run for every variable."
            )


class Archive:
    """``catalogue`` describes the first file to hold each variable, and the others must be like it."""

    def __init__(self, data: Data, options: ReadOptions, notes: Notes, longest: float = np.inf) -> None:
        """Of means of several lengths, those of at most ``longest`` seconds are preferred."""
        self.given = files.local_paths(data)
        self._options = options
        self._stores: list[tuple[str, Path | xr.Dataset]] = (
            [("xarray.Dataset", files.decoded(data))] if isinstance(data, xr.Dataset) else []
        )
        standard = list(self.given)
        for model in every():
            if own := list(filter(model.owns, standard)):
                self._stores += model.open(own, notes, longest)
                standard = [path for path in standard if path not in own]
        self._stores += [(path.name, path) for path in standard]
        self._closers: dict[int, Callable[[], None] | None] = {}
        self._survey_all(notes)
        if unused := repeated_in_time(self._contents, longest):
            names = listing([self._stores[number][0] for number in sorted(unused)], 3)
            notes.assume(
                f"The means in {names} are passed over, as others of another length cover their time."
            )
            self.close()
            self._stores = [store for number, store in enumerate(self._stores) if number not in unused]
            self._survey_all(notes)

    def _survey_all(self, notes: Notes) -> None:
        self._contents: dict[int, tuple[set[str], Times]] = {}
        self._first: dict[str, int] = {}
        self._later: dict[str, list[tuple[int, int, Times]]] = {}
        self._templates: dict[int, xr.Dataset] = {}
        self._headers: dict[int, xr.Dataset] = {}
        self._recent: deque[int] = deque()
        self._author: Model | None = None
        with ExitStack() as stack:
            stack.callback(self.close)
            for number in range(len(self._stores)):
                self._survey(number, notes)
            self._as_written = self._catalogue()
            self.conventions = Conventions(self._as_written)
            self._author = self.conventions.author
            self._author.check(self._as_written)
            for kept in (self._templates, self._headers):
                kept.update({number: self._completed(dataset) for number, dataset in kept.items()})
            self.catalogue = self.conventions.files = self._catalogue()
            stack.pop_all()

    def _catalogue(self) -> Catalogue:
        return Catalogue(
            [(self._stores[number][0], dataset) for number, dataset in self._templates.items()], self.given
        )

    def _completed(self, dataset: xr.Dataset) -> xr.Dataset:
        """With the variables that its model says follow from the others."""
        if self._author is None:
            return dataset
        derived = self._author.derive(dataset, self._as_written)
        whole = dataset.assign({name: new for name, new in derived.items() if name not in dataset.data_vars})
        if self._author.holds_means(dataset):
            whole = whole.assign(
                {name: own.assign_attrs(cell_methods="time: mean") for name, own in whole.items()}
            )
        return whole

    def close(self) -> None:
        """Whatever is read afterwards opens its file again."""
        for close in filter(None, self._closers.values()):
            close()

    def _survey(self, number: int, notes: Notes) -> None:
        dataset = self._open(number, notes)
        clocks: dict[str | None, Times] = {}
        for name in map(str, dataset.variables):
            entry = Entry(name, dataset, self._stores[number][0])
            dim, is_map = (
                times.time_dimension(entry),
                len(entry.long_dims) > 1 and entry.variable.dtype.kind in "biuf",
            )
            if is_map and dim not in clocks:
                clocks[dim] = times.read_times(entry)
            if is_map and dim and len(entry.sizes) > 2 and isinstance(self._stores[number][1], Path):
                self._contents.setdefault(number, (set(), clocks[dim]))[0].add(name)
            if self._first.setdefault(name, number) == number:
                self._templates[number] = dataset
            elif is_map:
                self._later.setdefault(name, []).append((number, _form(entry), clocks[dim]))
        if number in self._templates:
            self._recent.remove(number)
            self._headers.pop(number, None)

    def _open(self, number: int, notes: Notes) -> xr.Dataset:
        if number in self._templates:
            return self._templates[number]
        if (dataset := self._headers.get(number)) is None:
            store = self._stores[number][1]
            if isinstance(store, Path):
                store = files.open_file(store)
                # Dataset.close would forget how to close a file that has been opened again.
                self._closers[number] = store._close
            dataset = self._headers[number] = self._completed(
                across_the_seam(name_anonymous(store, self._options, notes))
            )
        if number not in self._recent:
            self._recent.append(number)
        if len(self._recent) > _OPEN_AT_ONCE:
            self._release(self._recent.popleft())
        return dataset

    def _release(self, number: int) -> None:
        if close := self._closers.get(number):
            close()
        if len(self._headers) > _HEADERS_KEPT:
            del self._headers[number]
            self._closers.pop(number, None)

    def variable(self, number: int, name: str) -> xr.Variable:
        return self._open(number, Notes()).variables[name]

    def paths(self, names: list[str] | None = None) -> tuple[Path, ...]:
        """The files themselves. Of a run folder, these are the grid and the sets that hold ``names``."""
        if not self.given:
            return ()
        found: list[Path] = []
        for _, store in self._stores:
            if isinstance(store, Path):
                found.append(store)
            elif names is None or store.variables.keys() & {*names}:
                found += store.encoding["files"]
        return tuple(dict.fromkeys(found))

    def series(self, entry: Entry, *, alone: bool = False) -> Series:
        """The records of a variable: in every file, or ``alone`` in the first."""
        name, entry = entry.name, entry.neighbour(entry.attribute("times_of")) or entry
        first = next(number for number, data in self._templates.items() if data is entry.dataset)
        clock = times.read_times(entry)
        parts = {first: clock}
        later = [] if alone else self._later.get(entry.name, [])
        for number, form, own in later:
            if form != _form(entry):
                raise InputError(
                    f"{entry.name} in {self._stores[number][0]} has other dimensions, coordinates or units "
                    f"than in {entry.file}. Give files from one run, on one grid."
                )
            parts[number] = own
        stores = np.concatenate([np.full(part.count, number) for number, part in parts.items()])
        indices = np.concatenate([np.arange(part.count) for part in parts.values()])
        order, joined = times.join([(self._stores[number][0], part) for number, part in parts.items()])
        names = tuple(self._stores[number][0] for number in stores[order])
        if len(parts) == 1 and len(own_files := entry.variable.encoding.get("record_files", ())) == len(
            names
        ):
            names = tuple(own_files[index] for index in indices[order])
        return Series(
            name,
            names,
            stores[order],
            indices[order],
            joined,
            times.is_mean(entry),
            self if parts.keys() - {first} else None,
        )


def _form(entry: Entry) -> int:
    """A hash of all that must be the same in each file for a variable to be read in the same way."""
    time = times.time_dimension(entry)
    lines = (entry.neighbour(dim) for dim in entry.sizes if dim != time)
    return hash(
        (
            tuple((dim, size if dim != time else None) for dim, size in entry.sizes.items()),
            entry.units,
            tuple(
                tuple(line.variable.to_numpy().tolist()) for line in lines if line and line.variable.ndim == 1
            ),
        )
    )
