"""Say what the input holds, what was assumed of it, and what can be done with it."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from .. import _models
from .._grid.geometry import Curvilinear
from .._grid.stencils import AXES, X, Y, ends
from .._reading import Obstacle, Source, needs, open_source
from .._reading.fields.field import Field
from .._reading.identify.domain import TooSmall
from .._reading.identify.roles import assign
from .._reading.levels.nodes import wet_cells
from .._reading.levels.review import review_level
from .._reading.levels.view import LevelView, RecordView
from .._reading.limits import ANY_SIZE
from .._reading.options import ReadOptions
from .._reading.storage.archive import Archive
from .._reading.storage.files import Data
from .._reading.vocabulary import CONSTANTS, ROLES
from .._support.errors import InputError, InputWarning
from .._support.notes import Notes, listing
from .._support.terminal import printable
from .._support.types import Array
from .capabilities import capabilities

_SAME_AS = {"cell_thickness": "thickness"} | {
    f"{kind}_{axis}": u for kind in ("transport", "velocity") for axis, u in zip("xy", "uv", strict=True)
}
"""Roles that are not worth a line if they have the same variable as another."""


def describe(data: Data, reading: ReadOptions | None = None) -> str:
    """A report on the roles, units, grid and land of ``data``, and on which closures can run on it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they are listed with the assumptions
        try:
            with open_source(data, reading, coarsen=ANY_SIZE) as source:
                land, unreadable = _land(source)
                top = source.vertical.count - 1 if source.vertical.bottom_first else 0
                name, sections = (
                    source.name,
                    {
                        "Model": _model(source.model_name),
                        "Grid": list(_grid(source, None if unreadable else _wet(source, top, False))),
                        "Variables": list(_variables(source)),
                        "Land": land,
                        **_closures(source, unreadable),
                        "Assumed": _wrapped(
                            [line for line in source.assumptions if line not in source.doubts]
                        ),
                        "In doubt, so that a result would be flagged": _wrapped(source.doubts),
                    },
                )
        except TooSmall as error:
            name, sections = _header_alone(data, reading or ReadOptions(), error)
    text = [name]
    for title, lines in sections.items():
        text += ["", title, *(f"  {line}" for line in lines)] if lines else []
    return "\n".join(printable(line.replace("\n", "\\n")) for line in text)


def _model(name: str) -> list[str]:
    return [] if name == "cf" else [type(_models.named(name)).__name__]


def _header_alone(data: Data, reading: ReadOptions, error: InputError) -> tuple[str, dict[str, list[str]]]:
    with closing(Archive(data, reading, Notes())) as archive:
        files, roles = archive.catalogue, assign(archive.conventions, reading, Notes())
        rows = [[role, name, files[name].units, ROLES[role].meaning] for role, name in roles.names.items()]
    return files.name, {
        "Model": _model(archive.conventions.author.name),
        "Variables": list(_table([["role", "variable", "units", "meaning"], *rows])),
        "Can run": ["nothing"],
        "Missing": _wrapped([str(error), *roles.doubts.values()]),
    }


