"""Find the horizontal coordinates of the tracer points, and what they measure."""

import math
import re
from collections.abc import Iterable

import numpy as np

from ..._grid.geometry import Coordinate
from ..._models.catalogue import Catalogue, Entry
from ..._support import units
from ..._support.errors import InputError
from ..._support.notes import Notes, flag, listing
from ..._support.types import Array
from ..dimensions import COORDINATE_NAMES, MODELS_OWN, declared_kind, kind_of
from ..options import ReadOptions

_NO_UNITS = ("", "1", "-", "none", "grid point", "grid points", "index")


def find(
    axis: str, entries: Iterable[Entry], sizes: dict[str, int], owner: Entry, options: ReadOptions
) -> Entry | None:
    """The best of ``entries`` to be the coordinate ``axis`` of ``owner``, whose dimensions are ``sizes``."""
    listed = owner.attribute("coordinates").split()
    names = COORDINATE_NAMES[axis]

    def fits(entry: Entry) -> bool:
        dims = entry.long_dims
        if len(dims) not in (1, 2) or any(sizes.get(dim) != entry.sizes[dim] for dim in dims):
            return False
        if dims == (entry.name,):
            return kind_of(entry, entry.name) == axis
        return (declared_kind(entry) or (entry.name.lower() in names and axis)) == axis

    def rank(entry: Entry) -> tuple[object, ...]:
        # A Cartesian MOM6 run labels its 2-D kilometres as degrees, and a tripolar one has 1-D
        # degrees that are only nominal. So 1-D lengths come first, then anything 2-D.
        unit, flat = _unit(entry, axis, options), len(entry.long_dims) == 1
        order = 1 if not flat else 3 if unit is None else 0 if unit.measures(units.METRE) else 2
        name = entry.name.lower()
        return (
            order,
            name not in MODELS_OWN,
            entry.dataset is not owner.dataset,
            entry.name not in listed,
            not entry.attribute("axis"),
            names.index(name) if name in names else len(names),
        )

    return min(filter(fits, entries), key=rank, default=None)


def find_pair(
    catalogue: Catalogue, anchor: Entry, sizes: dict[str, int], options: ReadOptions
) -> tuple[Entry, Entry]:
    pair = []
    for axis in "xy":
        if axis in options.variables:
            entry = catalogue[str(options.variables[axis])]
            entry = anchor.neighbour(entry.name) or entry
        elif found := find(axis, catalogue.entries, sizes, anchor, options):
            entry = found
        else:
            raise InputError(
                f"found no {axis} coordinate for {anchor.name}, whose dimensions are {listing(sizes)}. Add "
                f"the file that holds the grid, or name it with --var {axis}=NAME. "
                f"There are: {listing(catalogue.names)}."
            )
        if len(entry.long_dims) not in (1, 2) or any(sizes.get(d) != entry.sizes[d] for d in entry.long_dims):
            raise InputError(
                f"{entry.name} {entry.sizes} cannot be the {axis} coordinate of {anchor.name} {sizes}. "
                f"Name the coordinate of the tracer points with --var {axis}=NAME."
            )
        pair.append(entry)
    x, y = pair
    if len({*x.long_dims, *y.long_dims}) != 2:
        raise InputError(
            f"{x.name} {x.long_dims} and {y.name} {y.long_dims} do not span two dimensions. Only logically "
            "rectangular grids are read: regrid the data, or name other coordinates with --var x=NAME."
        )
    return x, y


