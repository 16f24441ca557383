"""One level of the input, at one time: where it is wet, and what its eddy flux is."""

from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array
from . import land
from .catalogue import attribute
from .faces import Faces
from .level import Divergence, Flux, ForceFunction, Forcing, Level, Outflow
from .reader import Reader
from .stencils import AXES, X, Y, ends, first_finite, sides, to_faces, to_nodes
from .vocabulary import VECTORS

FLOW, EDDY_FLUX, TOTAL_FLUX = ("u", "v"), ("flux_x", "flux_y"), ("uq", "vq")


class Sheet:
    """``level`` may be a slice, and the arrays then have the levels first."""

    def __init__(self, reader: Reader, level: int | slice) -> None:
        self.reader, self.index = reader, level
        self.forcing = reader.cast.forcing
        self._values: dict[str, Array] = {}

    def raw(self, name: str) -> Array:
        """A role or variable in SI, as the file has it: on nodes or on faces, with its values over land."""
        if name not in self._values:
            self._values[name] = self.reader.field(name).read(self.index)
        return self._values[name]

    def read(self, name: str) -> Array:
        """The same, but with vectors in the grid's frame, and stresses for layers counted as stored."""
        role = self.reader.role(name)
        pair = next((pair for pair in VECTORS if role in pair), None)
        if pair is None or not all(map(self.reader.has, pair)):
            return self.raw(name)
        sign = -1 if "stress" in pair[0] and self.reader.layout.vertical.bottom_first else 1
        angle = self.reader.turn(pair)
        if angle is None:
            return sign * self.raw(str(role))
        east, north = map(self.raw, pair)
        cosine, sine = sign * np.cos(angle), sign * np.sin(angle)
        return cosine * east + sine * north if role == pair[0] else cosine * north - sine * east

    def on_nodes(self, name: str) -> Array:
        values = self.read(name)
        for axis in (X, Y):
            if self.reader.field(name).on_faces[axis]:
                values = to_nodes(values, axis, self.reader.grid)
        return values

    def from_wet_faces(self, name: str) -> Array:
        """On the nodes, from those faces alone that have water on both sides; 0 if there are none."""
        values, staggered = self.read(name), self.reader.field(name).on_faces
        if all(staggered):  # corners on the coast have values of their own
            return self.on_nodes(name)
        axis = X if staggered[X] else Y
        mean = to_nodes(self.between_wet(values, axis), axis, self.reader.grid)
        return np.where(self.wet, first_finite(mean, 0.0), np.nan)

    def masked(self, name: str) -> Array:
        """On the nodes, and NaN over land."""
        return np.where(self.wet, self.on_nodes(name), np.nan)

    @property
    def has_tracer(self) -> bool:
        return self.reader.has("q") and "q" not in self.reader.cast.doubts

    @cached_property
    def wet(self) -> Array:
        """Where the mask, the grid and the tracer all say that there is water."""
        wet = self.reader.layout.usable
        if self.reader.has("cell_fraction"):
            wet = wet & (self.raw("cell_fraction") > 0)
        if self.has_tracer:
            wet = wet & np.isfinite(self.raw("q"))
        return wet & self._mask() if self.reader.has("mask") else wet

    def _mask(self) -> Array:
        mask, field = self.raw("mask"), self.reader.field("mask")
        standard_name = attribute(field.variable.attrs, "standard_name")
        if field.name.lower() in ("land_mask", "landmask") or standard_name == "land_binary_mask":
            self.reader.notes.assume(f"{field.name} is taken to be non-zero over land.")
            wet = ~(mask > 0)
        else:
            wet = mask > 0 if np.fmax.reduce(mask, axis=None) <= 1 else abs(mask) > 0
        if self.has_tracer and field.name != self.reader.field("q").name:
            present = abs(self.raw("q")) > 0
            if wet.any() and present.any() and not (wet & present).any():
                raise InputError(
                    f"the tracer has values only where {field.name} marks land, so the mask seems to be "
                    "inverted. Save one that is 1 where wet, under the name mask."
                )
        return wet

    def faces(self, roles: tuple[str, ...]) -> Faces:
        return Faces(self.reader, self.raw, roles)

    @property
    def flux_roles(self) -> tuple[str, ...]:
        """The roles from which the eddy flux is made."""
        return TOTAL_FLUX + FLOW if self.forcing == TOTAL_FLUX else self.forcing

    def vector(self, pair: tuple[str, ...], faces: Faces | None) -> list[Array]:
        """A vector on the nodes, or else its transports through ``faces``; NaN if it touches land."""
        if faces is None:
            return [self.masked(role) for role in pair]
        return [
            self.between_wet(faces.transport(self.read(role), direction, self.reader.field(role).form), axis)
            for role, (direction, axis) in zip(pair, AXES.items(), strict=True)
        ]

    def between_wet(self, values: Array, axis: int) -> Array:
        return np.where(
            np.logical_and(*ends(self.wet, axis, self.reader.grid.periodic[axis])), values, np.nan
        )

    def carried(self, tracer: Array, on_faces: bool) -> list[Array]:
        """The tracer where u and v carry it."""
        return [to_faces(tracer, axis, self.reader.grid) if on_faces else tracer for axis in (X, Y)]

    def eddy_flux(self, faces: Faces | None) -> list[Array]:
        flux = self.vector(self.forcing, faces)
        if self.forcing != TOTAL_FLUX:
            return flux
        flow, tracer = self.vector(FLOW, faces), self.carried(self.masked("q"), faces is not None)
        eddy: list[Array] = [total - u * q for total, u, q in zip(flux, flow, tracer, strict=True)]
        if self.reader.tracer_units == "K":
            self._check_temperature_scale(eddy, flow)
        return eddy

    def _check_temperature_scale(self, eddy: list[Array], flow: list[Array]) -> None:
        """Units are no guide to this: files label fluxes of degrees Celsius ``K m s-1``."""
        rest, speed = (np.concatenate([part.ravel() for part in pair]) for pair in (eddy, flow))
        known = np.isfinite(rest)
        rest, speed = rest[known], speed[known]
        if any(
            np.linalg.norm(rest - zero * speed) < 0.1 * np.linalg.norm(rest) for zero in (273.15, -273.15)
        ):
            tracer, total = self.reader.field("q").name, self.reader.field("uq").name
            raise InputError(
                f"the eddy flux comes out as 273 times the mean flow, so one of {tracer} and {total} counts "
                "from 0 °C and the other from 0 K. Put the tracer on the scale of its flux."
            )

    def level(self, tracer: bool) -> Level:
        mean = self.masked("q") if tracer else np.zeros(self.reader.layout.shape)
        forcing: Forcing
        if len(self.forcing) == 1:
            values = self.masked(self.forcing[0])
            wet = np.isfinite(values)
            forcing = Divergence(values) if self.forcing == ("flux_divergence",) else ForceFunction(values)
            expected = self.wet
        elif self.reader.on_faces(self.forcing):
            expected, wet, forcing = self._outflow()
        else:
            across, up = self.eddy_flux(None)
            expected, wet = self.wet, np.isfinite(across) & np.isfinite(up)
            forcing = Flux(np.where(wet, across, np.nan), np.where(wet, up, np.nan))
        self._review(expected, wet)
        if self.has_tracer:
            self.review_fill("q", wet, self.forcing[0])
        for role in self.flux_roles:
            self.review_fill(role, wet)
        return Level(wet, np.where(wet, mean, np.nan), forcing)

    def _outflow(self) -> tuple[Array, Array, Outflow]:
        """The nodes that ought to be wet, those that are, and the outflow from each."""
        faces, periodic = self.faces(self.flux_roles), self.reader.grid.periodic
        flux = self.eddy_flux(faces)
        expected = self.wet & np.isfinite(faces.cell_thickness)
        if not (self.has_tracer or self.reader.has("mask")):  # only the faces can tell where land is
            around = [
                side
                for part, axis in zip(flux, (X, Y), strict=True)
                for side in sides(part, axis, periodic[axis])
            ]
            expected &= np.isfinite(around).any(axis=0)
        outflow = faces.outflow(*flux)
        inner = expected.copy()
        for axis in (X, Y):
            open_faces = np.logical_and(*ends(expected, axis, periodic[axis])).astype(float)
            inner &= np.add(*sides(open_faces, axis, periodic[axis])) == 2
        wet = expected & ~(inner & np.isnan(outflow))
        thickness = faces.cell_thickness[wet] if wet.any() else np.ones(1)
        relative = faces.cell_thickness / thickness.mean() if np.ptp(thickness) > 0 else None
        return expected, wet, Outflow(np.where(wet & inner, outflow, np.nan), relative)

    def reviewed_wet(self) -> Array:
        """`wet`, with the warnings that reading a whole level would give."""
        self._review(self.wet, self.wet)
        if self.has_tracer:
            self.review_fill("q", self.wet)
        return self.wet

    def review_fill(self, role: str, wet: Array, witness: str | None = None) -> None:
        """Warn if ``role`` seems to hold a fill value in the water, perhaps the same as ``witness``."""
        field = self.reader.field(role)
        for axis in (X, Y):
            if field.on_faces[axis]:
                wet = np.logical_and(*ends(wet, axis, self.reader.grid.periodic[axis]))
        values, other = np.where(wet, self.raw(role) / field.factor, np.nan), None
        if witness and self.reader.field(witness).on_faces == field.on_faces:
            other = self.raw(witness) / self.reader.field(witness).factor
        if (fill := land.suspected_fill(values, other)) is not None:
            self.reader.notes.doubt(
                f"In {self._where}, {field.name} is exactly {fill:g} at {(values == fill).sum()} points, "
                "which looks like a fill value but is read as water. If they are land, set the variable's "
                "_FillValue attribute, or add a mask with --var mask=NAME.",
                topic="fill",
            )

    @property
    def _where(self) -> str:
        return f"layer {self.index + 1}" if isinstance(self.index, int) else "some layers"

    def _review(self, expected: Array, wet: Array) -> None:
        """Warn of whatever in this level suggests that it has been misread."""
        reader, notes, where = self.reader, self.reader.notes, self._where
        for axis, gaps in ((X, reader.grid.dx), (Y, reader.grid.dy)):
            broken = np.isnan(gaps) & np.logical_and(*ends(wet, axis, reader.grid.periodic[axis]))
            if broken.any():
                raise InputError(
                    f"in {where}, {broken.sum()} pairs of neighbouring wet nodes have the same coordinates. "
                    "If they are land, give a mask (--var mask=NAME); otherwise remove the repeated points."
                )
        if not self.has_tracer:
            return
        name, tracer = reader.field("q").name, np.where(wet, self.raw("q"), np.nan)
        if holes := int((expected & ~wet).sum()):
            notes.doubt(
                f"In {where}, {holes} nodes have a tracer but no eddy flux, and count as land.", topic="holes"
            )
        if zeros := land.zeros_like_land(tracer):
            notes.doubt(
                f"In {where}, {name} is exactly zero at {zeros} nodes that look like land but are not "
                f"masked. If they are land, add the file with the mask, or --var mask={name}.",
                topic="zeros",
            )
        for direction, axis in AXES.items():
            if reader.grid.periodic[axis] and land.jumps_at_seam(tracer, axis, reader.grid):
                notes.doubt(
                    f"In {where}, {name} jumps across the periodic seam in {direction}. If it has a "
                    "background gradient, or the grid does not wrap, change --periodic.",
                    topic=f"seam in {direction}",
                )
