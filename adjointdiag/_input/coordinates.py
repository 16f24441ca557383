"""Find the horizontal coordinates of the tracer points, and what they measure."""

import math
import re

import numpy as np
import xarray as xr

from .._grid.geometry import Coordinate
from .._models import Model
from .._models.output import long_dims, said, spelt, stem
from .._support import units
from .._support.errors import InputError
from .._support.lazy import load
from .._support.notes import Notes, flag, listing
from .._support.types import Array
from .dimensions import declared_kind, kind_of
from .options import ReadOptions

_NO_UNITS = ("", "1", "-", "none", "grid point", "grid points", "index")


def candidates(output: xr.Dataset, model: Model) -> dict[str, list[str]]:
    """List the variables that could be x, and y, of some points."""
    found: dict[str, list[str]] = {"x": [], "y": []}
    names = {name.lower(): axis for axis in found for name in model.names_of(axis)}
    for name, variable in output.variables.items():
        if len(dims := long_dims(variable)) in (1, 2) and variable.dtype.kind in "iuf":
            kind = kind_of(output, name) if dims == (name,) else declared_kind(variable)
            found.get(kind or names.get(stem(name).lower(), ""), []).append(str(name))
    return found


def best(
    output: xr.Dataset, model: Model, options: ReadOptions, axis: str, among: list[str], owner: xr.Variable
) -> str:
    """Choose the coordinate of a variable's points; none if ``among`` is empty."""
    listed, names = said(owner, "coordinates").split(), [name.lower() for name in model.names_of(axis)]
    own = names[1] if model.name != "cf" else ""

    def rank(name: str) -> tuple[object, ...]:
        # A Cartesian MOM6 run labels its 2-D kilometres as degrees, and a tripolar one has 1-D
        # degrees that are only nominal. So 1-D lengths come first, then anything 2-D.
        variable = output.variables[name]
        unit = unit_of(output, name, axis, options)
        word = stem(name).lower()
        is_length = unit is not None and unit.measures(units.METRE)
        order = 1 if len(long_dims(variable)) == 2 else 0 if is_length else 2 if unit else 3
        is_elsewhere = variable.encoding.get("file") != owner.encoding.get("file")
        place = names.index(word) if word in names else len(names)
        return order, word != own, is_elsewhere, stem(name) not in listed, not said(variable, "axis"), place

    return min(among, key=rank, default="")


def find_pair(
    output: xr.Dataset, model: Model, options: ReadOptions, anchor: str, dims: set[str]
) -> tuple[str, str]:
    """Return the names of x and y at the points of ``anchor``, which lie along some of ``dims``."""
    pair = []
    for axis, names in candidates(output, model).items():
        if axis in options.variables:
            wanted = stem(spelt(output, str(options.variables[axis])))
            names = [str(name) for name in output.variables if stem(name) == wanted]
        fitting = [name for name in names if set() < {*long_dims(output.variables[name])} <= dims]
        if not fitting or len(long_dims(output.variables[fitting[0]])) > 2:
            raise InputError(
                f"found no {axis} coordinate for {anchor}, whose dimensions are "
                f"{listing(map(stem, sorted(dims)))}. Add the file that holds the grid, or name that of the "
                f"tracer points with --var {axis}=NAME. There are: "
                f"{listing(dict.fromkeys(map(stem, output.variables)))}."
            )
        pair.append(best(output, model, options, axis, fitting, output.variables[anchor]))
    if len({dim for name in pair for dim in long_dims(output.variables[name])}) != 2:
        raise InputError(
            f"{' and '.join(map(stem, pair))} do not span two dimensions. Only logically rectangular grids "
            "are read: regrid the data, or name other coordinates with --var x=NAME."
        )
    return pair[0], pair[1]


def read_pair(
    output: xr.Dataset, names: tuple[str, str], options: ReadOptions, notes: Notes
) -> tuple[tuple[str, str], Coordinate, Coordinate]:
    """Return the dimensions (y, x), and the coordinates x and y."""
    x, y = (output.variables[name] for name in names)
    if len(long_dims(x)) == len(long_dims(y)) == 1:
        dims = long_dims(y)[0], long_dims(x)[0]
        values = load(x, dims[1]), load(y, dims[0])
    else:
        dims, values = _read_maps(output, x, y)
    across = _measured(output, names, "x", values[0], options, notes)
    up = _measured(output, names[::-1], "y", values[1], options, notes)
    if across.angular != up.angular:
        raise InputError(
            f"{across.name} is in {across.units} and {up.name} in {up.units}. Both must be lengths, or both "
            "angles: correct one with --units NAME=UNITS."
        )
    if up.angular and np.nanmax(abs(up.values)) > 90.001:
        raise InputError(
            f"{up.name} reaches {np.nanmax(abs(up.values)):g}, so it is not a latitude. If the grid is "
            f"Cartesian, give its units, as in {flag('units', across.name, 'km')} "
            f"{flag('units', up.name, 'km')}."
        )
    return dims, across, up


def _read_maps(
    output: xr.Dataset, x: xr.Variable, y: xr.Variable
) -> tuple[tuple[str, str], tuple[Array, Array]]:
    """Read 2-D coordinates. Those that only repeat a row and a column are reduced to these."""
    rows, columns = max(map(long_dims, (x, y)), key=len)
    if kind_of(output, rows) == "x" or kind_of(output, columns) == "y":
        rows, columns = columns, rows
    maps = list(np.broadcast_arrays(*(load(each, rows, columns) for each in (x, y))))
    if (missing := _skipped(*maps) | ~(abs(maps[0]) < 1e15) | ~(abs(maps[1]) < 1e15)).any():
        maps = [np.where(missing, np.nan, values) for values in maps]
    for dims, (across, up) in (((rows, columns), maps), ((columns, rows), [each.T for each in maps])):
        lines = _repeated_row(across), _repeated_row(up.T)
        if lines[0] is not None and lines[1] is not None:
            return dims, (lines[0], lines[1])
    return (rows, columns), (maps[0], maps[1])


