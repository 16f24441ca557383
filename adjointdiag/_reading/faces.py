"""Finite volumes on a C-grid.

Transports are the model's own flux times its own face area, and are differenced where they lie. Whatever
is a discrete curl to the model therefore cancels to round-off, which it would not after interpolation.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array
from .geometry import Curvilinear
from .reader import Reader
from .scales import Form
from .stencils import AXES, ends, sides, to_faces
from .vocabulary import ROLES, TIMES_FRACTION

VANISHED = 0.01
"""Metres. A thinner cell counts as land."""


class Faces:
    """The sizes of the cells and faces of one level, for the fluxes in ``roles``."""

    def __init__(self, reader: Reader, read: Callable[[str], Array], roles: Iterable[str]) -> None:
        self._reader, self._read = reader, read
        self._fields = [reader.field(role) for role in roles]
        self._integrated = [field for field in self._fields if field.form is Form.TRANSPORT]
        self._has_thickness = reader.has("face_thickness_x") or reader.has("face_thickness_y")
        self._has_fraction = reader.has("face_fraction_x") or reader.has("face_fraction_y")
        self._needs_thickness = bool(self._integrated) or self._has_thickness

    @property
    def roles(self) -> list[str]:
        """The roles that give the thicknesses. With none, the level counts as uniformly thick."""
        wanted = {
            "cell_thickness": self._needs_thickness,
            "cell_fraction": self._has_fraction or self._reader.has("cell_fraction"),
            **{f"face_thickness_{direction}": self._has_thickness for direction in AXES},
            **{f"face_fraction_{direction}": self._has_fraction for direction in AXES},
        }
        return [role for role, needed in wanted.items() if needed]

    def check(self) -> None:
        """Fail, or warn, if the input lacks a size that its fluxes need."""
        reader, notes = self._reader, self._reader.notes
        for role in self.roles:
            if not reader.has(role):
                raise InputError(
                    f"the {ROLES[role].meaning} is needed to take the divergence of {self._fields[0].name}. "
                    f"Add the file that holds the grid, or name it with --var {role}=NAME."
                )
            (reader.metric if ROLES[role].direction else reader.field)(role)
        plain = [field for field in self._fields if field.form is not Form.TRANSPORT]
        if self._integrated and plain and not self._has_thickness and reader.field("cell_thickness").is_map:
            raise InputError(
                f"{self._integrated[0].name} is integrated over the faces and {plain[0].name} is not, and "
                "the faces' thickness varies. Give both as transports (--var u=NAME --var v=NAME), or add "
                "--var face_thickness_x=NAME --var face_thickness_y=NAME."
            )
        names = [field.name.lower() for field in self._fields]
        if not reader.has("cell_fraction") and any(n in TIMES_FRACTION or n[:3] == "adv" for n in names):
            notes.doubt(
                "There is no hFacC, so no cell is taken to be partly filled. Add the grid if some are."
            )
        if not reader.has("face_width_x"):
            note = "The widths of the faces are taken from the coordinates"
            if isinstance(reader.layout.geometry, Curvilinear):
                notes.doubt(
                    f"{note}, so a rotational flux will not cancel exactly. Add the model's grid file."
                )
            else:
                notes.assume(f"{note}.")

    @cached_property
    def _full_thickness(self) -> Array:
        return self._read("cell_thickness") if self._needs_thickness else np.ones(self._reader.layout.shape)

    @cached_property
    def cell_thickness(self) -> Array:
        """Metres, or 1 where only ratios of thickness matter; NaN where there is no water."""
        fraction = self._read("cell_fraction") if "cell_fraction" in self.roles else 1.0
        water = (self._full_thickness > VANISHED) & (fraction > 0)
        return np.where(water, self._full_thickness * fraction, np.nan)

    def thickness(self, direction: str, form: Form = Form.DENSITY) -> Array:
        axis, grid = AXES[direction], self._reader.grid
        if self._has_thickness:
            full = self._read(f"face_thickness_{direction}")
        else:
            full = to_faces(self._full_thickness, axis, grid)
        if form is Form.FRACTION or "cell_fraction" not in self.roles:
            return full
        if self._has_fraction:
            return full * self._read(f"face_fraction_{direction}")
        return full * np.minimum(*ends(self._read("cell_fraction"), axis, grid.periodic[axis]))

    def transport(self, values: Array, direction: str, form: Form = Form.DENSITY) -> Array:
        """A flux along ``direction``, integrated over each face."""
        if form is Form.TRANSPORT:
            return values
        area = self._reader.face_widths[direction] * self.thickness(direction, form)
        return np.where(area == 0, 0.0, values * area)

    def outflow(self, across: Array, up: Array) -> Array:
        """The net transport out of each cell, for each metre of its thickness."""
        periodic = self._reader.grid.periodic
        west, east = sides(across, AXES["x"], periodic[AXES["x"]])
        south, north = sides(up, AXES["y"], periodic[AXES["y"]])
        return ((east - west) + (north - south)) / self.cell_thickness
