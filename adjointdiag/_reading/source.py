"""The input as the inversion sees it: levels of SI arrays on the nodes of one grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from .. import _models
from .._grid import CellGrid, CellLevel, Grid
from .._grid.seams import ahead
from .._grid.stencils import AXES, X, Y
from .._grid.vertical import VerticalAxis
from .._models.setup import Setup
from .._support.errors import InputError
from .._support.types import Array
from . import limits, needs
from .identify.user_coordinates import SAME_NODE, UserCoordinates
from .level import Flux, NodeLevel
from .levels.cells import read_cells
from .levels.merged import last_record, level_view
from .levels.nodes import read_nodes
from .levels.review import review_fill
from .levels.view import LevelView
from .limits import ANY_SIZE
from .options import ReadOptions
from .selection import Request, Selection
from .storage import files
from .storage.files import Data
from .vocabulary import FLOW, OF_TRACER, SCORED, STREAM, TRANSPORT, VELOCITY


def open_source(
    data: Data,
    reading: ReadOptions | None = None,
    *,
    coarsen: int = 1,
    tracer: str | None = None,
    any_records: bool = False,
) -> Source:
    """Read the headers and coordinates of ``data``: a path, several paths or a Dataset."""
    if not isinstance(reading, ReadOptions | None):
        raise InputError(f"reading must be a ReadOptions, not a {type(reading).__name__}.")
    if reading is not None and SCORED in reading.variables:
        raise InputError(f"only score reads a κ. Leave out --var {SCORED}={reading.variables[SCORED]}.")
    return Source(
        Request(files.local_paths(data) or data, reading or ReadOptions(), coarsen, tracer, None, any_records)
    )


def open_grid(data: Data, reading: ReadOptions | None = None) -> Source:
    """A model's grid alone, whatever else its files hold."""
    reading = reading or ReadOptions()
    unused = dict.fromkeys((*OF_TRACER, *FLOW, *STREAM, "psi"), "none")
    return open_source(data, replace(reading, variables={**reading.variables, **unused}), coarsen=ANY_SIZE)


