"""What the results of `bias`, `predict` and `tune` say, for the terminal, the report and `export` alike."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from .._models.coefficient import COEFFICIENTS
from .shown import Table

UNITS = {"temperature": "K", "salinity": "psu"}

HELD = 0.05
"""A transport's usual error, as a share of its value. One that has no goal is held within it."""
NOT_A_MEASUREMENT = (
    "A tuned κ is not a measurement of the eddies. It also makes up for the model's other errors, so it "
    "holds only for this model on this grid. To measure the eddies, use invert."
)
STATIC = (
    "A static κ keeps part of its gain in another climate, but does not improve the response to a change of "
    "forcing."
)
ROUGH = (
    "Each change is uncertain by about a third. One in a transport is also uncertain by 0.2 % of that "
    "transport, and one in the bias by a twentieth of the change in temperature. If it is smaller than that, "
    "only a run can give its sign."
)
_FLAGGED = "not converged", "not improved"
"""The values of ``status`` that give exit status 3."""


def tuned_coefficients(result: xr.Dataset) -> dict[str, str]:
    """Return the variable that holds each coefficient. In version 1, a lone Redi's κ is ``kappa``."""
    names = {name: COEFFICIENTS[name].variable for name in result.attrs["coefficient"].split()}
    return {name: variable if variable in result else "kappa" for name, variable in names.items()}


def constants_of(result: xr.Dataset) -> dict[str, float]:
    """Return the new value of each of the model's own constants."""
    if "constant" not in result:
        return {}
    return dict(zip(map(str, result["setting"].values), map(float, result["constant"].values), strict=True))


