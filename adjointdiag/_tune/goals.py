"""What the user asks for beside the target's water: transports, and where the misfit counts."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._input.level import flow_name, flow_of, water_of
from .._input.ocean import has
from .._input.seawater import in_celsius
from .._input.state import in_slabs
from .._results.tuning import HELD
from .._support.errors import InputError
from .._support.notes import listing
from .._support.types import Array
from .kappa_files import read_field
from .run import Run
from .sections import Section, metres_in_a_unit, sections_of

_LEAST = {"Sv": 0.1, "PW": 0.005}


class Goal(NamedTuple):
    value: float
    error: float


def with_usual_error(value: float, units: str) -> Goal:
    return Goal(value, max(HELD * abs(value), _LEAST[units]))


def checked_goals(given: object) -> dict[str, Goal]:
    """Read goals that are pairs, numbers, or text such as "17+-1". An error that is left out is NaN."""
    if not isinstance(given, Mapping | None):
        raise InputError("transport must map names to a value and its error, as in {'amoc': (17, 1)}.")
    found = {}
    for name, own in (given or {}).items():
        parts = re.split(r"\+/?-|±", own.replace("−", "-")) if isinstance(own, str) else np.ravel(own)
        try:
            goal = Goal(*map(float, parts)) if len(parts) != 1 else Goal(float(parts[0]), np.nan)
        except (TypeError, ValueError):
            goal = Goal(np.nan, np.nan)
        if not np.isfinite(goal.value) or goal.error <= 0 or np.isinf(goal.error):
            raise InputError(
                f"cannot read the transport {name}={own}. Write its value and a positive error, as in "
                "amoc=17+-1."
            )
        found[str(name)] = goal
    return found


def goals_for(
    run: Run,
    sections: Mapping[str, Section],
    given: Mapping[str, Goal],
    of_the_target: Callable[[], Mapping[str, float]],
) -> dict[str, Goal]:
    goals, names = {}, {name.casefold(): name for name in sections}
    for typed, goal in given.items():
        if (name := names.get(typed.casefold()) or names.get(typed.casefold().replace("_", "-"))) is None:
            raise InputError(
                f"the grid of {run.name} has no transport called {typed}. It has {listing(sections)}; "
                "--section adds your own."
            )
        goals[name] = goal if goal.error > 0 else with_usual_error(goal.value, sections[name].units)
    own = of_the_target() if sections.keys() - goals.keys() else {}
    usual = {name: with_usual_error(own[name], sections[name].units) for name in sections if name in own}
    return usual | goals


def transports_of(ocean: xr.Dataset, own: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """Return a target's transports on its own grid, if it has velocities on faces."""
    if not (flow_name(ocean) and has(ocean, "cell_thickness")):
        return {}
    sections: dict[str, Section] = {}
    rows, thickness, beyond = [], [], ocean.plane.cell_grid.beyond()
    for slab in in_slabs(ocean, list(range(ocean.vertical.count))):
        for level in slab["level"].values:
            temperature, height = water_of(slab, level)
            if not level:
                sections = sections_of(ocean.plane, np.isfinite(temperature), own)
            flow = flow_of(slab, level)
            rows.append([each.on_level(flow, in_celsius(temperature), beyond) for each in sections.values()])
            thickness.append(np.nanmax(height, initial=0.0))
    profiles = zip(sections.values(), np.transpose(rows), strict=True)
    known = "temperature" in ocean.quantity
    return {
        each.name: float(profile @ each.shares(profile, np.array(thickness)))
        for each, profile in profiles
        if known or each.units == "Sv"
    }


def weight_of(run: Run, given: object, region: Sequence[float] | None) -> Array:
    """Return the weight of the misfit in each wet cell."""
    weight = np.ones(run.grid.size) if given is None else read_field(given, run, "1", "weight")
    if region is not None:
        plane = run.ocean.plane
        west, east, south, north = np.multiply(region, 1.0 if plane.spherical else metres_in_a_unit(plane))
        y, x = map(run.grid.in_cells, plane.points)
        along = (x >= west) & (x <= east) if west < east else (x >= west) | (x <= east)
        if plane.spherical:
            along = (x - west) % 360 <= ((east - west) % 360 or 360)
        weight = weight * along * (y >= min(south, north)) * (y <= max(south, north))
    if not weight.any():
        raise InputError(
            f"no water of {run.name} would count: the weights are all zero, or the region is dry."
        )
    return weight
