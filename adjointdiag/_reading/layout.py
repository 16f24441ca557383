"""The shape of the input: its horizontal grid, its levels, and how both relate to the user's arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._errors import InputError
from .._grid.axis import Axis
from .._grid.fold import Fold
from .._grid.geometry import WIDEST_OVERLAP, Coordinate, Curvilinear, Rectilinear
from .._grid.seams import Seams
from .._grid.stencils import AXES, X, Y
from .._types import Array
from . import coordinates, limits
from .catalogue import Catalogue, Entry, load
from .conventions import Conventions
from .dimensions import kind_of
from .frame import Frame, portable, portable_name
from .land import without_fill_values
from .notes import Notes, flag, listing
from .options import CHOICES, ReadOptions
from .roles import Cast
from .vertical import Vertical, find_vertical

_ON_NODES = ("q", "psi", "flux_divergence", "force_function", "buoyancy_force_function")
_GRID = ("cell_fraction", "mask", "cell_thickness", "cell_area")


class TooSmall(InputError):
    """The variables are there, but hardly any of their points."""


@dataclass(frozen=True)
class Layout:
    """Pairs are (y, x)."""

    anchor: str
    """The variable whose points are the nodes."""
    axes: tuple[Axis, Axis]
    coordinates: tuple[Coordinate, Coordinate]
    geometry: Rectilinear | Curvilinear
    surface: Rectilinear | Curvilinear
    """What distances are measured on: the geometry, or the sphere of which that is a projection."""
    fold: Fold | None
    vertical: Vertical
    frame: Frame
    usable: Array
    """False at nodes that are outside the region or on a pole, or that have no position."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.axes[Y].positions.size, self.axes[X].positions.size

    @property
    def seams(self) -> Seams:
        (ny, nx), fold = self.shape, self.fold
        return Seams(
            (self.axes[Y].periodic, self.axes[X].periodic),
            fold.mirror(nx) if fold and fold.is_rim(ny) else None,
        )

    def strip(self, rows: Array) -> Layout:
        axes = self.axes[Y].strip(rows), self.axes[X]
        fold = self.fold and self.fold.from_row(int(rows[0]))
        return replace(
            self, axes=axes, fold=fold, frame=self.frame.sample(rows, None), usable=self.usable[rows]
        )


def find_layout(
    conventions: Conventions, cast: Cast, options: ReadOptions, notes: Notes, coarsen: int
) -> Layout:
    catalogue = conventions.files
    anchor, sizes = _find_anchor(catalogue, cast)
    pair = coordinates.find_pair(catalogue, anchor, sizes, options)
    ny, nx = (sizes[dim] for dim in dict.fromkeys((*pair[1].long_dims, *pair[0].long_dims)))
    if options.region is None:
        limits.check_size((ny, nx), coarsen)
    if any(len(entry.long_dims) == 2 for entry in pair):
        limits.check_coordinates(ny * nx)

    dims, x, y = coordinates.read_pair(*pair, options, notes)
    geometry = Rectilinear(x, y) if x.values.ndim == 1 else Curvilinear(x, y)
    wraps = _find_wraps(conventions, cast, geometry, dims, (y, x), options, notes)
    rows, columns = (Axis.whole(dims[k], sizes[dims[k]], geometry.descending[k], wraps[k]) for k in (Y, X))
    axes = rows, columns
    if options.region is not None:
        axes = _cut(geometry, axes, (y, x), options.region)
    shape = axes[Y].positions.size, axes[X].positions.size
    if min(shape) < 3:
        raise TooSmall(f"the grid has {shape[X]} × {shape[Y]} nodes, and at least 3 × 3 are needed.")
    limits.check_size(shape, coarsen)
    limits.check_coordinates(math.prod(shape), 8)

    up, across = geometry.points(axes)
    usable = np.isfinite(up) & np.isfinite(across)
    if options.region is not None:
        usable &= _within(up, y, options.region[2:], wraps[Y]) & _within(
            across, x, options.region[:2], wraps[X], longitude=True
        )
    if geometry.spherical and isinstance(geometry, Rectilinear):
        usable &= abs(up) < 90 - 1e-6
    vertical = find_vertical(anchor, dims, notes)
    frame = _frame(anchor, pair, geometry, axes, (y, x))
    surface = geometry
    if sphere := coordinates.true_positions(catalogue, anchor, dims, (x, y), options):
        surface = Curvilinear(*sphere)
        notes.assume(
            f"{x.name} and {y.name} are a map projection, so distances come from {sphere[0].name} and "
            f"{sphere[1].name} ({flag('var', 'x', x.name)} overrules this)."
        )
    if fold := geometry.fold(axes):
        notes.assume("The northern edge is a tripolar fold. Finite volumes join it, and triangles do not.")
    return Layout(anchor.name, axes, (y, x), geometry, surface, fold, vertical, frame, usable)


