"""The time mean of one level, as the solvers take it: float64 arrays in SI, with NaN on land.

Each function takes an input and the index of a level, from 0 at the top. If the input is not yet a mean, that
level is read and averaged.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from .. import _models
from .._grid import CellGrid, CellLevel
from .._grid.stencils import AXES, X, Y, first_finite
from .._models.output import matches
from .._support.types import Array, Arrays
from .faces import lies_on_faces
from .means import slab, time_mean
from .needs import require
from .ocean import FIELD, has, key_of, origin, with_fields
from .vocabulary import (
    EDDY_FLUX,
    FACE_AREA,
    FLOW,
    OF_FORCINGS,
    SQUARES,
    STREAM,
    STRESS,
    TRANSPORT,
    VELOCITY,
)

_ENERGY = ("eddy_energy", *SQUARES)
_OF_EDDIES = (*OF_FORCINGS, *_ENERGY, *STRESS, *STREAM, *VELOCITY)


def maps_of(ocean: xr.Dataset, index: int, needed: Iterable[str] = _OF_EDDIES) -> Arrays:
    """Return the means by role. Of the eddies' terms, only those ``needed`` are sure to be there."""
    if not ocean.is_averaged:
        ocean = slab(ocean, [index]).drop_vars({*_OF_EDDIES} - {*needed}, errors="ignore")
    if not ocean.is_averaged or "time" in ocean.dims:
        ocean = time_mean(ocean)
    (position,) = np.flatnonzero(ocean.variables["level"].values == index)
    return {str(name): variable.values[position] for name, variable in ocean.variables.items()}


def cell_grid(ocean: xr.Dataset) -> CellGrid:
    return ocean.plane.cell_grid


def cells_of(ocean: xr.Dataset, index: int, *, flux: bool = True, tracer: bool = True) -> CellLevel:
    """Return a C-grid's finite volumes. Without ``tracer``, or if there is none, the mean is zero."""
    if not ocean.is_averaged:
        require(ocean, "cells", *["flux"] * flux)
    level, grid = maps_of(ocean, index, ocean.forcing if flux else ()), cell_grid(ocean)
    wet, beyond = level["wet_cell"], grid.beyond()
    thickness = _pair(level, ("face_thickness_x", "face_thickness_y"))
    area = grid.width * thickness
    passable = wet & (beyond >= 0) & wet.ravel()[beyond] & (area != 0)
    known = (area > 0) & (np.isfinite(_pair(level, EDDY_FLUX)) if flux else True)
    holes, opened = passable & ~known, passable & known
    open_boundary = level["open_edge"] | holes.any(axis=0)
    open_boundary.flat[beyond[holes]] = True
    if holes.any():
        ocean.notes.assume("Some faces between wet cells have no flux or no size, and count as open edges.")
    has_flow = flux and lies_on_faces(ocean, FLOW)
    return CellLevel(
        wet.copy(),
        open_boundary,
        np.where(wet, level.get("q", 0.0) if tracer else 0.0, np.nan),
        np.where(wet, level["cell_thickness"], np.nan),
        np.where(opened, thickness, np.nan),
        np.where(opened, _pair(level, EDDY_FLUX), np.nan) if flux else None,
        np.where(opened, first_finite(_pair(level, FLOW), 0.0), np.nan) if has_flow else None,
    )


def water_of(ocean: xr.Dataset, index: int) -> tuple[Array, Array]:
    """Return the tracer and the thickness of each cell, on any grid."""
    level = maps_of(ocean, index, ())
    return level["q"], np.where(level["wet"], level["cell_thickness"], np.nan)


def field_of(ocean: xr.Dataset, name: str, index: int) -> Array:
    """Return any role or variable on the nodes. Angles stay in degrees."""
    if name in AXES:
        return np.array(ocean.plane.points[AXES[name]])
    if "eddy_energy" in (name, key := key_of(ocean, name)) and has(ocean, name):
        return np.array(maps_of(ocean, index, _ENERGY)["eddy_energy"])
    about, seams = origin(ocean, name), ocean.plane.seams
    if not about.units and key not in ("mask", "cell_fraction"):
        ocean.notes.assume(f"{about.name} has no units, and is taken to be in SI.")
    level = maps_of(ocean if ocean.is_averaged else with_fields(ocean, [name]), index, ())
    values = np.broadcast_to(level[f"{FIELD}{key}"], ocean.plane.shape)
    if sum(about.on_faces) != 1 or about.vertical == "interface":
        return np.array(seams.to_nodes(values, about.on_faces))
    axis = X if about.on_faces[X] else Y  # the faces in land are kept out of the mean
    mean = seams.to_cells(np.where(seams.between(level["wet"], axis), values, np.nan), axis)
    return np.where(level["wet"], first_finite(mean, 0.0), np.nan)


def field_dimension(ocean: xr.Dataset, name: str) -> str | None:
    """Say whether a field lies on the "layer" or on the "interface", if it has levels."""
    return None if name in AXES else origin(ocean, name if key_of(ocean, name) else "u").vertical


def _flow_roles(ocean: xr.Dataset) -> tuple[str, ...]:
    return TRANSPORT if lies_on_faces(ocean, TRANSPORT) else FLOW


def flow_of(ocean: xr.Dataset, index: int) -> Array:
    """Return the mean transport of volume through each cell's two faces."""
    level = maps_of(ocean, index, ())
    return _pair(level, _flow_roles(ocean) if TRANSPORT[0] in level else FLOW)


def flow_name(ocean: xr.Dataset) -> str | None:
    """Name the variable that `flow_of` reads along x; None if there is no flow on the faces."""
    roles = _flow_roles(ocean)
    return ocean.origins[roles[0]].name if lies_on_faces(ocean, roles) else None


def flow_includes_gm(ocean: xr.Dataset) -> bool:
    return matches(_models.named(ocean.model).includes_gm, flow_name(ocean))


def stream_transport(ocean: xr.Dataset, index: int) -> Array:
    """Return the model's own κ times slope times width, on the interface under a level."""
    above, below = maps_of(ocean, index, STREAM), maps_of(ocean, index + 1, ())
    between = [ocean.plane.seams.between(above["wet"] & below["wet"], axis) for axis in (X, Y)]
    return np.where(between, _pair(above, STREAM), np.nan)


def has_bolus(ocean: xr.Dataset) -> bool:
    """Tell whether the input has a plain mean velocity beside its layers' transport."""
    names = {role: own.name for role, own in ocean.origins.items()}
    return has(ocean, *VELOCITY) and names.get("velocity_x") != names.get("transport_x", names.get("u"))


def layer_transports(ocean: xr.Dataset, index: int) -> tuple[Array, Array]:
    """Return a layer's mean transport, and the bolus part, which its mean velocity and area leave."""
    level = maps_of(ocean, index, VELOCITY)
    transport = _pair(level, TRANSPORT if TRANSPORT[0] in level else FLOW)
    return transport, transport - _pair(level, VELOCITY) * _pair(level, FACE_AREA)


def _pair(level: Arrays, roles: tuple[str, ...]) -> Array:
    return np.array([level[role] for role in roles])
