"""Find the horizontal grid of a model's output."""

import math

import numpy as np
import xarray as xr

from .._grid.axis import Axis
from .._grid.frame import Frame, portable, portable_name
from .._grid.geometry import WIDEST_OVERLAP, Coordinate, Curvilinear, Rectilinear
from .._grid.plane import Plane
from .._grid.region import cut, within
from .._grid.stencils import AXES, X, Y
from .._models import Model
from .._models.output import long_dims, said, stem
from .._support.errors import InputError
from .._support.lazy import load
from .._support.notes import Notes, flag, listing
from . import coordinates, limits
from .dimensions import kind_of
from .options import CHOICES, ReadOptions
from .roles import Roles
from .scales import Conversion
from .vocabulary import ON_NODES

_GRID = ("cell_fraction", "mask", "cell_thickness", "cell_area")


class TooSmall(InputError):
    """The variables are there, but hardly any of their points."""


def find_anchor(output: xr.Dataset, roles: Roles) -> str:
    """Return the role of the variable whose points, levels and times the others must share."""

    def rank(role: str) -> int:
        return len(long_dims(output.variables[roles.names[role]]))

    found = [role for role in ("q", *roles.forcing, *ON_NODES, "flux_x", "u") if role in roles]
    cells = sorted((role for role in _GRID if role in roles), key=rank, reverse=True)
    if cells and (not found or (found == ["u"] and rank(cells[0]) >= rank("u"))):
        found = cells
    if not found:
        raise InputError(
            f"found no tracer and no eddy flux in {output.encoding['name']}. Say which model wrote it with "
            "--model, or name them, as in --var q=NAME --var flux_x=NAME --var flux_y=NAME, or for a bias "
            f"--var temperature=NAME. There are: {listing(dict.fromkeys(map(stem, output.variables)))}."
        )
    name, anchor = roles.names[found[0]], output.variables[roles.names[found[0]]]
    if "times" in anchor.encoding and not anchor.encoding["times"].count:
        raise TooSmall(
            f"{anchor.encoding['file']} has no records of {name} yet. If the model is still running, wait "
            "for its first mean, or leave that file out."
        )
    is_a_line = any(size == 1 and kind_of(output, dim) in AXES for dim, size in anchor.sizes.items())
    if not anchor.size or rank(found[0]) < 2 or is_a_line:
        raise TooSmall(
            f"{name} has the dimensions {sizes_of(anchor)}, so it holds no map. Name another variable with "
            f"--var {found[0]}=NAME."
        )
    return found[0]


def sizes_of(variable: xr.Variable) -> dict[str, int]:
    return {stem(dim): size for dim, size in variable.sizes.items()}


def find_plane(
    output: xr.Dataset, model: Model, roles: Roles, options: ReadOptions, notes: Notes, coarsen: int
) -> Plane:
    anchor = roles.names[role := find_anchor(output, roles)]
    along = set(long_dims(output.variables[anchor]))
    if partner := roles.names.get({"flux_x": "flux_y", "uq": "vq", "u": "v"}.get(role, "")):
        # On a C-grid, the tracer points have the y of u and the x of v.
        along = {dim for dim in along if kind_of(output, dim) != "x"}
        along |= {dim for dim in long_dims(output.variables[partner]) if kind_of(output, dim) == "x"}
    names = coordinates.find_pair(output, model, options, anchor, along)
    spanned = [long_dims(output.variables[name]) for name in names[::-1]]
    ny, nx = (output.sizes[dim] for dim in dict.fromkeys((*spanned[0], *spanned[1])))
    if options.region is None:
        limits.check_size((ny, nx), coarsen)
    if max(map(len, spanned)) == 2:
        limits.check_coordinates(ny * nx)

    dims, x, y = coordinates.read_pair(output, names, options, notes)
    geometry = Rectilinear(x, y) if x.values.ndim == 1 else Curvilinear(x, y)
    repeats = _wraps(output, model, roles, options, notes, geometry, dims, (y, x))
    rows, columns = (
        Axis.whole(dims[k], output.sizes[dims[k]], geometry.descending[k], repeats[k]) for k in (Y, X)
    )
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
        usable &= within(up, y, options.region[2:], repeats[Y])
        usable &= within(across, x, options.region[:2], repeats[X], longitude=True)
    if geometry.spherical and isinstance(geometry, Rectilinear):
        usable &= abs(up) < 90 - 1e-6
        if "spacing_x" not in roles:
            _review_nominal(output, anchor, names[1], y, notes)
    surface = geometry
    if sphere := coordinates.true_positions(output, model, options, anchor, dims, (x, y)):
        surface = Curvilinear(*sphere)
        notes.assume(
            f"{x.name} and {y.name} are a map projection, so distances come from {sphere[0].name} and "
            f"{sphere[1].name} ({flag('var', 'x', x.name)} overrules this)."
        )
    if fold := geometry.fold(axes):
        notes.assume("The northern edge is a tripolar fold. Finite volumes join it, and triangles do not.")
    frame = _frame(output, anchor, names, geometry, axes, (y, x))
    return Plane(axes, (y, x), geometry, surface, fold, frame, usable)


