"""Say what the input holds, what was assumed of it, and what can be done with it."""

import textwrap
import warnings
from collections.abc import Iterator

import numpy as np

from .._errors import InputError, InputWarning
from .._grid.stencils import AXES, X, Y
from .._terminal import printable
from . import needs
from .blocks import check_blocks, level_sheet
from .files import Data
from .geometry import Curvilinear
from .limits import ANY_SIZE
from .notes import listing
from .options import ReadOptions
from .review import review_level
from .source import Source, open_source
from .vocabulary import ROLES


def describe(data: Data, reading: ReadOptions | None = None) -> str:
    """A report on the roles, units, grid and land of ``data``, and on which closures can run on it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they are listed with the assumptions
        with open_source(data, reading, coarsen=ANY_SIZE) as source:
            land, unreadable = _land(source)
            sections = {
                "Grid": list(_grid(source)),
                "Variables": list(_variables(source)),
                "Land": land,
                **_closures(source, unreadable),
                "Assumed": _wrapped(source.assumptions),
            }
            text = [source.name]
    for title, lines in sections.items():
        text += ["", title, *(f"  {line}" for line in lines)] if lines else []
    return "\n".join(printable(line.replace("\n", "\\n")) for line in text)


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


def _grid(source: Source) -> Iterator[str]:
    layout, grid = source.reader.layout, source.grid
    kind = "curvilinear" if isinstance(layout.geometry, Curvilinear) else "rectilinear"
    surface = "the sphere" if layout.geometry.spherical else "a plane"
    yield f"{layout.shape[X]} × {layout.shape[Y]} nodes, {kind}, on {surface}"
    points = layout.geometry.points(layout.axes)
    for (direction, axis), gaps in zip(AXES.items(), (grid.dx, grid.dy), strict=True):
        coordinate, along = layout.coordinates[axis], layout.axes[axis]
        low, high = (extreme(points[axis]) / coordinate.scale for extreme in (np.nanmin, np.nanmax))
        steps = dict.fromkeys(f"{extreme(gaps) / 1e3:.4g}" for extreme in (np.nanmin, np.nanmax))
        remarks = [f"{' to '.join(steps)} km apart"]
        remarks += ["descending"] * along.descending + ["periodic"] * along.periodic
        extent = f"{coordinate.name} from {low:g} to {high:g} {coordinate.units}"
        yield f"{direction}: {', '.join([extent, *remarks])}"
    vertical = layout.vertical
    levels = f"{vertical.count} levels along {vertical.dim}" if vertical.count > 1 else "one level"
    yield levels + ", stored from the floor up" * vertical.bottom_first
    if source.has("block_duration") and not source.reader.fault("block_duration"):
        yield f"{len(source.reader.field('block_duration').profile())} time blocks"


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
            if role == "cell_thickness" and name == reader.cast.names.get("thickness"):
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


def _land(source: Source) -> tuple[list[str], list[str]]:
    """A line for each run of levels with the same number of wet nodes, and whatever stopped the reading."""
    reader = source.reader
    complete = not needs.problems(reader, "flux")
    runs: list[list[int]] = []
    try:
        source.check_memory(ANY_SIZE)
        for index in range(source.layer_count):
            if complete:
                wet = source.layer(index, tracer=False).wet
            else:
                sheet = level_sheet(reader, index)
                review_level(sheet, wet := sheet.wet)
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
                f"layer {first}" if first == last else f"layers {first} to {last}",
                {0: "all land", total: "no land"}.get(count, share),
            ]
        )
    return list(_table(rows)), []


def _closures(source: Source, unreadable: list[str]) -> dict[str, list[str]]:
    reader = source.reader
    flux = needs.problems(reader, "flux") + unreadable
    layers = needs.problems(reader, "tracer") + flux
    work = {
        "force-function": flux,
        "gen, pos": layers,
        "sqrt-e, e": layers + needs.problems(reader, "energy"),
        "gm, gm-pos": needs.problems(reader, "gm") + unreadable,
    }
    if source.has("block_duration"):
        work["time blocks"] = list(needs.attempt(check_blocks, reader))
    missing, seen = [], set()
    for name, problems in work.items():
        if fresh := [problem for problem in dict.fromkeys(problems) if problem not in seen]:
            missing += [f"for {name}:", *(f"  {line}" for line in _wrapped(fresh))]
            seen.update(fresh)
    rows = [[name, "no" if problems else "yes"] for name, problems in work.items()]
    return {"Can run": list(_table(rows)), "Missing": missing}
