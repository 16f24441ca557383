"""What each kind of work needs of the input, checked from the headers before anything is read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import xarray as xr

from .._grid.geometry import Curvilinear
from .._models import Form
from .._support.errors import InputError, SharedCauseError
from .._support.notes import flag, listing
from .faces import SIZES, lies_on_faces
from .ocean import has
from .vocabulary import EDDY_FLUX, FLOW, ROLES, STREAM, STRESS, TOTAL_FLUX, TRANSPORT, VELOCITY

WHICH_TRACER = "which q"
"""The cause of an obstacle if there are several tracers, and none has been chosen."""
_METRICS = ("spacing_x", "spacing_y", "face_width_x", "face_width_y")


class Obstacle(NamedTuple):
    text: str
    """What is wrong, and the remedy."""
    cause: str = ""
    """Obstacles with one cause have one remedy. If it is empty, the text stands for it."""
    absent: bool = False
    """Whether a variable was not found, so that it helps to list those that there are."""

    @classmethod
    def of(cls, error: InputError) -> Obstacle:
        return cls(str(error), error.cause if isinstance(error, SharedCauseError) else "")

    def about(self, subject: str) -> Obstacle:
        return Obstacle(f"{subject}: {self.text}", self.cause or self.text, self.absent)


def obstacles(ocean: xr.Dataset, *needs: str) -> list[Obstacle]:
    """List all that stands in the way of ``needs``: "tracer", "flux", "energy", "stress", and so on."""
    checks: dict[str, Callable[[xr.Dataset], Iterable[Obstacle]]] = {
        "tracer": lambda ocean: unreadable(ocean, "q"),
        "energy": lambda ocean: () if has(ocean, "eddy_energy") else unreadable(ocean, "eddy_energy"),
        "stream": lambda ocean: _on_faces(ocean, STREAM),
        "bolus": _bolus,
        "flux": _flux,
        "stress": _stress,
        "cells": _cells,
    }
    found = [obstacle for need in needs for obstacle in checks[need](ocean)]
    found += unreadable(ocean, *ocean.faults.keys() & {"time", "mask", "block_duration", *_METRICS[:2]})
    if "time" in ocean.dims and not (ocean.times.are_means or ocean.as_state or ocean.is_in_blocks):
        text = (
            f"the data have {ocean.sizes['time']} times that are not time means with their own fluxes. "
            "Average them with: adjointdiag average FILES -o means.nc"
        )
        found += [Obstacle(text, "times")] * ("time" not in ocean.faults)
    return distinct(found)


def distinct(found: Iterable[Obstacle]) -> list[Obstacle]:
    """Keep the first of each cause."""
    first: dict[str, Obstacle] = {}
    for obstacle in found:
        first.setdefault(obstacle.cause or obstacle.text, obstacle)
    return list(first.values())


def refuse(ocean: xr.Dataset, found: Iterable[Obstacle]) -> None:
    """Raise one error with all the obstacles, if there are any."""
    found = distinct(found)
    lines = [obstacle.text for obstacle in found]
    if any(obstacle.absent for obstacle in found):
        lines.append(f"The variables are {listing(ocean.names)}.")
    if lines:
        raise InputError(f"{ocean.name}: " + "\n".join(lines))


def require(ocean: xr.Dataset, *needs: str) -> None:
    refuse(ocean, obstacles(ocean, *needs))


def unreadable(ocean: xr.Dataset, *roles: str) -> Iterator[Obstacle]:
    """Say why each of these roles that is absent or unsuitable is so."""
    for role in roles:
        if role in ocean.faults:
            yield Obstacle.of(ocean.faults[role])
        elif role not in ocean.origins:
            yield Obstacle(f"there is no {role} ({ROLES[role].meaning}). Add --var {role}=NAME.", absent=True)


def _on_faces(ocean: xr.Dataset, pair: tuple[str, ...]) -> list[Obstacle]:
    if (found := list(unreadable(ocean, *pair))) or lies_on_faces(ocean, pair):
        return found
    return [Obstacle(f"{ocean.origins[pair[0]].name} must lie on the faces of a C-grid. Add --staggering.")]


def _bolus(ocean: xr.Dataset) -> Iterator[Obstacle]:
    yield from _on_faces(ocean, TRANSPORT if has(ocean, TRANSPORT[0]) else FLOW)
    yield from (*_on_faces(ocean, VELOCITY), *unreadable(ocean, "cell_thickness"))


def _cells(ocean: xr.Dataset) -> Iterator[Obstacle]:
    if ocean.on_c_grid:
        yield from _sizes(ocean, ())
    else:
        yield Obstacle("the data do not lie on the faces of a C-grid. If they do, add --staggering.")


def _flux(ocean: xr.Dataset) -> Iterator[Obstacle]:
    forcing, origins = ocean.forcing, ocean.origins
    first = origins[forcing[0]].name if forcing and forcing[0] in origins else ""
    is_named = forcing not in ((), TOTAL_FLUX)
    is_named = is_named and (first.casefold() in forcing or forcing[0] in ocean.options.variables)
    if (fault := ocean.faults.get("q")) and Obstacle.of(fault).cause == WHICH_TRACER and not is_named:
        yield Obstacle.of(fault)
        return
    if not forcing:
        yield from _no_flux(ocean)
        return
    varies = forcing[0] in ocean and "time" in ocean[forcing[0]].dims
    if varies and len(forcing) == 1:
        yield Obstacle(f"{forcing[0]} has several times, and only fluxes can be merged. Give one time mean.")
        return
    # The covariance of the records' means is part of the whole flux.
    has_flow = has(ocean, "u") or not has(ocean, "psi") or ocean.on_c_grid
    needs_flow = forcing == TOTAL_FLUX or (varies and has_flow)
    roles = (*forcing, *(FLOW if needs_flow else ()))
    found = list(unreadable(ocean, *roles, *(["q"] if forcing == TOTAL_FLUX else [])))
    if forcing == TOTAL_FLUX and not has(ocean, "u") and {*forcing} <= origins.keys():
        x, y = (origins[role].name for role in forcing)
        text = (
            f"{x} is read as a total flux, from which the mean flow's part must come off. If it is already "
            f"the eddy flux, add {flag('var', 'flux_x', x)} {flag('var', 'flux_y', y)}."
        )
        found.append(Obstacle(text))
    are_means = {origins[role].times.are_means for role in ("q", *roles) if role in origins}
    if not found and forcing == TOTAL_FLUX and {True, False} <= are_means:
        ocean.notes.doubt(
            "Some of the tracer, its flux and the flow are marked as snapshots and others as time means. The "
            "eddy flux is wrong unless all are means over one period."
        )
    yield from found or (misplaced(ocean, roles) if len(forcing) == 2 else ())


def misplaced(ocean: xr.Dataset, roles: tuple[str, ...]) -> Iterator[Obstacle]:
    """Say why these components, x and y in turn, cannot be combined where they lie."""
    pairs = list(zip(roles[::2], roles[1::2], strict=True))
    for pair in pairs:
        across, up = (ocean.origins[role] for role in pair)
        if any(across.on_faces + up.on_faces) and not lies_on_faces(ocean, pair):
            yield Obstacle(
                f"{across.name} and {up.name} lie neither on the tracer points nor on the faces of a C-grid. "
                "Check that x and y are not swapped. If they are on a B-grid's corners, average each along "
                "the face that it crosses."
            )
            return
    if len({lies_on_faces(ocean, pair) for pair in pairs}) > 1:
        names = " and ".join(ocean.origins[pair[0]].name for pair in pairs)
        yield Obstacle(f"{names} must lie on the same points, but one is on faces and the other on nodes.")
    elif lies_on_faces(ocean, pairs[0]):
        yield from _sizes(ocean, roles)


def _sizes(ocean: xr.Dataset, roles: tuple[str, ...]) -> Iterator[Obstacle]:
    """Say which sizes the fluxes in ``roles`` need and the input lacks, and note any stand-ins."""
    notes, vertical = ocean.notes, ocean.vertical
    integrated = [ocean.origins[role].name for role in roles if ocean.origins[role].form is Form.TRANSPORT]
    plain = [ocean.origins[role].name for role in roles if ocean.origins[role].form is not Form.TRANSPORT]
    sizes = []
    for of_cells, *of_faces in (SIZES[:3], SIZES[3:6]):  # a size of the faces calls for all three
        sizes += (
            [of_cells, *of_faces]
            if any(has(ocean, role) for role in of_faces)
            else [of_cells] * has(ocean, of_cells)
        )
    for role in dict.fromkeys([*sizes, *["cell_thickness"] * bool(integrated)]):
        if not has(ocean, role):
            yield Obstacle(
                f"the {ROLES[role].meaning} is needed to take the divergence of a flux. Add the file that "
                f"holds the grid, or name it with --var {role}=NAME."
            )
            return
    yield from unreadable(ocean, *sizes, *ocean.faults.keys() & {*_METRICS})
    thickness = ocean.origins.get("cell_thickness")
    if integrated and plain and thickness and thickness.is_map and not has(ocean, "face_thickness_x"):
        yield Obstacle(
            f"{integrated[0]} is integrated over the faces and {plain[0]} is not, and the faces' thickness "
            "varies. Give both as transports (--var u=NAME --var v=NAME), or add --var face_thickness_x=NAME "
            "--var face_thickness_y=NAME."
        )
    if vertical.kind == "terrain":
        notes.assume("The levels follow the terrain, so κ acts along them, and not horizontally.")
    if vertical.kind == "hybrid":
        notes.assume("The layers are hybrid, so κ acts along them: neither horizontally nor on isopycnals.")
    if not (sizes or vertical.moves):
        notes.assume("The cells' thickness is unknown, so each level is uniform, with no partial cells.")
    if vertical.moves and not has(ocean, "cell_thickness"):
        notes.doubt(
            "The levels are not flat and their thickness is unknown, so it is taken to be uniform. Add the "
            "file that holds it or what it follows from, or name it with --var cell_thickness=NAME."
        )
    if not has(ocean, "face_width_x"):
        note = "The widths of the faces are taken from the coordinates"
        if not isinstance(ocean.plane.surface, Curvilinear):
            notes.assume(f"{note}.")
        elif roles:
            notes.warn(f"{note}, so a rotational flux will not cancel exactly. Add the model's grid file.")


def _no_flux(ocean: xr.Dataset) -> Iterator[Obstacle]:
    for pair in (EDDY_FLUX, TOTAL_FLUX):
        if any(has(ocean, role) for role in pair):
            yield from unreadable(ocean, *pair)
            return
    hint = "To make it from snapshots, run adjointdiag average." * ({*FLOW} <= ocean.origins.keys())
    if hint and all(ocean.origins["u"].on_faces):
        hint = next(misplaced(ocean, FLOW)).text
    text = (
        "there is no eddy flux: no flux_x and flux_y, no total fluxes uq and vq, no flux_divergence and no "
        f"force_function. If it has other names, add --var flux_x=NAME --var flux_y=NAME. {hint}"
    )
    yield Obstacle(text.strip(), absent=True)


def _stress(ocean: xr.Dataset) -> Iterator[Obstacle]:
    if ocean.vertical.count < 2:
        yield Obstacle("GM needs at least two levels, and there is one.")
        return
    yield from unreadable(ocean, "psi", "thickness", "coupling")
    if has(ocean, "buoyancy_force_function") and not has(ocean, *STRESS):
        yield from unreadable(ocean, "buoyancy_force_function")
    elif not any(has(ocean, role) for role in STRESS):
        yield Obstacle(
            "there is no stress_x and stress_y, and no buoyancy_force_function. "
            "If they have other names, add --var stress_x=NAME --var stress_y=NAME.",
            absent=True,
        )
    elif found := list(unreadable(ocean, *STRESS)):
        yield from found
    elif any(any(ocean.origins[role].on_faces) for role in STRESS):
        yield Obstacle(
            "the stresses must lie on the points of psi. Move them, or give buoyancy_force_function."
        )
