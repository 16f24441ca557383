"""A κ that the user wants judged, and whether the linear model can judge it."""

import numpy as np
import xarray as xr

from .._models.coefficient import COEFFICIENTS, coefficient_named
from .._results.kappa import read_kappa
from .._results.tuning import tuned_coefficients
from .._support.errors import InputError
from .coarse_model import CoarseModel
from .cost import rms
from .kappa_files import read_field
from .options import stability_limit
from .run import Run
from .step import IN_RANGE, Kappa

_SMALL = 0.05  # of the run's mean κ: differences below this do nothing, whatever their ratio


def given_kappa(kappa: object, model: CoarseModel, coefficient: str | None) -> Kappa:
    """Return κ as the run's model would read it."""
    run, physics = model.run, model.physics
    fields = dict(_fields(kappa, run, coefficient))
    if run.setup.reads_a_map and "gm" in fields:
        grid = run.grid
        sums = (
            np.bincount(grid.column, weights)[grid.column]
            for weights in (grid.volume * fields["gm"], grid.volume)
        )
        if not np.allclose(as_map := np.divide(*sums), fields["gm"]):
            run.ocean.notes.assume(
                "The model reads one map, so κ is replaced by its mean over each water column."
            )
            fields["gm"] = as_map
    if "gm" in fields:
        limited = np.minimum(
            np.maximum(fields["gm"], physics.kappa_floor),
            np.where(physics.kappa_cap > 0, physics.kappa_cap, np.inf),
        )
        if (limited != fields["gm"]).any():
            run.ocean.notes.assume("The model's own limits, kappa_floor and kappa_cap, are applied to κ.")
        fields["gm"] = limited
    return fields


def _fields(kappa: object, run: Run, coefficient: str | None) -> Kappa:
    coefficient_named(coefficient or "gm")
    opened = read_kappa(kappa)
    if isinstance(opened, xr.Dataset) and opened.attrs.get("adjointdiag_file") == "tuning":
        names = tuned_coefficients(opened)
        if coefficient is not None:
            if coefficient not in names and "vertical" in (coefficient, *list(names)[:1]):
                raise InputError(f"this κ was tuned as {' and '.join(names)}, not as {coefficient}.")
            names = {coefficient: names.get(coefficient, "kappa")}
        return {scheme: read_field(opened[name], run) for scheme, name in names.items()}
    return {coefficient or "gm": read_field(kappa, run)}


def doubts(model: CoarseModel, kappa: Kappa) -> tuple[list[str], list[str]]:
    """Where κ is too far from the run's, and where the model may not bear it."""
    too_far, unstable, volume = [], [], model.run.grid.volume
    for name, new in kappa.items():
        old = model.physics.kappa(name)
        floor = _SMALL * old.mean() + COEFFICIENTS[name].tiny
        if name == "vertical" and np.median(new) > 1:
            raise InputError(
                f"a vertical diffusivity of {np.median(new):.3g} m²/s is a lateral κ's size. Check "
                "--coefficient."
            )
        # The state responds to the size of a rise, so one from next to nothing is measured against the mean.
        base = np.where(new > old, np.clip(old.mean() / 2, old, np.maximum(new, old)), old)
        if (distance := rms(np.log((new + floor) / (base + floor)), volume)) > IN_RANGE:
            too_far.append(
                f"In rms, this κ and the run's differ {np.exp(distance):.3g} "
                f"times, and the linear model holds up to {np.exp(IN_RANGE):.2g}. Predict from a nearer run."
            )
        if beyond := np.count_nonzero(new > 1.001 * stability_limit(model, name)):
            unstable.append(f"In {beyond} cells, this κ is beyond the model's stability limit.")
    return too_far, unstable
