"""The result of `tune`: one step, or several rounds of them."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from .._models.coefficient import COEFFICIENTS
from .coarse_model import CoarseModel
from .cost import Judge
from .datasets import Outcome, as_map, biases, changed_dataset, noted
from .options import Options
from .review import best_constants, held_back
from .run import Run
from .step import Step

_ROUND = {
    "predicted_rms": "bias that the linear model predicted",
    "bias_rms": "bias of the run",
    "outcome": "better, worse, failed or not run",
    "limit": "most by which the step could multiply or divide kappa",
    "epsilon": "weight of the smoothing, in K2",
    "gain": "predicted fall in the root of the cost, in K",
    "noise": "standard error of that",
    "at_limits": "share of the water in which a limit held kappa back",
    "length_along": "length of the smoothing along the levels, in m",
    "length_across": "that across them at a depth of 1000 m, in m",
    "unseen": "share of the bias on data left out that a fit to the rest is predicted to leave",
    "converged": "whether the optimiser did",
}


def step_dataset(model: CoarseModel, judge: Judge, options: Options, step: Step) -> xr.Dataset:
    """Describe one step that has not been run."""
    outcome = Outcome(step.kappa, step.predicted, model.transports(step.predicted, step.kappa))
    predicted = biases(judge.target, outcome.mean.tracers)
    row = {
        "predicted_rms": predicted,
        "bias_rms": np.full(len(predicted), np.nan),
        "outcome": "not run",
        "limit": np.exp(step.limit),
        "length_along": step.lengths.along,
        "length_across": step.lengths.across,
    }
    row |= {name: getattr(step, name) for name in _ROUND.keys() - row.keys()}
    rounds = xr.Dataset()
    for name, meaning in _ROUND.items():
        dimensions = ("round", "tracer")[: 1 + np.ndim(row[name])]
        rounds[f"round_{name}"] = dimensions, [row[name]], {"long_name": meaning}
    status, remarks = "predicted" if step.worthwhile else "within noise", []
    if not step.converged:
        status, remarks = "not converged", [f"It stopped because {step.reason}."]
    if model.lumping is not None:
        remarks.append(
            f"The step was found on lumps of {model.lumping} cells, so expect less than is predicted."
        )
    limits = held_back(model, options, step.kappa, step.limit)
    if step.taken < 1:
        limits.append(
            f"The step is cut to {step.taken:.0%}, to stay short of any worse run and within the "
            "linear model's range."
        )
    limits += [f"The target does not determine {name}, so it is left alone." for name in step.undetermined]
    remarks += limits
    result = tuning_dataset(model, judge, outcome, [rounds], status, remarks)
    for name, share in step.constraint.items():
        meaning = f"share of the prior variance that the target removes, for {COEFFICIENTS[name].title}"
        result[f"{COEFFICIENTS[name].variable}_constraint"] = as_map(
            model.run, share, meaning.replace("κ", "kappa"), "1"
        )
    if options.constants:
        result["constant_standard_error"] = "setting", [step.errors[name] for name in options.constants]
        result["round_constant"] = ("round", "setting"), result["constant"].values[None]
    if options.coefficients:
        constants, predicted_mean = best_constants(model, judge, options)
        about = {
            "long_name": "predicted bias under the best constants",
            "constants": list(constants.values()),
        }
        result["bias_rms_constant"] = "tracer", biases(judge.target, predicted_mean.tracers), about
    return noted(result.assign_attrs(limits="\n".join(limits)), doubts=model.settings.doubts)


def with_the_rounds(
    result: xr.Dataset,
    first: Sequence[xr.Dataset],
    best: xr.Dataset | None,
    last: xr.Dataset | None,
    run: Run,
) -> xr.Dataset:
    """Add the baseline of the first step, what the best step found, and the drift of its run.

    ``last`` is a step from the best run that was not worth running.
    """

    def taken(step: xr.Dataset, ending: str) -> dict[Hashable, xr.Variable]:
        return {name: own.variable for name, own in step.items() if str(name).endswith(ending)}

    for step in first:
        result = result.assign(taken(step, "bias_rms_constant"))
    for step in (own for own in (*first, best, last) if own is not None):
        result = result.assign(taken(step, "_standard_error"))
    if best is None:
        said = "" if last is None or "constant" not in last else last.attrs["limits"]
    else:
        result, said = result.assign(taken(best, "_constraint")), best.attrs.get("limits")
        result["drift_rms_after"] = result["drift_rms"].copy(data=run.drift)
    return result.assign_attrs(remarks="\n".join(filter(None, [result.attrs["remarks"], said])))


def tuning_dataset(
    model: CoarseModel,
    judge: Judge,
    outcome: Outcome,
    rounds: Sequence[xr.Dataset],
    status: str,
    remarks: Sequence[str],
) -> xr.Dataset:
    """Describe a tuning of the first run, ``model``. Each of ``rounds`` has the ``round_`` variables."""
    result = changed_dataset("tuning", model, judge.target, judge.sections, outcome)
    held = [name in judge.held for name in result["transport"].values]
    result["transport_held"] = "transport", held, {"long_name": "whether it was held near the first run's"}
    if rounds:
        names = [f"round_{name}" for name in _ROUND] + ["round_constant"] * ("round_constant" in rounds[0])
        # A step that the first format stored lacks some of them.
        rounds = [
            each.assign({name: ("round", [np.nan]) for name in names if name not in each}) for each in rounds
        ]
        table = xr.concat([each[names].reset_coords(drop=True) for each in rounds], "round")
        result = result.merge(table.drop_encoding().assign_coords(round=1 + np.arange(len(rounds))))
    result["status"] = (), status, {"long_name": "outcome"}
    result["converged"] = (), status != "not converged", {"long_name": "whether the step is a minimum"}
    return result.assign_attrs(remarks="\n".join(remarks), bits=model.run.setup.bits)
