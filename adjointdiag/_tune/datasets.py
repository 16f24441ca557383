"""The results of `bias`, `predict` and `tune`, on the run's own coordinates."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._input.seawater import kinds_of
from .._models.cf import QUANTITIES
from .._results.schema import TUNING_VERSION
from .._results.tuning import UNITS, kappa_names
from .._results.versions import versions
from .._support.notes import as_attributes, doubts_of
from .._support.types import Array
from .coarse_model import CoarseModel
from .cost import rms
from .dynamics.transports import TRANSPORTS
from .kappa_files import everywhere
from .run import Run
from .step import Kappa, Step
from .target import Target

Tracers = Mapping[str, Array]
_ROUND = {
    "predicted_rms": "bias that the linear model predicted",
    "bias_rms": "bias of the run",
    "outcome": "better, worse, failed or not run",
    "limit": "most by which the step could multiply or divide kappa",
    "epsilon": "weight of the smoothing, in K2",
    "gain": "predicted fall in the root of the cost, in K",
    "noise": "standard error of that",
    "at_limits": "share of the water in which a limit held kappa back",
    "converged": "whether the optimiser did",
}


@dataclass(frozen=True)
class Outcome:
    """A κ, and the mean that it gave or is predicted to give."""

    kappa: Kappa
    tracers: Tracers
    transports: Mapping[str, float]


def bias_dataset(run: Run, target: Target) -> xr.Dataset:
    return _with_target(_begun("bias", run), run, target, None)


def prediction_dataset(model: CoarseModel, target: Target | None, outcome: Outcome) -> xr.Dataset:
    run, result = model.run, _changed("prediction", model, target, outcome)
    for name, values in outcome.tracers.items():
        unit, change = {"temperature": "degC", "salinity": "g kg-1"}[name], values - run.tracers[name]
        result[name] = _field(run, values, f"predicted mean {name}", unit)
        kind = f"{kinds_of(run.ocean)[name]} {name}"
        result[name].attrs["standard_name"] = next(own for own in QUANTITIES if QUANTITIES[own] == kind)
        result[f"{name}_change"] = _field(run, change, f"predicted change in {name}", UNITS[name])
    size = rms(outcome.tracers["temperature"] - run.tracers["temperature"], run.grid.volume)
    result["change_rms"] = (), size, {"long_name": "rms of the change in temperature", "units": "K"}
    return noted(result, doubts=model.settings.doubts)


def step_dataset(model: CoarseModel, target: Target, step: Step) -> xr.Dataset:
    """One step that has not been run."""
    outcome = Outcome(step.kappa, step.predicted.tracers, model.transports(step.predicted, step.kappa))
    predicted = biases(model.run, target, outcome.tracers)
    row = {
        "predicted_rms": predicted,
        "bias_rms": np.full(len(predicted), np.nan),
        "outcome": "not run",
        "limit": np.exp(step.limit),
        **{name: getattr(step, name) for name in ("epsilon", "gain", "noise", "at_limits", "converged")},
    }
    rounds = xr.Dataset(
        {
            f"round_{name}": (
                ("round", "tracer")[: 1 + np.ndim(row[name])],
                [row[name]],
                {"long_name": meaning},
            )
            for name, meaning in _ROUND.items()
        }
    )
    status, remarks = "predicted" if step.worthwhile else "within noise", []
    if not step.converged:
        status, remarks = "not converged", [f"It stopped because {step.reason}."]
    if model.lumping is not None:
        remarks.append(
            f"The step was found on lumps of {model.lumping} cells, so expect less than is predicted."
        )
    if step.at_limits > 0.25:
        remarks.append(
            f"A bound, or the limit on one step, holds κ back in {step.at_limits:.0%} of the water."
        )
    return noted(
        tuning_dataset(model, target, outcome, [rounds], status, remarks), doubts=model.settings.doubts
    )


def tuning_dataset(
    model: CoarseModel,
    target: Target,
    outcome: Outcome,
    rounds: Sequence[xr.Dataset],
    status: str,
    remarks: Sequence[str],
) -> xr.Dataset:
    """``model`` is the first run. Each of ``rounds`` has the ``round_`` variables of one."""
    result = _changed("tuning", model, target, outcome)
    if rounds:
        names = [f"round_{name}" for name in _ROUND]
        table = xr.concat([each[names].reset_coords(drop=True) for each in rounds], "round")
        result = result.merge(table.drop_encoding().assign_coords(round=1 + np.arange(len(rounds))))
    result["status"] = (), status, {"long_name": "outcome"}
    result["converged"] = (), status != "not converged", {"long_name": "whether the step is a minimum"}
    return result.assign_attrs(remarks="\n".join(remarks), bits=model.run.setup.bits)


def biases(run: Run, target: Target, tracers: Tracers) -> Array:
    return np.array([rms(tracers[name] - target.mean(name), run.grid.volume) for name in target.samples])


def noted(result: xr.Dataset, assumptions: Sequence[str] = (), doubts: Sequence[str] = ()) -> xr.Dataset:
    """Add these to a result's notes."""
    old = str(result.attrs.get("assumptions", "")).splitlines()
    return result.assign_attrs(as_attributes([*old, *assumptions], [*doubts_of(result), *doubts]))


