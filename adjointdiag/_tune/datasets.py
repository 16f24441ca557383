"""The results of `bias`, `predict` and `sensitivity`, and what `tune`'s shares, on the run's coordinates."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._input.header import FORMAT_VERSION
from .._input.seawater import kinds_of
from .._models.cf import QUANTITIES
from .._models.coefficient import COEFFICIENTS
from .._results.schema import versions
from .._results.tuning import UNITS
from .._support.notes import as_attributes, doubts_of
from .._support.types import Array
from .coarse_model import CoarseModel, Kappa
from .cost import rms
from .dynamics.physics import MeanState
from .dynamics.transports import TRANSPORTS
from .kappa_files import everywhere
from .run import Run
from .sections import Section, overturning, transports_through
from .target import Target

Tracers = Mapping[str, Array]
_Stage = tuple[Array, Tracers, Mapping[str, float]]


@dataclass(frozen=True)
class Outcome:
    """A κ, and the mean that it gave or is predicted to give."""

    kappa: Kappa
    mean: MeanState
    transports: Mapping[str, float]


def bias_dataset(run: Run, target: Target, sections: Mapping[str, Section]) -> xr.Dataset:
    result = _with_target(_begun("bias", run), run, target, None)
    if sections:
        _add_circulation(result, run, sections, target, before=(np.nan_to_num(run.flow), run.tracers, {}))
    return result


def prediction_dataset(
    model: CoarseModel, target: Target | None, sections: Mapping[str, Section], outcome: Outcome
) -> xr.Dataset:
    run, result = model.run, changed_dataset("prediction", model, target, sections, outcome)
    for name, values in outcome.mean.tracers.items():
        unit, change = {"temperature": "degC", "salinity": "g kg-1"}[name], values - run.tracers[name]
        result[name] = as_map(run, values, f"predicted mean {name}", unit)
        kind = f"{kinds_of(run.ocean)[name]} {name}"
        result[name].attrs["standard_name"] = next(own for own in QUANTITIES if QUANTITIES[own] == kind)
        result[f"{name}_change"] = as_map(run, change, f"predicted change in {name}", UNITS[name])
    size = rms(outcome.mean.tracers["temperature"] - run.tracers["temperature"], run.grid.volume)
    result["change_rms"] = (), size, {"long_name": "rms of the change in temperature", "units": "K"}
    return noted(result, doubts=model.settings.doubts)


def sensitivity_dataset(
    model: CoarseModel, target: Target | None, sections: Mapping[str, Section], rise: float
) -> xr.Dataset:
    """Predict what raising each constant by that share would do."""
    run, constants = model.run, {name: model.settings.constants[name] for name in model.settings.used}
    means = [model.predict({name: (1 + rise) * model.kappa(name)}) for name in constants]
    result = noted(_begun("sensitivity", run), model.settings.assumptions, model.settings.doubts)
    result.attrs |= {"physics": "\n".join(model.settings.lines), "rise": rise}
    result.coords["setting"] = list(constants)
    result["constant_before"] = "setting", [own.value for own in constants.values()]
    result["constant"] = (1 + rise) * result["constant_before"]
    changes = [rms(own.tracers["temperature"] - run.tracers["temperature"], run.grid.volume) for own in means]
    result["change_rms"] = "setting", changes, {"long_name": "rms of the change in temperature", "units": "K"}
    _add_circulation(result, run, sections, target, before=(model.mean.transport, model.mean.tracers, {}))
    after = [[*transports_through(sections, run.grid, own.transport, own.tracers).values()] for own in means]
    result["transport_after"] = ("setting", "transport"), np.reshape(after, (len(means), -1))
    if target is not None:
        result = _with_target(result, run, target, None)
        result["bias_rms_after"] = ("setting", "tracer"), [biases(target, mean.tracers) for mean in means]
    return result


def biases(target: Target, tracers: Tracers) -> Array:
    return np.array([rms(tracers[name] - target.mean(name), target.volume) for name in target.samples])


def noted(result: xr.Dataset, assumptions: Sequence[str] = (), doubts: Sequence[str] = ()) -> xr.Dataset:
    """Add these to a result's notes."""
    old = str(result.attrs.get("assumptions", "")).splitlines()
    return result.assign_attrs(as_attributes([*old, *assumptions], [*doubts_of(result), *doubts]))


def _begun(kind: str, run: Run) -> xr.Dataset:
    attributes = {
        "Conventions": "CF-1.8",
        "adjointdiag_file": kind,
        "format_version": FORMAT_VERSION,
        "input": run.name,
        "model": run.ocean.model,
        "periodic": run.ocean.plane.seams.summary,
        "averaged": f"Of {run.name}, {run.period}.",
        **as_attributes(run.ocean.notes.assumptions, run.ocean.notes.doubts),
        "versions": json.dumps(versions()),
    }
    result = xr.Dataset(
        {"volume": as_map(run, run.grid.volume, "volume of the cell", "m3")}, attrs=attributes
    )
    result["drift_rms"] = (
        (),
        run.drift,
        {"long_name": "rms drift of the run's temperature, in K for each decade"},
    )
    result["level_thickness"] = "depth", run.grid.level_thickness, {"long_name": "thickness", "units": "m"}
    return result


