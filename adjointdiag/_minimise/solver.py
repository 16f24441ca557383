"""Minimise J at a given ε, and say truthfully whether that was done."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._sparse import NotQuasiDefiniteError
from .._tape.problem import TapedProblem
from .._types import Array
from .bounds import Augmented
from .lbfgs import l_bfgs_b
from .newton import newton_cg
from .objective import Objective, Reduced
from .preconditioner import Preconditioner
from .saddle import escape

TOLERANCE = 1e-9
"""On the Newton decrement gᵀP⁻¹g / J. The relative error left in ∇ξ is about its square root."""

OPTIMISERS = {"newton-cg": newton_cg, "l-bfgs-b": l_bfgs_b}
_SLOW = 10  # inner steps, which cost about as much as a new factor
_STIFFNESS = 1.0  # of the bound at first, against that of the smoothing
_STALE = 3.0  # the change in ε that one factor serves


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


class Solver:
    """Keeps its factor, and the bound's multipliers, from one solve to the next."""

    def __init__(self, problem: TapedProblem, method: Method, log: Log) -> None:
        self.problem, self.method, self._log = problem, method, log
        self.metric = Preconditioner(problem, log.counts)
        self._convex = problem.model.signature.linear
        self._diagonal = np.zeros(problem.layout.size)
        self.multipliers = np.zeros(problem.layout.size)
        self._no_fit = problem.size([-layer.force_function for layer in problem.observations.layers])
        self._floor = 1e-12 * self._no_fit  # in a perfect fit J is round-off, and no measure of anything

    def solve(
        self, epsilon: float, *starts: Array, tolerance: float = TOLERANCE, verify: bool = True
    ) -> Solve:
        """From the best of ``starts``. Unless ``verify`` is false, a saddle does not pass for a minimum."""
        if self.problem.functional is None:
            self.problem.record(starts[-1])
        self.problem.set_epsilon(epsilon)
        self._reduced = Reduced(self.problem.functional, self._log.counts)
        self._x = min(starts, key=self._reduced.value) if len(starts) > 1 else starts[0]
        self._iterations, self._decrement = 0, np.inf
        converged, reason = True, f"the Newton decrement fell below {tolerance:g}"
        try:
            if self.method.lower_bound is None:
                self._descend(self._reduced, tolerance, verify)
            else:
                self._descend_within(self.method.lower_bound, tolerance, verify)
        except (_Stuck, NotQuasiDefiniteError) as error:
            converged, reason = False, str(error)
        x, nodes = self._x, self.problem.observations.nodes
        cost = self._reduced.value(x)
        vanished = abs(cost / self._no_fit - 1) < 10 * tolerance  # then κ is round-off, and has no roughness
        roughness = 0.0 if vanished else self.problem.roughness(x)
        solve = Solve(
            x, epsilon, roughness, cost, self._decrement, self._iterations, converged, reason, nodes
        )
        self._log.add(solve)
        return solve

    def _descend(self, objective: Objective, tolerance: float, verify: bool) -> None:
        stale = not 1 / _STALE <= (self.problem.epsilon or 1) / (self.metric.epsilon or 1) <= _STALE
        doubt = 1.0  # by how much the last step gained more than the preconditioner foretold
        while True:
            x = self._x
            value, gradient = objective.value(x), objective.gradient(x)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                raise _Stuck("J or its gradient is not finite")
            diagonal = objective.diagonal(x) if isinstance(objective, Augmented) else self._diagonal
            if fresh := stale or not np.array_equal(diagonal, self._diagonal):
                self._refresh(x, diagonal)
            size = max(self._reduced.value(x), self._floor)
            foretold = float(gradient @ self.metric.solve(gradient))
            self._decrement = doubt * foretold / size

            if self._decrement <= tolerance:
                lower = (
                    escape(objective, self.metric, x, 10 * tolerance) if verify and not self._convex else None
                )
                if lower is None:
                    return
                self._count()
                self._x, stale, doubt = self._folded(objective, lower), True, 1.0
                continue

            self._count()
            moved, effort = OPTIMISERS[self.method.optimiser](
                objective, self.metric, x, *self._goal(objective, tolerance)
            )
            gain = value - objective.value(moved)
            if gain <= 0 and fresh:
                raise _Stuck("no lower J could be found along the step")
            self._x, doubt = self._folded(objective, moved), max(1.0, 2 * gain / foretold)
            stale = gain <= 0 or (not self._convex and (effort > _SLOW or not 0.1 < 2 * gain / foretold < 10))

    def _goal(self, objective: Objective, tolerance: float) -> tuple[float, int]:
        """By how much one step should cut the decrement, and in at most how many inner steps."""
        needed = 0.5 * tolerance / self._decrement
        if self._convex and not isinstance(objective, Augmented):
            return max(needed, 1e-12), 250
        if self.method.optimiser == "l-bfgs-b":
            return max(needed, 1e-4), 40
        return max(needed, min(0.05, self._decrement**0.5)), 60

    def _descend_within(self, bound: float, tolerance: float, verify: bool) -> None:
        """Minimise augmented Lagrangians until moving onto the bound no longer changes anything."""
        stiffness = _STIFFNESS * 2 * self.problem.epsilon * self.problem.penalty.matrix.diagonal()
        for k in np.flatnonzero(self.problem.layout.nodes < 0):  # a scalar has only the data's curvature
            unit = np.eye(1, len(stiffness), k).ravel()
            stiffness[k] = 1e3 * abs(self._reduced.hessian(self._x, unit)[k]) + np.finfo(float).tiny
        gap = 1e-3
        while True:
            augmented = Augmented(self._reduced, bound, self.multipliers, stiffness)
            self._descend(augmented, max(tolerance, 1e-2 * gap), verify and gap < 100 * tolerance)
            force = augmented.force(self._x)
            # Those that the bound pushes on belong on it. The energy of that move is the error left.
            shift = np.where(force > 0, bound - self._x, 0.0)
            energy = (
                shift @ self._reduced.hessian(self._x, shift)
                + ((force - self.multipliers) ** 2 / stiffness).sum()
            )
            previous, gap = gap, abs(energy) / max(self._reduced.value(self._x), self._floor)
            self.multipliers = force
            if max(gap, self._decrement) <= tolerance:
                self._x, self._decrement = np.where(force > 0, bound, self._x), max(gap, self._decrement)
                return
            self._count()
            if gap > 1e-2 * previous:
                stiffness = 10 * stiffness

    def refactor(self, x: Array) -> None:
        """Bring the preconditioner up to date at the end of a solve."""
        self._reduced.gradient(x)
        self._refresh(x, self._diagonal)

    def _refresh(self, x: Array, diagonal: Array) -> None:
        if self.problem.functional is not self.problem.fast_functional:
            Reduced(self.problem.fast_functional, Counter()).gradient(x)
        self._diagonal = diagonal
        self.metric.refresh(x, diagonal)

    def _folded(self, objective: Objective, x: Array) -> Array:
        """Where κ is even in ξ, a change of sign is a wall of κ = 0 that traps the optimiser. Remove it."""
        if not self.problem.model.signature.even or np.linalg.norm(np.minimum(x, 0)) <= 1e-2 * np.linalg.norm(
            x
        ):
            return x
        return min(x, np.abs(x), key=objective.value)

    def _count(self) -> None:
        if self._iterations >= self.method.max_iterations:
            raise _Stuck(f"the limit of {self.method.max_iterations} iterations was reached")
        self._iterations += 1
