"""Keep the variables whose records are of the same times, and weigh those records."""

import numpy as np
import xarray as xr

from .._models.output import said
from .._support.errors import InputError, SharedCauseError
from .._support.notes import Notes
from .._support.types import Array
from . import times
from .placing import Placed
from .roles import Roles
from .times import Times
from .vocabulary import FLOW, OF_THE_PLANE, OTHER, ROLES, STREAM


def align_in_time(
    output: xr.Dataset,
    placed: dict[str, Placed],
    faults: dict[str, InputError],
    roles: Roles,
    anchor: str,
    clock: Times,
    notes: Notes,
    as_state: bool,
) -> tuple[Times, Array | None]:
    """Keep the variables that share the anchor's records or are fixed. Return the times and their weights."""
    anchor = "some_tracer" if "some_tracer" in placed else anchor
    for key, each in list(placed.items()):
        encoding = output.variables[each.origin.name].encoding
        is_of_grid = key in ROLES and (ROLES[key].metric or key == "mask")
        if each.origin.times.count > 1 and (each.origin.times.are_copies or not encoding["has_time"]):
            # Each file fills the land in its grid in its own way.
            if is_of_grid or key.startswith(OTHER) or _are_alike(each.variable):
                placed[key] = _first_record(each)
        elif encoding.get("fault") and not is_of_grid:
            del placed[key]
            faults[key] = InputError(encoding["fault"])
    clock = placed[anchor].origin.times if anchor in placed else clock
    is_stored = "block_duration" in placed
    moving = (*roles.forcing, *STREAM, *(FLOW if clock.count > 1 else ()))
    for key, each in list(placed.items()):
        own = each.origin.times
        if key in OF_THE_PLANE:
            placed[key] = _first_record(each) if own.count > 1 else each
        elif (own.count > 1 or key in moving) and (
            (is_stored and own.count > 1) or not times.are_simultaneous(own, clock)
        ):
            del placed[key]
            faults[key] = SharedCauseError(
                f"{each.origin.name} and {roles.names.get(anchor) or roles.names['q']} are not at the same "
                f"times: they have {own.count} and {clock.count}, from {own.files[0]} and {clock.files[0]} "
                "on. Give the same stretch of the run for every variable.",
                cause="times",
            )
        elif key in ("u", *roles.forcing[:1]) and _are_stamped_apart(output, each, placed.get(anchor, each)):
            notes.doubt(
                f"{each.origin.name} and {placed[anchor].origin.name} are stamped with different times. They "
                "must be means over the same period.",
                topic="times",
            )
    if is_stored:
        return clock, placed["block_duration"].variable.values
    if clock.count == 1 or anchor not in placed:
        return clock, None
    fluxes = [placed[role].origin.times for role in roles.forcing if role in placed]
    said_to_be = {each.are_means for each in (clock, *fluxes)}
    are_means = False if False in said_to_be else True if True in said_to_be or len(fluxes) == 2 else None
    if clock.are_copies:  # `average` alone may take them for records, in the order given
        are_means = False
    if as_state and not are_means:
        notes.assume("The records are not marked as time means, and are averaged all the same.")
    timed = next((each for each in (clock, *fluxes) if each.spans is not None), clock)
    try:
        if as_state and clock.are_copies:
            raise InputError(
                f"{placed[anchor].origin.name} is in both {' and '.join(clock.files[:2])}, with other values "
                "and no other time. Leave one out."
            )
        times.check_distinct(placed[anchor].origin.name, clock)
    except InputError as error:
        faults["time"] = error
        return clock, np.ones(clock.count)
    weights = times.weights(timed._replace(are_means=as_state or are_means), notes)
    return clock._replace(are_means=are_means), weights


def _are_alike(variable: xr.Variable) -> bool:
    top = variable.isel(z=0, missing_dims="ignore")
    return all(np.allclose(top[0].values, own.values, rtol=1e-6, atol=0, equal_nan=True) for own in top[1:])


def _first_record(each: Placed) -> Placed:
    rim = None if each.rim is None else each.rim[0]
    return Placed(each.variable[0], each.origin._replace(times=Times(each.origin.times.files[:1])), rim)


def _are_stamped_apart(output: xr.Dataset, *pair: Placed) -> bool:
    """Tell whether two means differ in time. XIOS stamps those that it derives at their end."""
    ours, theirs = (each.origin.times for each in pair)
    if any(said(output.variables[each.origin.name], "online_operation") == "instant" for each in pair):
        return False
    if ours.count > 1 or ours.instants is None or theirs.instants is None or ours.origin != theirs.origin:
        return False
    return not np.array_equal(ours.instants, theirs.instants)
