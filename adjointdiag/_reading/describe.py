"""Say what the input holds, what was assumed of it, and what can be done with it."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from .. import _models
from .._errors import InputError, InputWarning
from .._grid.geometry import Curvilinear
from .._grid.stencils import AXES, X, Y, ends
from .._terminal import printable
from .._types import Array
from . import needs
from .archive import Archive
from .blocks import check_blocks
from .field import Field
from .files import Data
from .layout import TooSmall
from .limits import ANY_SIZE
from .nodes import wet_cells
from .notes import Notes, listing
from .options import ReadOptions
from .review import review_level
from .roles import assign
from .sheet import RecordSheet, Sheet
from .source import Source, open_source
from .vocabulary import ROLES

_SAME_AS = {"cell_thickness": "thickness"} | {
    f"{kind}_{axis}": u for kind in ("transport", "velocity") for axis, u in zip("xy", "uv", strict=True)
}
"""Roles that are not worth a line if they have the same variable as another."""
_MOST_TRACERS = 12


def describe(data: Data, reading: ReadOptions | None = None) -> str:
    """A report on the roles, units, grid and land of ``data``, and on which closures can run on it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they are listed with the assumptions
        try:
            with open_source(data, reading, coarsen=ANY_SIZE) as source:
                land, unreadable = _land(source)
                top = (source.layer_count - 1) * source.bottom_first
                name, sections = (
                    source.name,
                    {
                        "Model": _model(source.model_name),
                        "Grid": list(_grid(source, None if unreadable else _wet(source, top, False))),
                        "Variables": list(_variables(source)),
                        "Land": land,
                        **_closures(source, unreadable),
                        "Assumed": _wrapped(source.assumptions),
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
    layout, grid = source.reader.layout, source.grid
    kind = "curvilinear" if isinstance(layout.geometry, Curvilinear) else "rectilinear"
    surface = "the sphere" if layout.geometry.spherical else "a plane"
    yield f"{layout.shape[X]} × {layout.shape[Y]} nodes, {kind}, on {surface}"
    points = layout.geometry.points(layout.axes)
    for (direction, axis), gaps in zip(AXES.items(), (grid.dx, grid.dy), strict=True):
        coordinate, along = layout.coordinates[axis], layout.axes[axis]
        if wet is not None and (at_sea := np.logical_and(*ends(wet, axis, along.periodic))).any():
            gaps = gaps[at_sea]  # over land, a model's grid may be anything
        low, high = (extreme(points[axis]) / coordinate.scale for extreme in (np.nanmin, np.nanmax))
        steps = dict.fromkeys(f"{extreme(gaps) / 1e3:.4g}" for extreme in (np.nanmin, np.nanmax))
        remarks = [f"{' to '.join(steps)} km apart"]
        remarks += ["descending"] * along.descending + ["periodic"] * along.periodic
        remarks += ["folded in the north"] * (axis == Y and layout.fold is not None)
        extent = f"{coordinate.name} from {low:g} to {high:g} {coordinate.units}"
        yield f"{direction}: {', '.join([extent, *remarks])}"
    vertical = layout.vertical
    levels = f"{vertical.count} levels along {vertical.dim}" if vertical.count > 1 else "one level"
    kinds = {"depth": ", at fixed depths", "isopycnal": ", isopycnal", "terrain": ", following the terrain"}
    yield (
        levels
        + kinds.get(source.vertical_kind, "") * (vertical.count > 1)
        + ", stored from the floor up" * vertical.bottom_first
    )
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
        if role in reader.cast.constants:
            rows.append([role, f"{reader.cast.constants[role]:g}", str(meaning.unit), "", meaning.meaning])
        elif role in reader.cast.names and role not in AXES:
            name = reader.cast.names[role]
            if name == reader.cast.names.get(_SAME_AS.get(role, "")):
                continue
            if reader.fault(role):
                rows.append([role, name, "?", "?", meaning.meaning])
            else:
                field = reader.field(role)
                rows.append([role, name, field.units, places[field.on_faces] * field.is_map, meaning.meaning])
    yield from _table(rows)
    used = {*reader.cast.names.values(), *reader.layout.frame.coordinates, reader.layout.vertical.dim}
    if others := [name for name in reader.names if name not in used]:
        yield from _wrapped([f"others: {listing(others)}"])


def _wet(source: Source, index: int, complete: bool) -> Array:
    reader = source.reader
    if complete and source.on_c_grid:
        return source.cells(index, tracer=False).wet
    if complete:
        return source.layer(index, tracer=False).wet

    def first(name: str) -> Field | None:
        return reader.field(name).at(0) if reader.field(name).varies else None

    sheet = RecordSheet(Sheet(reader, index), first)
    review_level(sheet, sheet.wet)
    return (
        wet_cells(sheet, flux=False)
        if source.on_c_grid and not needs.problems(reader, "cells")
        else sheet.wet
    )


def _land(source: Source) -> tuple[list[str], list[str]]:
    """A line for each run of levels with the same number of wet nodes, and whatever stopped the reading."""
    reader = source.reader
    complete = not needs.problems(reader, "flux")
    runs: list[list[int]] = []
    try:
        source.check_memory(ANY_SIZE)
        for index in range(source.layer_count):
            wet = _wet(source, index, complete)
            if runs and runs[-1][2] == wet.sum():
                runs[-1][1] = index + 1
            else:
                runs.append([index + 1, index + 1, int(wet.sum())])
    except InputError as error:
        return [], [str(error)]
    total, rows = reader.layout.usable.size, []
    for first, last, count in runs:
        share = f"{count} nodes wet, {100 * (1 - count / total):.3g} % land"
        rows.append(
            [
                f"level {first}" if first == last else f"levels {first} to {last}",
                {
                    0: "all land",
                    total: "no land"
                    if reader.witness or reader.has("mask") or complete
                    else "no land is marked",
                }.get(count, share),
            ]
        )
    return list(_table(rows)), []


def _closures(source: Source, unreadable: list[str]) -> dict[str, list[str]]:
    reader, names = source.reader, source.reader.run.tracers[:_MOST_TRACERS]
    chosen = bool(source.tracer_name)
    with reader.notes.muted():
        tracers = {name: _flux_problems(source, name) for name in names if len(names) > 1}
        gm = _gm(source)
    usable = [name for name, problems in tracers.items() if not problems]
    flux = needs.problems(reader, "flux") + unreadable
    levels = needs.problems(reader, "tracer") + flux
    if tracers and not chosen and not usable:  # to choose one is not enough
        flux = levels = levels + tracers[names[0]]
    work = {
        "force-function": flux,
        "gen, pos": levels,
        "sqrt-e, e": levels + needs.problems(reader, "energy"),
        "gm, gm-pos": gm + unreadable,
        "tensor": unreadable
        + ["a tensor needs two or more tracers with fluxes. Name them with --tracer NAME:X,Y."]
        * (len(usable) < 2),
    }
    if source.has("block_duration"):
        work["time blocks"] = list(needs.attempt(check_blocks, reader))
    missing, rows = [], []
    seen: list[str] = []
    for name, problems in work.items():
        if fresh := needs.distinct(seen + problems)[len(seen) :]:
            missing += [f"for {name}:", *(f"  {line}" for line in _wrapped(fresh))]
            seen += fresh
        answer = (
            "no"
            if problems
            else f"yes, with --tracer for each of {listing(usable)}"
            if name == "tensor"
            else "yes"
        )
        rows.append(
            [
                name,
                "once a tracer is chosen"
                if usable and {*problems} == {reader.cast.doubts.get("q")}
                else answer,
            ]
        )
    return {"Can run": list(_table(rows)), "Missing": missing}


def _flux_problems(source: Source, tracer: str, flux: bool = True) -> list[str]:
    try:
        reader = source.with_tracer(tracer).reader
    except InputError as error:
        return [str(error)]
    return needs.problems(reader, "tracer") + (needs.problems(reader, "flux") if flux else [])


def _gm(source: Source) -> list[str]:
    """GM on quasi-geostrophic layers, on isopycnal layers, or at fixed depths."""
    reader = source.reader
    primitive = source.on_c_grid or (source.seawater and source.vertical_kind != "unknown")
    if source.layer_count < 2 or source.has("coupling") or not primitive:
        return needs.problems(reader, "gm")
    if found := needs.problems(reader, "cells"):
        return found
    if source.vertical_kind == "isopycnal":
        lacking = [
            "GM on layers needs their mean transport, velocity and thickness, such as MOM6's uh, u and h."
        ]
        return needs.problems(reader, "bolus") if source.has_bolus else lacking
    if source.depths is None:
        return ["GM needs levels at known, fixed depths or isopycnal layers, and these are neither."]
    if not source.seawater:
        return ["GM needs the temperature or the salinity: add --var temperature=NAME --var salinity=NAME."]
    own = source.has_stream_transport
    found = needs.problems(reader, "stream") if own else []
    for spec in source.seawater.values():
        found += [f"{spec}: {problem}" for problem in _flux_problems(source, spec, flux=not own)]
    if len(source.seawater) < 2 and source.constant("thermal_expansion") is None:
        found.append(
            "GM needs both the temperature and the salinity, or a linear equation of state: "
            "--var thermal_expansion=NUMBER --var haline_contraction=NUMBER."
        )
    return found
