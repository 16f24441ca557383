"""Whether a total flux is the mean flow times the tracer as the file has it, plus something smaller.

The mean flow's part is by far the larger, so a slight mismatch in it would pass for the eddies. Units are
no guide: files label fluxes of degrees Celsius ``K m s-1``.
"""

import numpy as np
import xarray as xr

from .._support.notes import flag
from .._support.types import Array

_FREEZING = 273.15
_TEOS10 = 35.16504 / 35
"""Reference salinity for each unit of practical salinity."""


def _joined(*vectors: list[Array]) -> list[Array]:
    flat = [np.concatenate([part.ravel() for part in vector]) for vector in vectors]
    known = np.isfinite(flat).all(axis=0)
    return [values[known] for values in flat]


def temperature_offset(ocean: xr.Dataset, eddy: list[Array], flow: list[Array], tracer: Array) -> float:
    """Return what must be added to the tracer for it to count from the same zero as its total flux."""
    if ocean.tracer_units != "K" or not np.isfinite(tracer).any():
        return 0.0
    rest, speed = _joined(eddy, flow)
    kelvin = np.nanmean(tracer) > _FREEZING / 2
    offset = -_FREEZING if kelvin else _FREEZING
    if not speed.any():
        return 0.0
    as_labelled, shifted = np.linalg.norm(rest), np.linalg.norm(rest - offset * speed)
    name, total = ocean.origins["q"].name, ocean.origins["uq"].name
    scales = ("kelvin", "°C") if kelvin else ("°C", "kelvin")
    if shifted < (1.0 if kelvin else 0.1) * as_labelled:
        ocean.notes.assume(f"{name} is in {scales[0]} and {total} carries {scales[1]}, which is allowed for.")
    else:
        offset = 0.0
    matters = _FREEZING * np.linalg.norm(speed) > 0.01 * as_labelled
    if kelvin and matters and min(shifted, as_labelled) > 0.7 * max(shifted, as_labelled):
        ocean.notes.doubt(
            f"{name} is in kelvin, and the mean flow is too weak to show whether {total} carries kelvin or "
            "°C. Save the tracer on the scale of its flux.",
            topic="kelvin",
        )
    return offset


def review_scale(ocean: xr.Dataset, eddy: list[Array], carried: list[Array]) -> None:
    """Warn if the eddy flux is mostly a small multiple of the mean flow's part, ``carried``."""
    rest, mean = _joined(eddy, carried)
    if not (rest.any() and mean.any()) or rest.size < 50:
        return
    excess = rest @ mean / (mean @ mean)
    explained = excess * (rest @ mean) / (rest @ rest)
    tracer, total, flow = (ocean.origins[role] for role in ("q", "uq", "u"))
    salinity = ocean.tracer_units == "1" and abs(excess / (_TEOS10 - 1) - 1) < 0.2
    if explained > (0.25 if salinity else 0.9) and abs(excess) < 0.2:
        cause = "it carries absolute salinity" if salinity else "a constant is wrong, or it has another flow"
        scale = _TEOS10 if salinity else 1 + excess
        relabel = flag("units", tracer.name, f"{scale:.9g} {tracer.units}".strip())
        ocean.notes.doubt(
            f"{total.name} is close to {1 + excess:.5g} times {flow.name} times {tracer.name}, as if "
            f"{cause}, and the excess will count as eddies. Give the tracer that it carries with "
            f"--var q=NAME, or rescale this one with {relabel}.",
            topic=f"scale of {total.name}",
        )
