"""Read one variable onto the grid, one level at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..._grid.stencils import X, Y
from ..._models import Form
from ..._models.catalogue import load
from ..._support.errors import InputError
from ..._support.types import Array
from ..land import Validity, without_fill_values
from ..storage.archive import Series


@dataclass(frozen=True)
class Field:
    """A variable, and everything that has been found out about it. Pairs are (y, x)."""

    name: str
    variable: xr.Variable
    dims: dict[str, str]
    """Its dimension of each kind: x, y, layer or interface, block and time."""
    indices: tuple[Array, Array]
    """Its index at each node or face; −1 at a rim that the file does not hold."""
    on_faces: tuple[bool, bool]
    factor: float
    form: Form
    units: str
    series: Series
    valid: Validity
    stored_levels: Array | None = None
    """The index of each level, if the variable has others too."""
    first_level: int = 0
    record: int | None = None
    """Which of its times, or of its time blocks, is read."""

    @property
    def vertical(self) -> str | None:
        return next((kind for kind in ("layer", "interface") if kind in self.dims), None)

    @property
    def is_map(self) -> bool:
        return "x" in self.dims or "y" in self.dims

    @property
    def varies(self) -> bool:
        """Whether it has several times."""
        return self.record is None and len(self.series) > 1 and not self.series.repeated

    def at(self, record: int) -> Field:
        return replace(self, record=record)

    def levels(self, start: int, stop: int) -> Field:
        """The same field with the values of only these levels, which keep their indices."""
        if self.vertical is None or not self.is_map:
            return self
        start = max(start, self.first_level)
        window = {
            self.dims[self.vertical]: self._level(slice(start - self.first_level, stop - self.first_level))
        }
        return replace(self, variable=self.variable.isel(window), stored_levels=None, first_level=start)

    def rows(self, rows: Array) -> Field:
        """The same field on a run of rows."""
        kept = np.append(rows, rows[-1] + 1) if self.on_faces[Y] else rows
        return replace(self, indices=(self.indices[Y][kept], self.indices[X]))

    def read(self, level: int | slice) -> Array:
        """Values in SI, with the levels first if there are several."""
        if self.varies:
            raise InputError(self.too_many_times)
        shape = self.indices[Y].size, self.indices[X].size
        values = self._read(self.record or 0, level)
        copies = len(self.series) if self.record is None else 1
        for copy in range(1, copies):
            if not np.allclose(values, self._read(copy, level), rtol=1e-6, atol=0, equal_nan=True):
                raise InputError(
                    f"{self.name} is also in {self.series.files[copy]}, with other values. If the files are "
                    "different times, combine them with adjointdiag average; if they are tiles, join them "
                    "first; otherwise leave one out."
                )
        return (
            values if values.shape[Y:] == shape else np.broadcast_to(values, values.shape[:Y] + shape).copy()
        )

    @property
    def too_many_times(self) -> str:
        return (
            f"the data have {len(self.series)} times that are not time means with their own fluxes. "
            "Average them with: adjointdiag average FILES -o means.nc"
        )

    def _read(self, record: int, level: int | slice) -> Array:
        variable, series = self.variable, self.series
        selection: dict[str, int | slice | Array] = {str(dim): 0 for dim in variable.dims}
        if "block" in self.dims:
            selection[self.dims["block"]], record = slice(None) if self.record is None else record, 0
        if series.archive:
            variable = series.archive.variable(int(series.stores[record]), self.name)
        if "time" in self.dims:
            selection[self.dims["time"]] = int(series.indices[record])
        if self.vertical:
            selection[self.dims[self.vertical]] = self._level(level)
        present = [(axis, self.dims[kind]) for axis, kind in ((Y, "y"), (X, "x")) if kind in self.dims]
        first = {axis: self.indices[axis][self.indices[axis] >= 0].min() for axis, _ in present}
        for axis, dim in present:
            selection[dim] = slice(first[axis], self.indices[axis].max() + 1)

        part = variable.isel(selection)
        order = [self.dims.get(kind) for kind in ("block", "layer", "interface", "y", "x")]
        values = load(part, self.name, [str(dim) for dim in order if dim in part.dims])
        values = np.expand_dims(
            values, [axis for axis, kind in ((Y, "y"), (X, "x")) if kind not in self.dims]
        )
        for axis, _ in present:
            indices = self.indices[axis]
            if indices[0] < 0 or (np.diff(indices) != 1).any():
                values = values.take(indices - first[axis], axis, mode="clip")
                np.moveaxis(values, axis, 0)[indices < 0] = np.nan
        return (without_fill_values(self.valid.apply(values)) if self.is_map else values) * self.factor

    def profile(self) -> list[float]:
        """All the values of a field that does not vary in the horizontal."""
        return self._read(0, slice(None)).ravel().tolist()

    @property
    def level_count(self) -> int:
        if self.stored_levels is not None:
            return self.stored_levels.size
        return self.variable.sizes[self.dims[self.vertical]] if self.vertical else 1

    def _level(self, level: int | slice) -> int | slice | Array:
        if not isinstance(level, slice):
            if not 0 <= level - self.first_level < self.level_count:
                raise InputError(f"{self.name} has no {self.vertical} {level + 1}.")
            level -= self.first_level
        return level if self.stored_levels is None else self.stored_levels[level]
