"""Choose the ε whose κ best predicts data that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._mesh.observations import Observations
from .._tape.problem import Model, TapedProblem
from .._types import Array
from .search import ROUGH
from .solver import Log, Method, Solver
from .start import first_epsilon, first_xi

_MAX_TRIALS = 36
_PLATEAU = 30  # a range of ε over which an error that moves by under 1 % counts as flat


@dataclass(frozen=True)
class Sweep:
    epsilon: float
    rows: dict[str, Array]
    """epsilon, roughness, error, test_error, misfit and penalty at each trial, averaged over the folds."""
    remark: str


def cross_validate(
    folds: Sequence[tuple[Observations, Observations]], model: Model, method: Method, log: Log
) -> Sweep:
    """Come down from a large ε until the error on the second of each pair has clearly passed its least."""
    solvers = [Solver(TapedProblem(training, model), method, log) for training, _ in folds]
    points = [first_xi(solver.problem) for solver in solvers]
    epsilon = 100 * first_epsilon(solvers[0].problem, points[0], 10.0)
    trials: list[dict[str, float]] = []
    while len(trials) < _MAX_TRIALS and not _past_the_best(trials):
        solves = [
            solver.solve(epsilon, x, tolerance=ROUGH / 10) for solver, x in zip(solvers, points, strict=True)
        ]
        if not all(solve.converged for solve in solves):
            break
        points, rows = [solve.x for solve in solves], []
        for solver, solve, (training, test) in zip(solvers, solves, folds, strict=True):
            problem = solver.problem
            penalty = problem.penalty.value(solve.x)
            rows.append(
                {
                    "epsilon": epsilon,
                    "roughness": solve.roughness,
                    "error": training.relative_size(training.mismatches(problem.fits(solve.x))),
                    "test_error": test.relative_size(
                        test.mismatches(test.fit(problem.triangle_kappa(solve.x)))
                    ),
                    "misfit": solve.cost - penalty,
                    "penalty": penalty / epsilon,
                }
            )
        trials.append({name: float(np.mean([row[name] for row in rows])) for name in rows[0]})
        epsilon /= 10 if trials[-1]["roughness"] < 1 else 10**0.5
    if not trials:
        raise InputError("--roughness auto found no ε at which the optimiser converges. Give a roughness.")

    table = {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
    best = int(np.argmin(table["test_error"]))
    smoothest = int(np.argmax(table["test_error"] <= 1.01 * table["test_error"][best]))
    if smoothest and table["epsilon"][smoothest] > _PLATEAU * table["epsilon"][best]:
        remark = "the error out of sample is flat over a wide range of ε, so the smoothest κ there was taken."
        return Sweep(table["epsilon"][smoothest], table, remark)
    if 0 < best < len(trials) - 1:
        near = slice(best - 1, best + 2)
        a, b, _ = np.polyfit(
            np.log(table["epsilon"][near] / table["epsilon"][best]), table["test_error"][near], 2
        )
        return Sweep(table["epsilon"][best] * np.exp(np.clip(-b / (2 * a), -1, 1)), table, "")
    remark = (
        "the error out of sample was still falling at the smallest ε tried. Are the two samples independent?"
        if best
        else "the smoothest κ tried predicts best: the data support no spatial structure."
    )
    return Sweep(table["epsilon"][best], table, remark)


def _past_the_best(trials: list[dict[str, float]]) -> bool:
    errors = [trial["test_error"] for trial in trials]
    since = len(errors) - 1 - int(np.argmin(errors)) if errors else 0
    return since >= 3 and (errors[-1] > 1.1 * min(errors) or (since >= 6 and trials[-1]["roughness"] > 100))