def _find_anchor(catalogue: Catalogue, cast: Cast) -> tuple[Entry, dict[str, int]]:
    """A variable at the tracer points, and the dimensions among which are those points' own."""
    roles = [role for role in ("q", *cast.forcing, *_ON_NODES, "flux_x", "u") if role in cast]
    cells = [role for role in _GRID if role in cast]
    cells.sort(key=lambda role: -len(catalogue[cast.names[role]].long_dims))
    if (
        cells
        and roles in ([], ["u"])
        and len(catalogue[cast.names[cells[0]]].long_dims)
        >= max((len(catalogue[cast.names[role]].long_dims) for role in roles), default=0)
    ):
        roles = cells
    if not roles:
        raise InputError(
            f"found no tracer and no eddy flux in {catalogue.name}. Name them, as in --var q=NAME "
            f"--var flux_x=NAME --var flux_y=NAME. There are: {listing(catalogue.names)}."
        )
    anchor = catalogue[cast.names[roles[0]]]
    sizes = anchor.sizes
    partner = {"flux_x": "flux_y", "uq": "vq", "u": "v"}.get(roles[0])
    if partner in cast.names:  # on a C-grid, the tracer points have the y of u and the x of v
        other = catalogue[cast.names[partner]]
        sizes = {dim: size for dim, size in sizes.items() if kind_of(anchor, dim) != "x"}
        sizes |= {dim: size for dim, size in other.sizes.items() if kind_of(other, dim) == "x"}
    if (
        0 in sizes.values()
        or len(anchor.long_dims) < 2
        or 1 in (anchor.sizes[d] for d in anchor.sizes if kind_of(anchor, d) in AXES)
    ):
        raise TooSmall(
            f"{anchor.name} has the dimensions {anchor.sizes}, so it holds no map. "
            f"Name another variable with --var {roles[0]}=NAME."
        )
    return anchor, sizes


def _find_wraps(
    conventions: Conventions,
    cast: Cast,
    geometry: Rectilinear | Curvilinear,
    dims: tuple[str, str],
    pair: tuple[Coordinate, Coordinate],
    options: ReadOptions,
    notes: Notes,
) -> dict[int, int | None]:
    """For each direction, None or the number of repeated points. Values alone never make a grid wrap."""
    catalogue = conventions.files
    declared = conventions.author.wraps(catalogue)
    said = options.periodic or catalogue.attribute("periodic").lower()
    said = said if said in CHOICES["periodic"] else ""
    wraps: dict[int, int | None] = {}
    for name, axis in AXES.items():
        closure = geometry.closure(axis)
        if not (name in said if said else closure is not None or name in declared):
            wraps[axis] = None
            continue
        if axis == Y and geometry.spherical and closure is None and np.ptp(pair[Y].values) > 170:
            raise InputError("the latitudes run from pole to pole, so y cannot wrap. Use --periodic x.")
        repeats = declared.get(name) if closure is None else closure
        repeats = wraps[axis] = (
            _repeats(catalogue, cast, dims[axis], pair[axis]) if repeats is None else repeats
        )
        if not said:
            reason = "the grid closes on itself" if closure is not None else "the file says so"
            notes.assume(f"{name} is periodic, since {reason} (--periodic none overrules this).")
        if repeats:
            notes.assume(f"The last {repeats} of the points along {name} repeat the first.")
    if not said and all(repeats is None for repeats in wraps.values()):
        notes.assume("The grid does not wrap round (--periodic overrules this).")
    return wraps