def _skipped(x: Array, y: Array) -> Array:
    """Find where both coordinates hold one fill value, as NEMO's hold 0 or −1 over the land that it skips.

    Such land comes in patches. A lone point where x equals y is really there.
    """
    fills = np.where(x == y, x, np.nan)
    return np.any([np.roll(fills, step, axis) == fills for step in (1, -1) for axis in (0, 1)], axis=0)


def _repeated_row(values: Array) -> Array | None:
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    return high if np.max(high - low) < 1e-6 * np.min(abs(np.diff(high))) else None


def true_positions(
    output: xr.Dataset,
    model: Model,
    options: ReadOptions,
    anchor: str,
    dims: tuple[str, str],
    plane: tuple[Coordinate, Coordinate],
) -> tuple[Coordinate, Coordinate] | None:
    """Return the longitude and latitude of a grid whose x and y, ``plane``, are those of a map projection."""
    if plane[0].angular or plane[0].values.ndim > 1 or "x" in options.variables:
        return None
    names = []
    for axis, among in candidates(output, model).items():
        maps = [name for name in among if {*long_dims(output.variables[name])} == {*dims}]
        maps = [name for name in maps if "deg" in _units_text(output, name, "", options)]
        names.append(best(output, model, options, axis, maps, output.variables[anchor]))
    if not all(names):
        return None
    lon, lat = (load(output.variables[name], *dims) for name in names)
    if not ((abs(lon) <= 720).all() and (abs(lat) <= 90).all()):
        return None
    # An idealised run labels its plane with angles that are simply proportional to x and y.
    along_x = np.diff(np.unwrap(lon, period=360)) / np.diff(plane[0].values)
    steps = along_x, np.diff(lat.T) / np.diff(plane[1].values)
    is_idealised = all(np.ptp(step) <= 1e-3 * abs(step).max() for step in steps)
    if is_idealised and not said(output.variables[anchor], "grid_mapping"):
        return None
    east, north = (
        Coordinate(stem(n), u, "degrees", 1.0, True) for n, u in zip(names, (lon, lat), strict=True)
    )
    return east, north


def _units_text(output: xr.Dataset, name: str, axis: str, options: ReadOptions) -> str:
    variable = output.variables[name]
    text = options.units.get(stem(name)) or options.units.get(axis) or said(variable, "units", "unit")
    if text.lower() not in _NO_UNITS:
        return text
    label = f"{name} {said(variable, 'standard_name')}".lower()
    return "degrees" if re.search(r"(\b|_|geo)(lon|lat)|glam|gphi|λ|φ", label) else ""


def unit_of(output: xr.Dataset, name: str, axis: str, options: ReadOptions) -> units.Unit | None:
    """Return a coordinate's unit, if it is a length or an angle."""
    try:
        unit = units.parse(_units_text(output, name, axis, options))
    except ValueError:
        return None
    return unit if unit.measures(units.METRE) or unit.measures(units.RADIAN) else None


def scale_of(unit: units.Unit) -> float:
    """Return the metres, or the degrees, in a unit."""
    return unit.factor / math.radians(1) if unit.measures(units.RADIAN) else unit.factor


def _measured(
    output: xr.Dataset, names: tuple[str, str], axis: str, values: Array, options: ReadOptions, notes: Notes
) -> Coordinate:
    """Convert a coordinate to metres or degrees. ``names`` are its own and its partner's."""
    text, unit = _units_text(output, names[0], axis, options), unit_of(output, names[0], axis, options)
    name, other = stem(names[0]), "y" if axis == "x" else "x"
    remedy = f"as in {flag('units', name, 'km')}"
    if not np.isfinite(values).any():
        raise InputError(f"the coordinate {name} has no values. Name another with --var {axis}=NAME.")
    if text and unit is None:
        raise InputError(
            f"the coordinate {name} is in {text!r}, which is neither a length nor an angle. Give its units, "
            f"{remedy}."
        )
    if unit is None:
        steps = abs(np.diff(values, axis=-1 if axis == "x" else 0))
        if (steps == 1).all():
            raise InputError(
                f"{name} has no units and only counts the nodes. Add the file that holds the grid, name the "
                f"coordinate with --var {axis}=NAME, or give the spacing, as in "
                f"{flag('units', name, '10 km')}."
            )
        theirs = unit_of(output, names[1], other, options)
        if theirs and theirs.measures(units.METRE) and not theirs.is_si:
            label = _units_text(output, names[1], other, options)
            raise InputError(
                f"{stem(names[1])} is in {label}, but {name} has no units. Give them, as in "
                f"{flag('units', name, label)}."
            )
        note = f"{name} has no units, and is taken to be in metres"
        if np.nanmax(steps) < 500:
            notes.doubt(f"{note}, which makes the grid very fine. If it is not, say so, {remedy}.")
        else:
            notes.assume(f"{note}.")
        text, unit = "m", units.METRE
    scale = scale_of(unit)
    return Coordinate(
        name, values if scale == 1 else values * scale, text, scale, unit.measures(units.RADIAN)
    )
