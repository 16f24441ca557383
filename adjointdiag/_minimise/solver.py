"""Minimise J at a given ε, and say truthfully whether that was done."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._errors import InputError
from .._sparse import NotQuasiDefiniteError
from .._tape.problem import TapedProblem
from .._types import Array
from .basins import Within, unsettled
from .bounds import Interior, Pushed
from .lbfgs import l_bfgs_b
from .newton import newton_cg, square_root_path
from .objective import Reduced
from .preconditioner import Preconditioner
from .saddle import escape

TOLERANCE = 1e-9
"""On the Newton decrement gᵀP⁻¹g / J. The relative error left in ∇ξ is about its square root."""

OPTIMISERS = {"newton-cg": newton_cg, "l-bfgs-b": l_bfgs_b}
_SLOW = 10  # inner steps, which cost about as much as a new factor
_STALE = 3.0  # the change in ε that one factor serves
_MOST_FACES = 40
_ON_A_FACE = 1e-8  # the decrement that makes multipliers good enough to go by; at 1e-4 the faces wander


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
        self._optimiser, self._decrement = OPTIMISERS[method.optimiser], 1.0
        if self._optimiser is newton_cg and problem.model.signature.even and method.lower_bound is None:
            self._optimiser = partial(newton_cg, path=square_root_path)
        self._convex = problem.model.signature.linear
        self._diagonal: Array = np.zeros(problem.layout.size)
        self._multipliers = np.zeros(problem.layout.size)
        self._last_epsilon = np.nan
        self._no_fit = problem.size([-psi for psi in problem.observations.force_functions])
        if not 0 < self._no_fit < np.inf:
            raise InputError(f"the norm {problem.model.norm.name} is not positive and finite on these data.")

    def solve(
        self, epsilon: float, *starts: Array, tolerance: float = TOLERANCE, verify: bool = True
    ) -> Solve:
        """From the best of ``starts``. Unless ``verify`` is false, a saddle does not pass for a minimum."""
        self._aim(epsilon, starts[-1])
        self._x = min(starts, key=self._reduced.value) if len(starts) > 1 else starts[0]
        self._left, self._iterations, self._decrement = self._decrement, 0, np.inf
        converged, reason = True, f"the Newton decrement fell below {tolerance:g}"
        try:
            if self.method.lower_bound is None:
                self._descend(tolerance, verify)
                self._settle_basins(tolerance)
            elif not (self._convex and self._descend_on_faces(self.method.lower_bound, tolerance)):
                self._descend_within(self.method.lower_bound, tolerance)
        except (_Stuck, NotQuasiDefiniteError) as error:
            converged, reason = False, str(error)
        x, nodes = self._x, self.problem.observations.nodes
        if self.method.lower_bound is not None:
            x = np.maximum(x, self.method.lower_bound)
        cost = self._reduced.value(x)
        roughness = 0.0 if self._vanished(cost, tolerance) else self.problem.roughness(x)
        self._last_epsilon = epsilon
        solve = Solve(
            x, epsilon, roughness, cost, self._decrement, self._iterations, converged, reason, nodes
        )
        self._log.add(solve)
        return solve

    def linearise(self, epsilon: float, x: Array, *, within: float = 1.0) -> None:
        """Make the metric the Gauss–Newton Hessian at x, for an ε within that factor of this one."""
        if (
            self._convex
            and not self._diagonal.any()
            and 1 / within <= epsilon / self.metric.epsilon <= within
        ):
            return
        self._aim(epsilon, x)
        gradient = self._reduced.gradient(x)
        self._refresh(x, None)
        self.metric.squared(gradient)  # which finds out whether single precision is enough

    def _aim(self, epsilon: float, x: Array) -> None:
        if self.problem.functional is None:
            self.problem.record(x)
        self.problem.set_epsilon(epsilon)
        self._reduced = Reduced(self.problem.functional, self._log.counts)

    @property
    def _stale(self) -> bool:
        return not 1 / _STALE <= (self.problem.epsilon or 1) / (self.metric.epsilon or 1) <= _STALE

    def _descend(self, tolerance: float, verify: bool) -> None:
        objective, none = self._reduced, np.zeros_like(self._x)
        stale = self._stale
        doubt = 1.0  # by how much the last step gained more than the preconditioner foretold
        while True:
            x = self._x
            value, gradient = self._evaluate(x)
            if fresh := stale:
                self._refresh(x, none)
            foretold = self.metric.squared(gradient)
            self._decrement = doubt * foretold / self._size(value)

            if self._decrement <= tolerance:
                lower = None
                if verify and not self._convex:
                    lower = escape(objective, self.metric, x, self._size(value), 10 * tolerance)
                if lower is None:
                    return
                self._count()
                self._x, stale, doubt = self._folded(lower), True, 1.0
                continue

            self._count()
            moved, effort = self._optimiser(objective, self.metric, x, *self._goal(tolerance))
            gain = value - objective.value(moved)
            if gain <= 0 and fresh:
                raise _Stuck("no lower J could be found along the step")
            self._x, doubt = self._folded(moved), max(1.0, 2 * gain / foretold)
            stale = gain <= 0 or (not self._convex and (effort > _SLOW or not 0.1 < 2 * gain / foretold < 10))

    def _settle_basins(self, tolerance: float) -> None:
        """Finish any basin that is too small to show in the decrement."""
        while (free := self._unsettled(self._reduced.gradient(self._x), tolerance)).any():
            self._count()
            within = Within(self._reduced, self._x, free)
            moved, _ = self._optimiser(within, self.metric, self._x, 1e-4, 40)
            if np.array_equal(moved, self._x):
                raise _Stuck(
                    "a small separate basin did not settle (mask it as land if it is of no interest)"
                )
            self._x = within.confined(moved)
            if not self._convex:
                self._reduced.gradient(self._x)
                self._refresh(self._x, self._diagonal)

    def _unsettled(self, gradient: Array, tolerance: float) -> Array:
        if self._vanished(self._reduced.value(self._x), tolerance):
            return np.zeros(len(gradient), bool)
        return unsettled(self.problem.layout, self._x, self.metric.solve(gradient), 3 * tolerance**0.5)

    def _vanished(self, value: float, tolerance: float) -> bool:
        """Whether κ fits nothing at all. It is then round-off, with no roughness and no scale."""
        return abs(self._size(value) / self._no_fit - 1) < 10 * tolerance

    def _goal(self, tolerance: float) -> tuple[float, int]:
        """By how much one step should cut the decrement, and in at most how many inner steps."""
        needed = 0.5 * tolerance / self._decrement
        if self._convex:
            return max(needed, 1e-12), 250
        if self.method.optimiser == "l-bfgs-b":
            return max(needed, 1e-4), 40
        return max(needed, min(0.05, self._decrement**0.5)), 60

    def _descend_on_faces(self, bound: float, tolerance: float) -> bool:
        """The primal-dual active set method. False if it does not settle, as can happen.

        Each step minimises J with some entries held at the bound and the others free, even to cross it.
        Those that do are held in the next step, and those that J pulls away from the bound are let go.
        The first face is that of the start, which a coarser mesh or another ε has nearly right.

        If no held entry would be pulled away at the face's own minimum, then that is no higher than the
        bounded one, so the decrement on the face measures all that is left to gain.
        """
        held = self._x <= bound + 1e-12 * abs(bound)
        self._x = np.maximum(self._x, bound)
        if held.all() or self._last_epsilon == self.problem.epsilon:
            held &= self._evaluate(self._x)[1] >= 0  # on another problem's face this would let go too many
        for _ in range(_MOST_FACES):
            self._x = x = np.where(held, bound, self._x)
            value, gradient = self._evaluate(x)
            self._hold(x, held)
            self._decrement = self.metric.squared(gradient) / self._size(value)
            if self._decrement > tolerance:
                self._count()
                goal = max(min(0.5 * tolerance, _ON_A_FACE) / self._decrement, 1e-12)
                self._x, _ = self._optimiser(self._reduced, self.metric, x, goal, 250)
            elif (pulled := held & self._pulled(x, gradient)).any():
                held = held & ~pulled
                continue
            else:
                self._settle_basins(tolerance)
                if self._x is x:
                    return True
            held = (self._x < bound) | (held & (self._evaluate(self._x)[1] >= 0))
        return False

    def _pulled(self, x: Array, gradient: Array) -> Array:
        """Where the multiplier would be negative after a Newton step, or a whole basin would rather rise.

        One held entry can pin a stiff basin, and the least error in its neighbours then hides its multiplier.
        The smoothing cancels from the basin's sum.
        """
        groups = self.problem.layout.groups
        rising = (np.bincount(groups, gradient) < 0)[groups]
        return rising | (gradient < self._reduced.hessian(x, self.metric.solve(gradient)))

    def _hold(self, x: Array, held: Array) -> None:
        """Make the metric that of this face, with the present factors if they are near enough."""
        diagonal = np.where(held, np.inf, 0.0)
        plain = not self._diagonal[np.isfinite(self._diagonal)].any()
        if plain and not self._stale and (np.array_equal(diagonal, self._diagonal) or self.metric.hold(held)):
            self._diagonal = diagonal
        else:
            self._refresh(x, diagonal)

    def _descend_within(self, bound: float, tolerance: float) -> None:
        """Converged means that both the gap and the decrement of gradient − multipliers are small."""
        interior = self._interior(bound)
        while True:
            self._x = x = bound + interior.slack
            self._multipliers = interior.multipliers
            value, gradient = self._evaluate(x)
            self._refresh(x, interior.diagonal)
            residual = gradient - interior.multipliers
            self._decrement = max(interior.gap, self.metric.squared(residual)) / self._size(value)
            if self._decrement <= tolerance and not self._unsettled(gradient, tolerance).any():
                self._x = np.where(interior.pinned, bound, x) if tolerance <= TOLERANCE else x
                return
            self._count()
            push = interior.push(gradient, self.metric)
            # Near the end the changes in J are below its round-off, so they are taken from its gradient.
            near = (
                Within(self._reduced, x, np.ones(len(x), bool))
                if self._decrement <= tolerance
                else self._reduced
            )
            moved, _ = self._optimiser(Pushed(near, x, push, interior.diagonal), self.metric, x, 1e-3, 60)
            interior.advance(moved - x, push)

    def _interior(self, bound: float) -> Interior:
        """The less is known of the answer, the wider the gap that it starts with."""
        problem, x, scalar = self.problem, self._x, self.problem.layout.nodes < 0
        stiffness = 2 * problem.epsilon * problem.penalty.matrix.diagonal()
        for k in np.flatnonzero(scalar):  # a scalar has only the data's curvature
            stiffness[k] = (
                abs(self._reduced.hessian(x, np.eye(1, len(x), k).ravel())[k]) + np.finfo(float).tiny
            )
        gap = self._size(self._reduced.value(x))
        if self._multipliers.any():
            change = np.log((problem.epsilon or 1) / (self.metric.epsilon or 1))
            gap *= np.clip(change**2 / 30, min(self._left, 1), 1)
        return Interior(
            x - bound, self._multipliers, np.where(scalar, 1.0, problem.control_mass), stiffness, gap
        )

    def _size(self, value: float) -> float:
        """What a decrement is measured against: J above a perfect fit's, until that is round-off."""
        return max(value - self.problem.perfect, 1e-12 * self._no_fit)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._reduced.value(x), self._reduced.gradient(x)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise _Stuck("J or its gradient is not finite")
        return value, gradient

    def _refresh(self, x: Array, diagonal: Array | None) -> None:
        if self.problem.functional is not self.problem.fast_functional:
            Reduced(self.problem.fast_functional, Counter()).gradient(x)
        self._diagonal = np.zeros_like(x) if diagonal is None else diagonal
        self.metric.refresh(x, diagonal)

    def _folded(self, x: Array) -> Array:
        """Where κ is even in ξ, a change of sign is a wall of κ = 0 that traps the optimiser. Remove it."""
        negative = np.linalg.norm(np.minimum(x, 0)) > 1e-2 * np.linalg.norm(x)
        if not (self.problem.model.signature.even and negative):
            return x
        return min(x, np.abs(x), key=self._reduced.value)

    def _count(self) -> None:
        if self._iterations >= self.method.max_iterations:
            raise _Stuck(f"the limit of {self.method.max_iterations} iterations was reached")
        self._iterations += 1
