"""Warn of whatever in a level suggests that it has been misread."""

import numpy as np

from ..._grid.geometry import Curvilinear
from ..._grid.stencils import AXES, X, Y, ends
from ..._support.errors import InputError
from ..._support.types import Array
from .. import land
from .view import LevelView


def _where(view: LevelView) -> str:
    return f"level {view.index + 1}" if isinstance(view.index, int) else "some levels"


def review_fill(view: LevelView, role: str, wet: Array, land_indicator: str | None = None) -> None:
    """Warn if ``role`` seems to hold a fill value in the water, perhaps the same as ``land_indicator``."""
    reader, view = view.reader, view.whole
    field = reader.field(role)
    for axis in (X, Y):
        if field.on_faces[axis]:
            wet = view.seams.between(wet, axis)
    values, other = np.where(wet, view.raw(role) / field.factor, np.nan), None
    if land_indicator and reader.field(land_indicator).on_faces == field.on_faces:
        other = view.raw(land_indicator) / reader.field(land_indicator).factor
    if (fill := land.suspected_fill(values, other)) is not None:
        reader.notes.doubt(
            f"In {_where(view)}, {field.name} is exactly {fill:g} at {(values == fill).sum()} points, "
            "which looks like a fill value but is read as water. If they are land, set the variable's "
            "_FillValue attribute, or add a mask with --var mask=NAME.",
            topic="fill",
        )


def review_level(view: LevelView, wet: Array, flux: tuple[str, ...] = (), holes: int = 0) -> None:
    """Review the water, the tracer and the roles in ``flux``. ``holes`` nodes had no flux."""
    reader, notes, where, grid = view.reader, view.reader.notes, _where(view), view.reader.metrics.grid
    known = reader.domain.usable | (reader.options.region is not None)
    if (
        reader.land_indicator
        and (lost := view.water & ~known & (view.raw(reader.land_indicator) != 0)).any()
        and isinstance(reader.domain.geometry, Curvilinear)
    ):
        notes.doubt(
            f"In {where}, {lost.sum()} nodes have a tracer but no position, and count as land. If they are "
            "water, add the file that holds the whole grid.",
            topic="positions",
        )
    for axis, gaps in ((X, grid.dx), (Y, grid.dy)):
        broken = np.isnan(gaps) & np.logical_and(*ends(wet, axis, grid.periodic[axis]))
        if broken.any():
            raise InputError(
                f"in {where}, {broken.sum()} pairs of neighbouring wet nodes have the same coordinates. "
                "If they are land, give a mask (--var mask=NAME); otherwise remove the repeated points."
            )
    if reader.has_tracer:
        name, tracer = reader.field("q").name, np.where(wet, view.raw("q"), np.nan)
        if holes:
            notes.warn(
                f"In {where}, {holes} nodes have a tracer but no eddy flux, and count as land.", topic="holes"
            )
        if zeros := land.zeros_like_land(tracer):
            notes.doubt(
                f"In {where}, {name} is exactly zero at {zeros} nodes that look like land but are not "
                f"masked. If they are land, add the file with the mask, or --var mask={name}.",
                topic="zeros",
            )
        for direction, axis in AXES.items():
            if grid.periodic[axis] and land.jumps_at_seam(tracer, axis, grid):
                notes.doubt(
                    f"In {where}, {name} jumps across the periodic seam in {direction}. If it has a "
                    "background gradient, or the grid does not wrap, change --periodic.",
                    topic=f"seam in {direction}",
                )
        review_fill(view, "q", wet, flux[0] if flux else None)
    for role in flux:
        review_fill(view, role, wet)
    if reader.on_c_grid:
        for role, axis in zip(flux, (X, Y), strict=False):
            _review_coasts(view, role, axis)


def review_open_edges(view: LevelView, wet: Array, open_boundary: Array) -> None:
    """Warn if the western and eastern edges are open, and look like the two sides of a channel's seam."""
    reader = view.reader
    if reader.options.periodic or reader.metrics.grid.periodic[X] or not reader.has_tracer:
        return
    if open_boundary[:, [0, -1]].mean() > 0.25 and land.would_wrap(np.where(wet, view.raw("q"), np.nan)):
        reader.notes.warn(
            f"The western and eastern edges are taken to be open, but {reader.field('q').name} runs smoothly "
            "from one into the other. If this is a channel, add --periodic x; otherwise --periodic none.",
            topic="open seam",
        )


def _review_coasts(view: LevelView, role: str, axis: int) -> None:
    """Warn if a flux crosses the coasts as it is placed, and would cross none if it lay one face along."""
    moving = np.moveaxis(abs(view.raw(role)) > 0, axis, 0)
    before, after = (np.moveaxis(side, axis, 0)[2:-2] for side in view.seams.beside(view.water, axis, False))
    coast = before != after
    if moving[2:-2][coast].sum() > max(4, 0.3 * coast.sum()) and not (
        moving[1:-3][coast].any() and moving[3:-1][coast].any()
    ):
        view.reader.notes.doubt(
            f"In {_where(view)}, {view.field(role).name} crosses the coasts, and would not if it lay on "
            "the opposite faces of its cells. Check --staggering.",
            topic="coasts",
        )
