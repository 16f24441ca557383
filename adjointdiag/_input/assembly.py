"""Gather the variables of a model's output, for one tracer, into the Dataset that `ocean` describes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .. import _models
from .._grid.plane import Plane, typical_ratio
from .._grid.stencils import AXES, X, Y
from .._models import Model
from .._models.output import APART, long_dims, matches, said
from .._support.errors import InputError, SharedCauseError
from .._support.lazy import Described, formula, load
from .._support.notes import Notes, listing
from .._support.types import Array
from . import limits, tracers
from .alignment import align_in_time
from .horizontal import find_anchor, find_plane
from .options import ReadOptions
from .placing import Placed, Placing
from .roles import find_roles
from .scales import Scales
from .staggering import Staggering
from .times import Times
from .vertical import find_levels
from .vocabulary import (
    CONSTANTS,
    FLOW,
    OF_THE_PLANE,
    OF_TRACER,
    ON_FACES,
    OTHER,
    ROLES,
    SQUARES,
    STREAM,
    TRANSPORT,
    VECTORS,
    VELOCITY,
)

_OPTIONAL = ("eddy_energy", "psi")
"""These are read whenever they are there, so one that does not suit is left out with a warning."""
_EXTRAS = (*SQUARES, *VELOCITY, "face_mask_x", "face_mask_y", "cell_area", "convecting")
"""The work can do without these, and one that does not suit is left out."""


def assemble(
    output: xr.Dataset,
    given: ReadOptions,
    notes: Notes,
    spec: str | None,
    *,
    coarsen: int = 1,
    as_state: bool = False,
    like: xr.Dataset | None = None,
) -> xr.Dataset:
    """Build the Dataset. ``like`` is that of another tracer, whose grid need not be found again."""
    model = _models.named(output.encoding["model"])
    options = given if spec is None else tracers.for_tracer(output, model, given, spec)
    roles = find_roles(output, model, options, notes, own_flux=spec is not None)
    anchor = roles.names[anchor_role := find_anchor(output, roles)]
    dims = long_dims(output.variables[anchor])
    if like is not None and all(along.dim in dims for along in like.plane.axes):
        plane = like.plane
    else:
        plane = find_plane(output, model, roles, options, notes, coarsen if like is None else limits.ANY_SIZE)
    horizontal = tuple(along.dim for along in plane.axes)
    levels = find_levels(output, model, anchor, horizontal, notes, is_coupled="coupling" in roles)
    staggering = Staggering(output, model, options, plane, anchor)
    place = Placing(staggering, levels, roles, Scales(output, model, roles, options, notes), notes)

    placed, faults, constants = _place_roles(place, options)
    if like is None:
        _place_others(place, placed, faults)
    _turn_vectors(staggering, placed, faults)
    has_tracer = "q" in roles and "q" not in roles.ambiguous
    clock = output.variables[anchor].encoding.get("times") or Times((anchor,))
    as_state = as_state if like is None else like.as_state
    clock, durations = align_in_time(output, placed, faults, roles, anchor_role, clock, notes, as_state)
    _drop_what_does_not_suit(faults, options, notes)
    if "mask" in placed:
        placed["mask"] = _as_water(output, model, placed["mask"], notes)
    if like is None or plane is not like.plane:
        plane = _with_metrics(place, placed, faults)

    variables = {key: each.variable for key, each in placed.items() if key not in ("block_duration",)}
    variables |= {f"{key}_rim": each.rim for key, each in placed.items() if each.rim is not None}
    coordinates = {"level": ("z", np.arange(levels.count))}
    if durations is not None:
        coordinates |= {"duration": ("time", durations), "record": ("time", np.arange(len(durations)))}
    is_ours = said(output, "adjointdiag_file") == "means"
    name = tracers.tracer_name(output, roles.names["q"]) if has_tracer else ""
    attributes = {
        "name": output.encoding["name"],
        "names": [str(own) for own in output.variables if APART not in str(own)],
        "model": (is_ours and said(output, "model")) or model.name,
        "options": given,
        "as_state": as_state,
        "plane": plane,
        "vertical": levels.from_the_top(),
        "roles": roles.names,
        "origins": {key: each.origin for key, each in placed.items()},
        "faults": faults,
        "constants": constants,
        "forcing": roles.forcing,
        "on_c_grid": _is_on_c_grid(roles.forcing, placed),
        "spec": spec or name,
        "tracer": name,
        "tracer_units": "1" if "q" in roles.ambiguous else place.scales.tracer().si,
        "quantity": (has_tracer and tracers.quantity(output, model, roles.names["q"])) or "",
        "times": clock,
        "is_averaged": False,
        "is_in_blocks": "block_duration" in placed,
        "notes": notes,
    }
    return Described(variables, coordinates, attributes)


def _place_roles(
    place: Placing, options: ReadOptions
) -> tuple[dict[str, Placed], dict[str, InputError], dict[str, float]]:
    roles, placed, faults, constants = place.roles, {}, dict[str, InputError](), {}
    quietly = replace(place, notes=Notes(quiet=True))
    for role in (*roles.names, *roles.constants):
        try:
            if role in roles.ambiguous:
                raise SharedCauseError(roles.ambiguous[role], cause=f"which {role}")
            if role == "coupling" and place.levels.shuffled:
                raise InputError(
                    f"the levels are out of order ({place.levels.name} is "
                    f"{listing(f'{value:g}' for value in place.levels.values)}), but GM and the potential "
                    "energy couple each layer to the next. Sort them, as with xarray's "
                    f"sortby({place.levels.name!r}), and save that."
                )
            if role in CONSTANTS:
                constants[role] = quietly.constant(role)
            elif role not in AXES:
                is_idle = "q" in roles.ambiguous and role in OF_TRACER
                placed[role] = (quietly if is_idle else place)(roles.names[role], role)
                if role in ("thickness", "coupling", "block_duration"):
                    _check_positive(role, placed.pop(role), placed)
        except InputError as error:
            faults[role] = error.with_traceback(None)
    if "q" in roles.ambiguous:  # any of the candidates shows where the land is
        try:
            placed["some_tracer"] = place(roles.names["q"], "mask")
        except InputError as error:
            faults["some_tracer"] = error.with_traceback(None)
    return placed, faults, constants


def _check_positive(role: str, profile: Placed, placed: dict[str, Placed]) -> None:
    values = profile.variable.values.ravel()
    if not ((values > 0) & np.isfinite(values)).all():
        raise InputError(f"every {role} must be positive, but they are {listing(values)}.")
    placed[role] = profile._replace(variable=profile.variable.compute())


def _place_others(place: Placing, placed: dict[str, Placed], faults: dict[str, InputError]) -> None:
    """Add the variables that play no role, for plugins."""
    output, quiet = place.staggering.output, replace(place, notes=Notes(quiet=True))
    playing = {each.origin.name for role, each in placed.items() if role in ROLES and role != "mask"}
    for name in map(str, output.variables):
        if name not in playing and APART not in name:
            try:
                placed[OTHER + name] = quiet(name, None)
            except InputError as error:
                faults[OTHER + name] = error.with_traceback(None)


def _drop_what_does_not_suit(faults: dict[str, InputError], options: ReadOptions, notes: Notes) -> None:
    for role in (*_EXTRAS, *_OPTIONAL):
        if (fault := faults.pop(role, None)) and role in options.variables:
            raise fault
        if fault and role in _OPTIONAL:
            notes.warn(f"{role} is left out: {fault}")


def _turned(along: Array, across: Array, angle: Array) -> Array:
    return np.cos(angle) * along + np.sin(angle) * across


def _turn_vectors(staggering: Staggering, placed: dict[str, Placed], faults: dict[str, InputError]) -> None:
    """Put each vector that lies on the nodes into the grid's own frame."""
    on_nodes = {role for role, each in placed.items() if not any(each.origin.on_faces)}
    pairs = [pair for pair in VECTORS if {*pair} <= on_nodes]
    if not pairs or (angle := staggering.plane.geometry.angle(staggering.plane.axes)) is None:
        return
    for x, y in pairs:
        components = staggering.components(name := placed[x].origin.name)
        if components == "east-north":
            east, north, turn = placed[x].variable, placed[y].variable, xr.Variable(("y", "x"), angle)
            placed[x] = placed[x]._replace(variable=formula(_turned, east, north, turn))
            placed[y] = placed[y]._replace(variable=formula(_turned, north, east, -turn))
        elif components != "grid":
            del placed[x], placed[y]
            faults[x] = faults[y] = InputError(
                f"the grid lines do not run east and north, so the directions of {name} and its partner are "
                "ambiguous. Add --components grid, or --components east-north."
            )


