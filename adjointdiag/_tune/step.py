"""One regularised Gauss–Newton step: the κ that the linear model says would bring the run nearest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize

from .._models.coefficient import COEFFICIENTS
from .._solve.compat import LOCK
from .._solve.optimise.solver import Log, Method, Solver
from .._support.types import Array
from .coarse_model import CoarseModel
from .constraint import constrained
from .controls import Controls
from .cost import Cost, Judge
from .dynamics import MeanState
from .options import Options
from .problem import Lengths, Observed, PenaltyMetric, TuningProblem

_LONGEST = float(np.log(6))  # from a uniform κ
_RUNS = 15  # of the optimiser in one solve, each of up to 40 iterations
_TOLERANCE, _ROUGH = 1e-4, 1e-2  # on the Newton decrement over J, for the step and for a trial of ε
_TRIALS = 0.5 * 4.0 ** -np.arange(7)  # ε, over the cost that there is to remove
_ENOUGH = 0.95  # of the best gain on unseen data; the linear model is too rough to trust with the rest
_EASING = 3.0  # by which ε falls after the first better run; a further fall outruns the linear model
_HELD_BACK = 0.2  # of the water; with more at its limits, those and not ε would shape the step
_ROUND_OFF = 1e-10  # K²: the cost of a target that is the run's own mean in single precision
IN_RANGE = 1.0
"""The rms of ln(κ/κ_run) up to which the linear model holds. There it correlates at about 0.8."""
_SHORTER = 2 / 3
_SAME_WAY = 0.7  # the cosine between two steps

Kappa = Mapping[str, Array]
"""The values of some of the coefficients, in the wet cells."""
Say = Callable[[str], None]


@dataclass(frozen=True)
class Step:
    kappa: Kappa
    predicted: MeanState
    limit: float
    epsilon: float
    lengths: Lengths
    gain: float
    """The predicted fall in the root of the cost, in K."""
    noise: float
    """The standard error of the gain."""
    unseen: float
    """The share of the bias on data left out that a fit to the rest is predicted to leave."""
    worthwhile: bool
    """Whether the gain stands out from the noise, or the bounds call for a step."""
    at_limits: float
    """The share of the volume in which κ is held back by a bound or by ``limit``."""
    taken: float
    """The share of the whole step that is taken."""
    constraint: Kappa
    converged: bool
    reason: str


@dataclass(frozen=True)
class History:
    """What the earlier runs say of the next step."""

    first: Kappa
    rejected: Sequence[Kappa] = ()
    """The κ of runs that were worse or blew up. A step towards one stops well short."""
    smoothing: tuple[Lengths, float] | None = None
    """The lengths and ε of the first step that gave a better run."""


class _Trial(NamedTuple):
    gain: float
    epsilon: float
    x: Array
    unseen: float


def propose(
    model: CoarseModel, judge: Judge, options: Options, history: History, say: Say = lambda message: None
) -> Step:
    with LOCK:
        return _step(model, judge, options, history, longest(model, options), say)


def longest(model: CoarseModel, options: Options) -> float:
    """Return the most that a step may change ln κ anywhere. It shrinks as earlier steps make κ uneven."""
    return _LONGEST / (1 + 0.6 * min(unevenness(options.kappa_of(model)), 2.0))


def unevenness(kappa: Kappa) -> float:
    return float(max(np.std(np.log(values + COEFFICIENTS[name].tiny)) for name, values in kappa.items()))


def _share_to_take(model: CoarseModel, problem: TuningProblem, x: Array, rejected: Sequence[Kappa]) -> float:
    """A step keeps its pattern, but stays where the linear model holds, and well short of a failed run."""
    start, share = problem.kappa(problem.start), model.run.grid.volume / model.run.grid.volume.sum()

    def change(kappa: Kappa) -> Array:
        """Return a row for each coefficient, whose norm is the rms of the change in ln κ."""
        pairs = ((kappa[name], old, COEFFICIENTS[name].tiny) for name, old in start.items())
        return share**0.5 * np.array([np.log((new + tiny) / (old + tiny)) for new, old, tiny in pairs])

    ours, most = change(problem.kappa(x)), np.inf
    for theirs in map(change, rejected):
        if np.vdot(ours, theirs) > _SAME_WAY * np.linalg.norm(ours) * np.linalg.norm(theirs):
            most = min(most, _SHORTER * float(np.linalg.norm(theirs)))

    def excess(taken: float) -> float:
        sizes = np.linalg.norm(change(problem.kappa(problem.start + taken * (x - problem.start))), axis=1)
        return float(max(sizes.max() / IN_RANGE, np.linalg.norm(sizes) / most)) - 1

    return 1.0 if excess(1.0) <= 0 else scipy.optimize.brentq(excess, 0.0, 1.0, xtol=1e-3)


def _step(
    model: CoarseModel, judge: Judge, options: Options, history: History, limit: float, say: Say
) -> Step:
    run = model.run
    controls = {
        name: Controls(
            options.closure_of(name),
            run,
            options.window(model, name, limit, history.first[name]),
            run.setup.reads_a_map,
            model.lumping_of_kappa,
        )
        for name in options.coefficients
    }
    say("linearising")
    observed, (fitted, *unseen) = Observed(model, judge), judge.split()

    def solver_for(cost: Cost, lengths: Lengths) -> Solver[TuningProblem, PenaltyMetric]:
        problem = TuningProblem(model, observed, controls, cost, lengths)
        return Solver(problem, PenaltyMetric(problem), Method(options.optimiser, max_iterations=_RUNS), Log())

    if history.smoothing:  # Earlier steps have seen all of the target, so no part of it can test this one.
        (lengths, epsilon), start = (
            history.smoothing,
            np.concatenate([own.start for own in controls.values()]),
        )
        trial = _Trial(np.inf, epsilon / _EASING, start, np.nan)
    else:
        trials: dict[Lengths, _Trial] = {}
        is_smoothed = any(any(own.smoothed) for own in controls.values())
        for lengths in options.lengths(model)[: None if is_smoothed else 1]:
            near = next((each.epsilon / 4 for each in trials.values()), None)
            trials[lengths] = _choose_smoothing(model, judge, solver_for(fitted, lengths), unseen, near, say)
        # Of lengths that predict unseen data about as well, take the longest.
        best = max(each.gain for each in trials.values())
        lengths = max(own for own in trials if trials[own].gain >= best - (1 - _ENOUGH) / 2 * abs(best))
        trial = trials[lengths]

    say("fitting κ")
    problem = (solver := solver_for(judge.cost, lengths)).problem
    solve = solver.solve(trial.epsilon, trial.x, tolerance=_TOLERANCE, verify=False)
    taken = _share_to_take(model, problem, solve.x, history.rejected)
    x = problem.start + taken * (solve.x - problem.start)
    kappa = problem.kappa(x)
    predicted, cost = model.predict(kappa), judge.of(model.mean)
    gain, noise = judge.gain(model.mean, predicted)
    worthwhile = (
        min(gain, cost**0.5 - judge.floor) > noise and (judge.by_time or trial.gain > 0)
    ) or not options.admits(model)
    is_perfect = cost < _ROUND_OFF and options.admits(model)
    say("mapping what the target constrains")
    return Step(
        kappa,
        predicted,
        limit,
        trial.epsilon,
        lengths,
        gain,
        noise,
        trial.unseen,
        worthwhile and not is_perfect,
        problem.at_limits(kappa),
        taken,
        constrained(model, problem, solver.metric, x),
        solve.converged or is_perfect,
        solve.reason,
    )


def _choose_smoothing(
    model: CoarseModel,
    judge: Judge,
    solver: Solver[TuningProblem, PenaltyMetric],
    unseen: Sequence[Cost],
    near: float | None,
    say: Say,
) -> _Trial:
    """Find the largest ε that gains nearly as much on unseen data as any.

    The search starts just above ``near``.
    """
    problem, (whole, water) = solver.problem, unseen
    epsilons = _TRIALS * (max(problem.no_fit, 1e-12) if near is None else 4 * near / _TRIALS[0])
    trials: list[_Trial] = []
    for number, epsilon in enumerate(epsilons, 1):
        say(f"choosing the smoothing, trial {number}")
        solve = solver.solve(
            epsilon, trials[-1].x if trials else problem.start, tolerance=_ROUGH, verify=False
        )
        if trials and not solve.converged:  # a smaller ε would be harder still
            break
        kappa = problem.kappa(solve.x)
        before, after = problem.observed.now, judge.observe(model.predict(kappa))
        gain = whole(before) - whole(after)
        trials.append(_Trial(gain, epsilon, solve.x, (water(after) / (water(before) or 1.0)) ** 0.5))
        levelled_off = number > 1 and gain - trials[-2].gain < 2 * (1 - _ENOUGH) * abs(gain)
        if levelled_off or (number > 1 and gain > 0 and problem.at_limits(kappa) > _HELD_BACK):
            break

    gains = [each.gain for each in trials]
    wanted = max(gains) - (1 - _ENOUGH) * abs(max(gains))
    first = next(k for k, gain in enumerate(gains) if gain >= wanted)
    pair = slice(max(first - 1, 0), first + 1)
    epsilon = float(np.exp(np.interp(wanted, gains[pair], np.log(epsilons[pair]))))
    return trials[first]._replace(gain=max(gains), epsilon=epsilon)
