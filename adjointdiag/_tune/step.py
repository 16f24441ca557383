"""One regularised Gauss–Newton step: the κ that the linear model says would bring the run nearest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._models.coefficient import COEFFICIENTS
from .._solve.compat import LOCK
from .._solve.optimise.solver import Log, Method, Solver
from .._solve.sparse.subtrees import on_all_cores
from .._support.types import Array
from . import smoothing, uncertainty
from .coarse_model import CoarseModel, Kappa
from .constraint import constrained
from .controls import Controls
from .cost import Judge
from .dynamics.physics import MeanState
from .options import Options
from .problem import Lengths, PenaltyMetric, TuningProblem
from .response import Finished, Response

_LONGEST = float(np.log(6))  # from a uniform κ
_RUNS = 15  # of the optimiser in one solve, each of up to 40 iterations
_TOLERANCE = 2e-2  # on the Newton decrement over J
_EASING = 3.0  # by which ε falls after the first better run; a further fall outruns the linear model
_FOR_CONSTANTS = 0.1  # ε, over the cost that there is to remove
_ROUND_OFF = 1e-10  # K²: the cost of a target that is the run's own mean in single precision
IN_RANGE = 1.0
"""The rms of ln(κ/κ_run) up to which the linear model holds. There it correlates at about 0.8."""
_SHORTER = 2 / 3
_SAME_WAY = 0.7  # the cosine between two steps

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
    errors: Mapping[str, float]
    """The standard error of each constant."""
    undetermined: Sequence[str]
    """The constants that are left as they are."""
    converged: bool
    reason: str


@dataclass(frozen=True)
class History:
    """What the earlier runs say of the next step."""

    first: Kappa
    rejected: Sequence[Kappa] = ()
    """The κ of runs that were worse or blew up. A step towards one stops well short."""
    finished: Sequence[Finished] = ()
    smoothing: tuple[Lengths, float] | None = None
    """The lengths and ε of the first step that gave a better run."""


def propose(
    model: CoarseModel, judge: Judge, options: Options, history: History, say: Say = lambda message: None
) -> Step:
    with LOCK, on_all_cores():
        return _step(model, judge, options, history, longest(model, options), say)


def longest(model: CoarseModel, options: Options) -> float:
    """Return the most that a step may change ln κ anywhere. It shrinks as earlier steps make κ uneven."""
    return _LONGEST / (1 + 0.6 * min(unevenness(options.kappa_of(model)), 2.0))


def unevenness(kappa: Kappa) -> float:
    fields = (np.log(kappa[name] + kind.tiny) for name, kind in COEFFICIENTS.items() if name in kappa)
    return float(max(map(np.std, fields), default=0.0))


def _share_to_take(problem: TuningProblem, x: Array, rejected: Sequence[Kappa]) -> float:
    """Find the share of a step that stays where the linear model holds, and well short of a failed run."""
    model = problem.model
    start, share = problem.kappa(problem.start), model.run.grid.volume / model.run.grid.volume.sum()

    def change(kappa: Kappa) -> Array:
        """Return a row for each coefficient, whose norm is the rms of the change in ln κ."""
        pairs = ((kappa[name], old, model.kind(name).tiny) for name, old in start.items())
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
    say("linearising")
    _ = model.linear.factors
    own, others = options.kappa_of(model), history.finished
    if not (options.constants or any(model.run.setup.schemes())):
        # The linear model is nearer to the tangent than a secant over a long step is. But a run that went
        # further and was worse shows how the transports are about to stray.
        further = (each for each in others if unevenness(each.kappa) > unevenness(own))
        others = [
            Finished(kappa, replace(model.predict(kappa), transport=mean.transport))
            for kappa, mean in further
        ]
    response = Response(model, judge, options.names, others)
    errors, undetermined = uncertainty.errors_of(response, judge, options.constants)
    controls = {}
    for name in options.names:
        window = options.window(model, name, 1e-9 if name in undetermined else limit, history.first[name])
        closure, as_map = options.closure_of(name), model.run.setup.reads_a_map
        controls[name] = Controls(closure, model.run, window, as_map, model.lumping_of_kappa)
    trial = _smoothing(response, controls, judge, options, history, say)

    say("fitting")
    problem = trial.metric.problem
    solver = Solver(problem, trial.metric, Method(options.optimiser, max_iterations=_RUNS), Log())
    solve = solver.solve(trial.epsilon, problem.start, trial.x, tolerance=_TOLERANCE, verify=False)
    taken = _share_to_take(problem, solve.x, history.rejected)
    x = problem.start + taken * (solve.x - problem.start)
    kappa = problem.kappa(x) | {name: own[name] for name in undetermined}
    predicted, cost = response.predict(kappa), judge.of(model.mean)
    gain, noise = judge.gain(model.mean, predicted)
    stands_out = min(gain, cost**0.5 - judge.floor) > noise and (judge.by_time or trial.gain > 0)
    is_perfect = cost < _ROUND_OFF and options.admits(model)
    if options.coefficients:
        say("mapping what the target constrains")
    return Step(
        kappa,
        predicted,
        limit,
        trial.epsilon,
        problem.lengths,
        gain,
        noise,
        trial.unseen,
        (stands_out or not options.admits(model)) and not is_perfect,
        problem.at_limits(kappa),
        taken,
        constrained(trial.metric, x) if options.coefficients else {},
        {name: error.after_a_step(response, name, kappa[name][0]) for name, error in errors.items()},
        undetermined,
        solve.converged or is_perfect,
        solve.reason,
    )


def _smoothing(
    response: Response,
    controls: Mapping[str, Controls],
    judge: Judge,
    options: Options,
    history: History,
    say: Say,
) -> smoothing.Trial:
    def metric(lengths: Lengths) -> PenaltyMetric:
        return PenaltyMetric(TuningProblem(response, controls, judge.cost, lengths))

    choices = options.lengths(response.model)
    if not options.coefficients:
        lengths, epsilon = choices[0], _FOR_CONSTANTS * max(judge.cost(response.now), _ROUND_OFF)
    elif history.smoothing:  # Earlier steps have seen all of the target, so no part of it can test this one.
        lengths, epsilon = history.smoothing[0], history.smoothing[1] / _EASING
    else:
        is_smoothed = any(any(own.smoothed) for own in controls.values())
        metrics = [metric(lengths) for lengths in choices[: None if is_smoothed else 1]]
        return smoothing.choose(metrics, smoothing.Split(*judge.split()), say)
    chosen = metric(lengths)
    return smoothing.Trial(chosen, epsilon, chosen.problem.start, np.inf, np.nan)
