"""The pyadjoint blocks of the fast tape. They hold matrices and factors, and assemble nothing themselves.

A block states its mathematics in four short methods. :class:`_Block` translates them into pyadjoint's.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..._support.types import Array
from ..compat import pyadjoint
from .operators import Load
from .vector import Vector


class _Block(pyadjoint.Block):
    """y = f(x), for one vector x."""

    def value(self, x: Array) -> Any:
        raise NotImplementedError

    def forward(self, x: Array, dx: Array) -> Any:
        """Return f′(x) dx."""
        raise NotImplementedError

    def backward(self, x: Array, adjoint: Any) -> Array:
        """Return f′(x)ᵀ adjoint."""
        raise NotImplementedError

    def second(self, x: Array, dx: Array, adjoint: Any) -> Array | float:
        """Return adjoint·f″(x) dx."""
        return 0.0

    def __call__(self, x: Vector) -> Any:
        """Record this block on the working tape, and return its output."""
        self.add_dependency(x)
        output = self.recompute_component([x], None, 0, None)
        pyadjoint.get_working_tape().add_block(self)
        self.add_output(output.create_block_variable())
        return output

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: Any) -> Any:
        value = self.value(inputs[0].array)
        return Vector(value) if np.ndim(value) else pyadjoint.AdjFloat(value)

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> Any:
        return self.forward(inputs[0].array, np.asarray(tlm_inputs[0]))

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, *_: Any) -> Array:
        return self.backward(inputs[0].array, adj_inputs[0])

    def evaluate_hessian_component(
        self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, block_variable: Any, *_: Any
    ) -> Array:
        x, dx = inputs[0].array, np.asarray(block_variable.tlm_value)
        second = self.second(x, dx, adj_inputs[0])
        # The sweep starts from a zero at J. Don't spend a product on it.
        if np.ndim(hessian_inputs[0]) == 0 and hessian_inputs[0] == 0:
            return np.zeros_like(x) + second
        return self.backward(x, hessian_inputs[0]) + second


class MatrixBlock(_Block):
    """y = Ax."""

    def __init__(self, matrix: sp.csr_array) -> None:
        super().__init__()
        self.matrix, self.transpose = matrix, matrix.T

    def value(self, x: Array) -> Array:
        return self.matrix @ x

    def forward(self, x: Array, dx: Array) -> Array:
        return self.matrix @ dx

    def backward(self, x: Array, adjoint: Array) -> Array:
        return self.transpose @ adjoint


class Constraint(Protocol):
    """The linear equation Ay = load that ties a state y to κ: Poisson's, or a coarse model's."""

    def solve(self, load: Array) -> Array:
        """Return A⁻¹ load."""

    def solve_adjoint(self, load: Array) -> Array:
        """Return A⁻ᵀ load."""


class SolveBlock(_Block):
    """y = A⁻¹x − target, from a factor that the constraint keeps."""

    def __init__(self, constraint: Constraint, target: Array | float = 0.0) -> None:
        super().__init__()
        self.constraint, self.target = constraint, target

    def value(self, x: Array) -> Array:
        return self.constraint.solve(x) - self.target

    def forward(self, x: Array, dx: Array) -> Array:
        return self.constraint.solve(dx)

    def backward(self, x: Array, adjoint: Array) -> Array:
        return self.constraint.solve_adjoint(adjoint)


class LoadBlock(_Block):
    """A linear form, assembled."""

    def __init__(self, load: Load) -> None:
        super().__init__()
        self.load = load

    def value(self, x: Array) -> Array:
        return self.load.value(x)

    def forward(self, x: Array, dx: Array) -> Array:
        return self.load.jacobian(x) @ dx

    def backward(self, x: Array, adjoint: Array) -> Array:
        return self.load.transposed(x) @ adjoint

    def second(self, x: Array, dx: Array, adjoint: Array) -> Array | float:
        return 0.0 if self.load.linear else self.load.curvature(x, adjoint) @ dx

    def curvature(self) -> sp.csr_array:
        """Return the second-derivative term of J's Hessian, where the gradient was last taken."""
        return self.load.curvature(
            self.get_dependencies()[0].saved_output.array, self.get_outputs()[0].adj_value
        )