def _is_zero(mask: Array) -> Array:
    return 1.0 * ~(mask > 0)


def _as_water(output: xr.Dataset, model: Model, mask: Placed, notes: Notes) -> Placed:
    """Make a mask non-zero where wet. A model's own name for it overrules its standard name."""
    name, variable = mask.origin.name, output.variables[mask.origin.name]
    meaning = (said(variable, "option_1") or said(variable, "flag_meanings").rpartition(" ")[2]).lower()
    marks_land = matches("land_?mask", name) or said(variable, "standard_name") == "land_binary_mask"
    if meaning in ("land", "water", "sea", "ocean"):
        marks_land = meaning == "land"
    if not marks_land or (model.name != "cf" and name in model.names.get("mask", "").split()):
        return mask
    notes.assume(f"{name} is taken to be non-zero over land.")
    return mask._replace(variable=formula(_is_zero, mask.variable))


def _lies_on_faces(placed: dict[str, Placed], pair: tuple[str, ...]) -> bool:
    return [placed[role].origin.on_faces for role in pair if role in placed] == ON_FACES


def _is_on_c_grid(forcing: tuple[str, ...], placed: dict[str, Placed]) -> bool:
    """Tell whether the eddy flux lies on faces or, failing that, the flow or the model's metrics."""
    pairs = [
        forcing or FLOW,
        FLOW,
        STREAM,
        TRANSPORT,
        OF_THE_PLANE[2:4],
        ("face_fraction_x", "face_fraction_y"),
    ]
    pairs = [pair for pair in pairs if {*pair} <= placed.keys() and not all(placed[pair[0]].origin.on_faces)]
    return len(forcing) != 1 and bool(pairs) and _lies_on_faces(placed, pairs[0])


