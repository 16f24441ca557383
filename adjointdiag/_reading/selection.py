"""An open input, and the tracer, rows and time blocks that have been chosen from it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from .._grid.stencils import Y
from .._support.errors import InputError, InputWarning
from .._support.notes import Notes
from .._support.types import Array
from . import needs
from .fields.reader import Reader
from .levels.merged import check_blocks
from .options import ReadOptions
from .storage import files
from .storage.archive import Archive
from .storage.files import Data


@dataclass(frozen=True)
class Request:
    """All that it takes to open a source again."""

    data: Data
    options: ReadOptions
    coarsen: int
    tracer: str | None
    rows: Array | None = None
    any_records: bool = False
    """Whether snapshots may be merged as time means are, which is right for all but a flux."""

    def reader(self, archive: Archive, notes: Notes, like: Reader | None = None) -> Reader:
        reader = Reader(archive, self.options, notes, self.coarsen, self.tracer, like, self.any_records)
        needs.obstacles(reader, "flux", "stress")  # so that what they assume is on record before any reading
        return reader


class Selection:
    """Each choice gives a new selection, which shares the files and can be sent to a worker."""

    def __init__(self, request: Request) -> None:
        self._request, notes = request, Notes()
        self._chosen: Array | None = None
        self._last_only = False
        self._fingerprint: str | None = None
        self._archive: Archive | None = Archive(request.data, request.options, notes)
        self._owns_files = True
        try:
            whole = request.reader(self._archive, notes)
        except BaseException:
            self._archive.close()
            raise
        self._whole = {request.tracer: whole}
        """The reader of each tracer that has been chosen, so that what it remembers is used again."""
        self._cut = self._whole if request.rows is None else {request.tracer: whole.strip(request.rows)}
        """The same for the chosen rows."""

    @property
    def reader(self) -> Reader:
        return self._cut[self._request.tracer]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._owns_files and self._archive:
            self._archive.close()

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__ | {"_owns_files": False}
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | ({"_whole": {}, "_cut": {}, "_archive": None} if self.paths else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if not state["_cut"]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)  # the sender has had them
                reopened = Selection(self._request)
            self._whole, self._cut, self._archive = reopened._whole, reopened._cut, reopened._archive
            self._owns_files = True

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that are read; none for a Dataset."""
        return self._archive.paths() if self._archive else ()

    def only(self, index: int, names: Iterable[str] = ()) -> Self:
        """To send to a worker. Of data in memory it carries one level, of the roles and of ``names``.

        It can then change only to those tracers that have been chosen before.
        """
        other = copy.copy(self)
        if not self.paths:
            names = list(names)
            other._cut = {tracer: reader.only(index, names) for tracer, reader in self._cut.items()}
            other._whole, other._archive = {}, None
            other._request = replace(self._request, data=())
        return other

    def with_tracer(self, spec: str) -> Self:
        """The same input, for the tracer "NAME", "NAME:X,Y" or "NAME:flux_x=X,flux_y=Y"."""
        other = copy.copy(self)
        other._request, other._fingerprint = replace(self._request, tracer=spec), None
        if not isinstance(spec, str):
            raise InputError(f"a tracer is given by its name, as in 'THETA', and not as {spec!r}.")
        if spec not in self._cut:
            assert self._archive is not None, (
                "this tracer was not chosen before the data were cut to one level"
            )
            like, rows = next(iter(self._whole.values())), self._request.rows
            if spec not in self._whole:
                self._whole[spec] = other._request.reader(self._archive, like.notes, like)
            self._cut[spec] = self._whole[spec] if rows is None else self._whole[spec].strip(rows)
        if self._chosen is not None:
            ours, theirs = self.reader.blocks, other.reader.blocks
            if not (ours and theirs and len(ours.groups) == len(theirs.groups)):
                raise InputError(f"{spec} lacks the time blocks of the other tracers. Average them together.")
        return other

    def strip(self, start: int, stop: int) -> Self:
        """Only these rows of nodes. If y is periodic, they may run past either end."""
        count, rows = self.reader.domain.shape[Y], np.arange(start, stop)
        if not (
            0 < rows.size <= count and (self.reader.domain.axes[Y].periodic or 0 <= start < stop <= count)
        ):
            raise InputError(f"the rows {start} to {stop} are not among the {count} of {self.name}.")
        other, earlier, rows = copy.copy(self), self._request.rows, rows % count
        other._cut = {self._request.tracer: self.reader.strip(rows)}
        other._request = replace(self._request, rows=rows if earlier is None else earlier[rows])
        return other

    @property
    def name(self) -> str:
        return self.reader.name

    def fingerprint(self) -> str:
        """Text that changes whenever the content of the input does."""
        if self._fingerprint is None:
            if isinstance(self._request.data, xr.Dataset):
                self._fingerprint = files.hash_dataset(self._request.data)
            else:
                assert self._archive is not None
                self._fingerprint = files.hash_files(
                    self._archive.paths([*self.reader.assigned.names.values()])
                )
        return self._fingerprint

    @property
    def block_durations(self) -> Array | None:
        """Seconds, for each time block; None if there are none."""
        if self.reader.blocks is None:
            return None
        durations = self.reader.blocks.durations
        return durations if self._chosen is None else durations[self._chosen]

    def last_mean(self) -> Self:
        """The source whose means are those of the last record alone."""
        other = copy.copy(self)
        other._last_only = self.reader.blocks is not None
        return other

    def blocks(self, indices: Sequence[int] | Array) -> Self:
        """The source whose means and eddy terms are those of the union of these time blocks."""
        durations, chosen = self.block_durations, np.asarray(indices, dtype=int)
        if durations is None:
            raise InputError(
                f"{self.name} has no time blocks. Make them with adjointdiag average --blocks N."
            )
        if not (chosen.size and 0 <= chosen.min() <= chosen.max() < durations.size):
            raise InputError(f"cannot merge the blocks {chosen.tolist()} of {durations.size}.")
        check_blocks(self.reader)
        other = copy.copy(self)
        other._chosen = chosen if self._chosen is None else self._chosen[chosen]
        return other