def _begun(kind: str, run: Run) -> xr.Dataset:
    attributes = {
        "Conventions": "CF-1.8",
        "adjointdiag_file": kind,
        "format_version": TUNING_VERSION,
        "input": run.name,
        "model": run.ocean.model,
        "periodic": run.ocean.plane.seams.summary,
        "averaged": f"Of {run.name}, {run.period}.",
        **as_attributes(run.ocean.notes.assumptions, run.ocean.notes.doubts),
        "versions": json.dumps(versions()),
    }
    variables = {
        "volume": _field(run, run.grid.volume, "volume of the cell", "m3"),
        "level_thickness": xr.Variable(
            "depth", run.grid.level_thickness, {"long_name": "thickness", "units": "m"}
        ),
    }
    return xr.Dataset(variables, attrs=attributes)


def _changed(kind: str, model: CoarseModel, target: Target | None, outcome: Outcome) -> xr.Dataset:
    run, result = model.run, noted(_begun(kind, model.run), model.settings.assumptions)
    result.attrs |= {"coefficient": " ".join(outcome.kappa), "physics": "\n".join(model.settings.lines)}
    for scheme, name in kappa_names(list(outcome.kappa)).items():
        title = {"gm": "GM", "redi": "Redi"}[scheme]
        for suffix, kappa, word in (
            ("", outcome.kappa[scheme], "new"),
            ("_before", model.physics.acting(scheme), "run's"),
        ):
            result[name + suffix] = everywhere(kappa, run).assign_attrs(
                long_name=f"{word} {title} kappa", units="m2 s-1"
            )

    result.coords["transport"] = list(TRANSPORTS)
    result.coords["transport_units"] = "transport", [units for _, units in TRANSPORTS.values()]
    wanted = {"throughflow": target.throughflow} if target else {}
    for key, values in (("before", model.transports()), ("after", outcome.transports), ("target", wanted)):
        result[f"transport_{key}"] = "transport", [values.get(name, np.nan) for name in TRANSPORTS]
    return result if target is None else _with_target(result, run, target, outcome.tracers)


def _with_target(result: xr.Dataset, run: Run, target: Target, after: Tracers | None) -> xr.Dataset:
    names, volume = list(target.samples), run.grid.volume
    result.coords["tracer"] = names
    result.attrs["target"] = target.name
    result.attrs["averaged"] += f"\nOf the target, {target.averaged}."
    result = noted(result, target.assumptions, target.doubts)
    result["coverage"] = (
        "tracer",
        [target.coverage(name, run) for name in names],
        {"long_name": "share of the volume"},
    )

    def add(
        name: str, meaning: str, fields: Sequence[Array], measure: Callable[[Array, Array], float] = rms
    ) -> None:
        attributes = {"long_name": f"{meaning}, in K or psu"}
        levels = [run.grid.level == level for level in range(len(run.grid.depth))]
        by_level = [[measure(field[own], volume[own]) for own in levels] for field in fields]
        result[name] = "tracer", [measure(field, volume) for field in fields], attributes
        result[f"{name}_by_level"] = ("tracer", "depth"), by_level, attributes

    for suffix, tracers in (("", run.tracers), ("_after", after)):
        if tracers is not None:
            differences = [tracers[name] - target.mean(name) for name in names]
            add(f"bias_rms{suffix}", "rms of the run less the target", differences)
            add(f"bias_mean{suffix}", "mean of the run less the target", differences, _mean)
            for name, difference in zip(names, differences, strict=True):
                result[f"{name}_bias{suffix}"] = _field(
                    run, difference, f"{name} less the target's", UNITS[name]
                )
    add("noise_rms", "rms of the target's standard error", [target.standard_error(name) for name in names])
    for name in names:
        result[f"{name}_target"] = _field(
            run, target.mean(name), f"target's {name}", UNITS[name].replace("K", "degC")
        )
    return result


def _mean(values: Array, volume: Array) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=volume[known])) if known.any() else np.nan


def _field(run: Run, values: Array, long_name: str, units: str) -> xr.DataArray:
    return run.labelled(run.grid.as_field(values)).assign_attrs(long_name=long_name, units=units)
