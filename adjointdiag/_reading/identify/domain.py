"""The shape of the input: its horizontal grid, its levels, and how both relate to the user's arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..._grid.axis import Axis
from ..._grid.fold import Fold
from ..._grid.geometry import Coordinate, Curvilinear, Rectilinear
from ..._grid.seams import Seams
from ..._grid.stencils import AXES, X, Y
from ..._grid.vertical import VerticalAxis
from ..._models.catalogue import Catalogue, Entry
from ..._support.errors import InputError
from ..._support.notes import Notes, flag, listing
from ..._support.types import Array
from .. import limits
from ..conventions import Conventions
from ..dimensions import kind_of
from ..options import ReadOptions
from . import coordinates
from .provenance import stated_vertical
from .region import cut, within
from .roles import RoleAssignment
from .user_coordinates import UserCoordinates, portable, portable_name
from .vertical import find_vertical
from .wrapping import find_wraps

_ON_NODES = ("q", "psi", "flux_divergence", "force_function", "buoyancy_force_function")
_GRID = ("cell_fraction", "mask", "cell_thickness", "cell_area")


class TooSmall(InputError):
    """The variables are there, but hardly any of their points."""


@dataclass(frozen=True)
class Domain:
    """Pairs are (y, x)."""

    anchor: str
    """The variable whose points are the nodes."""
    axes: tuple[Axis, Axis]
    coordinates: tuple[Coordinate, Coordinate]
    geometry: Rectilinear | Curvilinear
    surface: Rectilinear | Curvilinear
    """What distances are measured on: the geometry, or the sphere of which that is a projection."""
    fold: Fold | None
    vertical: VerticalAxis
    frame: UserCoordinates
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

    def strip(self, rows: Array) -> Domain:
        axes = self.axes[Y].strip(rows), self.axes[X]
        fold = self.fold and self.fold.from_row(int(rows[0]))
        return replace(
            self, axes=axes, fold=fold, frame=self.frame.sample(rows, None), usable=self.usable[rows]
        )


def find_domain(
    conventions: Conventions, assigned: RoleAssignment, options: ReadOptions, notes: Notes, coarsen: int
) -> Domain:
    catalogue = conventions.files
    anchor, sizes = _find_anchor(catalogue, assigned)
    pair = coordinates.find_pair(catalogue, anchor, sizes, options)
    ny, nx = (sizes[dim] for dim in dict.fromkeys((*pair[1].long_dims, *pair[0].long_dims)))
    if options.region is None:
        limits.check_size((ny, nx), coarsen)
    if any(len(entry.long_dims) == 2 for entry in pair):
        limits.check_coordinates(ny * nx)

    dims, x, y = coordinates.read_pair(*pair, options, notes)
    geometry = Rectilinear(x, y) if x.values.ndim == 1 else Curvilinear(x, y)
    wraps = find_wraps(conventions, assigned, geometry, dims, (y, x), options, notes)
    rows, columns = (Axis.whole(dims[k], sizes[dims[k]], geometry.descending[k], wraps[k]) for k in (Y, X))
    axes = rows, columns
    if options.region is not None:
        axes = cut(geometry, axes, (y, x), options.region)
    shape = axes[Y].positions.size, axes[X].positions.size
    if min(shape) < 3:
        raise TooSmall(f"the grid has {shape[X]} × {shape[Y]} nodes, and at least 3 × 3 are needed.")
    limits.check_size(shape, coarsen)
    limits.check_coordinates(math.prod(shape), 8)

    up, across = geometry.points(axes)
    usable = np.isfinite(up) & np.isfinite(across)
    if options.region is not None:
        usable &= within(up, y, options.region[2:], wraps[Y]) & within(
            across, x, options.region[:2], wraps[X], longitude=True
        )
    if geometry.spherical and isinstance(geometry, Rectilinear):
        usable &= abs(up) < 90 - 1e-6
    vertical = stated_vertical(conventions, assigned, find_vertical(anchor, dims, notes))
    frame = _frame(anchor, pair, geometry, axes, (y, x))
    surface = geometry
    if sphere := coordinates.true_positions(catalogue, anchor, dims, (x, y), options):
        surface = Curvilinear(*sphere)
        notes.assume(
            f"{x.name} and {y.name} are a map projection, so distances come from {sphere[0].name} and "
            f"{sphere[1].name} ({flag('var', 'x', x.name)} overrules this)."
        )
    _review_nominal(anchor, geometry, y, "spacing_x" in assigned, notes)
    if fold := geometry.fold(axes):
        notes.assume("The northern edge is a tripolar fold. Finite volumes join it, and triangles do not.")
    return Domain(anchor.name, axes, (y, x), geometry, surface, fold, vertical, frame, usable)


def _review_nominal(
    anchor: Entry, geometry: Rectilinear | Curvilinear, y: Coordinate, metrics: bool, notes: Notes
) -> None:
    """A tripolar grid's 1-D longitudes and latitudes are only labels in the Arctic."""
    lacking = [
        name
        for name in anchor.attribute("coordinates").split()
        if "lat" in name and not anchor.neighbour(name)
    ]
    label = anchor.neighbour(y.name)
    nominal = lacking or (label and "nominal" in label.attribute("long_name"))
    if nominal and isinstance(geometry, Rectilinear) and y.angular and y.values.max() > 66 and not metrics:
        notes.warn(
            f"{y.name} is taken to be the true latitude, which it is not in the north of a tripolar grid. If "
            "the grid is one, add the file that holds it, or keep south of 65°N with --region.",
            doubt=y.values.max() > 85,  # a tripolar grid's labels run on to the pole
        )