def _wrapped(paragraphs: list[str]) -> list[str]:
    return [
        line
        for text in paragraphs
        for line in textwrap.wrap(
            text, 104, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
    ]


def _table(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _grid(source: Source, wet: Array | None) -> Iterator[str]:
    domain, grid = source.reader.domain, source.grid
    kind = "curvilinear" if isinstance(domain.geometry, Curvilinear) else "rectilinear"
    surface = "the sphere" if domain.geometry.spherical else "a plane"
    yield f"{domain.shape[X]} × {domain.shape[Y]} nodes, {kind}, on {surface}"
    points = domain.geometry.points(domain.axes)
    for (direction, axis), gaps in zip(AXES.items(), (grid.dx, grid.dy), strict=True):
        coordinate, along = domain.coordinates[axis], domain.axes[axis]
        if wet is not None and (at_sea := np.logical_and(*ends(wet, axis, along.periodic))).any():
            gaps = gaps[at_sea]  # over land, a model's grid may be anything
        low, high = (extreme(points[axis]) / coordinate.scale for extreme in (np.nanmin, np.nanmax))
        steps = dict.fromkeys(f"{extreme(gaps) / 1e3:.4g}" for extreme in (np.nanmin, np.nanmax))
        remarks = [f"{' to '.join(steps)} km apart"]
        if along.descending:
            remarks.append("descending")
        if along.periodic:
            remarks.append("periodic")
        if axis == Y and domain.fold is not None:
            remarks.append("folded in the north")
        extent = f"{coordinate.name} from {low:g} to {high:g} {coordinate.units}"
        yield f"{direction}: {', '.join([extent, *remarks])}"
    vertical = domain.vertical
    kinds = {
        "depth": ", at fixed depths",
        "isopycnal": ", isopycnal",
        "terrain": ", following the terrain",
        "hybrid": ", hybrid",
    }
    levels = "one level"
    if vertical.count > 1:
        levels = f"{vertical.count} levels along {vertical.dim}{kinds.get(vertical.kind, '')}"
    yield f"{levels}, stored from the floor up" if vertical.bottom_first else levels
    if not list(needs.attempt(lambda: source.block_durations)) and source.block_durations is not None:
        yield f"{source.block_durations.size} time blocks"


def _variables(source: Source) -> Iterator[str]:
    reader, rows = source.reader, [["role", "variable", "units", "lies on", "meaning"]]
    places = {
        (False, False): "nodes",
        (False, True): "u faces",
        (True, False): "v faces",
        (True, True): "corners",
    }
    for role, meaning in ROLES.items():
        if role in reader.assigned.constants:
            rows.append(
                [role, f"{reader.assigned.constants[role]:g}", str(meaning.unit), "", meaning.meaning]
            )
        elif role in reader.assigned.names and role not in AXES:
            name = reader.assigned.names[role]
            if name == reader.assigned.names.get(_SAME_AS.get(role, "")):
                continue
            if role in CONSTANTS:
                known = not list(needs.attempt(reader.constant, role))
                rows.append(
                    [role, name, f"{reader.constant(role):g} in SI" if known else "?", "", meaning.meaning]
                )
            elif reader.fault(role):
                rows.append([role, name, "?", "?", meaning.meaning])
            else:
                field = reader.field(role)
                rows.append(
                    [role, name, field.units, places[field.on_faces] if field.is_map else "", meaning.meaning]
                )
    yield from _table(rows)
    used = {*reader.assigned.names.values(), *reader.domain.frame.coordinates, reader.domain.vertical.dim}
    if others := [name for name in reader.names if name not in used]:
        yield from _wrapped([f"others: {listing(others)}"])


def _wet(source: Source, index: int, complete: bool) -> Array:
    reader = source.reader
    if complete and source.on_c_grid:
        return source.level(index).cells(tracer=False).wet
    if complete:
        return source.level(index).nodes(tracer=False).wet

    def first(name: str) -> Field | None:
        return reader.field(name).at(0) if reader.field(name).varies else None

    view = RecordView(LevelView(reader, index), first)
    review_level(view, view.wet)
    return wet_cells(view, flux=False) if source.on_c_grid and not source.obstacles("cells") else view.wet


def _land(source: Source) -> tuple[list[str], list[Obstacle]]:
    """A line for each run of levels with the same number of wet nodes, and whatever stopped the reading."""
    reader = source.reader
    complete = not source.obstacles("flux")
    runs: list[list[int]] = []
    try:
        source.check_memory(ANY_SIZE)
        for index in range(source.vertical.count):
            wet = _wet(source, index, complete)
            if runs and runs[-1][2] == wet.sum():
                runs[-1][1] = index + 1
            else:
                runs.append([index + 1, index + 1, int(wet.sum())])
    except InputError as error:
        return [], [Obstacle.of(error)]
    total, rows = reader.domain.usable.size, []
    for first, last, count in runs:
        share = f"{count} nodes wet, {100 * (1 - count / total):.3g} % land"
        rows.append(
            [
                f"level {first}" if first == last else f"levels {first} to {last}",
                {
                    0: "all land",
                    total: "no land"
                    if reader.land_indicator or reader.has("mask") or complete
                    else "no land is marked",
                }.get(count, share),
            ]
        )
    return list(_table(rows)), []


def _closures(source: Source, unreadable: list[Obstacle]) -> dict[str, list[str]]:
    found, missing = capabilities(source, unreadable), []
    for work, _, obstacles in found:
        if obstacles:
            lines = _wrapped([obstacle.text for obstacle in obstacles])
            missing += [f"for {work}:", *(f"  {line}" for line in lines)]
    return {"Can run": list(_table([[work, answer] for work, answer, _ in found])), "Missing": missing}
