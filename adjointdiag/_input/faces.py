"""The thicknesses of a C-grid's cells and faces.

Transports are the model's own flux times its own face area, and are differenced where they lie. Whatever
is a discrete curl to the model therefore cancels to round-off, which it would not after interpolation.
"""

import numpy as np
import xarray as xr

from .._grid.stencils import AXES
from .._models import Form
from .._support.types import Array
from .moments import Arrays

VANISHED = 0.01
"""Metres. A thinner cell counts as land."""
SIZES = tuple(
    f"{place}_{kind}{direction}"
    for kind in ("thickness", "fraction", "mask")
    for place, direction in (("cell", ""), ("face", "_x"), ("face", "_y"))
    if (place, kind) != ("cell", "mask")
)
"""The roles that give the thicknesses. With none, a level counts as uniformly thick."""


def lies_on_faces(ocean: xr.Dataset, pair: tuple[str, ...]) -> bool:
    places = [ocean.origins[role].on_faces for role in pair if role in ocean.origins]
    return places == [(False, True), (True, False)]


def cell_thickness(ocean: xr.Dataset, values: Arrays) -> Array:
    """Return metres, or 1 where only ratios of thickness matter; and NaN where there is no water."""
    full, fraction = _full(ocean, values), values.get("cell_fraction", 1.0)
    varies = "cell_thickness" in values and ocean.origins["cell_thickness"].is_map
    return np.where((full > VANISHED * varies) & (fraction > 0), full * fraction, np.nan)


def face_thickness(ocean: xr.Dataset, values: Arrays, direction: str, form: Form = Form.DENSITY) -> Array:
    """Return what a flux of this form must be multiplied by, beside the width, to be a transport."""
    axis, seams = AXES[direction], ocean.plane.seams
    full = values.get(f"face_thickness_{direction}")
    if full is None:  # at fixed depths, a partial cell is a step
        full = (seams.least if ocean.vertical.kind == "depth" else seams.mean)(_full(ocean, values), axis)
    if (mask := values.get(f"face_mask_{direction}")) is not None:
        full = np.where(mask > 0, full, 0.0)
    if form is Form.FRACTION or "cell_fraction" not in values:
        return full
    fraction = values.get(f"face_fraction_{direction}")
    return full * (seams.least(values["cell_fraction"], axis) if fraction is None else fraction)


def face_area(ocean: xr.Dataset, values: Arrays, direction: str, form: Form = Form.DENSITY) -> Array:
    return ocean.plane.cell_grid.width[int(direction == "y")] * face_thickness(ocean, values, direction, form)


def per_area(transport: Array, area: Array) -> Array:
    return np.divide(transport, area, out=0 * transport, where=area != 0)


def _full(ocean: xr.Dataset, values: Arrays) -> Array:
    return values["cell_thickness"] if "cell_thickness" in values else np.ones((1, *ocean.plane.shape))