class Differentiable(Protocol):
    """An integral, or anything else with a value, a gradient and a Hessian."""

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...

    def hessian(self, x: Array) -> sp.csr_array | LinearOperator: ...


class FunctionalBlock(_Block):
    """One number from a vector."""

    def __init__(self, functional: Differentiable) -> None:
        super().__init__()
        self.functional = functional
        self._gradient: Array | None = None

    def value(self, x: Array) -> float:
        self._gradient = None
        return self.functional.value(x)

    def forward(self, x: Array, dx: Array) -> float:
        return float(self._gradient_at(x) @ dx)

    def backward(self, x: Array, adjoint: float) -> Array:
        return float(adjoint) * self._gradient_at(x)

    def second(self, x: Array, dx: Array, adjoint: float) -> Array:
        return float(adjoint) * (self.functional.hessian(x) @ dx)

    def _gradient_at(self, x: Array) -> Array:
        """Return the gradient at x, which on a tape is always where it was last evaluated."""
        if self._gradient is None:
            self._gradient = self.functional.gradient(x)
        return self._gradient


class Penalty:
    """ε xᵀKx, where K = GᵀG ignores a constant added to any group of entries.

    In floating point it does not quite, and a large ε would turn that round-off into a force on the
    constant. So each group is measured from its first entry.
    """

    def __init__(self, root: sp.csr_array, matrix: sp.csr_array, groups: Array) -> None:
        self.root, self.matrix, self.epsilon = root, matrix, 0.0
        self._anchors = np.unique(groups, return_index=True)[1][groups]

    def value(self, x: Array) -> float:
        slope = self.root @ (x - x[self._anchors])
        return self.epsilon * float(slope @ slope)

    def gradient(self, x: Array) -> Array:
        return 2 * self.epsilon * (self.matrix @ (x - x[self._anchors]))

    def hessian(self, x: Array) -> LinearOperator:
        return LinearOperator(self.matrix.shape, self.gradient, dtype=float)


class Squares:
    """``weight`` ‖Gx − centre‖²."""

    def __init__(self, root: sp.csr_array, centre: Array | float = 0.0) -> None:
        self.root, self.centre, self.weight = root, centre, 1.0
        self.matrix = sp.csr_array(root.T @ root)

    def value(self, x: Array) -> float:
        return self.weight * float(np.sum((self.root @ x - self.centre) ** 2))

    def gradient(self, x: Array) -> Array:
        return 2 * self.weight * (self.root.T @ (self.root @ x - self.centre))

    def hessian(self, x: Array) -> sp.csr_array:
        return 2 * self.weight * self.matrix


class JoinBlock(pyadjoint.Block):
    """Several vectors, end to end."""

    def __call__(self, parts: Sequence[Vector]) -> Vector:
        if len(parts) == 1:
            return parts[0]
        for part in parts:
            self.add_dependency(part)
        self._ends = np.cumsum([0, *(len(part.array) for part in parts)])
        output = self.recompute_component(parts)
        pyadjoint.get_working_tape().add_block(self)
        self.add_output(output.create_block_variable())
        return output

    def recompute_component(self, inputs: Any, *_: Any) -> Vector:
        return Vector(np.concatenate([part.array for part in inputs]))

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> Array:
        return np.concatenate([np.asarray(part) for part in tlm_inputs])

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, variable: Any, idx: int, *_: Any) -> Array:
        return adj_inputs[0][self._ends[idx] : self._ends[idx + 1]].copy()

    def evaluate_hessian_component(
        self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, variable: Any, idx: int, *_: Any
    ) -> Array:
        return self.evaluate_adj_component(inputs, hessian_inputs, variable, idx)
