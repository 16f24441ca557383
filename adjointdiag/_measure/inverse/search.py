"""Find the ε that gives a roughness: a bracketed secant search on log ε against log roughness."""

from dataclasses import dataclass
from math import exp, log

from ..._solve.optimise.solver import TOLERANCE, Solve
from ..._support.types import Array
from .poisson import PoissonSolver

BAND = 0.005
"""The roughness counts as reached within this fraction of its target."""

ROUGH = 1e-5
"""A decrement that fixes the roughness well enough to choose the next ε."""

_GLANCE = 1e-3
LONGEST_STEP = log(30)
_RANGE = log(1e12)  # how far from its first value ε may go
_MAX_SOLVES = 30


@dataclass(frozen=True)
class Found:
    solve: Solve
    """The converged solve nearest the target or, if there is none, the last."""
    reached: bool
    slope: float
    """d log roughness / d log ε near it."""
    hopeless: bool = False
    """Whether every ε tried missed on the same side."""


def search(
    solver: PoissonSolver, target: float, epsilon: float, x: Array, *, slope: float, final: bool, first: bool
) -> Found:
    """Find the ε of a roughness by rough solves. On the ``final`` mesh, accurate ones finish.

    Saddles are looked for only then and on the ``first`` mesh.
    """
    if not first:  # the coarser mesh's ε is seldom right, so a glance will do
        glance = solver.solve(epsilon, x, tolerance=_GLANCE, verify=False)
        x = glance.x
        if glance.converged and abs(miss := _miss(glance, target)) > 0.05:
            epsilon *= exp(step_in_epsilon(miss, slope))
    found = _secant(solver, target, BAND if final else 0.03, epsilon, x, slope, ROUGH, first)
    if not final:
        return found
    epsilon, x = found.solve.epsilon, found.solve.x
    return _secant(solver, target, BAND, epsilon, x, found.slope, TOLERANCE, True, found.hopeless)


def _secant(
    solver: PoissonSolver,
    target: float,
    band: float,
    epsilon: float,
    x: Array,
    slope: float,
    tolerance: float,
    verify: bool,
    hopeless: bool = False,
) -> Found:
    """Search by secants. If the target is ``hopeless``, stop at the first solve that converges."""
    done: list[Solve] = []
    floor, ceiling, failures = log(epsilon) - _RANGE, log(epsilon) + _RANGE, 0
    for _ in range(_MAX_SOLVES):
        # Between two solutions fewer entries are at a bound than in either, which is a poor face.
        starts = _starts(done, epsilon)[: 2 if solver.method.lower_bound is None else 1] or [x]
        solve = solver.solve(epsilon, *starts, tolerance=tolerance, verify=verify)
        if solve.converged:
            if abs(solve.roughness / target - 1) <= band:
                return Found(solve, True, slope)
            miss = _miss(solve, target)
            if done:
                slope = min((miss - _miss(done[-1], target)) / log(epsilon / done[-1].epsilon), -0.02)
            done.append(solve)
            floor, ceiling = (log(epsilon), ceiling) if miss > 0 else (floor, log(epsilon))
            guess = log(epsilon) + step_in_epsilon(miss, slope)
        else:
            failures += 1
            floor, guess = log(epsilon), log(epsilon) + LONGEST_STEP
        if (hopeless and done) or failures == 3 or ceiling - floor < 1e-3 or _saturated(done, target):
            break
        epsilon = exp(guess if floor < guess < ceiling else (floor + ceiling) / 2)

    nearest = min(done, key=lambda solve: abs(_miss(solve, target)), default=solve)
    bracketed = len({_miss(solve, target) > 0 for solve in done}) == 2
    return Found(nearest, False, slope, hopeless=not bracketed)


def _miss(solve: Solve, target: float) -> float:
    return log(max(solve.roughness, 1e-300) / target)


def step_in_epsilon(miss: float, slope: float) -> float:
    """Return the next step in log ε."""
    return max(-LONGEST_STEP, min(-miss / slope, LONGEST_STEP))


def _saturated(done: list[Solve], target: float) -> bool:
    """Tell whether ε has gone down through five decades or more and the roughness has stopped rising."""
    last = done[-3:]
    if (
        len(last) < 3
        or last[-1].epsilon > 1e-5 * done[0].epsilon
        or max(own.roughness for own in done) >= target
    ):
        return False
    values = [solve.roughness for solve in last]
    return last[0].epsilon > 100 * last[-1].epsilon and 0 < max(values) < 1.02 * min(values)


def _starts(done: list[Solve], epsilon: float) -> list[Array]:
    """Return the solution at the nearest ε, and the line through the nearest two if they are near."""
    nearest = sorted(done, key=lambda solve: abs(log(solve.epsilon / epsilon)))[:2]
    if len(nearest) == 2 and nearest[0].epsilon != nearest[1].epsilon:
        a, b = nearest
        fraction = log(epsilon / a.epsilon) / log(b.epsilon / a.epsilon)
        if abs(fraction) < 1:
            return [a.x, a.x + fraction * (b.x - a.x)]
    return [solve.x for solve in nearest[:1]]
