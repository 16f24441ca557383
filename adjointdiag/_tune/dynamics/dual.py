"""Forward differentiation with sparse Jacobians, so that each equation is written once, as a formula."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array


@dataclass(frozen=True)
class Dual:
    """A vector, with its derivative by every unknown. A sparse matrix acts on it with ``@``."""

    value: Array
    jacobian: sp.csr_array

    __array_ufunc__ = None  # so that NumPy leaves array * dual to us

    @staticmethod
    def sum(terms: Iterable[Dual]) -> Dual:
        first, *others = terms
        return sum(others, first)

    def chain(self, value: Array, derivative: Array | float) -> Dual:
        """Return f(self), given the values of f and of f′."""
        factors = np.repeat(np.broadcast_to(derivative, self.value.shape), np.diff(self.jacobian.indptr))
        entries = factors * self.jacobian.data, self.jacobian.indices, self.jacobian.indptr
        return Dual(value, sp.csr_array(entries, shape=self.jacobian.shape))

    def __add__(self, other: Operand) -> Dual:
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.jacobian + other.jacobian)
        return Dual(self.value + other, self.jacobian)

    def __mul__(self, other: Operand) -> Dual:
        if isinstance(other, Dual):
            return self * other.value + other.chain(np.zeros_like(other.value), self.value)
        return self.chain(self.value * other, other)

    def __truediv__(self, other: Operand) -> Dual:
        if isinstance(other, Dual):
            return self * other.chain(1 / other.value, -1 / other.value**2)
        return self * (1 / other)

    def __neg__(self) -> Dual:
        return self * -1.0

    def __sub__(self, other: Operand) -> Dual:
        return self + -other

    def __rmatmul__(self, matrix: sp.csr_array) -> Dual:
        return Dual(matrix @ self.value, matrix.tocsr() @ self.jacobian)

    __rmul__ = __mul__

    def root(self) -> Dual:
        return self.chain(self.value**0.5, 0.5 / self.value**0.5)

    def at_least(self, floor: float) -> Dual:
        return self.chain(np.maximum(self.value, floor), self.value > floor)


Operand: TypeAlias = Dual | Array | float


def unknowns(values: Mapping[str, Array], free: Collection[str] | None = None) -> dict[str, Dual]:
    """Make the unknowns. Each Jacobian's columns follow the ``free`` ones, which by default are all."""
    sizes = {name: len(value) for name, value in values.items() if free is None or name in free}
    total, start, duals = sum(sizes.values()), 0, {}
    for name, value in values.items():
        shape = len(value), total
        jacobian = sp.eye_array(*shape, k=start, format="csr") if name in sizes else sp.csr_array(shape)
        duals[name] = Dual(value, jacobian)
        start += sizes.get(name, 0)
    return duals
