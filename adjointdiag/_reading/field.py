"""Read one variable onto the grid, one level at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._errors import InputError
from .._types import Array
from .catalogue import load
from .land import without_fill_values
from .scales import Form
from .stencils import X, Y


@dataclass(frozen=True)
class Field:
    """A variable, and everything that has been found out about it. Pairs are (y, x)."""

    name: str
    variable: xr.Variable
    dims: dict[str, str]
    """Its dimension of each kind: x, y, layer or interface, block and time."""
    indices: tuple[Array, Array]
    """Its index at each node, or in each gap between nodes."""
    on_faces: tuple[bool, bool]
    factor: float
    form: Form
    units: str
    copies: tuple[tuple[str, xr.Variable], ...] = ()
    """The variables of the same name in other files."""
    first_level: int = 0
    time: int | None = None

    @property
    def vertical(self) -> str | None:
        return next((kind for kind in ("layer", "interface") if kind in self.dims), None)

    @property
    def is_map(self) -> bool:
        return "x" in self.dims or "y" in self.dims

    def levels(self, start: int, stop: int) -> Field:
        """The same field with the values of only these levels, which keep their indices."""
        if self.vertical is None or not self.is_map:
            return self
        start = max(start, self.first_level)
        window = {self.dims[self.vertical]: slice(start - self.first_level, stop - self.first_level)}
        variable = self.variable.isel(window)
        return replace(self, variable=variable, copies=(), first_level=start)

    def read(self, level: int | slice) -> Array:
        """Values in SI, with the shape (block, level, y, x) less the first two where they do not apply."""
        shape = self.indices[Y].size, self.indices[X].size
        values = self._read(self.variable, level)
        for file, other in self.copies:
            if other.sizes != self.variable.sizes or not np.allclose(
                values, self._read(other, level), rtol=1e-6, atol=0, equal_nan=True
            ):
                raise InputError(
                    f"{self.name} is also in {file}, with other values. If the files are different times, "
                    "combine them with adjointdiag average; if they are tiles, join them first; otherwise "
                    "leave one out."
                )
        return (
            values if values.shape[Y:] == shape else np.broadcast_to(values, values.shape[:Y] + shape).copy()
        )

    def _read(self, variable: xr.Variable, level: int | slice) -> Array:
        selection: dict[str, int | slice] = {str(dim): 0 for dim in variable.dims}
        if "time" in self.dims:
            selection[self.dims["time"]] = self.record()
        if "block" in self.dims:
            selection[self.dims["block"]] = slice(None)
        if self.vertical:
            selection[self.dims[self.vertical]] = self._level(variable, level)
        present = [(axis, self.dims[kind]) for axis, kind in ((Y, "y"), (X, "x")) if kind in self.dims]
        for axis, dim in present:
            selection[dim] = slice(self.indices[axis].min(), self.indices[axis].max() + 1)

        part = variable.isel(selection)
        order = [self.dims.get(kind) for kind in ("block", "layer", "interface", "y", "x")]
        values = load(part, self.name, [str(dim) for dim in order if dim in part.dims])
        values = np.expand_dims(
            values, [axis for axis, kind in ((Y, "y"), (X, "x")) if kind not in self.dims]
        )
        for axis, _ in present:
            if (np.diff(self.indices[axis]) != 1).any():
                values = values.take(self.indices[axis] - self.indices[axis].min(), axis)
        return (without_fill_values(values) if self.is_map else values) * self.factor

    def profile(self) -> list[float]:
        """All the values of a field that does not vary in the horizontal."""
        return self._read(self.variable, slice(None)).ravel().tolist()

    def record(self) -> int:
        """The index of the time that is read."""
        count = self.variable.sizes.get(self.dims.get("time"), 1)
        if self.time is None and count != 1:
            raise InputError(
                f"the data have {count} times, and one time mean is needed. "
                "Make it with: adjointdiag average FILES -o means.nc"
            )
        return self.time or 0

    def _level(self, variable: xr.Variable, level: int | slice) -> int | slice:
        if isinstance(level, slice):
            return level
        if not 0 <= level - self.first_level < variable.sizes[self.dims[str(self.vertical)]]:
            raise InputError(f"{self.name} has no {self.vertical} {level + 1}.")
        return level - self.first_level
