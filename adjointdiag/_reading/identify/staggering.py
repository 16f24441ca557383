"""Where a variable lies relative to the tracer points.

Along each direction it is on the nodes, or on faces with a *shift*: 1 if face i is west (or south) of
node i, and 0 if it is east (or north).
"""

import numpy as np

from ..._grid.stencils import AXES, X, Y
from ..._models.catalogue import Entry
from ..._support.errors import InputError, SharedCauseError
from ..._support.notes import Notes
from ..._support.types import Array
from ..conventions import Conventions
from ..options import ReadOptions
from ..vocabulary import ROLES
from . import coordinates
from .domain import Domain
from .roles import RoleAssignment

_SHIFTS = {"none": None, "west-south": 1, "east-north": 0}
_OPPOSITE = {"west-south": "east-north", "east-north": "west-south"}
_NAMES = {X: "x", Y: "y"}


class Staggering:
    def __init__(
        self,
        conventions: Conventions,
        domain: Domain,
        assigned: RoleAssignment,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        self._notes, self._conventions, catalogue = notes, conventions, conventions.files
        self._catalogue, self._domain, self._assigned, self._options = catalogue, domain, assigned, options
        self._anchor = catalogue[domain.anchor]
        self._displacements: dict[tuple[int, str, str], dict[int, float]] = {}

    def shift(self, entry: Entry, role: str | None, axis: int, dim: str) -> int | None:
        """The shift of ``entry`` along its dimension ``dim``, or None if it lies on the nodes."""
        along = self._domain.axes[axis]
        extra = entry.sizes[dim] - along.size
        if abs(extra) > 1:
            raise SharedCauseError(
                f"{entry.name} has {entry.sizes[dim]} points along {dim}, and {self._anchor.name} has "
                f"{along.size}. Give files that are on one grid.",
                cause="grid",
            )
        meaning = ROLES[role] if role else None
        crossing = meaning is not None and meaning.direction == _NAMES[axis]
        metric = meaning is not None and meaning.metric
        seen = self._from_lines(entry, axis, dim) or self._from_maps(entry, axis)
        if extra:
            return int(extra > 0)
        if not seen and self._options.staggering != "none" and self._conventions.author.on_corners(entry):
            return _SHIFTS["east-north"]
        stated = entry.attribute("staggering") if crossing else ""
        said = self._options.staggering if crossing else None
        mirrored = axis == Y and self._domain.geometry.mirrored
        if crossing:
            evidence = _OPPOSITE.get(seen or "", seen) if mirrored else seen
            self._check_claims(
                entry, None if metric else said, stated, evidence or self._declared(entry, dim)
            )
        named = self._from_names(entry, dim, crossing)
        if mirrored:  # words follow the file's j, and the nodes run against it
            said, named = (_OPPOSITE.get(word or "", word) for word in (said, named))
            stated = _OPPOSITE.get(stated, stated)
        for answer in (None if metric else said, stated, seen, named, said):
            if answer in _SHIFTS:
                return _SHIFTS[answer]
        if not crossing or not (metric or dim != along.dim or self._hints_at_faces(entry)):
            return None
        if metric and (flux := f"flux_{_NAMES[axis]}") in self._assigned:
            other = self._catalogue[self._assigned.names[flux]]
            if dim in other.sizes:
                return self.shift(other, flux, axis, dim)
        raise SharedCauseError(
            f"cannot tell where {entry.name} lies relative to the tracer. Add --staggering east-north if "
            "u[j, i] is on the east face of cell [j, i] (NEMO, MOM6), --staggering west-south if it is on "
            "the west face (MITgcm), or --staggering none if it has been moved to the tracer points.",
            cause="staggering",
        )

    def sign(self, entry: Entry) -> float:
        """−1 for a flux through the faces along y that is positive against the order of the nodes."""
        if not self._domain.geometry.mirrored:
            return 1.0
        if self._conventions.author.name != "cf":
            raise SharedCauseError(
                "the grid's j runs to the right of its i, so an axis has been reversed or the two swapped, "
                f"and the direction of {entry.name} is unknown. Restore the model's own order.",
                cause="handedness",
            )
        northward = (
            "northward" in f"{entry.attribute('standard_name')} {entry.attribute('long_name')}".lower()
        )
        guess = "east-north" if northward else "grid" if entry.attribute("staggering") else None
        components = self._options.components or entry.attribute("components") or guess
        if components is None:
            raise InputError(
                f"the grid's j runs southward, so the sign of {entry.name} is ambiguous. Add "
                "--components grid if it is positive towards increasing j, or --components east-north if it "
                "is positive northwards."
            )
        way = "towards increasing j" if components == "grid" else "northwards"
        self._notes.assume(f"The grid's j runs southward, and {entry.name} is positive {way} (--components).")
        return -1.0 if components == "grid" else 1.0

    def face_coordinate(self, entry: Entry, axis: int, dim: str) -> Array | None:
        """The coordinate of every face along ``dim``, in metres or degrees, if the file gives it."""
        lines, own = self._lines(entry, axis, dim), self._domain.coordinates[axis]
        if lines is None or own.values.ndim != 1 or not np.allclose(lines[0] * own.scale, own.values):
            return None
        return None if np.array_equal(*lines) else lines[1] * own.scale

    def _check_claims(self, entry: Entry, said: str | None, stated: str, seen: str | None) -> None:
        """Warn if the option or attribute that is obeyed goes against other evidence in the file."""
        claims = {
            f"--staggering {said}": said,
            f"its attribute staggering = {stated}": stated,
            "its coordinates": seen,
        }
        made = [(source, claim) for source, claim in claims.items() if claim in _SHIFTS]
        for source, claim in made[1:]:
            if claim != made[0][1]:
                self._notes.doubt(
                    f"{entry.name} is placed by {made[0][0]}, which contradicts {source}. "
                    f"Unless the file is wrong there, use --staggering {claim}.",
                    topic="staggering",
                )

    def _hints_at_faces(self, entry: Entry) -> bool:
        """Whether this is output of a model in which a face and its cell share their dimensions."""
        names = [name for role, name in self._assigned.names.items() if ROLES[role].direction]
        dims = {along.dim for along in self._domain.axes}
        return self._conventions.is_staggered(entry.name) or any(
            (self._conventions.is_staggered(name) or self._conventions.faces(name) == "east-north")
            and dims <= self._catalogue[name].sizes.keys()
            for name in names
        )

    def _declared(self, entry: Entry, dim: str) -> str | None:
        coordinate = entry.neighbour(dim)
        declared = coordinate.attribute("c_grid_axis_shift") if coordinate else ""
        if declared in ("-0.5", "0.5") and all(dim != along.dim for along in self._domain.axes):
            return "west-south" if declared == "-0.5" else "east-north"
        return None

    def _from_names(self, entry: Entry, dim: str, crossing: bool) -> str | None:
        if (declared := self._declared(entry, dim)) or not crossing:
            return declared
        return self._conventions.faces(entry.name, *entry.sizes)

    def _line(self, entry: Entry, axis: int, dim: str) -> Entry | None:
        sizes = {dim: entry.sizes[dim]}
        return coordinates.find(_NAMES[axis], entry.neighbours(), sizes, entry, self._options)

    def _lines(self, entry: Entry, axis: int, dim: str) -> tuple[Array, Array] | None:
        """The 1-D coordinates of the nodes and of ``entry``, in the units of the first."""
        along = self._domain.axes[axis]
        owners = (self._anchor, *self._catalogue.entries)
        owner = next(other for other in owners if other.sizes.get(along.dim) == along.size)
        if owner.dataset is entry.dataset and dim == along.dim:
            return None
        ours, theirs = self._line(owner, axis, along.dim), self._line(entry, axis, dim)
        if ours is None or theirs is None:
            return None
        scales = [coordinates.scale_of(line, _NAMES[axis], self._options) for line in (ours, theirs)]
        ratio = scales[1] / scales[0] if scales[0] and scales[1] and ours.units != theirs.units else 1.0
        nodes, points = ours.values(along.dim), theirs.values(dim)
        counting = [
            scale is None and (abs(np.diff(line)) == 1).all() and line[0] % 1 == 0
            for scale, line in zip(scales, (nodes, points), strict=True)
        ]
        return None if any(counting) else (nodes, points * ratio)

    def _from_lines(self, entry: Entry, axis: int, dim: str) -> str | None:
        lines, along = self._lines(entry, axis, dim), self._domain.axes[axis]
        if lines is None:
            return None
        nodes, points = (line[::-1] if along.descending else line for line in lines)
        count = min(nodes.size, points.size) - 1
        offsets, steps = points[:count] - nodes[:count], np.diff(nodes)[:count]
        if self._domain.geometry.spherical:
            offsets, steps = _turned(offsets), _turned(steps)
        fractions, extra = offsets / steps, points.size - nodes.size
        if extra == 0 and (abs(fractions) < 0.02).all():
            return "none" if dim != along.dim else None
        if extra <= 0 and ((fractions > 0.02) & (fractions < 0.98)).all():
            return "east-north"
        if (
            extra >= 0
            and (fractions < -0.02).all()
            and (fractions[1:] * steps[1:] / steps[:-1] > -0.98).all()
        ):
            return "west-south"
        raise self._mismatch(entry, dim)

    def _from_maps(self, entry: Entry, axis: int) -> str | None:
        """Compare a variable's own 2-D coordinates with the tracer's, as NEMO's separate files need."""
        if entry.dataset is self._anchor.dataset and not entry.attribute("coordinates"):
            return None
        listed = entry.attribute("coordinates").split()
        own = [other for other in entry.neighbours() if other.name in listed or not listed]
        maps = [other for other in own if len(other.long_dims) == 2]
        x, y = (coordinates.find(name, maps, entry.sizes, entry, self._options) for name in AXES)
        dims = self._domain.axes[Y].dim, self._domain.axes[X].dim
        if x is None or y is None or any(x.sizes.get(a.dim) != a.size for a in self._domain.axes):
            return None
        key = id(entry.dataset), x.name, y.name
        if key not in self._displacements:
            self._displacements[key] = self._displacement(x, y, dims)
        fraction = self._displacements[key][axis]
        if not abs(fraction) > 0.1:
            return None
        if abs(abs(fraction) - 0.5) > 0.2:
            raise self._mismatch(entry, dims[axis])
        return "east-north" if (fraction > 0) != self._domain.axes[axis].descending else "west-south"

    def _displacement(self, x: Entry, y: Entry, dims: tuple[str, str]) -> dict[int, float]:
        """How far the points (x, y) typically are from the nodes, in steps of each index."""
        north, east = self._domain.coordinates
        scales = [coordinates.scale_of(entry, name, self._options) for entry, name in ((x, "x"), (y, "y"))]
        units = [self._catalogue[coordinate.name].units for coordinate in (east, north)]
        if not all(scales) or ("deg" in x.units.lower()) != east.angular:
            return {X: 0.0, Y: 0.0}
        stride = max(1, min(along.size for along in self._domain.axes) // 50)
        ours = np.broadcast_arrays(
            east.values, north.values if north.values.ndim == 2 else north.values[:, None]
        )
        here = np.s_[:-1:stride, :-1:stride]
        rows = []
        for nodes, entry, own, scale, unit in zip(ours, (x, y), (east, north), scales, units, strict=True):
            points = entry.values(*dims)[here] * (own.scale if entry.units == unit else scale)
            row = np.stack([nodes[:-1:stride, 1::stride], nodes[1::stride, :-1:stride], points]) - nodes[here]
            rows.append(_turned(row) if east.angular else row)
        (x_i, x_j, x_off), (y_i, y_j, y_off) = rows
        with np.errstate(all="ignore"):
            steps = np.array([x_off * y_j - y_off * x_j, y_off * x_i - x_off * y_i]) / (x_i * y_j - x_j * y_i)
        steps = steps[:, np.isfinite(steps).all(axis=0)]
        return dict(zip((X, Y), np.median(steps, axis=1) if steps.size else (0.0, 0.0), strict=True))

    def _mismatch(self, entry: Entry, dim: str) -> InputError:
        return SharedCauseError(
            f"along {dim}, the points of {entry.name} in {entry.file} are neither those of "
            f"{self._anchor.name} nor the faces between them. Give data that are on one grid, in one order.",
            cause="grid",
        )


def _turned(degrees: Array) -> Array:
    return (degrees + 180) % 360 - 180
