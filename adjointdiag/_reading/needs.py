"""What each kind of work needs of the input, checked from the headers before any solve."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .._support.errors import InputError, SharedCauseError
from .._support.notes import flag, listing
from .fields.field import Field
from .fields.reader import Reader
from .levels.faces import check_faces
from .vocabulary import FLOW, ROLES, STREAM, TOTAL_FLUX, TRANSPORT, VELOCITY

WHICH_TRACER = "which q"
"""The cause of an obstacle if there are several tracers, and none has been chosen."""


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


def obstacles(reader: Reader, *needs: str) -> list[Obstacle]:
    """Everything that stands in the way of ``needs``: "tracer", "flux", "energy", "stress", and so on."""
    checks = {
        "tracer": _tracer,
        "flux": _flux,
        "energy": _energy,
        "stress": _stress,
        "cells": _cells,
        "stream": _stream,
        "bolus": _bolus,
    }
    found = [obstacle for need in needs for obstacle in checks[need](reader)]
    if needs and reader.has("mask"):
        found += _roles(reader, "mask")
    return distinct(found)


def distinct(found: Iterable[Obstacle]) -> list[Obstacle]:
    """The first of each cause."""
    first: dict[str, Obstacle] = {}
    for obstacle in found:
        first.setdefault(obstacle.cause or obstacle.text, obstacle)
    return list(first.values())


def refuse(reader: Reader, found: Iterable[Obstacle]) -> None:
    """Raise one error with all the obstacles, if there are any."""
    found = distinct(found)
    lines = [obstacle.text for obstacle in found]
    if any(obstacle.absent for obstacle in found):
        lines.append(f"The variables are {listing(reader.names)}.")
    if lines:
        raise InputError(f"{reader.name}: " + "\n".join(lines))


def attempt(check: Callable[..., object], *arguments: object) -> Iterator[Obstacle]:
    try:
        check(*arguments)
    except InputError as error:
        yield Obstacle.of(error)


def unreadable(reader: Reader, *roles: str) -> Iterator[Obstacle]:
    """Why each of these roles that is absent or unsuitable is so."""
    for role in roles:
        if fault := reader.fault(role):
            yield Obstacle.of(fault)
        elif not reader.has(role):
            yield Obstacle(
                f"there is no {role} ({ROLES[role].meaning}). Name it with --var {role}=NAME.", absent=True
            )


def _roles(reader: Reader, *roles: str) -> Iterator[Obstacle]:
    """The same, for roles that must also be at one time."""
    yield from unreadable(reader, *roles)
    for role in roles:
        if reader.has(role) and not reader.fault(role):
            for obstacle in attempt(_check_times, reader, reader.field(role)):
                yield obstacle._replace(cause="times")


def _check_times(reader: Reader, field: Field) -> None:
    """Fail unless a field has one time, or can be merged with the others."""
    if reader.has("block_duration") or reader.blocks is None:
        if field.varies:
            raise InputError(field.too_many_times)
        tracer = reader.planned("q")
        timed = tracer and all(
            len(f.series) == 1 and f.series.times.spans is not None for f in (field, tracer)
        )
        if tracer and timed and reader.role(field.name) in (*reader.assigned.flux_roles, *STREAM):
            field.series.check_simultaneous(tracer.series)
    elif field.is_map and (field.varies or reader.role(field.name) in reader.assigned.flux_roles):
        field.series.check_simultaneous(reader.blocks.series)


def _stream(reader: Reader) -> Iterator[Obstacle]:
    yield from list(_roles(reader, *STREAM)) or attempt(_check_on_faces, reader, STREAM)


def _bolus(reader: Reader) -> Iterator[Obstacle]:
    transport = TRANSPORT if reader.has(TRANSPORT[0]) else FLOW
    found = list(_roles(reader, *transport, *VELOCITY, "cell_thickness"))
    yield from found or [
        each for pair in (transport, VELOCITY) for each in attempt(_check_on_faces, reader, pair)
    ]


def _check_on_faces(reader: Reader, pair: tuple[str, str]) -> None:
    if not reader.on_faces(pair):
        raise InputError(f"{reader.field(pair[0]).name} must lie on the faces of a C-grid. Add --staggering.")


def _cells(reader: Reader) -> Iterator[Obstacle]:
    if not reader.on_c_grid:
        yield Obstacle("the data do not lie on the faces of a C-grid. If they do, add --staggering.")
    else:
        yield from attempt(check_faces, reader, ())


def _tracer(reader: Reader) -> Iterator[Obstacle]:
    yield from _roles(reader, "q")


def _energy(reader: Reader) -> Iterator[Obstacle]:
    if reader.has_own("eddy_energy") or not reader.has("eddy_energy"):
        yield from _roles(reader, "eddy_energy")


def _flux(reader: Reader) -> Iterator[Obstacle]:
    forcing = reader.assigned.forcing
    if "q" in reader.assigned.doubts and forcing in ((), TOTAL_FLUX):
        yield Obstacle(reader.assigned.doubts["q"], WHICH_TRACER)
        return
    if not forcing:
        yield from _no_flux(reader)
        return
    roles = reader.assigned.flux_roles
    if reader.has(forcing[0]) and not reader.fault(forcing[0]) and reader.field(forcing[0]).varies:
        if len(forcing) == 1:
            yield Obstacle(
                f"{forcing[0]} has several times, and only fluxes can be merged. Give one time mean."
            )
            return
        if forcing != TOTAL_FLUX and (
            reader.has("u") or not reader.has("psi") or reader.field(forcing[0]).on_faces[1]
        ):
            roles += FLOW  # the covariance of the means is part of the whole flux
    found = list(_roles(reader, *roles, *(["q"] if forcing == TOTAL_FLUX else [])))
    if forcing == TOTAL_FLUX and not reader.has("u") and all(map(reader.has, forcing)):
        x, y = (reader.assigned.names[role] for role in forcing)
        found.append(
            Obstacle(
                f"{x} is read as a total flux, from which the mean flow's part must come off. If it is "
                f"already the eddy flux, add {flag('var', 'flux_x', x)} {flag('var', 'flux_y', y)}."
            )
        )
    if (
        not found
        and forcing == TOTAL_FLUX
        and len({reader.field(role).series.is_mean for role in ("q", *roles)} - {None}) > 1
    ):
        reader.notes.doubt(
            "Some of the tracer, its flux and the flow are marked as snapshots and others as time means. The "
            "eddy flux is wrong unless all are means over one period."
        )
    yield from found or (attempt(check_vectors, reader, roles) if len(forcing) == 2 else ())


def check_vectors(reader: Reader, roles: tuple[str, ...]) -> None:
    """Fail unless these components, x and y in turn, can be combined where they lie."""
    pairs = list(zip(roles[::2], roles[1::2], strict=True))
    if len({reader.on_faces(pair) for pair in pairs}) > 1:
        names = " and ".join(reader.field(pair[0]).name for pair in pairs)
        raise InputError(f"{names} must lie on the same points, but one is on faces and the other on nodes.")
    if reader.on_faces(pairs[0]):
        check_faces(reader, roles)
    for pair in pairs:
        reader.turn(pair)


def _no_flux(reader: Reader) -> Iterator[Obstacle]:
    for pair in (("flux_x", "flux_y"), TOTAL_FLUX):
        if any(map(reader.has, pair)):
            yield from _roles(reader, *pair)
            return
    hint = ""
    if not list(unreadable(reader, *FLOW)):
        misplaced = next(attempt(reader.on_faces, FLOW), None)
        hint = misplaced.text if misplaced else "To make it from snapshots, run adjointdiag average."
    text = (
        "there is no eddy flux: no flux_x and flux_y, no total fluxes uq and vq, no flux_divergence and no "
        f"force_function. If it has other names, add --var flux_x=NAME --var flux_y=NAME. {hint}"
    )
    yield Obstacle(text.strip(), absent=True)


def _stress(reader: Reader) -> Iterator[Obstacle]:
    if reader.domain.vertical.count < 2:
        yield Obstacle("GM needs at least two levels, and there is one.")
        return
    yield from _roles(reader, "psi", "thickness", "coupling")
    stress = "stress_x", "stress_y"
    if reader.has("buoyancy_force_function") and not all(map(reader.has, stress)):
        yield from _roles(reader, "buoyancy_force_function")
    elif not any(map(reader.has, stress)):
        yield Obstacle(
            "there is no stress_x and stress_y, and no buoyancy_force_function. "
            "If they have other names, add --var stress_x=NAME --var stress_y=NAME.",
            absent=True,
        )
    elif found := list(_roles(reader, *stress)):
        yield from found
    elif any(any(reader.field(role).on_faces) for role in stress):
        yield Obstacle(
            "the stresses must lie on the points of psi. Move them there, or give buoyancy_force_function."
        )
    else:
        yield from attempt(reader.turn, stress)
    for role in ("thickness", "coupling"):
        if reader.has(role) and not reader.fault(role):
            yield from attempt(reader.profile, role)
