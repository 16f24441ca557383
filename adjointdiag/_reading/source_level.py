"""What can be read of one level: float64 arrays in SI, with NaN on land."""

from collections.abc import Callable

import numpy as np

from .._grid import CellLevel
from .._grid.seams import ahead
from .._grid.stencils import AXES, X, Y
from .._support.errors import InputError
from .._support.types import Array
from . import needs
from .fields.reader import Reader
from .level import Flux, NodeLevel
from .levels.cells import read_cells
from .levels.faces import thickness_roles
from .levels.nodes import read_nodes
from .levels.records import check_records
from .levels.review import review_fill
from .levels.view import LevelView
from .vocabulary import FLOW, SQUARES, STREAM, STRESS, TRANSPORT


def flow_roles(reader: Reader) -> tuple[str, ...]:
    return TRANSPORT if reader.lies_on_faces(TRANSPORT) else FLOW


class SourceLevel:
    """What lies on an interface belongs to the level that is stored before it."""

    def __init__(self, reader: Reader, index: int, view_of: Callable[[int], LevelView]) -> None:
        self._reader, self._index, self._view_of = reader, index, view_of

    def field(self, name: str) -> Array:
        """A role or variable on the nodes. Angles stay in degrees."""
        reader = self._reader
        if name in AXES:
            return np.array(reader.domain.geometry.points(reader.domain.axes)[AXES[name]])
        view = self._view()
        if "eddy_energy" in (name, reader.role(name)) and reader.has(name):
            if reader.has_own(name):
                review_fill(view, "eddy_energy", view.wet)
            check_records(view, ["eddy_energy"] if reader.has_own(name) else SQUARES)
            return np.array(view.energy())
        field = reader.field(name)
        if "block" in field.dims:
            raise InputError(f"{name} has a value for each time block, so it is not one field.")
        if sum(field.on_faces) == 1 and field.vertical != "interface":  # keep faces in land out of the mean
            return view.from_wet_faces(view.read(name), X if field.on_faces[X] else Y)
        return np.array(view.on_nodes(name))

    def nodes(self, *, tracer: bool = True) -> NodeLevel:
        """The mean tracer and the eddy flux. Without ``tracer`` the mean is zero."""
        self._require(flux=True, tracer=tracer)
        return read_nodes(self._checked(flux=True), tracer)

    def cells(self, *, flux: bool = True, tracer: bool = True) -> CellLevel:
        """A C-grid's finite volumes. Without ``tracer``, or if there is none, the mean is zero.

        A union of time blocks has the land, the open boundary and the thicknesses of the whole record.
        """
        tracer = tracer and (flux or "q" in self._reader.assigned)
        self._require(flux=flux, tracer=tracer, cells=True)
        return read_cells(self._checked(flux=flux), flux, tracer)

    def water(self) -> tuple[Array, Array]:
        """The tracer and the thickness of each cell, on any grid."""
        self._require(tracer=True)
        view = self._checked(flux=False)
        return view.masked("q"), np.where(view.wet, view.faces.cell_thickness, np.nan)

    def flow(self) -> Array:
        """The mean transport of volume through each cell's two faces."""
        check_records(view := self._view(), FLOW)
        return ahead(*view.vector(flow_roles(self._reader)))

    def stream_transport(self) -> Array:
        """The model's own κ times slope times width, on the interface, on each cell's two faces."""
        self._require(stream=True)
        above, below = self._view(), self._view(step=1)
        check_records(above, STREAM, above.wet & below.wet)
        parts = zip(above.stream(), (X, Y), strict=True)
        return ahead(*(above.between_wet(below.between_wet(part, axis), axis) for part, axis in parts))

    def layer_transports(self) -> tuple[Array, Array]:
        """A layer's mean transport, and the bolus part, which its mean velocity and area leave."""
        self._require(bolus=True)
        terms = self._view().bolus_terms()
        transport, velocity, area = (ahead(*terms[first : first + 2]) for first in (0, 2, 4))
        return transport, transport - velocity * area

    def stream_function(self) -> Array:
        return self._reviewed("psi")

    def stress(self) -> Flux | None:
        """The eddy stress on the interface, if the input has it."""
        if not all(map(self._reader.has, STRESS)):
            return None
        above, below = self._view(), self._view(step=1)
        across, up = above.stress()
        wet = above.wet & below.wet & np.isfinite(across) & np.isfinite(up)
        for role in STRESS:
            review_fill(above, role, wet)
        return Flux(np.where(wet, across, np.nan), np.where(wet, up, np.nan))

    def buoyancy_force_function(self) -> Array | None:
        reader, view = self._reader, self._view()
        if not reader.has("buoyancy_force_function"):
            return None
        if (view is not view.whole or reader.field("buoyancy_force_function").varies) and not reader.has(
            "block_stress_x"
        ):
            raise InputError("time blocks need block_stress_x and block_stress_y to be of use to GM.")
        return self._reviewed("buoyancy_force_function")

    def _checked(self, *, flux: bool) -> LevelView:
        reader, view = self._reader, self._view()
        roles = ["q", *thickness_roles(reader), *(reader.assigned.flux_roles if flux else ())]
        check_records(view, roles)
        return view

    def _reviewed(self, role: str) -> Array:
        view = self._view()
        review_fill(view, role, view.wet)
        return view.masked(role)

    def _view(self, step: int = 0) -> LevelView:
        return self._view_of(self._index + step)

    def _require(self, **wanted: bool) -> None:
        names = [need for need, is_wanted in wanted.items() if is_wanted]
        needs.refuse(self._reader, needs.obstacles(self._reader, *names))
