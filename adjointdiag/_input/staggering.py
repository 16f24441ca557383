"""Tell where a variable lies relative to the tracer points.

Along each direction it lies on the nodes, or on the faces to their west (south) or to their east (north). The
number of its points decides; then the user's flag; then its own coordinates; then the model's table.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from .._grid.plane import Plane
from .._grid.stencils import AXES, X, Y
from .._models import Form, Model
from .._models.output import long_dims, matches, said, stem
from .._support.errors import InputError, SharedCauseError
from .._support.lazy import load
from .._support.notes import Notes
from .._support.types import Array
from . import coordinates
from .options import ReadOptions
from .vocabulary import ROLES

NODES, BEFORE, AFTER = "none", "west-south", "east-north"
_OPPOSITE = {BEFORE: AFTER, AFTER: BEFORE}
_DIRECTIONS = {X: "x", Y: "y"}
_ON_A_NODE = 0.1  # of the distance to the next one


@dataclass(frozen=True)
class Staggering:
    output: xr.Dataset
    model: Model
    options: ReadOptions
    plane: Plane
    anchor: str

    def side(self, name: str, role: str | None, axis: int, dim: str, notes: Notes) -> str:
        """Say where a variable lies along its dimension ``dim``."""
        variable, along = self.output.variables[name], self.plane.axes[axis]
        if abs(extra := variable.sizes[dim] - along.size) > 1:
            raise SharedCauseError(
                f"{name} has {variable.sizes[dim]} points along {stem(dim)}, and {self.anchor} has "
                f"{along.size}. Give files that are on one grid.",
                cause="grid",
            )
        seen = self._by_coordinates(name, axis, dim)
        if extra:
            return BEFORE if extra > 0 else AFTER
        if not seen and self.options.staggering != NODES and self.model.on_corners(name, variable):
            return AFTER
        shift = said(self.output.variables[dim], "c_grid_axis_shift") if dim in self.output.variables else ""
        declared = {"-0.5": BEFORE, "0.5": AFTER}.get(shift) if dim != along.dim else None
        if role is None or ROLES[role].direction != _DIRECTIONS[axis]:
            return seen or self._for_nodes(declared, axis) or NODES

        evidence = seen or self._for_nodes(declared, axis)
        flagged = self._for_nodes(self.options.staggering, axis)
        stated = self._for_nodes(said(variable, "staggering"), axis)
        claim = (None if ROLES[role].metric else flagged) or stated
        if claim and (other := next((each for each in (stated, evidence) if each and each != claim), None)):
            notes.doubt(
                f"{name} is placed by --staggering or by its attribute of that name, which contradicts its "
                "coordinates or that attribute. Unless the file is wrong, use --staggering "
                f"{self._for_nodes(other, axis)}.",
                topic="staggering",
            )
        is_placed = any(matches(self.model.placed, word) for word in (name, *variable.dims))
        by_table = self._for_nodes(self.model.faces if is_placed else None, axis)
        if answer := claim or evidence or by_table or flagged:
            return answer
        is_the_models = self.model.form(name) is not Form.DENSITY or matches(self.model.staggered, name)
        if dim == along.dim and not (is_the_models or ROLES[role].metric):
            return NODES
        raise SharedCauseError(
            f"cannot tell where {name} lies relative to the tracer. Add --staggering east-north if u[j, i] "
            "is on the east face of cell [j, i] (NEMO, MOM6), --staggering west-south if it is on the west "
            "face (MITgcm), or --staggering none if it has been moved to the tracer points.",
            cause="staggering",
        )

    def _for_nodes(self, word: str | None, axis: int) -> str | None:
        """Translate a side from the file's j to the nodes, which run against it on a mirrored grid."""
        if word not in (NODES, BEFORE, AFTER):
            return None
        return _OPPOSITE.get(word, word) if axis == Y and self.plane.geometry.mirrored else word

    def sign(self, name: str, notes: Notes) -> float:
        """Return −1 for a flux through the faces along y that is positive against the order of the nodes."""
        if not self.plane.geometry.mirrored:
            return 1.0
        if self.model.name != "cf":
            raise SharedCauseError(
                "the grid's j runs to the right of its i, so an axis has been reversed or the two swapped, "
                f"and the direction of {name} is unknown. Restore the model's own order.",
                cause="handedness",
            )
        components = self.components(name) or (said(self.output.variables[name], "staggering") and "grid")
        if not components:
            raise InputError(
                f"the grid's j runs southward, so the sign of {name} is ambiguous. Add --components grid if "
                "it is positive towards increasing j, or --components east-north if it is positive "
                "northwards."
            )
        way = "towards increasing j" if components == "grid" else "northwards"
        notes.assume(f"The grid's j runs southward, and {name} is positive {way} (--components).")
        return -1.0 if components == "grid" else 1.0

    def components(self, name: str) -> str | None:
        """Say whether a vector follows the "grid" or is "east-north", if the user or the file does."""
        variable = self.output.variables[name]
        title = f"{said(variable, 'standard_name')} {said(variable, 'long_name')}".lower()
        declared = AFTER if "eastward" in title or "northward" in title else None
        return self.options.components or said(variable, "components") or declared

    @cached_property
    def _candidates(self) -> dict[str, list[str]]:
        return coordinates.candidates(self.output, self.model)

    def line(self, axis: int, dim: str) -> Array | None:
        """Return the 1-D coordinate along a dimension in metres or degrees, unless it only counts points."""
        for name in self._candidates[_DIRECTIONS[axis]]:
            if long_dims(variable := self.output.variables[name]) == (dim,):
                values, own = load(variable, dim), self.plane.coordinates[axis]
                if unit := coordinates.unit_of(self.output, name, _DIRECTIONS[axis], self.options):
                    ours = self.output.variables.get(own.name, variable)
                    is_like_ours = said(variable, "units") == said(ours, "units")
                    return values * (own.scale if is_like_ours else coordinates.scale_of(unit))
                if not (values[0] % 1 == 0 and (abs(np.diff(values)) == 1).all()):
                    return values * (own.scale if own.values.ndim == 1 else 1.0)
        return None

    def _by_coordinates(self, name: str, axis: int, dim: str) -> str | None:
        along = self.plane.axes[axis]
        steps = self._along_lines(axis, dim) if dim != along.dim else None
        if steps is None and (steps := self._on_maps(name, axis)) is None:
            return None
        low, high = np.quantile(steps, [0.1, 0.9])
        if max(-low, high) < _ON_A_NODE:
            return NODES if stem(dim) != stem(along.dim) else None
        if low > _ON_A_NODE and high < 1 - _ON_A_NODE:
            return AFTER
        if low > _ON_A_NODE - 1 and high < -_ON_A_NODE:
            return BEFORE
        raise SharedCauseError(
            f"along {stem(dim)}, the points of {name} in {self.output.variables[name].encoding['file']} are "
            f"neither those of {self.anchor} nor the faces between them. Give data that are on one grid, in "
            "one order.",
            cause="grid",
        )

    def _along_lines(self, axis: int, dim: str) -> Array | None:
        """Return how far each point is from its node, in steps between the nodes."""
        along = self.plane.axes[axis]
        nodes, points = self.line(axis, along.dim), self.line(axis, dim)
        if nodes is None or points is None:
            return None
        nodes, points = (line[::-1] if along.descending else line for line in (nodes, points))
        count = min(nodes.size, points.size) - 1
        offsets, steps = points[:count] - nodes[:count], np.diff(nodes)[:count]
        if self.plane.spherical:
            offsets, steps = ((each + 180) % 360 - 180 for each in (offsets, steps))
        return offsets / np.where(offsets * steps < 0, np.append(steps[0], steps[:-1]), steps)

    def _on_maps(self, name: str, axis: int) -> Array | None:
        """Do the same with a variable's own 2-D coordinates, which each of NEMO's files has."""
        variable, plane = self.output.variables[name], self.plane
        listed, dims, maps = said(variable, "coordinates").split(), [along.dim for along in plane.axes], []
        is_beside_anchor = variable.encoding["file"] == self.output.variables[self.anchor].encoding["file"]
        stride = max(1, min(along.size for along in plane.axes) // 30)
        for direction, coordinate in zip(AXES, plane.coordinates[::-1], strict=True):
            own = [
                other
                for other in self._candidates[direction]
                if {*long_dims(self.output.variables[other])} == {*dims}
                and self.output.variables[other].encoding["file"] == variable.encoding["file"]
                and (stem(other) in listed if listed else not is_beside_anchor)
            ]
            best = coordinates.best(self.output, self.model, self.options, direction, own, variable)
            unit = best and coordinates.unit_of(self.output, best, direction, self.options)
            if not unit or bool(dict(unit.powers).get("rad")) != coordinate.angular:
                return None
            sample = self.output.variables[best].isel({dim: slice(None, -1, stride) for dim in dims})
            maps.append(load(sample, *dims) * coordinates.scale_of(unit))
        y, x = (each.values for each in plane.coordinates)
        y, x = np.broadcast_arrays(y if y.ndim == 2 else y[:, None], x)
        first, second = slice(None, -1, stride), slice(1, None, stride)
        here, east, north = (first, first), (first, second), (second, first)
        offsets = []
        for nodes, points in zip((x, y), maps, strict=True):
            apart = np.array([nodes[east], nodes[north], points]) - nodes[here]
            offsets.append((apart + 180) % 360 - 180 if plane.spherical else apart)
        (x_i, x_j, dx), (y_i, y_j, dy) = offsets
        with np.errstate(all="ignore"):
            steps = (dx * y_j - dy * x_j if axis == X else dy * x_i - dx * y_i) / (x_i * y_j - x_j * y_i)
        steps = steps[np.isfinite(steps)] * (-1 if plane.axes[axis].descending else 1)
        return np.median(steps, keepdims=True) if steps.size else None