def _with_metrics(place: Placing, placed: dict[str, Placed], faults: dict[str, InputError]) -> Plane:
    """Give the plane the model's own sizes, and the coordinates of its faces."""
    for role, meaning in ROLES.items():
        on_faces = meaning.direction == "y", meaning.direction == "x"
        if meaning.metric and any(on_faces) and role in placed and placed[role].origin.on_faces != on_faces:
            faults[role] = InputError(
                f"{placed.pop(role).origin.name} must lie on the faces between tracer points along "
                f"{meaning.direction} to be {role}. Choose another variable with --var {role}=NAME, or give "
                "--staggering."
            )
    own = (role for role in OF_THE_PLANE if role in placed)
    metrics = {role: placed[role].variable.isel(z=0, missing_dims="ignore") for role in own}
    plane = replace(place.staggering.plane, metrics=metrics)
    for pair in (place.roles.forcing, FLOW):
        if len(pair) == 2 and _lies_on_faces(placed, pair):
            u, v = (placed[role].origin.name for role in pair)
            plane = replace(
                plane, face_coordinates=(place.face_coordinate(v, "y"), place.face_coordinate(u, "x"))
            )
            break
    if {"spacing_x", "spacing_y"} <= metrics.keys():
        _compare_spacings(plane, place.notes)
    return plane


def _compare_spacings(plane: Plane, notes: Notes) -> None:
    """Doubt spacings that differ grossly from the coordinates', which may be only rough."""
    middle = plane.strip(slice(max(plane.shape[Y] // 2 - 20, 0), plane.shape[Y] // 2 + 20))
    for direction, axis, measured in (("x", X, middle.measured_grid.dx), ("y", Y, middle.measured_grid.dy)):
        own = middle.seams.gaps(load(middle.metrics[f"spacing_{direction}"], "y", "x"), axis)
        if not 0.6 < (ratio := typical_ratio(own, measured)) < 1.7:
            notes.doubt(
                f"The model's spacing along {direction} is {ratio:.3g} times that of the coordinates, and is "
                "used. If the file has been thinned, that is wrong, and fluxes on faces no longer join the "
                "cells that are left: use the whole file with --coarsen. To trust the coordinates, add "
                "--var spacing_x=none --var face_width_x=none --var cell_area=none.",
                topic="spacing",
            )