def _review_nominal(output: xr.Dataset, anchor: str, name: str, y: Coordinate, notes: Notes) -> None:
    """Warn if the grid may be tripolar, since its 1-D coordinates are only labels in the Arctic."""
    listed = said(output.variables[anchor], "coordinates").split()
    lacks_its_own = any("lat" in own and own not in output.variables for own in listed)
    if y.values.max() > 66 and ("nominal" in said(output.variables[name], "long_name") or lacks_its_own):
        notes.warn(
            f"{y.name} is taken to be the true latitude, which it is not in the north of a tripolar grid. If "
            "the grid is one, add the file that holds it, or keep south of 65°N with --region.",
            doubt=y.values.max() > 85,  # a tripolar grid's labels run on to the pole
        )


def _wraps(
    output: xr.Dataset,
    model: Model,
    roles: Roles,
    options: ReadOptions,
    notes: Notes,
    geometry: Rectilinear | Curvilinear,
    dims: tuple[str, str],
    pair: tuple[Coordinate, Coordinate],
) -> dict[int, int | None]:
    """Return for each direction how many points it repeats, or None if it does not wrap round."""
    declared, stated = model.wraps(output), options.periodic or said(output, "periodic").lower()
    stated = stated if stated in CHOICES["periodic"] else ""
    found: dict[int, int | None] = dict.fromkeys(AXES.values())
    for name, axis in AXES.items():
        closure = geometry.closure(axis)
        if not (name in stated if stated else closure is not None or name in declared):
            continue
        if axis == Y and geometry.spherical and closure is None and np.ptp(pair[Y].values) > 170:
            raise InputError("the latitudes run from pole to pole, so y cannot wrap. Use --periodic x.")
        repeats = declared.get(name) if closure is None else closure
        found[axis] = _repeats(output, roles, dims[axis], pair[axis]) if repeats is None else repeats
        if not stated:
            reason = "the grid closes on itself" if closure is not None else "the file says so"
            notes.assume(f"{name} is periodic, since {reason} (--periodic none overrules this).")
        if found[axis]:
            notes.assume(f"The last {found[axis]} of the points along {name} repeat the first.")
    if not stated and all(repeats is None for repeats in found.values()):
        notes.assume("The grid does not wrap round (--periodic overrules this).")
    return found


def _repeats(output: xr.Dataset, roles: Roles, dim: str, coordinate: Coordinate) -> int:
    """Count the points that a channel repeats, which only the values at its two ends can tell."""
    strips, count = [], min(WIDEST_OVERLAP, output.sizes[dim] // 2)
    for role in {"q", "psi", *roles.forcing} & roles.names.keys():
        if dim in (variable := output.variables[roles.names[role]]).dims and count > 1:
            order = dict.fromkeys([dim, *long_dims(variable)])
            ends = [load(variable.isel({dim: part}), *order) for part in (slice(count), slice(-count, None))]
            strips.append(Conversion()(np.concatenate(ends)))
    strips = [strip for strip in strips if np.isfinite(strip[0]).any()]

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
    return next((n for n in range(2, count + 1) if all(same(line, line - n) for line in range(n))), 0)


def _frame(
    output: xr.Dataset,
    anchor: str,
    names: tuple[str, str],
    geometry: Rectilinear | Curvilinear,
    axes: tuple[Axis, Axis],
    pair: tuple[Coordinate, Coordinate],
) -> Frame:
    dims, owner = (axes[Y].dim, axes[X].dim), output.variables[anchor]
    shown, nodes = zip(*(along.shown() for along in axes), strict=True)

    def label(name: str) -> str:
        return portable_name(stem(name))

    def copied(name: str, *keep: str) -> xr.Variable:
        variable = output.variables[name]
        own = [k for k, dim in enumerate(dims) if dim in variable.dims]
        values = load(variable, *(dims[k] for k in own))[np.ix_(*(shown[k] for k in own))]
        return portable(
            [label(dims[k]) for k in own], values.astype(variable.dtype), variable.attrs, ("long_name", *keep)
        )

    variables = {}
    for name in map(str, output.coords):
        variable = output.variables[name]
        is_beside = variable.encoding.get("file") == owner.encoding["file"]
        is_ours = name in dims or (is_beside and stem(name) in said(owner, "coordinates").split())
        if is_ours and variable.dtype.kind in "iuf" and set() < {*long_dims(variable)} <= {*dims}:
            variables[label(name)] = copied(name, "units")
    for (direction, axis), name in zip(AXES.items(), names, strict=True):
        variable, coordinate = copied(name), pair[axis]
        crosses_the_seam = (np.diff(axes[axis].positions) < 0).any()
        if (
            isinstance(geometry, Rectilinear) and variable.ndim == 1 and crosses_the_seam
        ):  # it must still ascend
            line = geometry.line(axis, axes[axis]) - geometry.span(axis, axes[axis])
            variable.values = line[nodes[axis]] / coordinate.scale
        standard_name, units = f"projection_{direction}_coordinate", coordinate.units
        if coordinate.angular:
            standard_name, degrees = {X: ("longitude", "degrees_east"), Y: ("latitude", "degrees_north")}[
                axis
            ]
            units = degrees if math.isclose(coordinate.scale, 1) else units
        variable.attrs |= {"axis": direction.upper(), "standard_name": standard_name, "units": units}
        variables[label(name)] = variable
    position = label(names[1]), label(names[0])
    return Frame((label(dims[Y]), label(dims[X])), (nodes[Y], nodes[X]), variables, position)