def _repeats(catalogue: Catalogue, cast: Cast, dim: str, coordinate: Coordinate) -> int:
    """How many points a channel repeats, which only its values can tell."""
    strips = list(_edge_strips(catalogue, cast, dim))

    def same(first: int, second: int) -> bool:
        return all(
            np.allclose(s[first], s[second], rtol=0, atol=1e-6 * np.nanmax(abs(s - s[0])), equal_nan=True)
            for s in strips
        )

    if not strips or (same(0, 1) and same(0, -1)):
        return 0
    if same(0, -1):
        # Values that are symmetric about the seam match too. Cell centres then begin half a step from 0.
        line = np.sort(coordinate.values, axis=None)
        return int(not (same(1, -2) and math.isclose(2 * line[0], line[1] - line[0], rel_tol=1e-3)))
    widths = range(2, len(strips[0]) // 2 + 1)
    return next((width for width in widths if all(same(line, line - width) for line in range(width))), 0)


def _edge_strips(catalogue: Catalogue, cast: Cast, dim: str) -> Iterator[Array]:
    """The first and last few lines of the main variables, along the first axis of each array."""
    for role in dict.fromkeys(("q", "psi", *cast.forcing)):
        if role in cast and (entry := catalogue[cast.names[role]]).sizes.get(dim, 0) > 4:
            first = {other: slice(1) for other in entry.sizes if kind_of(entry, other) == "time"}
            order = [dim, *(other for other in entry.sizes if other != dim)]
            count = min(WIDEST_OVERLAP, entry.sizes[dim] // 2)
            parts = [
                entry.variable.isel({**first, dim: part}) for part in (slice(count), slice(-count, None))
            ]
            strip = without_fill_values(np.concatenate([load(part, entry.name, order) for part in parts]))
            if np.isfinite(strip[0]).any():
                yield strip


def _within(
    values: Array,
    coordinate: Coordinate,
    edges: tuple[float, ...],
    repeats: int | None,
    longitude: bool = False,
) -> Array:
    low, high = (edge * coordinate.scale for edge in edges)
    slack = 1e-7 * max(abs(low), abs(high))  # single precision must not lose a node on the edge
    if longitude and coordinate.angular:
        width = high - low if high > low else (high - low) % 360
        return (values - low + slack) % 360 <= width + 2 * slack
    above, below = values >= low - slack, values <= high + slack
    return above | below if low > high and repeats is not None else above & below


def _cut(
    geometry: Rectilinear | Curvilinear,
    axes: tuple[Axis, Axis],
    pair: tuple[Coordinate, Coordinate],
    region: tuple[float, float, float, float],
) -> tuple[Axis, Axis]:
    straight = isinstance(geometry, Rectilinear)
    up, across = geometry.points(axes)
    rows = _within(up[:, 0] if straight else up, pair[Y], region[2:], axes[Y].repeats)
    columns = _within(across[0] if straight else across, pair[X], region[:2], axes[X].repeats, longitude=True)
    if not straight:
        inside = rows & columns
        rows, columns = inside.max(axis=1), inside.max(axis=0)
    if min(rows.sum(), columns.sum()) < 3:
        extents = (
            f"{c.name} runs from {np.nanmin(c.values) / c.scale:g} to {np.nanmax(c.values) / c.scale:g} "
            f"{c.units}"
            for c in pair[::-1]
        )
        raise InputError(
            f"the region holds fewer than 3 × 3 nodes: {' and '.join(extents)}. "
            "Give --region WEST EAST SOUTH NORTH in those units."
        )
    return axes[Y].cut(rows), axes[X].cut(columns)


def _frame(
    anchor: Entry,
    entries: tuple[Entry, Entry],
    geometry: Rectilinear | Curvilinear,
    axes: tuple[Axis, Axis],
    pair: tuple[Coordinate, Coordinate],
) -> Frame:
    dims = axes[Y].dim, axes[X].dim
    shown = {along.dim: along.shown()[0] for along in axes}
    nodes = axes[Y].shown()[1], axes[X].shown()[1]

    def copied(entry: Entry, *keep: str) -> xr.Variable:
        own = [dim for dim in dims if dim in entry.long_dims]
        values = entry.values(*own)[np.ix_(*(shown[dim] for dim in own))]
        values = values.astype(entry.variable.dtype) if entry.variable.dtype.kind in "iuf" else values
        return portable([*map(portable_name, own)], values, entry.variable.attrs, ("long_name", *keep))

    variables = {
        entry.name: copied(entry, "units")
        for entry in anchor.neighbours()
        if entry.name in anchor.dataset.coords
        and entry.variable.dtype.kind in "iuf"
        and (entry.long_dims == (entry.name,) or entry.name in anchor.attribute("coordinates").split())
        and entry.long_dims
        and {*entry.long_dims} <= {*dims}
    }
    for (name, axis), entry in zip(AXES.items(), entries, strict=True):
        variable, coordinate = copied(entry), pair[axis]
        if (
            isinstance(geometry, Rectilinear)
            and variable.ndim == 1
            and (np.diff(axes[axis].positions) < 0).any()
        ):
            line = geometry.line(axis, axes[axis]) - geometry.span(
                axis, axes[axis]
            )  # monotonic over the seam
            variable.values = line[nodes[axis]] / coordinate.scale
        variable.attrs |= {"axis": name.upper(), **_cf_attributes(name, coordinate)}
        variables[entry.name] = variable
    return Frame(
        (portable_name(dims[Y]), portable_name(dims[X])),
        nodes,
        {portable_name(name): variable for name, variable in variables.items()},
        (portable_name(pair[Y].name), portable_name(pair[X].name)),
    )


def _cf_attributes(axis: str, coordinate: Coordinate) -> dict[str, str]:
    if not coordinate.angular:
        return {"standard_name": f"projection_{axis}_coordinate", "units": coordinate.units}
    name, degrees = ("longitude", "degrees_east") if axis == "x" else ("latitude", "degrees_north")
    return {
        "standard_name": name,
        "units": degrees if math.isclose(coordinate.scale, 1) else coordinate.units,
    }
