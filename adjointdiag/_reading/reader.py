"""An opened input: its layout, and the field in each role."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from .._errors import InputError
from .._grid import Grid
from .._types import Array
from .catalogue import Catalogue
from .dimensions import name_anonymous
from .field import Field
from .layout import find_layout
from .notes import Notes, listing
from .options import ReadOptions
from .planning import Planner
from .roles import assign
from .scales import Scales
from .staggering import Staggering
from .stencils import AXES, X, Y
from .vocabulary import CONSTANTS, ROLES, VECTORS

_OPTIONAL = ("eddy_energy", "psi")
"""Roles that are read whenever they are there, so a variable that does not suit must not stop the work."""
_READ_FOR_NEIGHBOURS = ("block_psi", "q", "mask", "cell_fraction")
_LEVELS_REMEMBERED_FOR_GM = 8


class Reader:
    """Every role is planned at once, from the headers. One that cannot be read raises when it is needed."""

    def __init__(
        self, files: Iterable[tuple[str, xr.Dataset]], options: ReadOptions, coarsen: int = 1
    ) -> None:
        self.options, self.notes = options, Notes()
        catalogue = Catalogue((name, name_anonymous(data, options, self.notes)) for name, data in files)
        self.name, self.names = catalogue.name, catalogue.names
        if catalogue.attribute("adjointdiag_file") == "means":
            self.notes.assumptions += catalogue.attribute("assumptions").splitlines()
        self.cast = assign(catalogue, options, self.notes)
        self.layout = find_layout(catalogue, self.cast, options, self.notes, coarsen)
        scales = Scales(catalogue, self.cast, options, self.notes)
        staggering = Staggering(catalogue, self.layout, self.cast, options, self.notes)
        self.planner: Planner | None = Planner(
            catalogue, self.layout, self.cast, scales, staggering, self.notes
        )
        self.tracer_units = scales.tracer().si

        self._plans: dict[str, Field | InputError] = {}
        self._remembered: dict[str, dict[int, Array]] = {}
        for role in self.cast.names:
            if role not in (*AXES, *CONSTANTS):
                self._plans[role] = self._plan(role)
        for role in _OPTIONAL:
            if isinstance(error := self._plans.get(role), InputError):
                if role in options.variables:
                    raise error
                self.notes.doubt(f"{role} is left out: {error}")
        self._frames = {
            pair: self._components(catalogue, pair[0]) for pair in VECTORS if pair[0] in self.cast
        }
        self._face_coordinates = self._find_face_coordinates()

    def _plan(self, name: str) -> Field | InputError:
        assert self.planner is not None
        role = name if name in self.cast.names else None
        try:
            if name in self.cast.doubts:
                return InputError(self.cast.doubts[name])
            entry = self.planner.catalogue[self.cast.names.get(name, name)]
            return self.planner.plan(entry, role)
        except InputError as error:
            return error.with_traceback(None)

    def _key(self, name: str) -> str | None:
        """The role that ``name`` is or plays, or else the variable that it names."""
        if name in self._plans:
            return name
        spellings = [name] if name in self.names else [n for n in self.names if n.lower() == name.lower()]
        if len(spellings) != 1 or (name in ROLES and name not in CONSTANTS):
            return None
        playing = [role for role, own in self.cast.names.items() if own == spellings[0] and role != "mask"]
        return next((role for role in playing if isinstance(self._plans.get(role), Field)), spellings[0])

    def has(self, name: str) -> bool:
        key = self._key(name)
        return key is not None and not (key in _OPTIONAL and isinstance(self._plans[key], InputError))

    def fault(self, role: str) -> InputError | None:
        """Why a role that is in the input cannot be read."""
        plan = self._plans.get(role)
        return plan if isinstance(plan, InputError) else None

    def field(self, name: str) -> Field:
        key = self._key(name)
        if key is None:
            remedy = f" If one of these is {name}, add --var {name}=NAME." if name in ROLES else ""
            raise InputError(f"{self.name} has no {name!r}. It has {listing(self.names)}.{remedy}")
        if key not in self._plans:
            self._plans[key] = self._plan(key)
        plan = self._plans[key]
        if isinstance(plan, InputError):
            raise InputError(*plan.args)
        return plan

    def role(self, name: str) -> str | None:
        key = self._key(name)
        return key if key in self.cast.names else None

    def on_faces(self, roles: tuple[str, ...]) -> bool:
        """Whether a vector lies on the faces of a C-grid; if not, it lies on the nodes."""
        across, up = (self.field(role) for role in roles)
        if not any(across.on_faces + up.on_faces):
            return False
        if (across.on_faces, up.on_faces) != ((False, True), (True, False)):
            raise InputError(
                f"{across.name} and {up.name} lie neither on the tracer points nor on the faces of a C-grid. "
                "Check that x and y are not swapped. If they are on a B-grid's corners, average each along "
                "the face that it crosses."
            )
        if self.layout.geometry.mirrored:
            raise InputError(
                "the grid's j runs to the right of its i, so an axis has been reversed or the two swapped, "
                f"and the directions of {across.name} and {up.name} are unknown. Restore the model's own "
                "order."
            )
        return True

    @cached_property
    def grid(self) -> Grid:
        grid = self.layout.geometry.grid(self.layout.axes)
        dx, dy, shear = grid.dx, grid.dy, grid.shear
        if self.has("spacing_x") and self.has("spacing_y"):
            across, up = (self.metric(f"spacing_{direction}").read(0) for direction in AXES)
            # A model that gives its metrics takes its grid to be orthogonal.
            dx, dy, shear = np.where(across > 0, across, dx), np.where(up > 0, up, dy), None
        shortest = 1e-9 * np.nanmax(dx)  # on a pole, cos 90° is not quite zero
        return Grid(np.where(dx > shortest, dx, np.nan), np.where(dy > shortest, dy, np.nan), shear)

    def metric(self, role: str) -> Field:
        """A metric of the faces, once it is known to lie on them."""
        field, direction = self.field(role), str(ROLES[role].direction)
        if field.on_faces != (direction == "y", direction == "x"):
            raise InputError(
                f"{field.name} must lie on the faces between tracer points along {direction} to be {role}. "
                f"Choose another variable with --var {role}=NAME, or give --staggering."
            )
        return replace(field, time=0) if "spacing" in role or "width" in role else field

    @cached_property
    def face_widths(self) -> dict[str, Array]:
        """The widths of the faces that a flux along x, or along y, crosses."""
        if self.has("face_width_x") or self.has("face_width_y"):
            return {direction: self.metric(f"face_width_{direction}").read(0) for direction in AXES}
        widths = self.layout.geometry.face_widths(self.layout.axes, self._face_coordinates)
        return {direction: widths[axis] for direction, axis in AXES.items()}

    def _find_face_coordinates(self) -> tuple[Array | None, Array | None]:
        assert self.planner is not None
        for pair in (self.cast.forcing, ("u", "v")):
            across, up = (self._plans.get(role) for role in (pair if pair in VECTORS else ("", "")))
            if isinstance(across, Field) and isinstance(up, Field) and across.on_faces[X] and up.on_faces[Y]:
                return self.planner.face_coordinate(up, "y"), self.planner.face_coordinate(across, "x")
        return None, None

    def _components(self, catalogue: Catalogue, role: str) -> str | None:
        entry = catalogue[self.cast.names[role]]
        title = f"{entry.attribute('standard_name')} {entry.attribute('long_name')}".lower()
        guess = "east-north" if "eastward" in title else None
        return self.options.components or entry.attribute("components") or guess

    @cached_property
    def _angle(self) -> Array | None:
        return self.layout.geometry.angle(self.layout.axes)

    def turn(self, pair: tuple[str, str]) -> Array | None:
        """The angle through which a vector's frame must be turned to be the grid's, if any."""
        if any(self.field(pair[0]).on_faces) or self._angle is None or self._frames[pair] == "grid":
            return None
        if self._frames[pair] != "east-north":
            raise InputError(
                f"the grid lines do not run east and north, so the directions of {self.field(pair[0]).name} "
                "and its partner are ambiguous. Add --components grid, or --components east-north."
            )
        return self._angle

    def remember(self, key: str, level: int, compute: Callable[[], Array]) -> Array:
        """Keep the time blocks of the latest level, or of all the layers that GM needs together."""
        levels = self._remembered.setdefault(key, {})
        if level not in levels:
            if len(levels) >= (_LEVELS_REMEMBERED_FOR_GM if self.has("coupling") else 1):
                del levels[next(iter(levels))]
            levels[level] = compute()
        return levels[level]

    def only(self, index: int, names: Iterable[str]) -> Reader:
        """A reader that holds one level of the roles and of ``names``, and no reference to the rest."""
        for name in filter(self.has, names):
            with suppress(InputError):  # the plan keeps it, for whoever reads the field
                self.field(name)
        plans: dict[str, Field | InputError] = {}
        for key, plan in self._plans.items():
            if isinstance(plan, Field):
                # Merging blocks of potential energy takes the layers above and below.
                wide = key in _READ_FOR_NEIGHBOURS and self.has("block_psi") and self.has("block_eddy_energy")
                plan = plan.levels(index - (wide or plan.vertical == "interface"), index + 1 + wide)
            plans[key] = plan
        other = copy.copy(self)
        other.planner, other._plans, other._remembered = None, plans, {}
        return other
