"""The input as the inversion sees it: levels of SI arrays on the nodes of one grid."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, InputWarning
from .._grid import CellGrid, CellLevel, Grid
from .._grid.seams import ahead
from .._grid.stencils import AXES, X, Y
from .._types import Array
from . import files, limits, needs
from .archive import Archive
from .blocks import check_blocks, level_sheet
from .cells import read_cells
from .files import Data
from .frame import SAME_NODE, Frame
from .level import Flux, Level
from .limits import ANY_SIZE
from .nodes import read_nodes
from .notes import Notes
from .options import ReadOptions
from .reader import Reader
from .review import review_fill
from .sheet import Sheet
from .vocabulary import FLOW, OF_TRACER, STREAM, VELOCITY


def open_source(
    data: Data, reading: ReadOptions | None = None, *, coarsen: int = 1, tracer: str | None = None
) -> Source:
    """Read the headers and coordinates of ``data``: a path, several paths or a Dataset."""
    if not isinstance(reading, ReadOptions | None):
        raise InputError(f"reading must be a ReadOptions, not a {type(reading).__name__}.")
    return Source(_Request(files.local_paths(data) or data, reading or ReadOptions(), coarsen, tracer))


def open_grid(data: Data, reading: ReadOptions | None = None) -> Source:
    """A model's grid alone, whatever else its files hold."""
    reading = reading or ReadOptions()
    unused = dict.fromkeys((*OF_TRACER, *FLOW, *STREAM, "psi"), "none")
    return open_source(data, replace(reading, variables={**reading.variables, **unused}), coarsen=ANY_SIZE)


@dataclass(frozen=True)
class _Request:
    """All that it takes to open a source again."""

    data: Data
    options: ReadOptions
    coarsen: int
    tracer: str | None
    rows: Array | None = None

    def reader(self, archive: Archive, notes: Notes, like: Reader | None = None) -> Reader:
        reader = Reader(archive, self.options, notes, self.coarsen, self.tracer, like)
        for need in ("flux", "gm"):  # so that what they assume is on record before any level is read
            needs.problems(reader, need)
        return reader if self.rows is None else reader.strip(self.rows)


