"""The solver of a problem whose constraint is Poisson's equation."""

from typing import TypeAlias

from ..._solve.optimise.active_set import active_set
from ..._solve.optimise.interior_point import InteriorPoint
from ..._solve.optimise.solver import Log, Method, Solver
from ..._solve.tape.problem import TapedProblem
from .preconditioner import Preconditioner

PoissonSolver: TypeAlias = Solver[TapedProblem, Preconditioner]


def poisson_solver(problem: TapedProblem, method: Method, log: Log) -> PoissonSolver:
    metric, bound = Preconditioner(problem, log.counts), method.lower_bound
    if bound is None:
        return Solver(problem, metric, method, log)
    interior_point = InteriorPoint(bound, problem.layout.size)

    def bounded(solver: PoissonSolver, tolerance: float) -> None:
        if not (problem.convex and active_set(solver, bound, tolerance)):
            interior_point.descend(solver, tolerance)

    return Solver(problem, metric, method, log, bounded)
