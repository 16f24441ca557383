"""Minimise J at the ε of the settings: given, or for a roughness, a resolution or the least error."""

from dataclasses import dataclass, replace

import numpy as np

from ..._results.transport import check, is_aimed_at, missed
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Log, Solve
from ..inverse import coarse_to_fine, resolution
from ..inverse.poisson import PoissonSolver
from ..inverse.validation import Sweep, Trials, least_error, nearest_good
from .task import Task

_BAND = 0.03  # a resolution counts as reached within this fraction
_FULLEST = 0.9  # of the unknowns or of the data, whichever are fewer: ε would vanish before all were fixed
_FEWEST = 1.2  # degrees of freedom for each field, of which its mean is one
_FINEST, _MOST_DECADES = 2.0, 12  # cells, and steps in ε, in the search for a κ that carries the transport
_FINER = "At {:.0f} km, κ would predict as well but miss the eddies' transport, so a finer one was taken."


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
    search, settings = _Search(task, observations, test, log), task.settings
    if not task.plugins.regularised:
        return Minimum(*search.at_epsilon(0.0), np.nan)
    if settings.resolution is not None:
        return search.by_resolution()
    if settings.automatic:
        sweep = least_error(search.trials())
        return search.measured(*search.at_epsilon(sweep.epsilon), sweep=sweep)
    if settings.roughness is not None:
        return search.by_roughness(float(settings.roughness))
    return search.measured(*search.at_epsilon(settings.epsilon or 0.0))


class _Search:
    def __init__(self, task: Task, observations: Observations, test: Observations | None, log: Log) -> None:
        self._task, self._observations, self._test, self._log = task, observations, test, log
        self._arguments = observations, task.plugins, task.settings.method, log
        areas = task.plugins.field_areas(observations)
        self._area, self._fewest = sum(areas), len(areas)
        """The area of all the fields, and their number: each keeps its mean, however smooth it is."""

    def at_epsilon(self, epsilon: float) -> tuple[PoissonSolver, Solve]:
        return coarse_to_fine.at_epsilon(*self._arguments, epsilon)

    def by_roughness(self, roughness: float) -> Minimum:
        solver, searched = coarse_to_fine.at_roughness(*self._arguments, roughness)
        return self.measured(solver, searched.solve, reached=searched.reached)

    def by_resolution(self) -> Minimum:
        """Fit at the resolution that was asked for. With `auto`, the trials only start from it."""
        observations, settings = self._observations, self._task.settings
        trials = self.trials() if settings.automatic else None
        length = settings.length(observations)
        most = min(self._area, observations.area * observations.tracers) / observations.cell_size**2
        wanted = max(min(self._area / length**2, _FULLEST * most), _FEWEST * self._fewest)
        solver, x, freedom = coarse_to_fine.at_freedom(*self._arguments, wanted)
        found = (self._area / freedom.count) ** 0.5
        if trials is None:
            return Minimum(solver, solver.solve(freedom.epsilon, x), found, abs(found / length - 1) < _BAND)

        sweep = nearest_good(trials, freedom.epsilon, self._margin(), self._area, self._fewest)
        solve = solver.solve(sweep.epsilon, x, trials.solution(sweep.epsilon, solver.problem))
        if sweep.epsilon == freedom.epsilon:
            return self._carrying(Minimum(solver, solve, found, sweep=sweep))
        return self._carrying(self.measured(solver, solve, sweep=sweep))

    def _carrying(self, chosen: Minimum) -> Minimum:
        """Replace a κ that fails the transport check by the smoothest finer one that passes, if any."""
        solver, solve, sweep = chosen.solver, chosen.solve, chosen.sweep
        if sweep is None or not is_aimed_at(self._task.settings.boundary) or self._carries(solver, solve):
            return chosen
        length = chosen.resolution
        for _ in range(_MOST_DECADES):
            if not (solve.converged and length > _FINEST * self._observations.cell_size):
                break
            solve = solver.solve(solve.epsilon / 10, solve.x)
            if solve.converged and self._carries(solver, solve):
                between = solver.solve(solve.epsilon * 10**0.5, solve.x)
                solve = between if between.converged and self._carries(solver, between) else solve
                remark = f"{_FINER.format(chosen.resolution / 1e3)} {sweep.remark}".strip()
                sweep = replace(sweep, epsilon=solve.epsilon, remark=remark)
                return self.measured(solver, solve, sweep=sweep)
            length = self.measured(solver, solve).resolution
        return chosen

    def _carries(self, solver: PoissonSolver, solve: Solve) -> bool:
        problem = solver.problem
        return not missed(check(problem.observations, problem.load_values(solve.x))["transport_share"]).any()

    def measured(
        self, solver: PoissonSolver, solve: Solve, *, reached: bool = True, sweep: Sweep | None = None
    ) -> Minimum:
        """Add the resolution that the solve turns out to have."""
        if not solve.converged:
            return Minimum(solver, solve, np.nan, reached, sweep)
        count = resolution.measure(solver, solve.epsilon, solve.x, within=3.0).count
        return Minimum(solver, solve, (self._area / max(count, self._fewest)) ** 0.5, reached, sweep)

    def trials(self) -> Trials:
        """Fit a part of the data and test on the rest: from three tracers on, on a tracer left out."""
        task, tracers = self._task, self._observations.tracers
        folds = task.pairs(self._observations, self._test)
        if tracers >= 3:
            fitted, unseen = folds[0]
            folds = [(fitted.without_tracer(k), unseen.of_tracers([k])) for k in range(tracers)]
        return Trials(folds, task.plugins, task.settings.method, self._log, own_norm=tracers > 1)

    def _margin(self) -> float:
        """Return by how much two errors out of sample must differ to decide between resolutions."""
        if self._observations.tracers >= 3:
            return 0.01
        return 0.1 if self._test is None else 0.05