def read_pair(
    x: Entry, y: Entry, options: ReadOptions, notes: Notes
) -> tuple[tuple[str, str], Coordinate, Coordinate]:
    """The dimensions (y, x), and both coordinates."""
    if len(x.long_dims) == len(y.long_dims) == 1:
        dims = y.long_dims[0], x.long_dims[0]
        values = x.values(dims[1]), y.values(dims[0])
    else:
        dims, values = _read_maps(x, y)
    across = _measure(x, "x", values[0], y, options, notes)
    up = _measure(y, "y", values[1], x, options, notes)
    if across.angular != up.angular:
        raise InputError(
            f"{x.name} is in {across.units} and {y.name} in {up.units}. Both must be lengths, or both "
            "angles: correct one with --units NAME=UNITS."
        )
    if up.angular and np.nanmax(abs(up.values)) > 90.001:
        raise InputError(
            f"{y.name} reaches {np.nanmax(abs(up.values)):g}, so it is not a latitude. If the grid is "
            f"Cartesian, give its units, as in {flag('units', x.name, 'km')} {flag('units', y.name, 'km')}."
        )
    return dims, across, up


def _read_maps(x: Entry, y: Entry) -> tuple[tuple[str, str], tuple[Array, Array]]:
    """Read 2-D coordinates. Those that only repeat a row and a column are reduced to these."""
    full = x if len(x.long_dims) == 2 else y
    rows, columns = full.long_dims
    if kind_of(full, rows) == "x" or kind_of(full, columns) == "y":
        rows, columns = columns, rows
    maps = []
    for entry in (x, y):
        values = entry.values(*(dim for dim in (rows, columns) if dim in entry.long_dims))
        values = values[:, None] if entry.long_dims == (rows,) else values
        values[~(abs(values) < 1e15)] = np.nan
        maps.append(np.broadcast_to(values, (full.sizes[rows], full.sizes[columns])))
    if (filled := _fill_values(*maps)).any():
        maps = [np.where(filled, np.nan, values) for values in maps]
    for dims, (across, up) in (((rows, columns), maps), ((columns, rows), [each.T for each in maps])):
        lines = _repeated_row(across), _repeated_row(up.T)
        if lines[0] is not None and lines[1] is not None:
            return dims, (lines[0], lines[1])
    return (rows, columns), (maps[0], maps[1])


def _fill_values(x: Array, y: Array) -> Array:
    """Where both coordinates hold one fill value, as NEMO's hold 0 or −1 over the land that it skipped."""
    equal = x == y
    values, counts = np.unique(x[equal], return_counts=True)
    filled = np.zeros(x.shape, dtype=bool)
    for value in values[(counts > 1) | np.isin(values, (0, -1))]:
        here = equal & (x == value)
        if here.sum() > 1 or not _fits(x, y, *np.argwhere(here)[0]):
            filled |= here
            inner = here & ~(
                np.roll(here, 1, 0) | np.roll(here, -1, 0) | np.roll(here, 1, 1) | np.roll(here, -1, 1)
            )
            for j, i in np.argwhere(inner)[:1000]:  # one of them may really be there
                filled[j, i] = not _fits(x, y, j, i)
    return filled


def _fits(x: Array, y: Array, j: int, i: int) -> bool:
    """Whether a point is no further from its neighbours than they are from theirs."""
    near = np.s_[max(j - 2, 0) : j + 3, max(i - 2, 0) : i + 3]
    turned = (x[near] - x[j, i] + 180) % 360 - 180 if np.nanmax(abs(x[near])) <= 720 else x[near] - x[j, i]
    points = (turned + 1j * (y[near] - y[j, i])).ravel()
    others = points[np.isfinite(points) & (points != 0)]
    return not others.size or abs(others).min() <= abs(others[:, None] - others).max()


