"""One step of moola's preconditioned Newton-CG."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._support.types import Array
from ..compat import moola
from .objective import Metric, Objective


def newton_cg(
    objective: Objective,
    metric: Metric,
    x: Array,
    reduction: float,
    limit: int,
    path: Callable[[Array, Array], Array] = np.add,
) -> tuple[Array, int]:
    """Run CG until gᵀP⁻¹g has fallen by ``reduction``, or for ``limit`` steps, then search along the result.

    ``path(x, step)`` is where a step leads, and must start out along it.
    Returns the new point, which is x itself if no lower one was found, and the number of CG steps.
    """
    scaled = _Scaled(objective, metric, x)
    options: dict[str, float | None] = {"maxiter": 1, "gtol": None, "display": 0}
    options |= {"ncg_reltol": reduction**0.5, "ncg_maxiter": limit, "ncg_hesstol": 0.0}
    solver = _NewtonCG(moola.Problem(scaled), _Vector(x), precond=scaled, options=options)
    solver.path = path
    try:
        return solver.solve()["control"].data, scaled.actions
    except Warning:  # how moola's line search gives up
        return x, scaled.actions


def square_root_path(x: Array, step: Array) -> Array:
    """Return a path for a function of x².

    Where x is small the quadratic model allows wild steps, which would force the whole step to be cut.
    So each entry is tamed alone: outwards x² grows linearly, and inwards x stops near zero.
    """
    reach = np.abs(x) + 0.1 * np.sqrt(np.mean(x**2))
    ratio = np.abs(step) / reach
    return x + np.sign(step) * reach * np.where(
        step * x > 0, 2 * ratio / (1 + np.sqrt(1 + 2 * ratio)), np.tanh(ratio)
    )


class _NewtonCG(moola.NewtonCG):
    path: Callable[[Array, Array], Array]

    def do_linesearch(self, objective: _Scaled, x: _Vector, step: _Vector) -> tuple[_Vector, float]:
        def point(length: float) -> _Vector:
            return _Vector(self.path(x.data, length * step.data))

        # moola halves the step before its first trial, so 2 is how to ask for Newton's full step.
        armijo = moola.linesearch.ArmijoLineSearch(start_stp=2.0, stpmin=1e-9)
        slope = objective.derivative(x).apply(step)
        length = armijo.search(lambda t: objective(point(t)), None, (0.0, slope))
        return point(length), length


class _Scaled:
    """The objective and the preconditioner in moola's terms, scaled so that gᵀP⁻¹g starts at 1.

    moola compares that number with its own square root, which makes sense only if it has no units.
    """

    def __init__(self, objective: Objective, metric: Metric, x: Array) -> None:
        self._objective, self._metric = objective, metric
        self._start, gradient = objective.value(x), objective.gradient(x)
        self._unit = float(gradient @ metric.solve(gradient))
        self.actions = 0

    def __call__(self, x: _Vector) -> float:
        return (self._objective.value(x.data) - self._start) / self._unit

    def derivative(self, x: _Vector) -> _Vector:
        return _Vector(self._objective.gradient(x.data) / self._unit)

    def hessian(self, x: _Vector) -> Callable[[_Vector], _Vector]:
        def action(direction: _Vector) -> _Vector:
            self.actions += 1
            return _Vector(self._objective.hessian(x.data, direction.data) / self._unit)

        return action

    def __mul__(self, residual: _Vector) -> _Vector:
        """Apply the preconditioner, in the terms in which it may remember the answer."""
        return _Vector(-self._metric.solve(-self._unit * residual.data))


class _Vector:
    """Primal or dual. moola works in place, so each operation makes a new array and spares the old."""

    def __init__(self, data: Array) -> None:
        self.data = data

    def copy(self) -> _Vector:
        return _Vector(self.data)

    def zero(self) -> _Vector:
        self.scale(0.0)
        return self

    def assign(self, other: _Vector) -> None:
        self.data = other.data

    def scale(self, factor: float) -> None:
        self.data = factor * self.data

    def axpy(self, factor: float, other: _Vector) -> None:
        self.data = self.data + factor * other.data

    def apply(self, other: _Vector) -> float:
        return float(self.data @ other.data)

    def primal_norm(self) -> float:
        """Skip a norm that would cost a solve. moola only records it, and the caller decides when to stop."""
        return float("nan")
