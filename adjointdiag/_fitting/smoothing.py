"""Minimise J at the ε of the settings: given, or for a roughness, a resolution or the least error."""

from dataclasses import dataclass

import numpy as np

from .._inverse import coarse_to_fine, resolution
from .._inverse.poisson import PoissonSolver
from .._inverse.validation import Sweep, Trials, least_error, nearest_good
from .._mesh.observations import Observations
from .._optimise.solver import Log, Solve
from .task import Task

_BAND = 0.03  # a resolution counts as reached within this fraction
_FULLEST = 0.9  # of the unknowns or of the data, whichever are fewer: ε would vanish before all were fixed
_DOUBT = {1: 0.05, 2: 0.1, 3: 0.01}
"""How far two errors must differ to decide, with a second sample, two halves, or tracers left out."""
_FEWEST = 1.2  # degrees of freedom for each field, of which its mean is one


@dataclass(frozen=True)
class Minimum:
    solver: PoissonSolver
    solve: Solve
    resolution: float
    """Metres; NaN if there is no smoothing, or no minimum."""
    reached: bool = True
    """Whether the roughness or the resolution is the one asked for."""
    sweep: Sweep | None = None


def minimise(task: Task, observations: Observations, test: Observations | None, log: Log) -> Minimum:
    settings, plugins = task.settings, task.plugins
    problem, area = (observations, plugins, settings.method, log), observations.area * plugins.fields
    fewest, reached, sweep = plugins.fields * len(observations.levels), True, None
    if not plugins.regularised:
        return Minimum(*coarse_to_fine.at_epsilon(*problem, 0.0), np.nan)
    if settings.automatic:
        folds = _folds(task, observations, test)
        trials = Trials(folds, plugins, settings.method, log, own_norm=observations.tracers > 1)

    if settings.resolution is not None:
        length = settings.length(observations)
        most = (
            _FULLEST
            * observations.area
            / observations.cell_size**2
            * min(plugins.fields, observations.tracers)
        )
        solver, x, freedom = coarse_to_fine.at_freedom(
            *problem, max(min(area / length**2, most), _FEWEST * fewest)
        )
        if not settings.automatic:
            found = (area / freedom.count) ** 0.5
            return Minimum(solver, solver.solve(freedom.epsilon, x), found, abs(found / length - 1) < _BAND)
        sweep = nearest_good(trials, freedom.epsilon, _DOUBT[min(len(folds), 3)], area, fewest)
        solve = solver.solve(sweep.epsilon, x, trials.solution(sweep.epsilon, solver.problem))
        if sweep.epsilon == freedom.epsilon:
            return Minimum(solver, solve, (area / freedom.count) ** 0.5, sweep=sweep)
    elif settings.automatic:
        sweep = least_error(trials)
        solver, solve = coarse_to_fine.at_epsilon(*problem, sweep.epsilon)
    elif settings.roughness is not None:
        solver, searched = coarse_to_fine.at_roughness(*problem, float(settings.roughness))
        solve, reached = searched.solve, searched.reached
    else:
        solver, solve = coarse_to_fine.at_epsilon(*problem, settings.epsilon or 0.0)
    count = (
        resolution.measure(solver, solve.epsilon, solve.x, within=3.0).count if solve.converged else np.nan
    )
    # The probes miss a mean that the smoothing does not act on, but it is a degree of freedom all the same.
    return Minimum(solver, solve, (area / max(count, fewest)) ** 0.5, reached, sweep)


def _folds(
    task: Task, whole: Observations, test: Observations | None
) -> list[tuple[Observations, Observations]]:
    """Pairs to fit and to test on. From three tracers on, the second is a tracer that the first lacks."""
    pairs = task.pairs(whole, test)
    if whole.tracers < 3:
        return pairs
    fitted, unseen = pairs[0]
    return [(fitted.without_tracer(k), unseen.of_tracers([k])) for k in range(whole.tracers)]