def _find_anchor(catalogue: Catalogue, assigned: RoleAssignment) -> tuple[Entry, dict[str, int]]:
    """A variable at the tracer points, and the dimensions among which are those points' own."""
    roles = [role for role in ("q", *assigned.forcing, *_ON_NODES, "flux_x", "u") if role in assigned]
    cells = [role for role in _GRID if role in assigned]
    cells.sort(key=lambda role: -len(catalogue[assigned.names[role]].long_dims))
    if (
        cells
        and roles in ([], ["u"])
        and len(catalogue[assigned.names[cells[0]]].long_dims)
        >= max((len(catalogue[assigned.names[role]].long_dims) for role in roles), default=0)
    ):
        roles = cells
    if not roles:
        raise InputError(
            f"found no tracer and no eddy flux in {catalogue.name}. Name them, as in --var q=NAME "
            f"--var flux_x=NAME --var flux_y=NAME. There are: {listing(catalogue.names)}."
        )
    anchor = catalogue[assigned.names[roles[0]]]
    sizes = anchor.sizes
    partner = {"flux_x": "flux_y", "uq": "vq", "u": "v"}.get(roles[0])
    if partner in assigned.names:  # on a C-grid, the tracer points have the y of u and the x of v
        other = catalogue[assigned.names[partner]]
        sizes = {dim: size for dim, size in sizes.items() if kind_of(anchor, dim) != "x"}
        sizes |= {dim: size for dim, size in other.sizes.items() if kind_of(other, dim) == "x"}
    if any(size == 0 and kind_of(anchor, dim) == "time" for dim, size in sizes.items()):
        raise TooSmall(
            f"{anchor.file} has no records of {anchor.name} yet. If the model is still running, wait for its "
            "first mean, or leave that file out."
        )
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


def _frame(
    anchor: Entry,
    entries: tuple[Entry, Entry],
    geometry: Rectilinear | Curvilinear,
    axes: tuple[Axis, Axis],
    pair: tuple[Coordinate, Coordinate],
) -> UserCoordinates:
    dims = axes[Y].dim, axes[X].dim
    shown = {along.dim: along.shown()[0] for along in axes}
    nodes = axes[Y].shown()[1], axes[X].shown()[1]

    def copied(entry: Entry, *keep: str) -> xr.Variable:
        own = [dim for dim in dims if dim in entry.long_dims]
        values = entry.values(*own)[np.ix_(*(shown[dim] for dim in own))]
        values = (
            values.astype(entry.variable.dtype, copy=False) if entry.variable.dtype.kind in "iuf" else values
        )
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
    return UserCoordinates(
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
