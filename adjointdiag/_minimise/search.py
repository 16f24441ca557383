"""Find the ε that gives a roughness: a bracketed secant search on log ε against log roughness."""

from dataclasses import dataclass
from math import exp, log

from .._types import Array
from .solver import ROUGH, TOLERANCE, Solve, Solver

BAND = 0.005
"""The roughness counts as reached within this fraction of its target."""

_GLANCE = 1e-3
_LONGEST_STEP = log(30)
_RANGE = log(1e12)  # how far from its first value ε may go
_MAX_SOLVES = 30


@dataclass(frozen=True)
class Found:
    solve: Solve
    """The converged solve nearest the target or, if there is none, the last."""
    reached: bool
    slope: float
    """d log roughness / d log ε near it."""


def search(
    solver: Solver, target: float, epsilon: float, x: Array, *, slope: float = -0.5, final: bool, first: bool
) -> Found:
    """Only the ``final`` mesh is solved accurately; only that and the ``first`` look out for saddles."""
    band = BAND if final else 0.03
    done: list[Solve] = []
    floor = log(epsilon) - _RANGE  # rises to any ε at which the optimiser fails
    ceiling, accurate, failures = log(epsilon) + _RANGE, False, 0

    def miss(solve: Solve) -> float:
        return log(max(solve.roughness, 1e-300) / target)

    for _ in range(_MAX_SOLVES):
        starts = _starts(done, epsilon) or [x]
        # The first guess is seldom right, so a glance will do. Each near miss is then looked at more closely.
        tolerance = TOLERANCE if accurate else ROUGH if done or first else _GLANCE
        solve = solver.solve(epsilon, *starts, tolerance=tolerance, verify=first or accurate)
        if tolerance == _GLANCE and solve.converged and abs(miss(solve)) < 0.05:
            solve = solver.solve(epsilon, solve.x, tolerance=ROUGH, verify=False)
        if final and not accurate and solve.converged and abs(miss(solve)) < band:
            solve, accurate = solver.solve(epsilon, solve.x), True
        if solve.converged:
            if abs(solve.roughness / target - 1) <= band:
                return Found(solve, True, slope)
            if done and (step := log(epsilon / done[-1].epsilon)) != 0:
                slope = min((miss(solve) - miss(done[-1])) / step, -0.02)
            done.append(solve)
            # Two near misses mean that rough solves are too noisy to aim by.
            accurate |= final and len(done) > 1 and abs(miss(done[-2])) < 4 * band
            if miss(solve) > 0:
                floor = log(epsilon) if accurate or miss(solve) > 4 * band else floor
            else:
                ceiling = log(epsilon) if accurate or miss(solve) < -4 * band else ceiling
            guess = log(epsilon) + max(-_LONGEST_STEP, min(-miss(solve) / slope, _LONGEST_STEP))
        else:
            failures += 1
            floor, guess = log(epsilon), log(epsilon) + _LONGEST_STEP
        if failures == 3 or ceiling - floor < 1e-3 or _saturated(done, target):
            break
        epsilon = exp(guess if floor < guess < ceiling else (floor + ceiling) / 2)

    for nearest in sorted(done, key=lambda solve: abs(miss(solve)))[:3]:
        solve = solver.solve(nearest.epsilon, nearest.x) if final else nearest
        if solve.converged:
            break
    return Found(solve, solve.converged and abs(solve.roughness / target - 1) <= band, slope)


def _saturated(done: list[Solve], target: float) -> bool:
    """Whether ε has gone down through five decades or more and the roughness has stopped rising."""
    last = done[-3:]
    if (
        len(last) < 3
        or any(solve.roughness >= target for solve in done)
        or last[-1].epsilon > 1e-5 * done[0].epsilon
    ):
        return False
    values = [solve.roughness for solve in last]
    return last[0].epsilon > 100 * last[-1].epsilon and 0 < max(values) < 1.02 * min(values)


def _starts(done: list[Solve], epsilon: float) -> list[Array]:
    """The solution at the nearest ε, and the line through the nearest two if that is not a long reach."""
    nearest = sorted(done, key=lambda solve: abs(log(solve.epsilon / epsilon)))[:2]
    if len(nearest) == 2 and nearest[0].epsilon != nearest[1].epsilon:
        a, b = nearest
        fraction = log(epsilon / a.epsilon) / log(b.epsilon / a.epsilon)
        if abs(fraction) < 1:
            return [a.x, a.x + fraction * (b.x - a.x)]
    return [solve.x for solve in nearest[:1]]