def true_positions(
    catalogue: Catalogue,
    anchor: Entry,
    dims: tuple[str, str],
    plane: tuple[Coordinate, Coordinate],
    options: ReadOptions,
) -> tuple[Coordinate, Coordinate] | None:
    """The longitude and latitude of a grid whose x and y, ``plane``, are those of a map projection."""
    maps = [
        e for e in catalogue.entries if {*e.long_dims} == {*dims} and "deg" in _units_text(e, "", options)
    ]
    east, north = (find(axis, maps, anchor.sizes, anchor, options) for axis in "xy")
    if plane[0].angular or plane[0].values.ndim > 1 or "x" in options.variables or not (east and north):
        return None
    lon, lat = east.values(*dims), north.values(*dims)
    if not ((abs(lon) <= 720).all() and (abs(lat) <= 90).all()):
        return None
    # An idealised run labels its plane with angles that are simply proportional to x and y.
    steps = (
        np.diff(np.unwrap(lon, period=360)) / np.diff(plane[0].values),
        np.diff(lat.T) / np.diff(plane[1].values),
    )
    if all(np.ptp(step) <= 1e-3 * abs(step).max() for step in steps) and not anchor.attribute("grid_mapping"):
        return None
    return Coordinate(east.name, lon, "degrees", 1.0, True), Coordinate(north.name, lat, "degrees", 1.0, True)


def _repeated_row(values: Array) -> Array | None:
    high, low = np.fmax.reduce(values), np.fmin.reduce(values)
    return high if np.max(high - low) < 1e-6 * np.min(abs(np.diff(high))) else None


def _units_text(entry: Entry, axis: str, options: ReadOptions) -> str:
    text = options.units.get(entry.name) or options.units.get(axis) or entry.units
    if text.lower() not in _NO_UNITS:
        return text
    label = f"{entry.name} {entry.attribute('standard_name')}".lower()
    return "degrees" if re.search(r"(\b|_|geo)(lon|lat)|glam|gphi|λ|φ", label) else ""


def _unit(entry: Entry, axis: str, options: ReadOptions) -> units.Unit | None:
    text = _units_text(entry, axis, options)
    try:
        return units.parse(text) if text else None
    except ValueError:
        return None


def scale_of(entry: Entry, axis: str, options: ReadOptions) -> float | None:
    """Metres, or degrees, for each of a coordinate's units; None if it has neither kind."""
    unit = _unit(entry, axis, options)
    if unit and unit.measures(units.RADIAN):
        return unit.factor / math.radians(1)
    return unit.factor if unit and unit.measures(units.METRE) else None


def _measure(
    entry: Entry, axis: str, values: Array, partner: Entry, options: ReadOptions, notes: Notes
) -> Coordinate:
    text, scale = _units_text(entry, axis, options), scale_of(entry, axis, options)
    remedy = f"as in {flag('units', entry.name, 'km')}"
    if not np.isfinite(values).any():
        raise InputError(f"the coordinate {entry.name} has no values. Name another with --var {axis}=NAME.")
    if text and scale is None:
        raise InputError(
            f"the coordinate {entry.name} is in {text!r}, which is neither a length nor an angle. "
            f"Give its units, {remedy}."
        )
    if scale is None:
        steps = abs(np.diff(values, axis=-1 if axis == "x" else 0))
        if (steps == 1).all():
            raise InputError(
                f"{entry.name} has no units and only counts the nodes. Add the file that holds the grid, "
                f"name the coordinate with --var {axis}=NAME, or give the spacing, as in "
                f"{flag('units', entry.name, '10 km')}."
            )
        other = "y" if axis == "x" else "x"
        unit = _unit(partner, other, options)
        if unit and unit.measures(units.METRE) and not unit.is_si:
            theirs = _units_text(partner, other, options)
            raise InputError(
                f"{partner.name} is in {theirs}, but {entry.name} has no units. "
                f"Give them, as in {flag('units', entry.name, theirs)}."
            )
        note = f"{entry.name} has no units, and is taken to be in metres"
        if np.nanmax(steps) < 500:
            notes.doubt(f"{note}, which makes the grid very fine. If it is not, say so, {remedy}.")
        else:
            notes.assume(f"{note}.")
        text, scale = "m", 1.0
    return Coordinate(
        entry.name,
        values if scale == 1 else values * scale,
        text,
        scale,
        units.parse(text).measures(units.RADIAN),
    )
