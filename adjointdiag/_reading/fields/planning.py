"""Work out, from the headers alone, how each variable is to be read."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._grid.stencils import AXES, X, Y
from ..._models.catalogue import Catalogue, Entry
from ..._support.errors import InputError, SharedCauseError
from ..._support.notes import Notes, listing
from ..._support.types import Array
from ..dimensions import kind_of
from ..identify.domain import Domain
from ..identify.roles import RoleAssignment
from ..identify.scales import Scales
from ..identify.staggering import Staggering
from ..identify.vertical import levels_of
from ..land import Validity
from ..storage.archive import Archive, Series
from ..vocabulary import COEFFICIENTS, CONSTANTS, ROLES, STREAM
from .field import Field

_UNSIGNED = ("vv", "face_area_y", "block_face_area_y")
_PROFILES = ("thickness", "coupling", "block_duration", *CONSTANTS)
_ON_NODES: tuple[str, ...] = (
    "q",
    "block_q",
    "mask",
    "flux_divergence",
    "force_function",
    "buoyancy_force_function",
)
_ON_NODES += ("cell_thickness", "cell_fraction", "cell_area", "open_edge")

_OF_SEAWATER = {"reference_density": (990, 1060), "heat_capacity": (3800, 4300)}


@dataclass(frozen=True)
class Planner:
    archive: Archive
    domain: Domain
    assigned: RoleAssignment
    scales: Scales
    staggering: Staggering
    notes: Notes

    @property
    def catalogue(self) -> Catalogue:
        return self.archive.catalogue

    def plan(self, entry: Entry, role: str | None) -> Field:
        if not entry.variable.size:
            raise SharedCauseError(
                f"{entry.name} in {entry.file} is empty: {entry.sizes}. Leave that file out.",
                cause=f"empty {entry.file}",
            )
        if role == "coupling":  # whatever joins one layer to the next needs this
            self._check_stacked()
        dims, levels = self._dimensions(entry, role)
        if role:
            self._check_dimensions(entry, role, dims)
            if role in ("u", *self.assigned.forcing[:1]):
                self._check_time(entry, dims.get("time"))
        indices, on_faces = {}, {}
        for kind, axis in AXES.items():
            along = self.domain.axes[axis]
            if kind in dims:
                shift = self.staggering.shift(entry, role, axis, dims[kind])
            else:  # a metric that does not vary this way is the same on every face
                shift = 0 if role and ROLES[role].direction == kind else None
            found = (
                along.nodes
                if shift is None
                else along.faces(entry.sizes.get(dims.get(kind, ""), along.size), shift)
            )
            if found is None:
                raise InputError(f"{entry.name} has no face on the seam, so {kind} cannot be periodic.")
            indices[axis], on_faces[axis] = found, shift is not None
        staggered = any(on_faces.values())
        if staggered and role in _ON_NODES:
            raise InputError(
                f"{entry.name} does not lie on the points of {self.domain.anchor}, as {role} must. "
                f"Choose another variable with --var {role}=NAME."
            )
        factor, form = self.scales.factor(entry, role, staggered, self.constant)
        if (
            on_faces[Y]
            and role
            and ROLES[role].direction == "y"
            and not (ROLES[role].metric or role in _UNSIGNED)
        ):
            factor *= self.staggering.sign(entry)
        return Field(
            entry.name,
            entry.variable,
            dims,
            (indices[Y], indices[X]),
            (on_faces[Y], on_faces[X]),
            factor,
            form,
            self.scales.text(entry, role),
            self._series(entry, role, dims),
            Validity.of(entry.variable),
            levels,
        )

    def _series(self, entry: Entry, role: str | None, dims: dict[str, str]) -> Series:
        """NEMO's and MOM6's files repeat their metrics and masks, each filled in its own way over land."""
        if role is not None and not (ROLES[role].metric or role == "mask"):
            return self.archive.series(entry)
        own = self.archive.series(entry, alone=True)
        with suppress(InputError):
            every = self.archive.series(entry)
            if not every.repeated and ("time" in dims or role is None):
                return every
        return own

    def constant(self, role: str) -> float:
        value = self._constant(role)
        low, high = _OF_SEAWATER.get(role, (-np.inf, np.inf))
        if not low <= value <= high:
            self.notes.doubt(
                f"{role} is {value:g}, but that of seawater is {low} to {high} in SI units, and κ scales "
                f"with it. Give the run's own value with --var {role}=NUMBER.",
                topic=role,
            )
        return value

    def _constant(self, role: str) -> float:
        if role in self.assigned.constants:
            return self.assigned.constants[role]
        entry = self.catalogue[self.assigned.names[role]]
        value = float(self.plan(entry, role).read(0).flat[0])
        if entry.long_dims or not (value > 0 or (role in COEFFICIENTS and np.isfinite(value))):
            raise InputError(f"{entry.name} is not one positive number. Give one with --var {role}=NUMBER.")
        return value

    def face_coordinate(self, field: Field, kind: str) -> Array | None:
        """The coordinate of the face after each of the file's points, if the file gives it."""
        faces = self.staggering.face_coordinate(self.catalogue[field.name], AXES[kind], field.dims[kind])
        if faces is None:
            return None
        along = self.domain.axes[AXES[kind]]
        after = np.full(along.size, np.nan)
        after[along.gaps] = faces[field.indices[AXES[kind]][1 : 1 + along.gaps.size]]
        return after

    def _dimensions(self, entry: Entry, role: str | None) -> tuple[dict[str, str], Array | None]:
        """The dimension of each kind (any other has length 1), and the levels to read if not all."""
        axes, vertical = self.domain.axes, self.domain.vertical
        known = {axes[X].dim: "x", axes[Y].dim: "y", vertical.dim: "layer"}
        if "block_duration" in self.assigned:
            known |= dict.fromkeys(self.catalogue[self.assigned.names["block_duration"]].sizes, "block")
        kinds = {dim: known.get(dim) or kind_of(entry, dim) for dim in entry.sizes}
        dims: dict[str, str] = {}
        levels = None
        for dim, size in entry.sizes.items():
            kind = kinds[dim]
            if kind is None and size > 1:
                lacking = [
                    k for k, a in AXES.items() if k not in kinds.values() and abs(size - axes[a].size) < 2
                ]
                kind = lacking[0] if len(lacking) == 1 and len(entry.long_dims) > 1 else None
            if kind in (None, "layer", "interface"):
                if (chosen := self._chosen_levels(entry, dim, role)) is not None:
                    kind, levels = "interface" if role in STREAM else "layer", chosen
                else:
                    kind = self._vertical_kind(entry, dim, kind, role)
            if kind is None or (size == 1 and kind in AXES):
                continue
            if kind in dims or ({kind, *dims} >= {"layer", "interface"}):
                raise InputError(f"cannot tell what the dimensions {entry.sizes} of {entry.name} are.")
            dims[kind] = dim
        return dims, levels

    def _chosen_levels(self, entry: Entry, dim: str, role: str | None) -> Array | None:
        """Where the tracer's levels, or the interfaces between them, are among a variable's own."""
        size, ours, conventions = entry.sizes[dim], self.domain.vertical, self.archive.conventions
        if role in STREAM:
            upper = size == ours.count and conventions.says("on_upper_interfaces", entry.name)
            if upper or size == ours.count + 1:
                return np.arange(1, ours.count) - (upper and ours.bottom_first)
            return None
        of_grid = role is not None and (ROLES[role].metric or role == "mask")
        if size < ours.count + (not of_grid) or size == 1 or (role and ROLES[role].vertical == "interface"):
            return None
        if ours.dim is None and conventions.quantity(self.catalogue[self.domain.anchor]) == "surface":
            theirs = levels_of(entry, dim)
            return np.array([size - 1 if theirs.bottom_first else 0])
        found = ours.among(levels_of(entry, dim))
        return None if found is None or np.array_equal(found, np.arange(size)) else found

    def _vertical_kind(self, entry: Entry, dim: str, kind: str | None, role: str | None) -> str | None:
        size, count = entry.sizes[dim], self.domain.vertical.count
        expected = ROLES[role].vertical if role else None
        if size == count - 1 and expected != "layer" and (size > 1 or "interface" in (kind, expected)):
            self._check_levels(entry, dim, values=False)
            return "interface"
        if size == count and kind != "interface" and (size > 1 or kind == "layer"):
            self._check_levels(entry, dim, values=True)
            return "layer"
        if size == 1:
            return None
        raise SharedCauseError(
            f"{entry.name} has {size} points along {dim}, but {self.domain.anchor} has {count} "
            f"{'levels' if count > 1 else 'level'}, with {count - 1} interfaces between them. Give data on "
            "the same levels.",
            cause="levels",
        )

    def _check_stacked(self) -> None:
        vertical = self.domain.vertical
        if vertical.coordinate is not None and vertical.shuffled:
            raise InputError(
                f"the levels are out of order ({vertical.name} is {listing(vertical.coordinate.values)}), "
                "but GM and the potential energy couple each layer to the next. Sort them, as with "
                f"xarray's sortby({vertical.name!r}), and save that."
            )

    def _check_levels(self, entry: Entry, dim: str, *, values: bool) -> None:
        ours, coordinate = self.domain.vertical, entry.neighbour(dim)
        if dim == ours.dim and entry.dataset is self.catalogue[self.domain.anchor].dataset:
            return
        if coordinate is None or coordinate.variable.dtype.kind not in "iuf":
            return
        levels, theirs = coordinate.values(dim), levels_of(entry, dim)
        if not (theirs.shuffled or (np.diff(levels) > 0).all() or (np.diff(levels) < 0).all()):
            return
        differ = levels.size > 1 and theirs.bottom_first != ours.bottom_first
        differ |= theirs.shuffled != (values and ours.shuffled)
        counting = levels[0] % 1 == 0 and (abs(np.diff(levels)) == 1).all()
        if values and not counting and ours.coordinate is not None and ours.coordinate.dtype.kind in "iuf":
            differ |= not np.allclose(abs(theirs.values), abs(ours.values), rtol=0.01)
        if differ:
            raise SharedCauseError(
                f"the levels {dim} of {entry.name} are not those of {self.domain.anchor}, or run the other "
                "way. Give data on the same levels, in the same order.",
                cause="levels",
            )

    def _check_time(self, entry: Entry, dim: str | None) -> None:
        anchor = self.catalogue[self.domain.anchor]
        ours, theirs = (owner.neighbour(dim or "") for owner in (anchor, entry))
        if not (ours and theirs and ours.variable.size == theirs.variable.size == 1):
            return
        if any(owner.attribute("online_operation") == "instant" for owner in (anchor, entry)):
            return  # XIOS stamps such means at their end
        if ours.units == theirs.units and not ours.variable.equals(theirs.variable):
            self.notes.doubt(
                f"{entry.name} and {anchor.name} are stamped with different times. "
                "They must be means over the same period.",
                topic="times",
            )

    def _check_dimensions(self, entry: Entry, role: str, dims: dict[str, str]) -> None:
        meaning, needed = ROLES[role], set()
        if not (meaning.metric or role in (*_PROFILES, "mask", "eddy_energy")):
            needed |= {"x", "y"}
        levels = self.domain.vertical.count - (meaning.vertical == "interface")
        if meaning.vertical and levels > 1 and role != "eddy_energy":
            needed.add(meaning.vertical)
        if role.startswith("block_"):
            needed.add("block")
        allowed = (
            needed | {"time", meaning.vertical or "layer"} | (set() if role in _PROFILES else {"x", "y"})
        )
        if not needed <= dims.keys() <= allowed:
            order = [kind for kind in ("block", "layer", "interface", "y", "x") if kind in needed]
            raise InputError(
                f"{entry.name} has the dimensions {entry.sizes}, but {role} ({meaning.meaning}) must run "
                f"along ({', '.join(order)}). Choose another variable with --var {role}=NAME."
            )
