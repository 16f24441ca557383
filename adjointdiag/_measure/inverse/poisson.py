"""The solver of a problem whose constraint is Poisson's equation, and its two ways to bound ξ."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from ..._solve.optimise.objective import Metric, Objective, Within
from ..._solve.optimise.solver import TOLERANCE, Log, Method, Solver
from ..._solve.tape.problem import TapedProblem
from ..._support.types import Array
from .preconditioner import Preconditioner

PoissonSolver: TypeAlias = Solver[TapedProblem, Preconditioner]
_MOST_SETS = 40
_FOR_MULTIPLIERS = 1e-8  # the decrement that makes them good enough to go by; at 1e-4 the sets wander
_CORRECTORS = 6


def poisson_solver(problem: TapedProblem, method: Method, log: Log) -> PoissonSolver:
    metric, bound = Preconditioner(problem, log.counts), method.lower_bound
    if bound is None:
        return Solver(problem, metric, method, log)
    interior_point = InteriorPoint(bound, problem.layout.size)

    def bounded(solver: PoissonSolver, tolerance: float) -> None:
        if not (problem.convex and active_set(solver, bound, tolerance)):
            interior_point.descend(solver, tolerance)

    return Solver(problem, metric, method, log, bounded)


def active_set(solver: PoissonSolver, bound: float, tolerance: float) -> bool:
    """Minimise a quadratic J by the primal-dual active set method. Return False if the set does not settle.

    Each step minimises J with some entries held at the bound and the others free, even to cross it. Those
    that do are held in the next step, and those that J pulls away from the bound are let go. The first
    set is that of the start, which a coarser mesh or another ε has nearly right. If no held entry
    would be pulled away at a set's minimum, that is no higher than the bounded one, so its decrement
    measures all that is left.
    """
    held = solver.x <= bound + 1e-12 * abs(bound)
    solver.x = np.maximum(solver.x, bound)
    if held.all() or solver.last_epsilon == solver.problem.epsilon:
        held &= solver.evaluate(solver.x)[1] >= 0  # with another problem's set this would let go too many
    for _ in range(_MOST_SETS):
        solver.x = x = np.where(held, bound, solver.x)
        value, gradient = solver.evaluate(x)
        _hold(solver, x, held)
        solver.decrement = solver.metric.squared(gradient) / solver.size(value)
        if solver.decrement > tolerance:
            solver.count()
            goal = max(min(0.5 * tolerance, _FOR_MULTIPLIERS) / solver.decrement, 1e-12)
            solver.x, _ = solver.optimiser(solver.reduced, solver.metric, x, goal, 250)
        elif (pulled := held & _pulled(solver, x, gradient)).any():
            held = held & ~pulled
            continue
        else:
            solver.settle_basins(tolerance)
            if solver.x is x:
                return True
        held = (solver.x < bound) | (held & (solver.evaluate(solver.x)[1] >= 0))
    return False


def _pulled(solver: PoissonSolver, x: Array, gradient: Array) -> Array:
    """Flag where a Newton step would make the multiplier negative, or a whole basin would rather rise.

    One held entry can pin a stiff basin, and the least error in its neighbours then hides its multiplier.
    The smoothing cancels from the basin's sum.
    """
    groups = solver.problem.layout.groups
    rising = (np.bincount(groups, gradient) < 0)[groups]
    return rising | (gradient < solver.reduced.hessian(x, solver.metric.solve(gradient)))


def _hold(solver: PoissonSolver, x: Array, held: Array) -> None:
    """Make the metric that of this active set, with the present factors if they are near enough."""
    diagonal = np.where(held, np.inf, 0.0)
    usable = not solver.stale and not solver.diagonal[np.isfinite(solver.diagonal)].any()
    if usable and (np.array_equal(diagonal, solver.diagonal) or solver.metric.hold(held)):
        solver.diagonal = diagonal
    else:
        solver.refresh(x, diagonal)


class InteriorPoint:
    """Mehrotra's primal-dual interior-point method. It keeps the multipliers from one solve to the next.

    The slack u = x − bound and its multiplier s stay positive while the gap u·s closes. Each step minimises J
    plus a quadratic model of the barrier, which is unconstrained, so both optimisers serve unchanged and the
    preconditioner only gains a diagonal.
    """

    def __init__(self, bound: float, size: int) -> None:
        self._bound, self._multipliers = bound, np.zeros(size)

    def descend(self, solver: PoissonSolver, tolerance: float) -> None:
        """Descend until both the gap and the decrement of gradient − multipliers are small."""
        interior = self._start(solver)
        while True:
            solver.x = x = self._bound + interior.slack
            self._multipliers = interior.multipliers
            value, gradient = solver.evaluate(x)
            solver.refresh(x, interior.diagonal)
            residual = gradient - interior.multipliers
            solver.decrement = max(interior.gap, solver.metric.squared(residual)) / solver.size(value)
            if solver.decrement <= tolerance and not solver.unsettled(gradient, tolerance).any():
                solver.x = np.where(interior.pinned, self._bound, x) if tolerance <= TOLERANCE else x
                return
            solver.count()
            push = interior.push(gradient, solver.metric)
            objective: Objective = solver.reduced
            if solver.decrement <= tolerance:  # changes in J are below its round-off: use its gradient
                objective = Within(objective, x, np.ones(len(x), bool))
            pushed = Pushed(objective, x, push, interior.diagonal)
            moved, _ = solver.optimiser(pushed, solver.metric, x, 1e-3, 60)
            interior.advance(moved - x, push)

    def _start(self, solver: PoissonSolver) -> Interior:
        """Start inside the bound, with a gap that is wider the less is known of the answer."""
        problem, x, scalar = solver.problem, solver.x, solver.problem.layout.nodes < 0
        stiffness = 2 * problem.epsilon * problem.penalty.matrix.diagonal()
        for k in np.flatnonzero(scalar):  # a scalar has only the data's curvature
            curvature = solver.reduced.hessian(x, np.eye(1, len(x), k).ravel())[k]
            stiffness[k] = abs(curvature) + np.finfo(float).tiny
        gap = solver.size(solver.reduced.value(x))
        if self._multipliers.any():
            change = np.log((problem.epsilon or 1) / (solver.metric.epsilon or 1))
            gap *= np.clip(change**2 / 30, min(solver.last_decrement, 1), 1)
        shares = np.where(scalar, 1.0, problem.control_mass)
        return Interior(x - self._bound, self._multipliers, shares, stiffness, gap)


class Interior:
    """A point strictly inside the bound, with its multipliers."""

    def __init__(self, slack: Array, multipliers: Array, shares: Array, stiffness: Array, gap: float) -> None:
        """Start at the nearest point with u·s = ``gap`` · ``shares``; ``stiffness`` turns u into s."""
        self._shares, self._stiffness = shares / shares.sum(), stiffness
        product = gap * self._shares / stiffness
        difference = slack - multipliers / stiffness
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
        self.slack = np.where(difference > 0, larger, product / larger)
        self.multipliers = stiffness * product / self.slack

    @property
    def gap(self) -> float:
        """Return how far a convex J can be from its least value, once the gradient equals the multipliers."""
        return float(self.slack @ self.multipliers)

    @property
    def diagonal(self) -> Array:
        """Return what the barrier adds to the Hessian."""
        return self.multipliers / self.slack

    @property
    def pinned(self) -> Array:
        """Return the entries that are on the bound, but for the gap."""
        return self.diagonal > 1e3 * self._stiffness

    def push(self, gradient: Array, metric: Metric) -> Array:
        """Return the barrier's force in the next step.

        Mehrotra's predictor sets the gap to aim for. A solve costs a small part of a factor, so Gondzio's
        correctors follow, each lifting the products u·s that would cut the step short.
        """
        step, change, reach = self._trial(np.zeros_like(gradient), gradient, metric)
        left = (self.slack + reach * step) @ (self.multipliers + reach * change) / self.gap
        goal = min(max(left**3, 1e-3), 1.0) * self.gap * self._shares
        push = (goal - reach**2 * step * change) / self.slack
        step, change, reach = self._trial(push, gradient, metric)
        for _ in range(_CORRECTORS):
            if reach > 0.95:
                break
            further = min(1.0, 1.5 * reach + 0.1)
            products = (self.slack + further * step) * (self.multipliers + further * change)
            lift = np.maximum(np.clip(products, goal / 10, goal * 10) - products, -10 * goal)
            corrected = push + lift / self.slack
            trial = self._trial(corrected, gradient, metric)
            if trial[2] < 1.01 * reach:
                break
            push, (step, change, reach) = corrected, trial
        return push

    def _trial(self, push: Array, gradient: Array, metric: Metric) -> tuple[Array, Array, float]:
        """Return the step in u and in s by the preconditioner alone, and how much of it can be taken."""
        step = metric.solve(push - gradient)
        change = push - self.multipliers - self.diagonal * step
        return step, change, min(_reach(self.slack, step), _reach(self.multipliers, change))

    def advance(self, step: Array, push: Array) -> None:
        """Go as far along the step as keeps everything positive."""
        change = push - self.multipliers - self.diagonal * step
        self.slack = self.slack + _reach(0.995 * self.slack, step) * step
        self.multipliers = self.multipliers + _reach(0.995 * self.multipliers, change) * change


def _reach(values: Array, step: Array) -> float:
    """Return the largest t up to 1 for which values + t·step is not negative."""
    return 1 / max(1.0, float((-step / values).max()))


class Pushed:
    """J(y) − push·(y − x) + ½ Σ diagonal·(y − x)²."""

    def __init__(self, objective: Objective, x: Array, push: Array, diagonal: Array) -> None:
        self._objective, self._centre, self._push, self._diagonal = objective, x, push, diagonal

    def value(self, x: Array) -> float:
        step = x - self._centre
        return self._objective.value(x) + float(step @ (self._diagonal * step / 2 - self._push))

    def gradient(self, x: Array) -> Array:
        return self._objective.gradient(x) + self._diagonal * (x - self._centre) - self._push

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._objective.hessian(x, direction) + self._diagonal * direction
