"""Minimise J at a given ε, and say truthfully whether that was done."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from ..._support.types import Array
from ..sparse import NotQuasiDefiniteError
from .lbfgs import l_bfgs_b
from .newton import newton_cg, square_root_path
from .objective import Minimisable, Reduced, RenewedMetric, Within
from .saddle import escape

TOLERANCE = 1e-9
"""On the Newton decrement gᵀP⁻¹g / J. The relative error left in ∇ξ is about its square root."""

OPTIMISERS = {"newton-cg": newton_cg, "l-bfgs-b": l_bfgs_b}
_SLOW = 10  # inner steps, which cost about as much as a new factor
_STALE = 3.0  # the change in ε that one factor serves

P = TypeVar("P", bound=Minimisable, covariant=True)
M = TypeVar("M", bound=RenewedMetric, covariant=True)


@dataclass(frozen=True)
class Method:
    optimiser: str = "newton-cg"
    lower_bound: float | None = None
    max_iterations: int = 200


@dataclass(frozen=True)
class Solve:
    """The outcome of one minimisation."""

    x: Array
    epsilon: float
    roughness: float
    cost: float
    decrement: float
    iterations: int
    converged: bool
    reason: str
    nodes: int


@dataclass
class Log:
    """Shared by the solvers on all the meshes of one search."""

    notify: Callable[[Solve], None] = lambda solve: None
    history: list[dict[str, float]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, solve: Solve) -> None:
        names = "epsilon", "roughness", "cost", "decrement", "iterations", "nodes"
        self.history.append({name: getattr(solve, name) for name in names})
        self.counts["iterations"] += solve.iterations
        self.notify(solve)


class _Stuck(Exception):
    """The optimiser cannot go on. The argument is the reason."""


class Solver(Generic[P, M]):
    """Keeps the metric's factors from one solve to the next. Within a solve, ``x`` is the present point."""

    def __init__(
        self,
        problem: P,
        metric: M,
        method: Method,
        log: Log,
        bounded: Callable[["Solver[P, M]", float], None] | None = None,
    ) -> None:
        """If ``method`` has a bound, ``bounded(solver, tolerance)`` descends in its place."""
        self.problem, self.metric, self.method = problem, metric, method
        self._log, self._bounded = log, bounded
        self.optimiser, self.decrement = OPTIMISERS[method.optimiser], 1.0
        if self.optimiser is newton_cg and problem.even and method.lower_bound is None:
            self.optimiser = partial(newton_cg, path=square_root_path)
        self.diagonal: Array = np.zeros(0)
        """What has been added to the metric."""
        self.last_epsilon, self._no_fit = np.nan, problem.no_fit

    def solve(
        self, epsilon: float, *starts: Array, tolerance: float = TOLERANCE, verify: bool = True
    ) -> Solve:
        """Start from the best of ``starts``. If ``verify``, a saddle does not pass for a minimum."""
        self._aim(epsilon, starts[-1])
        self.x = min(starts, key=self.reduced.value) if len(starts) > 1 else starts[0]
        self.last_decrement, self._iterations, self.decrement = self.decrement, 0, np.inf
        converged, reason = True, f"the Newton decrement fell below {tolerance:g}"
        try:
            if self._bounded is None:
                self._descend(tolerance, verify)
                self.settle_basins(tolerance)
            else:
                self._bounded(self, tolerance)
        except (_Stuck, NotQuasiDefiniteError) as error:
            converged, reason = False, str(error)
        x, nodes = self.x, self.problem.nodes
        if self.method.lower_bound is not None:
            x = np.maximum(x, self.method.lower_bound)
        cost = self.reduced.value(x)
        roughness = 0.0 if self._vanished(cost, tolerance) else self.problem.roughness(x)
        self.last_epsilon = epsilon
        solve = Solve(x, epsilon, roughness, cost, self.decrement, self._iterations, converged, reason, nodes)
        self._log.add(solve)
        return solve

    def linearise(self, epsilon: float, x: Array, *, within: float = 1.0) -> None:
        """Make the metric the Gauss–Newton Hessian at x, for an ε within that factor of this one."""
        is_near = 1 / within <= epsilon / self.metric.epsilon <= within
        if self.problem.convex and is_near and not self.diagonal.any():
            return
        self._aim(epsilon, x)
        gradient = self.reduced.gradient(x)
        self.refresh(x, None)
        self.metric.squared(gradient)  # which finds out whether single precision is enough

    def _aim(self, epsilon: float, x: Array) -> None:
        if self.problem.functional is None:
            self.problem.record(x)
        self.problem.set_epsilon(epsilon)
        self.reduced = Reduced(self.problem.functional, self._log.counts)

    @property
    def stale(self) -> bool:
        return not 1 / _STALE <= (self.problem.epsilon or 1) / (self.metric.epsilon or 1) <= _STALE

    def _descend(self, tolerance: float, verify: bool) -> None:
        objective, none = self.reduced, np.zeros_like(self.x)
        stale = self.stale
        doubt = 1.0  # by how much the last step gained more than the preconditioner foretold
        while True:
            x = self.x
            value, gradient = self.evaluate(x)
            if fresh := stale:
                self.refresh(x, none)
            foretold = self.metric.squared(gradient)
            self.decrement = doubt * foretold / self.size(value)

            if self.decrement <= tolerance:
                lower = None
                if verify and not self.problem.convex:
                    lower = escape(objective, self.metric, x, self.size(value), 10 * tolerance)
                if lower is None:
                    return
                self.count()
                self.x, stale, doubt = self._folded(lower), True, 1.0
                continue

            self.count()
            moved, effort = self.optimiser(objective, self.metric, x, *self._goal(tolerance))
            gain = value - objective.value(moved)
            if gain <= 0 and fresh:
                raise _Stuck("no lower J could be found along the step")
            self.x, doubt = self._folded(moved), max(1.0, 2 * gain / foretold)
            is_poor = effort > _SLOW or not 0.1 < 2 * gain / foretold < 10
            stale = gain <= 0 or (is_poor and not self.problem.convex)

    def settle_basins(self, tolerance: float) -> None:
        """Finish any basin that is too small to show in the decrement."""
        while (free := self.unsettled(self.reduced.gradient(self.x), tolerance)).any():
            self.count()
            within = Within(self.reduced, self.x, free)
            moved, _ = self.optimiser(within, self.metric, self.x, 1e-4, 40)
            if np.array_equal(moved, self.x):
                raise _Stuck(
                    "a small separate basin did not settle (mask it as land if it is of no interest)"
                )
            self.x = within.confined(moved)
            if not self.problem.convex:
                self.reduced.gradient(self.x)
                self.refresh(self.x, self.diagonal)

    def unsettled(self, gradient: Array, tolerance: float) -> Array:
        if self._vanished(self.reduced.value(self.x), tolerance):
            return np.zeros(len(gradient), bool)
        return self.problem.unsettled(self.x, self.metric.solve(gradient), 3 * tolerance**0.5)

    def _vanished(self, value: float, tolerance: float) -> bool:
        """Tell whether κ fits nothing at all. It is then round-off, with no roughness and no scale."""
        return abs(self.size(value) / self._no_fit - 1) < 10 * tolerance

    def _goal(self, tolerance: float) -> tuple[float, int]:
        """Say by how much one step should cut the decrement, and in at most how many inner steps."""
        needed = 0.5 * tolerance / self.decrement
        if self.problem.convex:
            return max(needed, 1e-12), 250
        if self.method.optimiser == "l-bfgs-b":
            return max(needed, 1e-4), 40
        return max(needed, min(0.05, self.decrement**0.5)), 60

    def size(self, value: float) -> float:
        """Return the scale of a decrement: J above a perfect fit's, until that is round-off."""
        return max(value - self.problem.perfect, 1e-12 * self._no_fit)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.reduced.value(x), self.reduced.gradient(x)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise _Stuck("J or its gradient is not finite")
        return value, gradient

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        self.diagonal = np.zeros_like(x) if diagonal is None else diagonal
        self.metric.refresh(x, diagonal)

    def _folded(self, x: Array) -> Array:
        """Remove changes of sign where κ is even in ξ. Each is a wall of κ = 0 that traps the optimiser."""
        negative = np.linalg.norm(np.minimum(x, 0)) > 1e-2 * np.linalg.norm(x)
        if not (self.problem.even and negative):
            return x
        return min(x, np.abs(x), key=self.reduced.value)

    def count(self) -> None:
        if self._iterations >= self.method.max_iterations:
            raise _Stuck(f"the limit of {self.method.max_iterations} iterations was reached")
        self._iterations += 1
