"""Values that some records lack and others have, which leave no mean."""

from collections.abc import Mapping

import numpy as np

from .._reading.fields.field import Field
from .._support.errors import InputError
from .._support.notes import listing
from .._support.types import Array
from .recipe import Recipe


class Gaps:
    """Watches the records of one slab of levels go by."""

    def __init__(self, recipe: Recipe, slab: slice) -> None:
        self._reader, self._series, self._slab = recipe.reader, recipe.series, slab
        self._roles = {role: role for role in recipe.series} | dict(
            zip(("flux_x", "flux_y"), recipe.flux, strict=False)
        )
        """The role from which each array of a sample comes."""
        self._ever: dict[str, Array] = {}
        self._always: dict[str, Array] = {}
        self._counts: dict[str, list[int]] = {}
        self._zero: list[bool] = []

    def add(self, fields: Mapping[str, Field], sample: Mapping[str, Array]) -> None:
        """Take in the next record, and refuse it if a variable is missing throughout."""
        watched = {role: sample[name] for name, role in self._roles.items() if name in sample}
        for role, values in watched.items():
            present = np.isfinite(values)
            if not present.any():
                self._refuse_if_empty(role, fields[role])
            self._ever[role] = self._ever.get(role, present) | present
            self._always[role] = self._always.get(role, present) & present
            self._counts.setdefault(role, []).append(int(present.sum()))
        self._zero.append(not any((abs(sample[name]) > 0).any() for name in sample.keys() & {"q", "u", "v"}))

    def review(self) -> None:
        reader = self._reader
        for role, counts in self._counts.items():
            lost = self._ever[role] & ~self._always[role]
            if lost.any():
                levels = np.flatnonzero(lost.any(axis=(-2, -1))) + self._slab.start + 1
                reader.notes.warn(
                    f"{reader.field(role).name} is missing in only some records at {lost.sum()} points of "
                    f"level {listing(levels)}, which have no mean and count as land. Most are missing in "
                    f"{self._locate(role, int(np.argmin(counts)))}. Unless they fall dry, remove such "
                    "records.",
                    topic=f"gaps from level {self._slab.start}",
                    doubt=not reader.domain.vertical.moves,
                )
                return
        if any(self._zero) and not all(self._zero):
            record = self._locate(next(iter(self._series)), self._zero.index(True))
            reader.notes.doubt(
                f"The tracer and the flow are exactly zero throughout {record}. "
                "If it was never written, remove that record.",
                topic="record of zeros",
            )

    def _refuse_if_empty(self, role: str, field: Field) -> None:
        """A slab may be all land, so look at the other levels too."""
        if not any(np.isfinite(field.read(level)).any() for level in range(field.level_count)):
            raise InputError(
                f"{field.name} has no values in {self._locate(role, len(self._zero))}, which would leave no "
                "mean anywhere. Remove that record, as with xarray's drop_isel, or leave out its file."
            )

    def _locate(self, role: str, record: int) -> str:
        return self._series[role].locate(record)
