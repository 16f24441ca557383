"""Solve on coarser meshes first. Each hands the next a ξ and an ε that leave it little to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._solve.mesh.coarsening import Coarsening
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import Log, Method, Solve
from ..._solve.tape.problem import Plugins, TapedProblem
from ..._support.types import Array
from .poisson import PoissonSolver, poisson_solver
from .resolution import Freedom, find
from .search import ROUGH, Found, search
from .start import first_epsilon, first_xi

_FEWEST_NODES = 2000


@dataclass(frozen=True)
class _Stage:
    observations: Observations
    coarsening: Coarsening | None
    """Which made this stage from the next finer one."""


def at_roughness(
    observations: Observations, plugins: Plugins, method: Method, log: Log, target: float
) -> tuple[PoissonSolver, Found]:
    """Search for the ε that gives the ``target`` roughness."""
    carried, epsilon, slope = None, None, -0.5
    # A quadratic J needs only ε from the coarse mesh. Any other needs a close ξ too, and to begin smooth.
    easy = plugins.signature.linear
    strides = (4, 2) if easy and method.lower_bound is None else (2,)  # a bound needs a close face
    for stage in _stages(observations, max(_FEWEST_NODES, target / 2), strides):
        solver, x = _begin(stage, plugins, method, log, carried)
        if epsilon is None:
            epsilon = first_epsilon(solver.problem, x, target) / (30 if easy else 1)
        final = stage.coarsening is None
        found = search(solver, target, epsilon, x, slope=slope, final=final, first=carried is None)
        if found.reached and not final:
            carried, epsilon, slope = _refined(stage, solver, found.solve), found.solve.epsilon, found.slope
        else:  # a coarse mesh that cannot be so rough says nothing of a finer one
            carried, epsilon, slope = None, None, -0.5
    return solver, found


def at_freedom(
    observations: Observations, plugins: Plugins, method: Method, log: Log, count: float
) -> tuple[PoissonSolver, Array, Freedom]:
    """Search for the ε at which the data fix ``count`` degrees of freedom, or as near to that as they can.

    The solve there is left to the caller, with a ξ to start from.
    """
    carried, epsilon, each = None, None, count / len(plugins.field_areas(observations))
    for stage in _stages(observations, max(_FEWEST_NODES, 6 * each)):
        solver, x = _begin(stage, plugins, method, log, carried)
        if epsilon is None:
            epsilon = first_epsilon(solver.problem, x, 4 * np.pi * each)
        final = stage.coarsening is None
        x, freedom = find(solver, count, epsilon, x, final=final, first=carried is None)
        epsilon = freedom.epsilon
        if not final:
            carried = _refined(stage, solver, solver.solve(epsilon, x, tolerance=ROUGH, verify=False))
    return solver, x, freedom


def resumed(
    observations: Observations, plugins: Plugins, method: Method, epsilon: float, start: Array
) -> tuple[PoissonSolver, Solve]:
    """Solve from the controls (level, control, node) of a like problem, well enough for an error bar."""
    solver, x = _begin(_Stage(observations, None), plugins, method, Log(), start)
    return solver, solver.solve(epsilon, x, tolerance=ROUGH / 10, verify=False)


def at_epsilon(
    observations: Observations, plugins: Plugins, method: Method, log: Log, epsilon: float
) -> tuple[PoissonSolver, Solve]:
    """Solve at one ε."""
    direct = not plugins.regularised or (plugins.signature.linear and method.lower_bound is None)
    carried = None
    for stage in _stages(observations, np.inf if direct else _FEWEST_NODES):
        solver, x = _begin(stage, plugins, method, log, carried)
        if carried is None and not (direct or plugins.signature.linear):
            # A non-linear problem is easy when it is smooth, so come down from a large ε.
            large = first_epsilon(solver.problem, x, 100.0)
            for power in range(min(int(np.log10(large / epsilon)), 12), 0, -1):
                x = solver.solve(epsilon * 10.0**power, x, tolerance=1e-3).x
        if stage.coarsening is not None:
            rough = solver.solve(epsilon, x, tolerance=ROUGH, verify=carried is None)
            carried = _refined(stage, solver, rough)
    return solver, solver.solve(epsilon, x)


def _stages(observations: Observations, fewest: float, strides: Sequence[int] = (2,)) -> Iterator[_Stage]:
    """List the meshes from the coarsest to the data's own. Each keeps enough nodes and water."""
    stages = [_Stage(observations, None)]
    for stride in strides:
        while (finer := stages[-1].observations).nodes >= 0.95 * stride**2 * fewest:
            coarsening = Coarsening.of(finer.targets[0].mesh, stride)
            coarser = coarsening.observations(finer, keeping=0.7)
            if coarser is None:
                break
            stages.append(_Stage(coarser, coarsening))
    while stages:
        yield stages.pop()


def _begin(
    stage: _Stage, plugins: Plugins, method: Method, log: Log, carried: Array | None
) -> tuple[PoissonSolver, Array]:
    problem = TapedProblem(stage.observations, plugins)
    x = first_xi(problem) if carried is None else problem.layout.vector(carried)
    return poisson_solver(problem, method, log), x


def _refined(stage: _Stage, solver: PoissonSolver, solve: Solve) -> Array:
    """Return the controls (level, control, node) on the next finer grid."""
    assert stage.coarsening is not None
    layout, refine = solver.problem.layout, stage.coarsening.refine
    pairs = zip(layout.levels, layout.fields(solve.x), strict=True)
    return np.array([[refine(field, level.mesh) for field in fields] for level, fields in pairs])
