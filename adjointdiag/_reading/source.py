"""Any input as one lazy data set, in SI and named by role, selected by tracer, rows, time and level."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from .. import _models
from .._grid import CellGrid, Grid
from .._grid.stencils import AXES, X, Y
from .._grid.vertical import VerticalAxis
from .._models.setup import Setup
from .._support.errors import InputError
from .._support.types import Array
from . import limits, needs
from .conventions import matches, names_for
from .fields.reader import Reader
from .identify.user_coordinates import SAME_NODE, UserCoordinates
from .levels.merged import check_blocks, level_view
from .levels.view import LevelView
from .readers import Readers
from .source_level import SourceLevel, flow_roles
from .storage.archive import Series
from .vocabulary import FLOW, STREAM, TRANSPORT, VELOCITY


@dataclass(frozen=True, eq=False)
class Source:
    """Nothing is read until a level is asked for. Levels count from 0, in the order of the files."""

    _readers: Readers
    _tracer: str | None
    _blocks: Array | None = None

    def select(
        self,
        *,
        tracer: str | None = None,
        rows: range | None = None,
        blocks: Sequence[int] | Array | None = None,
        records: range | None = None,
    ) -> Source:
        """A part of the data, which shares the files and can be sent to a worker.

        Args:
            tracer: "NAME", "NAME:X,Y" or "NAME:flux_x=X,flux_y=Y".
            rows: Of nodes. If y is periodic, they may run past either end.
            blocks: The time blocks whose union gives the means and the eddy terms.
            records: The records that are averaged, in order of time.
        """
        part = self
        if tracer is not None:
            part = part._with_tracer(tracer)
        if rows is not None:
            part = part._with_rows(rows)
        if blocks is not None:
            part = part._with_blocks(np.asarray(blocks, dtype=int))
        return part if records is None else replace(part, _readers=part._readers.during(records))

    def level(self, index: int) -> SourceLevel:
        return SourceLevel(self.reader, index, self._view)

    def only(self, index: int, names: Iterable[str] = ()) -> Source:
        """One level, to send to a worker, with the fields ``names`` and the tracers selected so far."""
        self._readers.of(self._tracer)
        return replace(self, _readers=self._readers.only(index, list(names)))

    def keep_levels(self, count: int) -> None:
        """Remember the time blocks of so many levels, if they will be asked for again."""
        self._readers.levels_kept = count

    def _with_tracer(self, tracer: str) -> Source:
        if not isinstance(tracer, str):
            raise InputError(f"a tracer is given by its name, as in 'THETA', and not as {tracer!r}.")
        reader = self._readers.of(tracer)
        if self._blocks is not None:
            ours, theirs = self.reader.blocks, reader.blocks
            if not (ours and theirs and len(ours.groups) == len(theirs.groups)):
                raise InputError(
                    f"{tracer} lacks the time blocks of the other tracers. Average them together."
                )
        return replace(self, _tracer=tracer)

    def _with_rows(self, rows: range) -> Source:
        count = self.shape[Y]
        if not (0 < len(rows) <= count and (self.periodic[Y] or 0 <= rows.start < rows.stop <= count)):
            raise InputError(
                f"the rows {rows.start} to {rows.stop} are not among the {count} of {self.name}."
            )
        return replace(self, _readers=self._readers.strip(np.array(rows) % count))

    def _with_blocks(self, chosen: Array) -> Source:
        durations = self.block_durations
        if durations is None:
            raise InputError(
                f"{self.name} has no time blocks. Make them with adjointdiag average --blocks N."
            )
        if not (chosen.size and 0 <= chosen.min() <= chosen.max() < durations.size):
            raise InputError(f"cannot merge the blocks {chosen.tolist()} of {durations.size}.")
        check_blocks(self.reader)
        return replace(self, _blocks=chosen if self._blocks is None else self._blocks[chosen])

    def __enter__(self) -> Source:
        return self

    def __exit__(self, *_: object) -> None:
        self._readers.close()

    @property
    def reader(self) -> Reader:
        return self._readers.of(self._tracer)

    @property
    def name(self) -> str:
        return self.reader.name

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that are read; none for a Dataset."""
        return self._readers.paths

    def fingerprint(self) -> str:
        """Text that changes whenever the content of the input does."""
        return self._readers.fingerprint(self._tracer)

    def fingerprint_of_the_rest(self, names: Iterable[str]) -> str:
        """The same for the settings, the other tracers and these variables; empty if it adds no file."""
        return self._readers.fingerprint_of_the_rest(self._tracer, names)

    @property
    def block_durations(self) -> Array | None:
        """Seconds, for each time block; None if there are none."""
        if self.reader.blocks is None:
            return None
        durations = self.reader.blocks.durations
        return durations if self._blocks is None else durations[self._blocks]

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
    def doubts(self) -> list[str]:
        return list(self.reader.notes.doubts)

    def warn(self, text: str, *, doubt: bool = False) -> None:
        self.reader.notes.warn(text, doubt=doubt)

    def doubt(self, text: str) -> None:
        self.reader.notes.doubt(text)

    @property
    def equation_of_state(self) -> str:
        """The run's own name for it, if its settings give one."""
        return self.reader.provenance.equation_of_state

    @property
    def flow_includes_gm(self) -> bool:
        return matches(self.model.includes_gm, self.flow_name or "")

    @property
    def tracer_units(self) -> str:
        return self.reader.tracer_units

    @property
    def tracer_scale(self) -> float:
        """What the tracer's values were multiplied by, to be in SI."""
        return self.reader.field("q").factor

    @property
    def tracer_name(self) -> str:
        return self.reader.provenance.tracer_name

    @property
    def model_name(self) -> str:
        return self.reader.provenance.model_name

    @property
    def model(self) -> _models.Model:
        return _models.named(self.model_name)

    @property
    def spherical(self) -> bool:
        return self.reader.domain.geometry.spherical

    @property
    def seawater(self) -> dict[str, str]:
        """The "temperature" and the "salinity", where there are such, as `select` takes them.

        Like any tracer they are read in SI, so a salinity of 35 psu or g/kg is 0.035. One whose units are
        1, or absent, keeps its numbers.
        """
        return {key: spec for key, (spec, _) in self.reader.provenance.seawater.items()}

    @property
    def seawater_kinds(self) -> dict[str, str]:
        """Whether they are "conservative" or "potential", and "absolute" or "practical"."""
        return {key: kind for key, (_, kind) in self.reader.provenance.seawater.items()}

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

    @property
    def flow_name(self) -> str | None:
        """The variable that a level's ``flow`` reads along x; None if there is no flow on the faces."""
        roles = flow_roles(self.reader)
        return self.reader.field(roles[0]).name if self.reader.lies_on_faces(roles) else None

    def usual_names(self, *roles: str) -> list[str]:
        """What the model that wrote the input calls these, where it has a name."""
        return [name for role in roles for name in names_for(self.model, role)[:1]]

    @property
    def setup(self) -> Setup:
        assert self.reader.planner is not None
        flows = (self.reader.assigned.names.get(role, "") for role in (*FLOW, *TRANSPORT))
        state = [*flows, *self.seawater.values()]
        return self.model.setup(self.reader.planner.catalogue, state)

    @property
    def series(self) -> Series:
        """The tracer's records."""
        return self.reader.field("q").series

    @property
    def record_durations(self) -> Array | None:
        """What each record or stored time block is weighted by; None if there is only one."""
        return None if self.reader.blocks is None else self.reader.blocks.weights

    @property
    def has_stream_transport(self) -> bool:
        return all(map(self.has, STREAM))

    @property
    def has_bolus(self) -> bool:
        names = self.reader.assigned.names
        return all(map(self.has, VELOCITY)) and names["velocity_x"] != names.get(
            "transport_x", names.get("u")
        )

    def _view(self, index: int) -> LevelView:
        if not 0 <= index < self.vertical.count:
            raise InputError(
                f"there is no layer {index + 1}: {self.name} has layers 1 to {self.vertical.count}."
            )
        return level_view(self.reader, int(index), self._blocks)

    @property
    def thickness(self) -> Array:
        return np.array(self.reader.profile("thickness"))

    @property
    def coupling(self) -> Array:
        return np.array(self.reader.profile("coupling"))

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
