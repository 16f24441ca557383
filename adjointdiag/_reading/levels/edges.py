"""Tell the walls of a C-grid from the edges through which water leaves.

To take an open edge for a wall gives a wrong κ. The reverse only loses what the wall could have told, so an
edge is open unless the input shows it to be closed.
"""

from dataclasses import replace

import numpy as np

from ..._grid.seams import around
from ..._grid.stencils import AXES, Y
from ..._support.errors import InputError
from ..._support.types import Array
from ..fields.reader import Reader
from ..vocabulary import FLOW
from .view import LevelView


def _moving(view: LevelView, direction: str, flux: bool) -> list[str]:
    """The roles that show water to cross a face."""
    pairs = [view.forcing] if flux else []
    if view.reader.has_face_flow:
        pairs.append(FLOW)
    return [pair[direction == "y"] for pair in pairs]


def _crosses(view: LevelView, roles: list[str], face: int, axis: int) -> Array:
    return np.logical_or.reduce([abs(view.raw(role).take(face, axis)) > 0 for role in roles])


def check_seams(reader: Reader) -> None:
    """Refuse --periodic across a wall: one that the model declares, or that closes the whole top level."""
    domain = reader.domain
    top = domain.vertical.count - 1 if domain.vertical.bottom_first else 0

    def line(role: str, axis: int, position: int) -> Array:
        field = reader.field(role)
        indices = [own[[position]] if k == axis % 2 else own for k, own in enumerate(field.indices)]
        first = replace(field, indices=(indices[0], indices[1]), record=0)
        return first.read(top if field.vertical == "layer" else 0).ravel()

    for direction, axis in AXES.items():
        if direction not in (reader.options.periodic or "") or not domain.seams.periodic[axis]:
            continue
        is_open = np.full(domain.shape[::-1][axis], direction not in reader.provenance.walls)
        for role in filter(reader.planned, ("cell_fraction", reader.land_indicator or "")):
            sides = np.array([line(role, axis, end) for end in (0, -1)])
            is_open &= (sides > 0 if role == "cell_fraction" else np.isfinite(sides)).all(axis=0)
        for role in filter(
            reader.planned, (f"face_{kind}_{direction}" for kind in ("fraction", "mask", "width"))
        ):
            if reader.field(role).on_faces[axis]:
                is_open &= line(role, axis, -1) > 0
        if reader.has_face_flow and (abs(line(flow := FLOW[direction == "y"], axis, -2)) > 0).any():
            is_open &= abs(line(flow, axis, -1)) > 0
        if not is_open.any():
            raise InputError(
                f"--periodic {reader.options.periodic}: {reader.name} has a wall at the ends of {direction}, "
                f"so it does not wrap that way. Leave {direction} out of --periodic."
            )


def without_ghosts(view: LevelView, wet: Array, flux: bool) -> Array:
    """Without the outermost cells of a model that keeps a line of them behind each closed wall."""
    wet = wet.copy()
    if not view.reader.provenance.ghost_cells:
        return wet
    for direction, axis in AXES.items():
        roles, edges = _moving(view, direction, flux), view.reader.domain.axes[axis].edges
        for edge, cell, face in zip(edges, (0, -1), (1, -2), strict=True):
            if roles and edge == "grid" and not _crosses(view, roles, face, axis).any():
                np.moveaxis(wet, axis, 0)[cell] = False
    return wet


def open_edges(view: LevelView, wet: Array, flux: bool) -> Array:
    """The wet cells from which water may leave the grid, or the region."""
    reader, domain = view.reader, view.reader.domain
    open_boundary = wet & (view.raw("open_edge") > 0 if reader.has("open_edge") else False)
    for direction, axis in AXES.items():
        if reader.options.region is not None:
            outside = np.logical_or(*view.seams.beside(view.water & ~domain.usable, axis, False))
            open_boundary |= wet & np.logical_or(*around(outside, axis))
        if view.seams.periodic[axis]:
            continue
        rims = {end: _rim(view, direction, end, wet, flux) for end in (0, -1)}
        for end, edge in zip(rims, domain.axes[axis].edges, strict=True):
            own, opposite = rims[end], rims[-1 - end]
            if edge == "strip" or (axis == Y and end == -1 and domain.fold is not None):
                continue
            if edge == "region" or reader.provenance.edges == "open":
                own = None
            elif reader.has("open_edge") or (
                own is None
                and reader.provenance.edges == "closed"
                and _is_closed(view, direction, end, opposite)
            ):
                continue
            np.moveaxis(open_boundary, axis, 0)[end] |= wet.take(end, axis) if own is None else own
    return open_boundary


def _is_closed(view: LevelView, direction: str, end: int, opposite: Array | None) -> bool:
    """Whether a rim that the file lacks is a wall, in a model whose edges are closed unless they wrap."""
    if direction in view.reader.provenance.walls:
        return True
    seen = view.reader.domain.axes[AXES[direction]].edges[-1 - end] == "grid"
    closed = seen and opposite is not None and not opposite.any()
    if closed and view.wet.take(end, AXES[direction]).any():
        view.reader.notes.assume(
            f"The file lacks the faces at one end of {direction}, which are a wall in its model. If it was "
            "cut from a larger grid, give a --region that leaves out the outermost cells."
        )
    return closed


def _rim(view: LevelView, direction: str, end: int, wet: Array, flux: bool) -> Array | None:
    """Which wet cells the faces of a rim leave open; None if the file does not hold them."""
    reader, axis = view.reader, AXES[direction]

    def held(role: str) -> bool:
        return (
            reader.has(role)
            and reader.field(role).on_faces[axis]
            and reader.field(role).indices[axis][end] >= 0
        )

    sizes = [
        role
        for kind in ("fraction", "mask", "thickness", "width")
        if held(role := f"face_{kind}_{direction}")
    ]
    moving = _moving(view, direction, flux)
    moving = moving if all(map(held, moving)) else []
    if not (sizes or moving):
        return None
    is_open = wet.take(end, axis) & (_crosses(view, moving, end, axis) if moving else True)
    for role in sizes:
        is_open &= view.raw(role).take(end, axis) > 0
    return is_open