def responses(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the columns of a sensitivity, along ``setting``, by their headings."""
    found = {"T, K rms": result["change_rms"]}
    for name in tracers_of(result):
        own = result.sel(tracer=name)
        found[f"{name[0].upper()} bias, {UNITS[name]}"] = own["bias_rms_after"] - own["bias_rms"]
    for name in result["transport"].values:
        own = result.sel(transport=name)
        found[f"{name}, {own['transport_units'].item()}"] = own["transport_after"] - own["transport_before"]
    return found


def tracers_of(result: xr.Dataset) -> list[str]:
    """Return the tracers that were compared with a target."""
    return list(map(str, result["tracer"].values)) if "tracer" in result.coords else []


def _amounts(values: xr.DataArray) -> str:
    return " and ".join(f"{_number(each)} {UNITS[str(each.tracer.item())]}" for each in values)


def _number(value: xr.DataArray | float, style: str = "#.4g") -> str:
    return format(float(value), style) if np.isfinite(value) else "-"


def verdict(result: xr.Dataset) -> str:
    kind, run = result.attrs["adjointdiag_file"], result.attrs["input"]
    if kind == "bias":
        noise = result["noise_rms"]
        beside = f"The target's own sampling noise is {_amounts(noise)}."
        if noise.isnull().all():
            beside = "The target has no independent time means, so its sampling noise is unknown."
        return f"{run} is {_amounts(result['bias_rms'])} from {result.attrs['target']}, in rms. {beside}"
    if kind == "sensitivity":
        most = result.isel(setting=int(np.argmax(result["change_rms"].values)))
        return (
            f"Of the constants of {run}, {most['setting'].item()} does most: a rise of "
            f"{result.attrs['rise']:.0%} would change the temperature by {float(most['change_rms']):.2g} K, "
            "in rms."
        )
    if not result.get("in_range", True):
        return f"This κ is too far from that of {run} for the linear model, so do not use this prediction."
    if "bias_rms" not in result:
        return f"This κ would change the temperature of {run} by {float(result['change_rms']):.3g} K, in rms."
    before, after = _amounts(result["bias_rms"]), _amounts(result["bias_rms_after"])
    if kind == "prediction":
        return f"This κ would take the bias of {run} from {before} to {after}."
    return {
        "predicted": f"This κ should take the bias of {run} from {before} to {after}. Run it to see.",
        "improved": f"This κ took the bias of {run} from {before} to {after}, in a run of the model.",
        "within noise": f"No step is predicted to lower the bias of {run}, {before}, by more than the noise.",
        "not improved": f"No run did better than {run}, whose bias is {before}. This κ gives {after}.",
        "not converged": "The optimiser did not converge, so this κ may be a poor step.",
    }[str(result["status"].item())]


def fell_short(result: xr.Dataset) -> bool:
    return not result.get("in_range", True) or ("status" in result and result["status"] in _FLAGGED)


def remarks(result: xr.Dataset) -> list[str]:
    found = str(result.attrs.get("remarks", "")).splitlines()
    for name in tracers_of(result):
        if (share := float(result["coverage"].sel(tracer=name))) < 0.995:
            found.append(f"The target has a {name} for {share:.0%} of the water. The rest does not count.")
    found += _on_the_skill(result)
    found += [ROUGH] * (result.attrs["adjointdiag_file"] == "sensitivity")
    if result.attrs["adjointdiag_file"] == "tuning":
        found += [NOT_A_MEASUREMENT, *[STATIC] * ("kappa" in result)]
    return found


def _on_the_skill(result: xr.Dataset) -> Iterator[str]:
    if "schemes" in result.attrs and "kappa" in result:
        yield f"κ is a background. Leave {result.attrs['schemes']} on: the model works out the rest."
    if "bias_rms_constant" in result:
        best = result["bias_rms_constant"]
        constants = " and ".join(f"{float(f'{value:.3g}'):g}" for value in np.ravel(best.attrs["constants"]))
        yield f"The best that constants are predicted to do is {_amounts(best)}, with {constants} m²/s."
    if "round_unseen" in result and (first := result.isel(round=0))["round_unseen"].notnull():
        yield (
            "On data left out of its fit, the first step is predicted to remove "
            f"{1 - float(first['round_unseen']):.0%} of the bias. κ is smooth over "
            f"{float(first['round_length_along']) / 1e3:.0f} km along the levels, and over "
            f"{float(first['round_length_across']):.0f} m across them at a depth of 1000 m."
        )
    if np.isfinite(result.get("drift_rms", np.nan)):
        new = result.get("drift_rms_after")
        after = "" if new is None else f", and by {float(new):.2g} with the new κ"
        yield f"The temperature drifts by {float(result['drift_rms']):.2g} K a decade, in rms{after}."
    for k in np.flatnonzero(result.get("transport_held", ())):
        old, now = (float(result[f"transport_{key}"][k]) for key in ("before", "after"))
        if abs(now - old) > HELD * abs(old):
            name = result["transport"].values[k]
            yield f"{name} was to be held within {100 * HELD:g} %, and has gone from {old:.3g} to {now:.3g}."


def tables(result: xr.Dataset) -> Iterator[Table]:
    if not result.get("in_range", True):
        return
    if result.attrs["adjointdiag_file"] == "sensitivity":
        yield _sensitivity(result)
        return
    if tracers_of(result):
        yield _by_level(result)
    if result.sizes.get("round"):
        yield _rounds(result)
    if "transport_before" in result:
        yield _transports(result)
    if "constant" in result:
        shown = {"constant_before": "before", "constant": "new", "constant_standard_error": "standard error"}
        shown = {name: word for name, word in shown.items() if name in result}
        rows = [
            [str(name), *(_number(result[key].sel(setting=name), ".4g") for key in shown)]
            for name in result["setting"].values
        ]
        yield Table("The model's constants", ["", *shown.values()], rows)


def _sensitivity(result: xr.Dataset) -> Table:
    columns = responses(result)
    now = [_number(value) for value in (*result.get("bias_rms", ()), *result["transport_before"])]
    rows = [
        [str(name), _number(value, ".4g"), *(_number(own[k], "+.3g") for own in columns.values())]
        for k, (name, value) in enumerate(
            zip(result["setting"].values, result["constant_before"], strict=True)
        )
    ]
    title = f"The predicted change if each constant is raised by {result.attrs['rise']:.0%}"
    return Table(title, ["", "value", *columns], [*rows, ["before the change", "", "", *now]])


def after_or_predicted(result: xr.Dataset) -> str:
    return "after" if "status" in result and result["status"] in ("improved", "not improved") else "predicted"


def _by_level(result: xr.Dataset) -> Table:
    after = f"rms {after_or_predicted(result)}"
    shown = {"bias_rms": "rms", "bias_mean": "mean", "bias_rms_after": after, "noise_rms": "noise"}
    headings, cells = ["depth, m"], [[*(f"{depth:.0f}" for depth in result["depth"].values), "all"]]
    for tracer in tracers_of(result):
        for name, word in shown.items():
            if name in result and result[name].notnull().any():
                values = (*result[f"{name}_by_level"].sel(tracer=tracer), result[name].sel(tracer=tracer))
                headings.append(f"{tracer[0].upper()} {word}, {UNITS[tracer]}")
                cells.append([_number(value, ".4f") for value in values])
    return Table("Bias: the run less the target", headings, list(zip(*cells, strict=True)))


def _rounds(result: xr.Dataset) -> Table:
    tracers = tracers_of(result)
    headings = [f"{own[0].upper()} {word}, {UNITS[own]}" for own in tracers for word in ("predicted", "real")]
    rows = [["0", *(text for bias in result["bias_rms"] for text in ("", _number(bias))), "", "start"]]
    for number in result["round"].values:
        own = result.sel(round=number)
        biases = zip(own["round_predicted_rms"], own["round_bias_rms"], strict=True)
        numbers = [_number(value) for pair in biases for value in pair]
        rows.append(
            [str(number), *numbers, f"× {float(own['round_limit']):.2g}", own["round_outcome"].item()]
        )
    return Table("The bias in each round", ["round", *headings, "longest step", "outcome"], rows)


def _transports(result: xr.Dataset) -> Table:
    shown = {
        "before": "before",
        "after": after_or_predicted(result),
        "target": "target",
        "error": "its error",
    }
    shown = {key: shown[key] for key in shown if np.isfinite(result.get(f"transport_{key}", np.nan)).any()}
    rows = [
        [f"{name.replace('_', ' ')}, {own['transport_units'].item()}"]
        + [_number(own[f"transport_{key}"] + 0.0, ".2f") for key in shown]
        for name in result["transport"].values
        if (own := result.sel(transport=name))["transport_before"].notnull()
    ]
    title = "Transports; only the extremes of the overturning and of the heat include GM's flow"
    return Table(title, ["", *shown.values()], rows)
