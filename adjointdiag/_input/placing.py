"""Put one variable of a model's output on the grid: lazily, in SI, along (time, z, y, x)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._grid.axis import as_slice
from .._grid.stencils import AXES, X, Y
from .._grid.vertical import VerticalAxis
from .._models import Form
from .._models.output import long_dims, stem
from .._support.errors import InputError, SharedCauseError
from .._support.lazy import formula, load, renamed
from .._support.notes import Notes
from .._support.types import Array
from .dimensions import kind_of
from .horizontal import sizes_of
from .roles import Roles
from .scales import Conversion, Scales
from .staggering import BEFORE, NODES, Staggering
from .times import Times
from .vertical import place_levels
from .vocabulary import COEFFICIENTS, CONSTANTS, FILL, ON_NODES, ROLES

_UNSIGNED = ("vv", "face_area_y", "block_face_area_y")
PROFILES = ("thickness", "coupling", "block_duration", *CONSTANTS)
_ON_NODES = {*ON_NODES, "block_q", "mask", "cell_thickness", "cell_fraction", "cell_area", "open_edge"} - {
    "psi"
}
_OF_SEAWATER = {"reference_density": (990, 1060), "heat_capacity": (3800, 4300)}


class Origin(NamedTuple):
    """What the files say of a variable. Pairs are (y, x)."""

    name: str
    units: str
    conversion: Conversion
    form: Form
    on_faces: tuple[bool, bool]
    vertical: str | None
    """"layer" or "interface", if it has levels. An interface lies under the level that holds it."""
    is_map: bool
    times: Times
    holds_last_face: bool
    """Whether the files hold the faces on the eastern or northern edge of the grid."""


class Placed(NamedTuple):
    variable: xr.Variable
    origin: Origin
    rim: xr.Variable | None = None
    """Its values on the western or southern edge of the grid, if the files hold those faces."""


@dataclass(frozen=True)
class Placing:
    staggering: Staggering
    levels: VerticalAxis
    """The levels, in the order of the files."""
    roles: Roles
    scales: Scales
    notes: Notes

    def __call__(self, name: str, role: str | None) -> Placed:
        output, plane = self.staggering.output, self.staggering.plane
        raw = output.variables[name]
        if not raw.size:
            raise SharedCauseError(
                f"{name} in {raw.encoding['file']} is empty: {sizes_of(raw)}. Leave that file out.",
                cause=f"empty {raw.encoding['file']}",
            )
        if raw.dtype.kind not in "biufm":
            raise InputError(f"{name} holds {raw.dtype} values, and real numbers are needed.")
        dims, vertical, chosen = self._dimensions(name, role)
        sides = {axis: self._side(name, role, direction, dims) for direction, axis in AXES.items()}
        on_faces = sides[Y] != NODES, sides[X] != NODES
        if any(on_faces) and role in _ON_NODES:
            raise InputError(
                f"{name} does not lie on the points of {self.staggering.anchor}, as {role} must. "
                f"Choose another variable with --var {role}=NAME."
            )
        factor, form = self.scales.factor(name, role, any(on_faces), self.constant)
        is_flux_along_y = role and ROLES[role].direction == "y" and not ROLES[role].metric
        if on_faces[Y] and is_flux_along_y and role not in _UNSIGNED:
            factor *= self.staggering.sign(name, self.notes)
        conversion = Conversion.of(raw, factor, self.roles.constants.get(FILL))

        variable = raw.isel({dim: 0 for dim in raw.dims if dim not in dims.values()})
        variable = renamed(variable, {theirs: ours for ours, theirs in dims.items()})
        sizes = {} if role in PROFILES else {"y": plane.axes[Y].size, "x": plane.axes[X].size}
        sizes |= {str(dim): size for dim, size in variable.sizes.items()}
        if sizes := {dim: sizes[dim] for dim in ("time", "z", "y", "x") if dim in sizes}:
            variable = formula(conversion, variable, sizes=sizes)
        else:
            variable = xr.Variable((), conversion(load(variable, "x"))[0])
        if chosen is not None:
            variable = variable.isel(z=as_slice(chosen))
        rim, holds_last = None, True
        if role not in PROFILES:
            variable, rim, holds_last = self._on_grid(name, variable, sides)
        times = raw.encoding.get("times") or Times((raw.encoding.get("file", ""),))
        text, is_map = self.scales.text(name, role), "x" in dims or "y" in dims
        origin = Origin(name, text, conversion, form, on_faces, vertical, is_map, times, holds_last)
        return Placed(variable, origin, rim)

    def constant(self, role: str) -> float:
        if role in self.roles.constants:
            value = self.roles.constants[role]
        else:
            name = self.roles.names[role]
            value = float(load(self(name, role).variable))
            is_number = not long_dims(self.staggering.output.variables[name]) and np.isfinite(value)
            if not (is_number and (value > 0 or role in (*COEFFICIENTS, FILL))):
                raise InputError(f"{name} is not one positive number. Give one with --var {role}=NUMBER.")
        low, high = _OF_SEAWATER.get(role, (-np.inf, np.inf))
        if not low <= value <= high:
            self.notes.doubt(
                f"{role} is {value:g}, but that of seawater is {low} to {high} in SI units, and κ scales "
                f"with it. Give the run's own value with --var {role}=NUMBER.",
                topic=role,
            )
        return value

    def _side(self, name: str, role: str | None, direction: str, dims: dict[str, str]) -> str:
        if direction in dims:
            return self.staggering.side(name, role, AXES[direction], dims[direction], self.notes)
        # A metric that does not vary this way is the same on every face.
        return "east-north" if role and ROLES[role].direction == direction else NODES

    def _on_grid(
        self, name: str, variable: xr.Variable, sides: dict[int, str]
    ) -> tuple[xr.Variable, xr.Variable | None, bool]:
        """Take the nodes, or the face after each of them, from the file's points."""
        plane, indices, first, holds_last = self.staggering.plane, {}, {}, True
        for direction, axis in AXES.items():
            along = plane.axes[axis]
            if sides[axis] == NODES:
                indices[direction] = along.nodes
                continue
            if (faces := along.faces(variable.sizes[direction], int(sides[axis] == BEFORE))) is None:
                raise InputError(f"{name} has no face on the seam, so {direction} cannot be periodic.")
            indices[direction], holds_last = np.where(faces < 0, np.roll(faces, 1), faces)[1:], faces[-1] >= 0
            if faces[0] >= 0 and not along.periodic:
                first[direction] = int(faces[0])
        box = {direction: as_slice(each) for direction, each in indices.items()}
        placed = variable.isel(box)
        if not holds_last and sides[Y] != NODES and plane.seams.mirror is not None:
            unknown = xr.Variable("y", np.append(np.zeros(plane.shape[Y] - 1), np.nan))
            placed = formula(np.add, placed, unknown)
        return placed, variable.isel(box | first) if first else None, bool(holds_last)

    def face_coordinate(self, name: str, direction: str) -> Array | None:
        """Return the coordinate of the face after each of the file's points, if the file gives it."""
        axis, staggering = AXES[direction], self.staggering
        along, dim = staggering.plane.axes[axis], self._dimensions(name, None)[0][direction]
        faces = staggering.line(axis, dim)
        if faces is None or dim == along.dim or staggering.plane.coordinates[axis].values.ndim != 1:
            return None
        side = staggering.side(name, f"flux_{direction}", axis, dim, Notes(quiet=True))
        if side == NODES or (indices := along.faces(faces.size, int(side == BEFORE))) is None:
            return None
        after = np.full(along.size, np.nan)
        after[along.gaps] = faces[indices[1 : 1 + along.gaps.size]]
        return after

    def _dimensions(self, name: str, role: str | None) -> tuple[dict[str, str], str | None, Array | None]:
        """Return the variable's dimension for each of ours, what its levels are, and which to take."""
        staggering, levels = self.staggering, self.levels
        output, axes = staggering.output, staggering.plane.axes
        raw, known = output.variables[name], {axes[X].dim: "x", axes[Y].dim: "y", levels.dim: "layer"}
        if duration := self.roles.names.get("block_duration"):
            known |= dict.fromkeys(map(str, output.variables[duration].dims), "block")
        kinds = {str(dim): known.get(str(dim)) or kind_of(output, dim) for dim in raw.dims}
        dims: dict[str, str] = {}
        vertical = chosen = None
        for dim, kind in kinds.items():
            size = raw.sizes[dim]
            lacking = [k for k in AXES if k not in kinds.values() and abs(size - axes[AXES[k]].size) < 2]
            if kind is None and size > 1 and len(lacking) == 1 and len(long_dims(raw)) > 1:
                kind = lacking[0]
            if kind in (None, "layer", "interface"):
                found = place_levels(output, staggering.model, name, role, dim, levels, staggering.anchor)
                if found is None:
                    continue
                kind, (vertical, chosen) = "z", found
            if size == 1 and kind in AXES:
                continue
            if (ours := "time" if kind == "block" else str(kind)) in dims:
                raise InputError(f"cannot tell what the dimensions {sizes_of(raw)} of {name} are.")
            dims[ours] = dim
        if role:
            along = {vertical if k == "z" else kinds[dim] if k == "time" else k for k, dim in dims.items()}
            self._check_dimensions(name, role, along)
        elif "block" in kinds.values():
            raise InputError(f"{name} has a value for each time block, so it is not one field.")
        if chosen is not None and vertical == "interface":  # the deepest level holds one that is never read
            chosen = chosen[::-1] if levels.bottom_first else chosen
            return dims, vertical, np.append(chosen, chosen[-1:]) if chosen.size else np.zeros(1, int)
        return dims, vertical, None if chosen is None else chosen[levels.downward]

    def _check_dimensions(self, name: str, role: str, kinds: set[str | None]) -> None:
        meaning, needed = ROLES[role], set()
        if not (meaning.metric or role in (*PROFILES, "mask", "eddy_energy")):
            needed |= {"x", "y"}
        has_several = self.levels.count - (meaning.vertical == "interface") > 1
        if meaning.vertical and has_several and role != "eddy_energy":
            needed.add(meaning.vertical)
        if role.startswith("block_"):
            needed.add("block")
        allowed = needed | {"time", meaning.vertical or "layer"} | (set() if role in PROFILES else {"x", "y"})
        if not needed <= kinds <= allowed:
            order = [kind for kind in ("block", "layer", "interface", "y", "x") if kind in needed]
            raise InputError(
                f"{stem(name)} has the dimensions {sizes_of(self.staggering.output.variables[name])}, but "
                f"{role} ({meaning.meaning}) must run along ({', '.join(order)}). Choose another variable "
                f"with --var {role}=NAME."
            )
