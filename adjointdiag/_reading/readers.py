"""The open files of one input, with a reader for each tracer that has been asked for."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from .._support.errors import InputWarning
from .._support.notes import Notes
from .._support.types import Array
from . import needs
from .fields.reader import Reader
from .options import ReadOptions
from .storage import files
from .storage.archive import Archive
from .storage.files import Data


@dataclass(frozen=True)
class Request:
    """All that it takes to open an input again."""

    data: Data
    options: ReadOptions
    coarsen: int
    any_records: bool
    """Whether snapshots may be merged as time means are, which is right for all but a flux."""
    longest_mean: float
    """Of sets of means of several lengths, one of at most so many seconds is preferred."""


class Readers:
    """Each is kept, so that what it remembers is used again. A worker opens the files anew."""

    def __init__(self, request: Request, tracers: Iterable[str | None]) -> None:
        self._request, self._notes = request, Notes()
        self._archive: Archive | None = Archive(
            request.data, request.options, self._notes, request.longest_mean
        )
        self._whole: dict[str | None, Reader] = {}
        self._rows: Array | None = None
        self._records: range | None = None
        self._cut = self._whole
        """The same, for the chosen rows, records or level."""
        self._fingerprints: dict[str | None, str] = {}
        self.levels_kept = 2
        try:
            for tracer in tracers:
                self.of(tracer)
        except BaseException:
            self.close()
            raise

    def of(self, tracer: str | None) -> Reader:
        if tracer not in self._cut:
            if tracer not in self._whole:
                self._whole[tracer] = self._open(tracer)
            whole = (
                self._whole[tracer] if self._records is None else self._whole[tracer].during(self._records)
            )
            self._cut[tracer] = whole if self._rows is None else whole.strip(self._rows)
        self._cut[tracer].levels_kept = self.levels_kept
        return self._cut[tracer]

    def _open(self, tracer: str | None) -> Reader:
        assert self._archive is not None, "this tracer was not chosen before the data were cut to one level"
        request, like = self._request, next(iter(self._whole.values()), None)
        reader = Reader(
            self._archive, request.options, self._notes, request.coarsen, tracer, like, request.any_records
        )
        needs.obstacles(reader, "flux", "stress")  # so that what they assume is on record before any reading
        return reader

    def strip(self, rows: Array) -> Readers:
        other = copy.copy(self)
        other._rows, other._cut = rows if self._rows is None else self._rows[rows], {}
        return other

    def during(self, records: range) -> Readers:
        other = copy.copy(self)
        other._records, other._cut = records, {}
        return other

    def only(self, index: int, names: list[str]) -> Readers:
        """Of data in memory, one level of the roles and of ``names``. Files cost nothing to send."""
        if self.paths:
            return self
        other = copy.copy(self)
        other._cut = {tracer: reader.only(index, names) for tracer, reader in self._cut.items()}
        other._whole, other._archive, other._request = {}, None, replace(self._request, data=())
        return other

    @property
    def paths(self) -> tuple[Path, ...]:
        return self._archive.paths() if self._archive else ()

    def fingerprint(self, tracer: str | None) -> str:
        if tracer not in self._fingerprints:
            if isinstance(self._request.data, xr.Dataset):
                self._fingerprints[tracer] = files.hash_dataset(self._request.data)
            else:
                assert self._archive is not None
                names = list(self.of(tracer).assigned.names.values())
                self._fingerprints[tracer] = files.hash_files(self._archive.paths(names))
        return self._fingerprints[tracer]

    def fingerprint_of_the_rest(self, tracer: str | None, names: Iterable[str]) -> str:
        if not self.paths:
            return ""
        assert self._archive is not None
        archive, roles = self._archive, (reader.assigned.names.values() for reader in self._whole.values())
        wanted = [own for name in names for own in archive.catalogue.spellings(name)]
        read = archive.paths([*wanted, *(name for each in roles for name in each)])
        known = archive.paths(list(self.of(tracer).assigned.names.values()))
        rest = {*read, *archive.conventions.author.settings_files(archive.catalogue)} - {*known}
        return files.hash_files(sorted(rest)) if rest else ""

    def close(self) -> None:
        """Whatever is read afterwards opens its file again."""
        if self._archive:
            self._archive.close()

    def __copy__(self) -> Readers:
        """Without this, ``copy`` would use :meth:`__reduce_ex__`, and open the files again."""
        other = object.__new__(Readers)
        other.__dict__ = dict(self.__dict__)
        return other

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.paths:
            return _reopened, (self._request, list(self._whole), self._rows)
        return super().__reduce_ex__(protocol)


def _reopened(request: Request, tracers: list[str | None], rows: Array | None) -> Readers:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the sender has had them
        readers = Readers(request, tracers)
    return readers if rows is None else readers.strip(rows)
