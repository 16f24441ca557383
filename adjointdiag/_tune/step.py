"""One regularised Gauss–Newton step: the κ that the linear model says would bring the run nearest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._solve.compat import LOCK
from .._solve.optimise.solver import Log, Method, Solver
from .._support.types import Array
from .coarse_model import CoarseModel
from .controls import Controls
from .cost import Cost, Judge
from .dynamics import MeanState
from .options import Options
from .problem import PenaltyMetric, TuningProblem

_LONGEST = float(np.log(6))  # from a uniform κ
_RUNS = 15  # of the optimiser in one solve, each of up to 40 iterations
_TOLERANCE, _ROUGH = 1e-4, 1e-2  # on the Newton decrement over J, for the step and for a trial of ε
_TRIALS = 0.5 * 4.0 ** -np.arange(6)  # ε, over the cost that there is to remove
_ENOUGH = 0.95  # of the best gain on unseen data; the linear model is too rough to trust with the rest
_HELD_BACK = 0.2  # of the water; with more at its limits, those and not ε would shape the step
_ROUND_OFF = 1e-10  # K²: the cost of a target that is the run's own mean in single precision
_SHORTER = 2 / 3
_SAME_WAY = 0.7  # the cosine between two steps

Kappa = Mapping[str, Array]
"""The values of "gm", "redi" or both in the wet cells."""


@dataclass(frozen=True)
class Step:
    kappa: Kappa
    predicted: MeanState
    limit: float
    epsilon: float
    gain: float
    """The predicted fall in the root of the cost, in K."""
    noise: float
    """The standard error of the gain."""
    worthwhile: bool
    """Whether the gain stands out from the noise, or the bounds call for a step."""
    at_limits: float
    """The share of the volume in which κ is held back by a bound or by ``limit``."""
    converged: bool
    reason: str


def propose(
    model: CoarseModel,
    judge: Judge,
    options: Options,
    limit: float = np.inf,
    rejected: Sequence[Kappa] = (),
    say: Callable[[str], None] = lambda message: None,
) -> Step:
    """``rejected`` holds the κ of runs that were worse or blew up. A step towards one stops well short."""
    limit = min(limit, longest(model, options))
    with LOCK:
        step = _step(model, judge, options, limit, say)
        ours = _log_ratio(model, step.kappa)
        shorter = limit
        for kappa in rejected:
            theirs = _log_ratio(model, kappa)
            if ours @ theirs > _SAME_WAY * np.linalg.norm(ours) * np.linalg.norm(theirs):
                shorter = min(shorter, shortened(model, kappa))
        return _step(model, judge, options, shorter, say) if shorter < 0.999 * limit else step


def longest(model: CoarseModel, options: Options) -> float:
    """The most that a step may change ln κ anywhere. It shrinks as earlier steps make κ uneven."""
    unevenness = max(np.std(np.log(model.physics.kappa(name) + 1)) for name in options.coefficients)
    return _LONGEST / (1 + 0.6 * min(float(unevenness), 2.0))


def shortened(model: CoarseModel, rejected: Kappa) -> float:
    """The limit that makes the next step from this run shorter than one that failed."""
    return _SHORTER * float(np.sqrt(np.mean(_log_ratio(model, rejected) ** 2)))


def _log_ratio(model: CoarseModel, kappa: Kappa) -> Array:
    return np.concatenate(
        [np.log((new + 1) / (model.physics.kappa(name) + 1)) for name, new in kappa.items()]
    )


def _step(
    model: CoarseModel, judge: Judge, options: Options, limit: float, say: Callable[[str], None]
) -> Step:
    run = model.run
    controls = {
        name: Controls(
            options.closure,
            run,
            options.window(model, name, limit),
            run.setup.reads_a_map,
            model.lumping_of_kappa,
        )
        for name in options.coefficients
    }

    def solver_for(cost: Cost) -> Solver[TuningProblem, PenaltyMetric]:
        problem = TuningProblem(model, controls, cost)
        return Solver(problem, PenaltyMetric(problem), Method(options.optimiser, max_iterations=_RUNS), Log())

    say("linearising")
    fitted, unseen = judge.split()
    epsilon, x, helps = _choose_smoothing(model, solver_for(fitted), unseen, say)
    say("fitting κ")
    solver = solver_for(judge.cost)
    solve = solver.solve(epsilon, x, tolerance=_TOLERANCE, verify=False)
    kappa = solver.problem.kappa(solve.x)
    predicted = model.predict(kappa)
    gain, noise = judge.gain(model.mean.tracers, predicted.tracers)
    # Later steps have seen the time means that are left out, so those can no longer tell if a step helps.
    room = judge.cost(model.mean.tracers) ** 0.5 - judge.floor
    worthwhile = (min(gain, room) > noise and (judge.by_time or helps)) or not options.admits(model)
    is_perfect = judge.cost(model.mean.tracers) < _ROUND_OFF and options.admits(model)
    worthwhile, converged = worthwhile and not is_perfect, solve.converged or is_perfect
    at_limits = solver.problem.at_limits(kappa)
    return Step(kappa, predicted, limit, epsilon, gain, noise, worthwhile, at_limits, converged, solve.reason)


def _choose_smoothing(
    model: CoarseModel, solver: Solver[TuningProblem, PenaltyMetric], unseen: Cost, say: Callable[[str], None]
) -> tuple[float, Array, bool]:
    """The largest ε that gains nearly as much on unseen data as any, an x for it, and whether any gains."""
    problem, before = solver.problem, unseen(model.mean.tracers)
    epsilons = _TRIALS * max(problem.no_fit, 1e-12)
    points: list[Array] = []
    gains: list[float] = []
    for number, epsilon in enumerate(epsilons, 1):
        say(f"choosing the smoothing, trial {number}")
        solve = solver.solve(epsilon, points[-1] if points else problem.start, tolerance=_ROUGH, verify=False)
        if points and not solve.converged:  # a smaller ε would be harder still
            break
        points.append(solve.x)
        kappa = problem.kappa(points[-1])
        gains.append(before - unseen(model.predict(kappa).tracers))
        levelled_off = number > 1 and gains[-1] - gains[-2] < (1 - _ENOUGH) * abs(gains[-1]) / 2
        if levelled_off or (number > 2 and problem.at_limits(kappa) > _HELD_BACK):
            break

    wanted = max(gains) - (1 - _ENOUGH) * abs(max(gains))
    first = next(k for k, gain in enumerate(gains) if gain >= wanted)
    pair = slice(max(first - 1, 0), first + 1)
    return float(np.exp(np.interp(wanted, gains[pair], np.log(epsilons[pair])))), points[first], wanted > 0
