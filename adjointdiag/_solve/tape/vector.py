"""A flat NumPy array that pyadjoint can tape, and take as a control."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._support.types import Array
from ..compat import pyadjoint


class Vector(pyadjoint.OverloadedType):
    """``np.asarray(vector)`` gives the values. Derivatives come back as plain partial derivatives."""

    def __init__(self, values: Any) -> None:
        # The base class ties a new block variable to each object in a reference cycle. Most vectors never
        # need one, and the cycles would hold a large array for each until the garbage collector ran.
        self.array: Array = np.asarray(values, dtype=float)
        self._variable = None

    @property
    def block_variable(self) -> Any:
        return self._variable or self.create_block_variable()

    @block_variable.setter
    def block_variable(self, variable: Any) -> None:
        self._variable = variable

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.array.astype(dtype or float, copy=bool(copy))

    def _ad_convert_type(self, value: Any, options: Any = None) -> Vector:
        return Vector(np.zeros_like(self.array) + np.asarray(value))

    def _ad_copy(self) -> Vector:
        return Vector(self.array.copy())

    _ad_create_checkpoint = _ad_copy

    def _ad_restore_at_checkpoint(self, checkpoint: Any) -> Vector:
        return checkpoint if isinstance(checkpoint, Vector) else Vector(np.array(checkpoint))

    def _ad_mul(self, other: float) -> Vector:
        return Vector(self.array * other)

    def _ad_add(self, other: Vector) -> Vector:
        return Vector(self.array + other.array)

    def _ad_dot(self, other: Vector, options: Any = None) -> float:
        return float(self.array @ other.array)

    def _ad_dim(self) -> int:
        return len(self.array)

    @staticmethod
    def _ad_assign_numpy(destination: Vector, source: Array, offset: int) -> tuple[Vector, int]:
        end = offset + len(destination.array)
        destination.array = np.array(source[offset:end], dtype=float)
        return destination, end

    @staticmethod
    def _ad_to_list(vector: Vector) -> list[float]:
        return list(np.asarray(vector))
