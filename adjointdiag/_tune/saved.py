"""Hold the κ that a run was given against the κ that its model says that it used."""

from collections.abc import Mapping

import numpy as np
import scipy

from .._models.setup import SavedKappa, Setting
from .._support.errors import InputError
from .._support.types import Array
from .kappa_files import read_field
from .run import Run

_EXACT, _INTERPOLATED = 1e-5, 0.02  # relative
_FEW = 0.01  # of the cells: beside land, a model's interpolation may take in values that we do not know


def kappa_as_run(run: Run, given: Mapping[str, Setting]) -> dict[str, Setting]:
    """Return the κ that the model saved, in place of any in its settings that it did not use."""
    found, added = {}, run.from_files(given["gm_added"].value) if "gm_added" in given else 0.0
    for scheme, saved in run.setup.saved_kappa(run.geometry).items():
        if (setting := given.get(name := f"kappa_{scheme}")) is None:
            continue
        value = setting.value
        whole = np.broadcast_to(value, run.geometry.shape) if isinstance(value, np.ndarray) else value
        if not (difference := unlike(run, saved, read_field(whole, run), added * (scheme == "gm"))):
            continue
        if not np.isfinite(run.from_files(saved.values)).all() or run.setup.reads_a_map:
            raise InputError(
                f"{run.name} did not use the κ of {setting.source}: {difference}. Restore the settings that "
                "it ran with, and turn off whatever limits or scales κ."
            )
        found[name] = Setting(saved.values, f"{saved.source}, since the run did not use {setting.source}")
    return found


def unlike(run: Run, saved: SavedKappa, kappa: Array, added: Array | float) -> str:
    """Say how the saved κ differs from ``kappa``, if it does.

    One that the model has interpolated includes what its scheme has ``added``.
    """
    kappa = kappa + added * saved.is_interpolated
    grid, used, low, high = run.grid, run.from_files(saved.values), kappa, kappa
    if saved.is_interpolated:
        field = grid.as_field(kappa)
        low = grid.in_cells(scipy.ndimage.minimum_filter(np.nan_to_num(field, nan=np.inf), 3, mode="wrap"))
        high = grid.in_cells(scipy.ndimage.maximum_filter(np.nan_to_num(field), 3, mode="wrap"))
    slack, known = _INTERPOLATED if saved.is_interpolated else _EXACT, np.isfinite(used)
    apart = (used < (1 - slack) * low - 1e-3) | (used > (1 + slack) * high + 1e-3)
    if apart.sum() <= _FEW * known.sum() * saved.is_interpolated:
        return ""
    return (
        f"in {apart.sum() / known.sum():.0%} of the cells {saved.source} differs from it, and has a mean of "
        f"{used[apart].mean():.4g} m²/s for {kappa[apart].mean():.4g}"
    )