class Source(Selection):
    """Levels and interfaces are counted from 0, in the order in which the input stores them."""

    @property
    def grid(self) -> Grid:
        return self.reader.metrics.grid

    @property
    def shape(self) -> tuple[int, int]:
        return self.reader.domain.shape

    @property
    def periodic(self) -> tuple[bool, bool]:
        """Whether y and x wrap round."""
        return self.reader.domain.seams.periodic

    @property
    def on_c_grid(self) -> bool:
        return self.reader.on_c_grid

    @property
    def cell_grid(self) -> CellGrid:
        return self.reader.metrics.cell_grid

    @property
    def is_region(self) -> bool:
        return self.reader.options.region is not None

    @property
    def vertical(self) -> VerticalAxis:
        return self.reader.domain.vertical

    @property
    def assumptions(self) -> list[str]:
        return list(self.reader.notes.assumptions)

    def assume(self, text: str) -> None:
        self.reader.notes.assume(text)

    @property
    def tracer_units(self) -> str:
        return self.reader.tracer_units

    @property
    def tracer_scale(self) -> float:
        """What the tracer's values were multiplied by, to be in SI."""
        return self.reader.field("q").factor

    @property
    def tracer_name(self) -> str:
        return self.reader.run.tracer_name

    @property
    def model_name(self) -> str:
        return self.reader.run.model_name

    @property
    def spherical(self) -> bool:
        return self.reader.domain.geometry.spherical

    @property
    def seawater(self) -> dict[str, str]:
        """The "temperature" and the "salinity", where there are such, as `with_tracer` takes them.

        Like any tracer they are read in SI, so a salinity of 35 psu or g/kg is 0.035. One whose units are
        1, or absent, keeps its numbers.
        """
        return {key: spec for key, (spec, _) in self.reader.run.seawater.items()}

    @property
    def seawater_kinds(self) -> dict[str, str]:
        """Whether they are "conservative" or "potential", and "absolute" or "practical"."""
        return {key: kind for key, (_, kind) in self.reader.run.seawater.items()}

    def constant(self, role: str) -> float | None:
        """A constant that the user, the files or the run's namelist gives."""
        return self.reader.constant(role)

    def check_memory(self, coarsen: int = 1, fields: int = 1, bytes_per_node: float | None = None) -> None:
        """Refuse if the memory at hand cannot hold an inversion for so many fields at once."""
        limits.check_memory(self.reader.domain.shape, coarsen, fields, bytes_per_node)

    def obstacles(self, *need: str) -> list[needs.Obstacle]:
        """What is missing for "tracer", "flux", "stress" and so on."""
        return needs.obstacles(self.reader, *need)

    def refuse(self, obstacles: list[needs.Obstacle]) -> None:
        """Name them all in one error, if there are any."""
        needs.refuse(self.reader, obstacles)

    def require(self, *need: str) -> None:
        self.refuse(self.obstacles(*need))

    def has(self, name: str) -> bool:
        return name in AXES or self.reader.has(name)

    def field_dimension(self, name: str) -> str | None:
        if name in AXES:
            return None
        return self.reader.field("u" if self.has(name) and not self.reader.has_own(name) else name).vertical

    def field(self, name: str, index: int) -> Array:
        """A role or variable on the nodes, in SI; NaN where it is missing. Angles stay in degrees."""
        domain = self.reader.domain
        if name in AXES:
            return np.array(domain.geometry.points(domain.axes)[AXES[name]])
        view = self._view(index)
        if "eddy_energy" in (name, self.reader.role(name)) and self.has(name):
            if self.reader.has_own(name):
                review_fill(view, "eddy_energy", view.wet)
            return np.array(view.energy())
        field = self.reader.field(name)
        if "block" in field.dims:
            raise InputError(f"{name} has a value for each time block, so it is not one field.")
        if sum(field.on_faces) == 1 and field.vertical != "interface":  # keep faces in land out of the mean
            return view.from_wet_faces(view.read(name), X if field.on_faces[X] else Y)
        return np.array(view.on_nodes(name))

    def layer(self, index: int, *, tracer: bool = True) -> NodeLevel:
        """The mean tracer and the eddy flux of one level. Without ``tracer`` the mean is zero."""
        self.require("flux", *["tracer"] * tracer)
        return read_nodes(self._view(index), tracer)

    def cells(self, index: int, *, flux: bool = True, tracer: bool = True) -> CellLevel:
        """One level of a C-grid as finite volumes. Without ``tracer``, or if there is none, the mean is zero.

        A union of time blocks has the land, the exposed cells and the thicknesses of the whole record.
        """
        tracer = tracer and (flux or "q" in self.reader.assigned)
        self.require(*["flux"] * flux, *["tracer"] * tracer, "cells")
        return read_cells(self._view(index), flux, tracer)

    def water(self, index: int) -> tuple[Array, Array]:
        """The tracer and the thickness of each cell, on any grid, with NaN on land."""
        self.require("tracer")
        view = self._view(index)
        return view.masked("q"), np.where(view.wet, view.faces.cell_thickness, np.nan)

    @property
    def flow_name(self) -> str | None:
        """The variable that :meth:`flow` reads along x; None if there is no flow on the faces."""
        roles = self._flow_roles
        return self.reader.field(roles[0]).name if self.reader.lies_on_faces(roles) else None

    @property
    def _flow_roles(self) -> tuple[str, ...]:
        return TRANSPORT if self.reader.lies_on_faces(TRANSPORT) else FLOW

    def flow(self, index: int) -> Array:
        """The mean transport of volume through each cell's two faces; NaN where one touches land."""
        return ahead(*self._view(index).vector(self._flow_roles))

    @property
    def setup(self) -> Setup:
        assert self.reader.planner is not None
        flows = (self.reader.assigned.names.get(role, "") for role in (*FLOW, *TRANSPORT))
        state = [*flows, *self.seawater.values()]
        return _models.named(self.model_name).setup(self.reader.planner.catalogue, state)

    @property
    def times(self) -> tuple[Array | None, Array | None]:
        """Of the tracer's records, in seconds: the middle of each and its length, where they are known."""
        times = self.reader.field("q").series.times
        known = self.reader.blocks is not None and times.instants is not None
        return times.instants, self.reader.blocks.weights if known and self.reader.blocks else times.spans

    @property
    def has_stream_transport(self) -> bool:
        return all(map(self.has, STREAM))

    def stream_transport(self, k: int) -> Array | None:
        """The model's own κ times slope times width between levels k and k + 1, on each cell's two faces."""
        if not self.has_stream_transport:
            return None
        self.require("stream")
        above, below = self._view(k), self._view(k + 1)
        parts = zip(above.stream(), (X, Y), strict=True)
        return ahead(*(above.between_wet(below.between_wet(part, axis), axis) for part, axis in parts))

    @property
    def has_bolus(self) -> bool:
        names = self.reader.assigned.names
        return all(map(self.has, VELOCITY)) and names["velocity_x"] != names.get(
            "transport_x", names.get("u")
        )

    def bolus(self, k: int) -> Array | None:
        """The mean transport of a layer, less its mean velocity times its mean area, on the faces."""
        if not self.has_bolus:
            return None
        self.require("bolus")
        terms = self._view(k).bolus_terms()
        transport, velocity, area = (ahead(*terms[first : first + 2]) for first in (0, 2, 4))
        return transport - velocity * area

    def volume_transport(self, k: int) -> Array:
        """The mean transport of a layer that has a :meth:`bolus`."""
        return ahead(*self._view(k).bolus_terms()[:2])

    def _view(self, index: int) -> LevelView:
        if not 0 <= index < self.vertical.count:
            raise InputError(
                f"there is no layer {index + 1}: {self.name} has layers 1 to {self.vertical.count}."
            )
        if self._last_only:
            return last_record(self.reader, int(index))
        return level_view(self.reader, int(index), self._chosen)

    @property
    def thickness(self) -> Array:
        return np.array(self.reader.profile("thickness"))

    @property
    def coupling(self) -> Array:
        return np.array(self.reader.profile("coupling"))

    def stream_function(self, index: int) -> Array:
        view = self._view(index)
        review_fill(view, "psi", view.wet)
        return view.masked("psi")

    def stress(self, k: int) -> Flux | None:
        """The eddy stress between layers k and k + 1, if the input has it."""
        if not (self.has("stress_x") and self.has("stress_y")):
            return None
        above, below = self._view(k), self._view(k + 1)
        across, up = above.stress()
        wet = above.wet & below.wet & np.isfinite(across) & np.isfinite(up)
        for role in ("stress_x", "stress_y"):
            review_fill(above, role, wet)
        return Flux(np.where(wet, across, np.nan), np.where(wet, up, np.nan))

    def buoyancy_force_function(self, index: int) -> Array | None:
        if not self.has("buoyancy_force_function"):
            return None
        several = self._chosen is not None or self.reader.field("buoyancy_force_function").varies
        if several and not self.has("block_stress_x"):
            raise InputError("time blocks need block_stress_x and block_stress_y to be of use to GM.")
        view = self._view(index)
        review_fill(view, "buoyancy_force_function", view.wet)
        return view.masked("buoyancy_force_function")

    def frame(self, rows: Array | None = None, columns: Array | None = None) -> UserCoordinates:
        """The user's own coordinates, for a grid that keeps these rows and columns of nodes."""
        return self.reader.domain.frame.sample(rows, columns)

    def locate(self, array: xr.DataArray) -> tuple[Array, Array]:
        """The rows and columns of nodes on which a result, coarsened or not, lies."""
        return self.reader.domain.frame.locate(array)

    def same_grid(self, other: Source) -> bool:
        """Whether both have the same nodes, however their files name, order and measure them."""
        ours, theirs = self.reader.domain, other.reader.domain
        if (self.shape, self.periodic) != (other.shape, other.periodic):
            return False
        here, there = ours.geometry.points(ours.axes), theirs.geometry.points(theirs.axes)
        apart: list[Array] = [here[axis] - there[axis] for axis in (Y, X)]
        if ours.geometry.spherical:
            apart[X] = (apart[X] + 180.0) % 360.0 - 180.0
        step = np.nanmedian(np.hypot(*(np.diff(values, axis=X) for values in here)))
        return (
            ours.geometry.spherical == theirs.geometry.spherical
            and not (np.hypot(*apart) > SAME_NODE * step).any()
        )
