"""A κ that the user wants judged, and whether the linear model can judge it."""

import numpy as np
import xarray as xr

from .._results.kappa import read_kappa
from .._results.tuning import tuned_coefficients
from .._support.errors import InputError
from .coarse_model import CoarseModel
from .cost import rms
from .kappa_files import read_field
from .options import bearable
from .run import Run
from .step import Kappa

_IN_RANGE = 1.0  # the rms of ln(κ/κ_run); here the prediction's correlation is down to about 0.8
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
    if coefficient not in ("gm", "redi", None):
        raise InputError(f"coefficient must be gm or redi, not {coefficient!r}.")
    opened = read_kappa(kappa)
    if isinstance(opened, xr.Dataset) and opened.attrs.get("adjointdiag_file") == "tuning":
        names = tuned_coefficients(opened)
        if coefficient is not None:
            names = {coefficient: names.get(coefficient, "kappa")}
        return {scheme: read_field(opened[name], run) for scheme, name in names.items()}
    return {coefficient or "gm": read_field(kappa, run)}


def doubts(model: CoarseModel, kappa: Kappa) -> tuple[list[str], list[str]]:
    """Where κ is too far from the run's, and where the model may not bear it."""
    too_far, unstable, volume = [], [], model.run.grid.volume
    for name, new in kappa.items():
        old = model.physics.kappa(name)
        floor = _SMALL * old.mean() + 1.0
        # The state responds to the size of a rise, so one from next to nothing is measured against the mean.
        base = np.where(new > old, np.clip(old.mean() / 2, old, np.maximum(new, old)), old)
        if (distance := rms(np.log((new + floor) / (base + floor)), volume)) > _IN_RANGE:
            too_far.append(
                f"In rms, this κ and the run's differ {np.exp(distance):.3g} "
                f"times, and the linear model holds up to {np.exp(_IN_RANGE):.2g}. Predict from a nearer run."
            )
        if beyond := np.count_nonzero(new > 1.001 * bearable(model, name)):
            unstable.append(f"In {beyond} cells, this κ is more than the run's time step is sure to bear.")
    return too_far, unstable