class Source:
    """Levels and interfaces are counted from 0, in the order in which the input stores them."""

    def __init__(self, request: _Request) -> None:
        self._request, notes = request, Notes()
        self._chosen: Array | None = None
        self._fingerprint: str | None = None
        self._archive: Archive | None = Archive(request.data, request.options, notes)
        self._owns_files = True
        try:
            self.reader = request.reader(self._archive, notes)
        except BaseException:
            self._archive.close()
            raise

    def __enter__(self) -> Source:
        return self

    def __exit__(self, *_: object) -> None:
        if self._owns_files and self._archive:
            self._archive.close()

    def __copy__(self) -> Source:
        other = object.__new__(Source)
        other.__dict__ = self.__dict__ | {"_owns_files": False}
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | ({"reader": None, "_archive": None} if self.paths else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if state["reader"] is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)  # the sender has had them
                reopened = Source(self._request)
            self.reader, self._archive, self._owns_files = reopened.reader, reopened._archive, True

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that are read; none for a Dataset."""
        return self._archive.paths() if self._archive else ()

    def only(self, index: int, names: Iterable[str] = ()) -> Source:
        """To send to a worker. Of data in memory it carries one level, of the roles and of ``names``."""
        other = copy.copy(self)
        if not self.paths:
            other.reader, other._archive = self.reader.only(index, names), None
            other._request = replace(self._request, data=())
        return other

    def with_tracer(self, spec: str) -> Source:
        """The same input, for the tracer "NAME", "NAME:X,Y" or "NAME:flux_x=X,flux_y=Y"."""
        assert self._archive is not None, "choose the tracer before cutting the source down to one level"
        other = copy.copy(self)
        other._request, other._fingerprint = replace(self._request, tracer=spec), None
        other.reader = other._request.reader(self._archive, self.reader.notes, self.reader)
        if self._chosen is not None:
            ours, theirs = self.reader.blocks, other.reader.blocks
            if not (ours and theirs and len(ours.groups) == len(theirs.groups)):
                raise InputError(
                    f"{other.tracer_name} lacks the time blocks of the other tracers. Average them together."
                )
        return other

    def strip(self, start: int, stop: int) -> Source:
        """Only these rows of nodes. If y is periodic, they may run past either end."""
        count, rows = self.shape[Y], np.arange(start, stop)
        if not (2 <= rows.size <= count and (self.periodic[Y] or 0 <= start < stop <= count)):
            raise InputError(f"the rows {start} to {stop} are not two or more of the {count} of {self.name}.")
        other, earlier, rows = copy.copy(self), self._request.rows, rows % count
        other.reader = self.reader.strip(rows)
        other._request = replace(self._request, rows=rows if earlier is None else earlier[rows])
        return other

    @property
    def name(self) -> str:
        return self.reader.name

    @property
    def grid(self) -> Grid:
        return self.reader.metrics.grid

    @property
    def shape(self) -> tuple[int, int]:
        return self.reader.layout.shape

    @property
    def periodic(self) -> tuple[bool, bool]:
        """Whether y and x wrap round."""
        return self.reader.layout.seams.periodic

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
    def layer_count(self) -> int:
        return self.reader.layout.vertical.count

    @property
    def assumptions(self) -> list[str]:
        return list(self.reader.notes.assumptions)

    @property
    def tracer_units(self) -> str:
        return self.reader.tracer_units

    @property
    def tracer_name(self) -> str:
        return self.reader.run.tracer_name

    @property
    def model_name(self) -> str:
        return self.reader.run.model_name

    @property
    def spherical(self) -> bool:
        return self.reader.layout.geometry.spherical

    @property
    def vertical_kind(self) -> str:
        """One of "depth", "isopycnal", "terrain" and "unknown"."""
        return self.reader.run.vertical_kind

    @property
    def depths(self) -> Array | None:
        """Metres down to the centre of each level, if the levels are flat."""
        return self.reader.layout.vertical.depths if self.vertical_kind == "depth" else None

    @property
    def bottom_first(self) -> bool:
        return self.reader.layout.vertical.bottom_first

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
        limits.check_memory(self.reader.layout.shape, coarsen, fields, bytes_per_node)

    def fingerprint(self) -> str:
        """Text that changes whenever the content of the input does."""
        if self._fingerprint is None:
            if isinstance(self._request.data, xr.Dataset):
                self._fingerprint = files.hash_dataset(self._request.data)
            else:
                assert self._archive is not None
                self._fingerprint = files.hash_files(self._archive.paths([*self.reader.cast.names.values()]))
        return self._fingerprint

    def require(self, *need: str) -> None:
        """Name everything that is missing for "tracer", "flux" or "gm", in one error."""
        needs.require(self.reader, *need)

    def has(self, name: str) -> bool:
        return name in AXES or self.reader.has(name)

    def field_dimension(self, name: str) -> str | None:
        if name in AXES:
            return None
        return self.reader.field("u" if self.has(name) and not self.reader.has_own(name) else name).vertical

    def field(self, name: str, index: int) -> Array:
        """A role or variable on the nodes, in SI; NaN where it is missing. Angles stay in degrees."""
        layout = self.reader.layout
        if name in AXES:
            return np.array(layout.geometry.points(layout.axes)[AXES[name]])
        sheet = self._sheet(index)
        if "eddy_energy" in (name, self.reader.role(name)) and self.has(name):
            if self.reader.has_own(name):
                review_fill(sheet, "eddy_energy", sheet.wet)
            return np.array(sheet.energy())
        field = self.reader.field(name)
        if "block" in field.dims:
            raise InputError(f"{name} has a value for each time block, so it is not one field.")
        if sum(field.on_faces) == 1 and field.vertical != "interface":  # keep faces in land out of the mean
            return sheet.from_wet_faces(sheet.read(name), X if field.on_faces[X] else Y)
        return np.array(sheet.on_nodes(name))

    def layer(self, index: int, *, tracer: bool = True) -> Level:
        """The mean tracer and the eddy flux of one level. Without ``tracer`` the mean is zero."""
        self.require("flux", *["tracer"] * tracer)
        return read_nodes(self._sheet(index), tracer)

    def cells(self, index: int, *, flux: bool = True, tracer: bool = True) -> CellLevel:
        """One level of a C-grid as finite volumes. Without ``tracer``, or if there is none, the mean is zero.

        A union of time blocks has the land, the exposed cells and the thicknesses of the whole record.
        """
        tracer = tracer and (flux or "q" in self.reader.cast)
        self.require(*["flux"] * flux, *["tracer"] * tracer, "cells")
        return read_cells(self._sheet(index), flux, tracer)

    @property
    def has_stream_transport(self) -> bool:
        return all(map(self.has, STREAM))

    def stream_transport(self, k: int) -> Array | None:
        """The model's own κ times slope times width between levels k and k + 1, on each cell's two faces."""
        if not self.has_stream_transport:
            return None
        self.require("stream")
        above, below = self._sheet(k), self._sheet(k + 1)
        parts = zip(above.stream(), (X, Y), strict=True)
        return ahead(*(above.between_wet(below.between_wet(part, axis), axis) for part, axis in parts))

    @property
    def has_bolus(self) -> bool:
        names = self.reader.cast.names
        return all(map(self.has, VELOCITY)) and names["velocity_x"] != names.get(
            "transport_x", names.get("u")
        )

    def bolus(self, k: int) -> Array | None:
        """The mean transport of a layer, less its mean velocity times its mean area, on the faces."""
        if not self.has_bolus:
            return None
        self.require("bolus")
        terms = self._sheet(k).bolus_terms()
        transport, velocity, area = (ahead(*terms[first : first + 2]) for first in (0, 2, 4))
        return transport - velocity * area

    def _sheet(self, index: int) -> Sheet:
        if not 0 <= index < self.layer_count:
            raise InputError(
                f"there is no layer {index + 1}: {self.name} has layers 1 to {self.layer_count}."
            )
        return level_sheet(self.reader, int(index), self._chosen)

    @property
    def thickness(self) -> Array:
        return np.array(self.reader.profile("thickness"))

    @property
    def coupling(self) -> Array:
        return np.array(self.reader.profile("coupling"))

    def stream_function(self, index: int) -> Array:
        sheet = self._sheet(index)
        review_fill(sheet, "psi", sheet.wet)
        return sheet.masked("psi")

    def stress(self, k: int) -> Flux | None:
        """The eddy stress between layers k and k + 1, if the input has it."""
        if not (self.has("stress_x") and self.has("stress_y")):
            return None
        above, below = self._sheet(k), self._sheet(k + 1)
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
        sheet = self._sheet(index)
        review_fill(sheet, "buoyancy_force_function", sheet.wet)
        return sheet.masked("buoyancy_force_function")

    @property
    def block_durations(self) -> Array | None:
        """Seconds, for each time block; None if there are none."""
        if self.reader.blocks is None:
            return None
        durations = self.reader.blocks.durations
        return durations if self._chosen is None else durations[self._chosen]

    def blocks(self, indices: Sequence[int] | Array) -> Source:
        """The source whose means and eddy terms are those of the union of these time blocks."""
        durations, chosen = self.block_durations, np.asarray(indices, dtype=int)
        if durations is None:
            raise InputError(
                f"{self.name} has no time blocks. Make them with adjointdiag average --blocks N."
            )
        if not (chosen.size and 0 <= chosen.min() <= chosen.max() < durations.size):
            raise InputError(f"cannot merge the blocks {chosen.tolist()} of {durations.size}.")
        check_blocks(self.reader)
        other = copy.copy(self)
        other._chosen = chosen if self._chosen is None else self._chosen[chosen]
        return other

    def frame(self, rows: Array | None = None, columns: Array | None = None) -> Frame:
        """The user's own coordinates, for a grid that keeps these rows and columns of nodes."""
        return self.reader.layout.frame.sample(rows, columns)

    def locate(self, array: xr.DataArray) -> tuple[Array, Array]:
        """The rows and columns of nodes on which a result, coarsened or not, lies."""
        return self.reader.layout.frame.locate(array)

    def layer_coordinates(self, indices: Sequence[int]) -> dict[str, xr.Variable]:
        return self.reader.layout.vertical.coordinates(indices)

    def same_grid(self, other: Source) -> bool:
        """Whether both have the same nodes, however their files name, order and measure them."""
        ours, theirs = self.reader.layout, other.reader.layout
        if (self.grid.shape, self.grid.periodic) != (other.grid.shape, other.grid.periodic):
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
