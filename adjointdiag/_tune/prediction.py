"""A κ that the user wants judged, and whether the linear model can judge it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._models.coefficient import COEFFICIENTS, coefficient_named
from .._results.kappa import read_kappa
from .._results.tuning import constants_of, tuned_coefficients
from .._support.errors import InputError
from .._support.types import Array
from .coarse_model import CoarseModel, Kappa
from .cost import rms
from .dynamics.physics import MeanState
from .kappa_files import read_field
from .options import stability_limit
from .run import Run
from .step import IN_RANGE

_SMALL = 0.05  # of the run's mean κ: differences below this do nothing, whatever their ratio


def given_kappa(
    kappa: object, constants: Mapping[str, Any], model: CoarseModel, coefficient: str | None
) -> Kappa:
    """Return κ as the run's model would read it, and any constants."""
    run, physics, opened = model.run, model.physics, None if kappa is None else read_kappa(kappa)
    fields = {} if kappa is None else dict(_fields(kappa, opened, run, coefficient))
    stored = constants_of(opened) if isinstance(opened, xr.Dataset) else {}
    for given, value in (stored | dict(constants)).items():
        name = model.settings.constant_named(given)
        model.settings.check_beside(name, fields)
        fields[name] = np.full(run.grid.size, _number(name, value))
    if run.setup.reads_a_map and "gm" in fields:
        column, volume = run.grid.column, run.grid.volume
        as_map = np.bincount(column, volume * fields["gm"])[column] / np.bincount(column, volume)[column]
        if not np.allclose(as_map, fields["gm"]):
            run.ocean.notes.assume(
                "The model reads one map, so κ is replaced by its mean over each water column."
            )
            fields["gm"] = as_map
    if "gm" in fields:
        cap = np.where(physics.kappa_cap > 0, physics.kappa_cap, np.inf)
        limited = np.clip(fields["gm"], physics.kappa_floor, cap)
        if (limited != fields["gm"]).any():
            run.ocean.notes.assume("The model's own limits, kappa_floor and kappa_cap, are applied to κ.")
        fields["gm"] = limited
    return fields


def _number(name: str, value: Any) -> float:
    """Read the value of a constant, which may be written as in a namelist."""
    try:
        number = float(str(value).strip().rstrip(",").lower().replace("d", "e"))
    except ValueError:
        number = np.nan
    if not 0 <= number < np.inf:
        raise InputError(
            f"{name} must be set to a number of 0 or more, in the model's own units, not to {value!r}."
        )
    return number


def _fields(kappa: object, opened: object, run: Run, coefficient: str | None) -> Kappa:
    coefficient_named(coefficient or "gm")
    if isinstance(opened, xr.Dataset) and opened.attrs.get("adjointdiag_file") == "tuning":
        names = tuned_coefficients(opened)
        if coefficient is not None:
            if coefficient not in names and "vertical" in (coefficient, *list(names)[:1]):
                raise InputError(f"this κ was tuned as {' and '.join(names)}, not as {coefficient}.")
            names = {coefficient: names.get(coefficient, "kappa")}
        return {scheme: read_field(opened[name], run) for scheme, name in names.items()}
    return {coefficient or "gm": read_field(kappa, run)}


def doubts(model: CoarseModel, kappa: Kappa, predicted: MeanState) -> tuple[list[str], list[str]]:
    """Return why κ is too far from the run's, and where it would make the model unstable."""
    too_far, unstable, volume = [], [], model.run.grid.volume
    for name, new in kappa.items():
        old = model.kappa(name)
        if name in ("gm", "redi"):  # a background is measured against all that acts
            rest: Array = model.physics.acting(name) - model.effects(name)[name] * old
            new, old = new + rest, old + rest
        floor = _SMALL * old.mean() + model.kind(name).tiny
        if name == "vertical" and np.median(new) > 1:
            raise InputError(
                f"a vertical diffusivity of {np.median(new):.3g} m²/s is a lateral κ's size. Check "
                "--coefficient."
            )
        # The state responds to the size of a rise, so one from next to nothing is measured against the mean.
        base = np.where(new > old, np.clip(old.mean() / 2, old, np.maximum(new, old)), old)
        if (distance := rms(np.log((new + floor) / (base + floor)), volume)) > IN_RANGE:
            too_far.append(
                f"In rms, this {'κ' if name in COEFFICIENTS else name} and the run's differ "
                f"{np.exp(distance):.3g} times, and the linear model holds up to {np.exp(IN_RANGE):.2g}. "
                "Predict from a nearer run."
            )
        if name in COEFFICIENTS and (beyond := np.sum(kappa[name] > 1.001 * stability_limit(model, name))):
            unstable.append(f"In {beyond} cells, this κ is beyond the model's stability limit.")
    before, after = (mean.tracers["temperature"] for mean in (model.mean, predicted))
    if (most := abs(after - before).max()) > max(np.ptp(before), 1.0):
        too_far.append(f"In places the change is {most:.3g} K, which is more than the run's whole range.")
    return too_far, unstable
