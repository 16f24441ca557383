"""Finite volumes on a C-grid.

Transports are the model's own flux times its own face area, and are differenced where they lie. Whatever
is a discrete curl to the model therefore cancels to round-off, which it would not after interpolation.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._grid.geometry import Curvilinear
from ..._grid.stencils import AXES
from ..._models import Form
from ..._support.errors import InputError
from ..._support.types import Array
from ..fields.reader import Reader
from ..vocabulary import FACE_MASK, ROLES

VANISHED = 0.01
"""Metres. A thinner cell counts as land."""


def thickness_roles(reader: Reader) -> list[str]:
    """The roles that give the thicknesses. With none, a level counts as uniformly thick."""
    roles = []
    for kind in ("thickness", "fraction"):
        faces = [f"face_{kind}_{direction}" for direction in AXES]
        if any(map(reader.has, faces)):
            roles += [f"cell_{kind}", *faces]
        elif reader.has(f"cell_{kind}"):
            roles.append(f"cell_{kind}")
    return [*roles, *FACE_MASK] if reader.lies_on_faces(FACE_MASK) else roles


def check_faces(reader: Reader, roles: tuple[str, ...]) -> None:
    """Fail, or warn, if the input lacks a size that the fluxes in ``roles`` need."""
    fields, notes = [reader.field(role) for role in roles], reader.notes
    integrated = [field for field in fields if field.form is Form.TRANSPORT]
    sizes = thickness_roles(reader)
    if integrated:
        sizes.append("cell_thickness")
    for role in sizes:
        if not reader.has(role):
            raise InputError(
                f"the {ROLES[role].meaning} is needed to take the divergence of a flux. "
                f"Add the file that holds the grid, or name it with --var {role}=NAME."
            )
        (reader.metric if ROLES[role].direction else reader.field)(role)
    plain = [field for field in fields if field.form is not Form.TRANSPORT]
    if integrated and plain and not reader.has("face_thickness_x") and reader.field("cell_thickness").is_map:
        raise InputError(
            f"{integrated[0].name} is integrated over the faces and {plain[0].name} is not, and "
            "the faces' thickness varies. Give both as transports (--var u=NAME --var v=NAME), or add "
            "--var face_thickness_x=NAME --var face_thickness_y=NAME."
        )
    if reader.domain.vertical.kind == "terrain":
        notes.assume("The levels follow the terrain, so κ acts along them, and not horizontally.")
    if reader.domain.vertical.kind == "hybrid":
        notes.assume("The layers are hybrid, so κ acts along them: neither horizontally nor on isopycnals.")
    if not (sizes or reader.domain.vertical.moves):
        notes.assume(
            "The cells' thickness is unknown, so each level is uniformly thick, with no partial cells."
        )
    if reader.domain.vertical.moves and not reader.has("cell_thickness"):
        notes.doubt(
            "The levels are not flat and their thickness is unknown, so it is taken to be uniform. Add the "
            "file that holds it or what it follows from, or name it with --var cell_thickness=NAME."
        )
    if not reader.has("face_width_x"):
        note = "The widths of the faces are taken from the coordinates"
        if not isinstance(reader.domain.surface, Curvilinear):
            notes.assume(f"{note}.")
        elif fields:
            notes.warn(f"{note}, so a rotational flux will not cancel exactly. Add the model's grid file.")


class Faces:
    """The thicknesses of the cells and faces of one level."""

    def __init__(self, reader: Reader, read: Callable[[str], Array], shape: tuple[int, ...]) -> None:
        self._reader = reader
        self._sizes = {role: read(role) for role in thickness_roles(reader)}
        self._full = self._sizes.get("cell_thickness", np.ones(shape))

    @cached_property
    def cell_thickness(self) -> Array:
        """Metres, or 1 where only ratios of thickness matter; NaN where there is no water."""
        fraction = self._sizes.get("cell_fraction", 1.0)
        varies = "cell_thickness" in self._sizes and self._reader.field("cell_thickness").is_map
        water = (self._full > VANISHED * varies) & (fraction > 0)
        return np.where(water, self._full * fraction, np.nan)

    def thickness(self, direction: str, form: Form = Form.DENSITY) -> Array:
        """What a flux of this form must be multiplied by, beside the width, to be a transport."""
        axis, seams = AXES[direction], self._reader.domain.seams
        full = self._sizes.get(f"face_thickness_{direction}")
        if full is None and self._reader.domain.vertical.kind == "depth":  # a partial cell is a step
            full = np.minimum(*seams.beside(self._full, axis))
        elif full is None:
            full = seams.mean(self._full, axis)
        if (mask := self._sizes.get(f"face_mask_{direction}")) is not None:
            full = np.where(mask > 0, full, 0.0)
        if form is Form.FRACTION or "cell_fraction" not in self._sizes:
            return full
        if (fraction := self._sizes.get(f"face_fraction_{direction}")) is None:
            fraction = np.minimum(*seams.beside(self._sizes["cell_fraction"], axis))
        return full * fraction

    def area(self, direction: str, form: Form = Form.DENSITY) -> Array:
        return self._reader.metrics.widths[direction] * self.thickness(direction, form)

    def transport(self, values: Array, direction: str, form: Form = Form.DENSITY) -> Array:
        """A flux along ``direction``, integrated over each face."""
        if form is Form.TRANSPORT:
            return values
        area = self.area(direction, form)
        return np.where(area == 0, 0.0, values * area)

    def per_area(self, transport: Array, direction: str) -> Array:
        area = self.area(direction)
        return np.divide(transport, area, out=0 * transport, where=area != 0)
