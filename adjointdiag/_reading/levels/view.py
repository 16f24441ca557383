"""One level of the input, over one period: where it is wet, and what its mean flow and eddy flux are."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ..._grid.seams import to_cells
from ..._grid.stencils import AXES, X, Y, first_finite, to_nodes, velocity
from ..._models import Form
from ..._support.errors import InputError
from ..._support.types import Array
from ..fields.field import Field
from ..fields.reader import Reader
from ..vocabulary import FACE_AREA, FLOW, SQUARES, STREAM, TOTAL_FLUX, TRANSPORT, VECTORS, VELOCITY
from . import pairing
from .faces import Faces
from .moments import Extremes


class LevelView:
    """``level`` may be a slice, and the arrays then have the levels first.

    A vector is a list of its components along x and y. On a C-grid these are transports through faces.
    """

    def __init__(self, reader: Reader, level: int | slice) -> None:
        self.reader, self.index, self.seams = reader, level, reader.domain.seams
        self.forcing = reader.assigned.forcing
        self.flow_roles: tuple[str, ...] = FLOW if reader.has("u") else ("psi",)
        self._values: dict[str, Array] = {}

    def raw(self, name: str) -> Array:
        """A role or variable in SI, as the file has it: on nodes or on faces, with its values over land."""
        if name not in self._values:
            self._values[name] = self._load(name)
        return self._values[name]

    def _load(self, name: str) -> Array:
        return self.field(name).read(self.index)

    def field(self, name: str) -> Field:
        return self.reader.field(name)

    def read(self, name: str) -> Array:
        """The same, but with vectors in the grid's frame, and stresses for layers counted as stored."""
        role = self.reader.role(name)
        pair = next((pair for pair in VECTORS if role in pair), None)
        if pair is None or not all(map(self.reader.has, pair)):
            return self.raw(name)
        sign = -1 if "stress" in pair[0] and self.reader.domain.vertical.bottom_first else 1
        angle = self.reader.turn(pair)
        if angle is None:
            return sign * self.raw(str(role))
        east, north = map(self.raw, pair)
        cosine, sine = sign * np.cos(angle), sign * np.sin(angle)
        return cosine * east + sine * north if role == pair[0] else cosine * north - sine * east

    def on_nodes(self, name: str) -> Array:
        values = self.read(name)
        for axis in (X, Y):
            if self.field(name).on_faces[axis]:
                values = to_nodes(self.seams.gaps(values, axis), axis, self.seams.periodic[axis])
        return values

    def from_wet_faces(self, values: Array, axis: int) -> Array:
        """On the nodes, from those faces alone that have water on both sides; 0 if there are none."""
        mean = to_cells(self.between_wet(values, axis), axis)
        return np.where(self.wet, first_finite(mean, 0.0), np.nan)

    def masked(self, name: str) -> Array:
        """On the nodes, and NaN over land."""
        return np.where(self.wet, self.on_nodes(name), np.nan)

    def between_wet(self, values: Array, axis: int) -> Array:
        return np.where(self.seams.between(self.wet, axis), values, np.nan)

    def records(self) -> Iterator[LevelView]:
        """A view of each, which reads it again."""
        yield self

    def extremes(self, role: str) -> Extremes:
        return Extremes(self.raw(role))

    @cached_property
    def grid_water(self) -> Array:
        """Where the mask and the grid say that there is water."""
        water = np.ones(self.reader.domain.shape, dtype=bool)
        if self.reader.has("cell_fraction"):
            water = water & (self.raw("cell_fraction") > 0)
        return water & self._mask() if self.reader.has("mask") else water

    @cached_property
    def water(self) -> Array:
        """Where the tracer says so too."""
        indicator = self.reader.land_indicator
        return self.grid_water & np.isfinite(self.raw(indicator)) if indicator else self.grid_water

    @cached_property
    def wet(self) -> Array:
        """The water that is in the region, and has a position."""
        return self.water & self.reader.domain.usable

    def _mask(self) -> Array:
        mask, field = self.raw("mask"), self.reader.field("mask")
        if self.reader.provenance.mask_marks_land:
            self.reader.notes.assume(f"{field.name} is taken to be non-zero over land.")
            wet = ~(mask > 0)
        else:
            wet = mask > 0 if np.fmax.reduce(mask, axis=None) <= 1 else abs(mask) > 0
        if self.reader.has_tracer and field.name != self.reader.field("q").name:
            present = abs(self.raw("q")) > 0
            if wet.any() and present.any() and not (wet & present).any():
                raise InputError(
                    f"the tracer has values only where {field.name} marks land, so the mask seems to be "
                    "inverted. Save one that is 1 where wet, under the name mask."
                )
        return wet

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.reader, self.raw, self.reader.domain.shape)

    def vector(self, pair: tuple[str, ...]) -> list[Array]:
        """NaN where it touches land."""
        if not self.reader.on_faces(pair):
            return [self.masked(role) for role in pair]
        return [
            self.between_wet(self.faces.transport(self.read(role), direction, self.field(role).form), axis)
            for role, (direction, axis) in zip(pair, AXES.items(), strict=True)
        ]

    def carried(self, tracer: Array) -> list[Array]:
        """The tracer where u and v carry it."""
        return [self.seams.mean(tracer, axis) if self.reader.on_c_grid else tracer for axis in (X, Y)]

    @cached_property
    def flow(self) -> list[Array]:
        if len(self.flow_roles) == 1:
            return list(velocity(self.masked(*self.flow_roles), self.reader.metrics.grid))
        return self.vector(self.flow_roles)

    def speeds(self) -> list[Array]:
        """The mean flow in m/s, where it lies."""
        if not self.reader.on_c_grid:
            return self.flow
        return [self.faces.per_area(part, d) for part, d in zip(self.flow, AXES, strict=True)]

    def kinetic(self, squares: list[Array]) -> Array:
        """Half the sum of the components of ``squares``, on the nodes."""
        if self.reader.on_c_grid:
            squares = list(map(self.from_wet_faces, squares, (X, Y)))
        return (squares[0] + squares[1]) / 2

    def energy(self) -> Array:
        """The eddy energy on the nodes."""
        if self.reader.has_own("eddy_energy"):
            return self.on_nodes("eddy_energy")
        variances = [self.raw(role) - u**2 for role, u in zip(SQUARES, self.speeds(), strict=True)]
        return np.maximum(self.kinetic(variances), 0.0)

    def stream(self) -> list[Array]:
        """A model's eddy stream function under this level, times the width of the faces."""
        widths = self.reader.metrics.widths
        return [
            self.raw(role) * (1.0 if self.field(role).form is Form.TRANSPORT else widths[direction])
            for role, direction in zip(STREAM, AXES, strict=True)
        ]

    def bolus_terms(self) -> list[Array]:
        """The mean transport, the plain mean velocity and the mean area of the faces, along x and then y."""
        transport = self.vector(TRANSPORT) if self.reader.has(TRANSPORT[0]) else self.flow
        stored = self.reader.has(FACE_AREA[0])
        areas = map(self.raw, FACE_AREA) if stored else map(self.faces.area, AXES)
        return [*transport, *map(self.raw, VELOCITY), *areas]

    def stress(self) -> list[Array]:
        return [self.on_nodes("stress_x"), self.on_nodes("stress_y")]

    @cached_property
    def eddy_flux(self) -> list[Array]:
        flux = self.vector(self.forcing)
        if self.forcing != TOTAL_FLUX:
            return flux
        tracer = self.carried(self.masked("q"))
        eddy: list[Array] = [total - u * q for total, u, q in zip(flux, self.flow, tracer, strict=True)]
        if offset := pairing.temperature_offset(self.reader, eddy, self.flow, self.masked("q")):
            eddy = [rest - offset * u for rest, u in zip(eddy, self.flow, strict=True)]
        pairing.review_scale(
            self.reader, eddy, [u * (q + offset) for u, q in zip(self.flow, tracer, strict=True)]
        )
        return eddy

    @property
    def whole(self) -> LevelView:
        """The same level over the whole record."""
        return self


class RecordView(LevelView):
    """One record of several. ``pick`` gives its own fields, and the others are read once, by ``fixed``.

    The views of several tracers may keep what they read of one record in ``shared``.
    """

    def __init__(
        self, fixed: LevelView, pick: Callable[[str], Field | None], shared: dict[str, Array] | None = None
    ) -> None:
        super().__init__(fixed.reader, fixed.index)
        self._fixed, self._pick, self._shared = fixed, pick, {} if shared is None else shared

    def field(self, name: str) -> Field:
        return self._pick(name) or self._fixed.field(name)

    def _load(self, name: str) -> Array:
        if (field := self._pick(name)) is None:
            return self._fixed.raw(name)
        if (key := f"{field.name} {field.factor}") not in self._shared:
            self._shared[key] = field.read(self.index)
        return self._shared[key]