def changed_dataset(
    kind: str, model: CoarseModel, target: Target | None, sections: Mapping[str, Section], outcome: Outcome
) -> xr.Dataset:
    run, result = model.run, noted(_begun(kind, model.run), model.settings.assumptions)
    fields = {name: own for name, own in outcome.kappa.items() if name in COEFFICIENTS}
    result.attrs |= {"coefficient": " ".join(fields), "physics": "\n".join(model.settings.lines)}
    if constants := {name: float(own[0]) for name, own in outcome.kappa.items() if name not in fields}:
        changed = {name: new for name, new in constants.items() if new != model.kappa(name)[0]}
        result.coords["setting"], result.attrs["lines"] = list(constants), run.setup.lines_for(changed)
        result["constant"] = "setting", list(constants.values())
        result["constant_before"] = "setting", [model.kappa(name)[0] for name in constants]
    if schemes := ", ".join(run.setup.schemes()):
        result.attrs["schemes"] = schemes
    for scheme, new in fields.items():
        coefficient, old = COEFFICIENTS[scheme], model.physics.acting(scheme)
        for suffix, kappa, word in (("", new, "new"), ("_before", old, "in the run")):
            field = everywhere(kappa, run, run.setup.pinned(scheme, run.geometry))
            field.attrs = {
                "long_name": f"{coefficient.title}, {word}".replace("κ", "kappa"),
                "units": "m2 s-1",
            }
            result[coefficient.variable + suffix] = field
            if f"kappa{suffix}" not in result:  # which is always the first that is changed
                result[f"kappa{suffix}"] = field

    before = model.mean.transport, model.mean.tracers, model.transports()
    after = outcome.mean.transport, outcome.mean.tracers, outcome.transports
    _add_circulation(result, run, sections, target, before=before, after=after)
    return result if target is None else _with_target(result, run, target, outcome.mean.tracers)


def _add_circulation(
    result: xr.Dataset, run: Run, sections: Mapping[str, Section], target: Target | None, **stages: _Stage
) -> None:
    """Add the transports of each stage, from its flow, its tracers and any that are only shown."""
    units = {name: each.units for name, each in sections.items()}
    units |= {name: TRANSPORTS[name][1] for name in stages["before"][2]}
    result.coords["transport"] = np.array(list(units), str)
    result.coords["transport_units"] = ("transport", np.array(list(units.values()), str))
    for key, (flow, tracers, more) in stages.items():
        values = dict(more) | transports_through(sections, run.grid, flow, tracers)
        result[f"transport_{key}"] = "transport", [values[name] for name in units]
        basins = overturning(run.ocean.plane, run.grid, flow, sections)
        meaning = {"long_name": "resolved northward flow above the bottom of each level", "units": "Sv"}
        result[f"overturning_{key}"] = ("basin", "depth", "row"), list(basins.values()), meaning
    rows = np.nanmean(run.ocean.plane.points[0], axis=1)
    result.coords["basin"] = list(basins)
    result.coords["row"] = ("row", rows, {"units": "degrees_north" if run.ocean.plane.spherical else "m"})
    goals = [(target.transports if target else {}).get(name, (np.nan, np.nan)) for name in units]
    for key, column in zip(("target", "error"), np.reshape(goals, (-1, 2)).T, strict=True):
        result[f"transport_{key}"] = "transport", column


def _with_target(result: xr.Dataset, run: Run, target: Target, after: Tracers | None) -> xr.Dataset:
    names, volume = list(target.samples), target.volume
    result.coords["tracer"] = names
    result.attrs["target"] = target.name
    result.attrs["averaged"] += f"\nOf the target, {target.averaged}."
    result = noted(result, target.assumptions, target.doubts)
    result["coverage"] = "tracer", [*map(target.coverage, names)], {"long_name": "share of the volume"}

    def add(name: str, meaning: str, fields: Sequence[Array], measure: Callable[..., float] = rms) -> None:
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
            for name, own in zip(names, differences, strict=True):
                result[f"{name}_bias{suffix}"] = as_map(run, own, f"{name} less the target's", UNITS[name])
    add("noise_rms", "rms of the target's standard error", [target.standard_error(name) for name in names])
    for name in names:
        unit = UNITS[name].replace("K", "degC")
        result[f"{name}_target"] = as_map(run, target.mean(name), f"target's {name}", unit)
    return result


def _mean(values: Array, volume: Array) -> float:
    known = np.isfinite(values) & (volume > 0)
    return float(np.average(values[known], weights=volume[known])) if known.any() else np.nan


def as_map(run: Run, values: Array, long_name: str, units: str) -> xr.DataArray:
    return run.labelled(run.grid.as_field(values)).assign_attrs(long_name=long_name, units=units)
