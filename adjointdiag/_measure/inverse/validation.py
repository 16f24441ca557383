"""Choose the ε whose κ best predicts data that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Log, Method
from ..._solve.tape.problem import Plugins, TapedProblem
from ..._support.errors import InputError
from ..._support.types import Array
from .poisson import poisson_solver
from .resolution import measure
from .search import ROUGH
from .start import first_epsilon, first_xi

_MAX_TRIALS = 36
_DECADES = 8
_STILL_FALLING = (
    "the error out of sample was still falling at the smallest ε tried. Are the samples independent?"
)
_PLATEAU = 30  # a range of ε over which an error that moves by under 1 % counts as flat


@dataclass(frozen=True)
class Sweep:
    epsilon: float
    rows: dict[str, Array]
    """epsilon, roughness, error, test_error, misfit and penalty at each trial, averaged over the folds."""
    remark: str


class Trials:
    """Fits the first of each pair and tests on the second: in L2, or in the fit's ``own_norm``."""

    def __init__(
        self,
        folds: Sequence[tuple[Observations, Observations]],
        plugins: Plugins,
        method: Method,
        log: Log,
        *,
        own_norm: bool,
    ) -> None:
        self._folds, self._own_norm = folds, own_norm
        self._solvers = [poisson_solver(TapedProblem(fitted, plugins), method, log) for fitted, _ in folds]
        self._starts = [first_xi(solver.problem) for solver in self._solvers]
        self._solved: dict[float, list[Array]] = {}
        self.rows: list[dict[str, float]] = []

    def first_epsilon(self, roughness: float) -> float:
        return first_epsilon(self._solvers[0].problem, self._starts[0], roughness)

    def add(self, epsilon: float) -> dict[str, float] | None:
        """Fit at this ε, from the nearest ε that was tried. None if a fit did not converge."""
        starts = zip(self._solvers, self._nearest(epsilon), strict=True)
        solves = [solver.solve(epsilon, x, tolerance=ROUGH / 10) for solver, x in starts]
        if not all(solve.converged for solve in solves):
            return None
        self._solved[epsilon], rows = [solve.x for solve in solves], []
        for solver, solve, (training, test) in zip(self._solvers, solves, self._folds, strict=True):
            problem = solver.problem
            penalty = problem.penalty.value(solve.x)
            errors = (self._error(problem, data, solve.x) for data in (training, test))
            rows.append([solve.roughness, *errors, solve.cost - penalty, penalty / epsilon])
        names = "roughness", "error", "test_error", "misfit", "penalty"
        self.rows.append({"epsilon": epsilon} | dict(zip(names, np.mean(rows, axis=0), strict=True)))
        return self.rows[-1]

    def solution(self, epsilon: float, like: TapedProblem) -> Array:
        """Return the first pair's ξ at the nearest ε, as a start for another problem on the same grid."""
        return like.layout.vector(self._solvers[0].problem.layout.fields(self._nearest(epsilon)[0]))

    def _nearest(self, epsilon: float) -> list[Array]:
        nearest = min(self._solved, key=lambda tried: abs(np.log(tried / epsilon)), default=None)
        return self._starts if nearest is None else self._solved[nearest]

    def freedom(self, epsilon: float) -> float:
        """Estimate the degrees of freedom of the first pair's fit at an ε that was tried, from probes."""
        return measure(self._solvers[0], epsilon, self._solved[epsilon][0], expected=1000, within=3.0).count

    def table(self) -> dict[str, Array]:
        """Tabulate the trials from the largest ε down."""
        if not self.rows:
            raise InputError(
                "the optimiser converged at none of the smoothings that auto tried. Give one, as in "
                "--resolution 6cells."
            )
        rows = sorted(self.rows, key=lambda row: -row["epsilon"])
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _error(self, problem: TapedProblem, data: Observations, x: Array) -> float:
        if self._own_norm:
            return problem.error_on(data, x)
        return data.relative_size(data.mismatches(data.fit(problem.kappa_at_quadrature(x))))


def nearest_good(trials: Trials, usual: float, doubt: float, area: float, fewest: float) -> Sweep:
    """Return the ε nearest to the ``usual`` one whose error is within the fraction ``doubt`` of the least.

    A few large scales rule the error, so it is noisy, and nearly flat over decades of ε. Its very least
    falls anywhere among them, while the truth rises steeply on the smooth side. ε goes down, then up, by
    decades while that helps, until only the ``fewest`` degrees of freedom are left in the ``area``.
    """

    def error(power: int) -> tuple[float, float]:
        if (row := trials.add(usual * 10.0**power)) is None:
            return np.inf, np.inf
        count = max(trials.freedom(row["epsilon"]), fewest)
        row["resolution"] = (area / count) ** 0.5 / 1e3
        return row["test_error"], count

    centre, falling = error(0)[0], False
    for direction in (-1, 1):
        last = centre
        for step in range(1, _DECADES + 1):
            now, count = error(direction * step)
            if not now < 0.99 * last or count < 1.5 * fewest:
                break
            last = now
        else:
            falling |= direction < 0
        if last < 0.9 * centre:  # a clear gain this way, so there is none the other
            break

    table = trials.table()
    errors, powers = table["test_error"], np.log10(table["epsilon"] / usual)
    fine = np.arange(round(20 * powers[-1]), round(20 * powers[0]) + 1) / 20
    curve = np.interp(fine, powers[::-1], np.log(np.maximum(errors[::-1], 1e-300)))
    good = fine[curve <= curve.min() + np.log1p(doubt)]
    return Sweep(usual * 10 ** good[np.abs(good).argmin()], table, _STILL_FALLING if falling else "")


def least_error(trials: Trials) -> Sweep:
    """Lower ε from a large value until the error has clearly passed its least."""
    epsilon = 100 * trials.first_epsilon(10.0)
    while len(trials.rows) < _MAX_TRIALS and not _past_the_best(trials.rows) and (row := trials.add(epsilon)):
        epsilon /= 10 if row["roughness"] < 1 else 10**0.5
    table = trials.table()
    best = int(np.argmin(table["test_error"]))
    smoothest = int(np.argmax(table["test_error"] <= 1.01 * table["test_error"][best]))
    if smoothest and table["epsilon"][smoothest] > _PLATEAU * table["epsilon"][best]:
        remark = "the error out of sample is flat over a wide range of ε, so the smoothest κ there was taken."
        return Sweep(table["epsilon"][smoothest], table, remark)
    if 0 < best < len(trials.rows) - 1:
        near = slice(best - 1, best + 2)
        logarithms = np.log(table["epsilon"][near] / table["epsilon"][best])
        a, b, _ = np.polyfit(logarithms, table["test_error"][near], 2)
        return Sweep(table["epsilon"][best] * np.exp(np.clip(-b / (2 * a), -1, 1)), table, "")
    remark = "the smoothest κ tried predicts best: the data support no spatial structure."
    return Sweep(table["epsilon"][best], table, _STILL_FALLING if best else remark)


def _past_the_best(trials: list[dict[str, float]]) -> bool:
    errors = [trial["test_error"] for trial in trials]
    since = len(errors) - 1 - int(np.argmin(errors)) if errors else 0
    return since >= 3 and (errors[-1] > 1.1 * min(errors) or (since >= 6 and trials[-1]["roughness"] > 100))
