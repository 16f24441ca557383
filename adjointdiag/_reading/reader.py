"""An opened input: its layout, and the field in each role."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._errors import InputError
from .._grid.stencils import AXES, X, Y
from .._types import Array
from . import times, tracers
from .archive import Archive, Series
from .catalogue import Catalogue
from .field import Field
from .layout import Layout, find_layout
from .metrics import Metrics
from .notes import Notes, listing
from .options import ReadOptions
from .planning import Planner
from .roles import assign
from .run import find_run
from .scales import Scales
from .staggering import Staggering
from .vocabulary import (
    COEFFICIENTS,
    CONSTANTS,
    FLOW,
    OF_TRACER,
    ROLES,
    SQUARES,
    STREAM,
    TRANSPORT,
    VECTORS,
    VELOCITY,
)

T = TypeVar("T")
MOST_BLOCKS = 10
_OPTIONAL = ("eddy_energy", "psi")
"""Roles that are read whenever they are there, so a variable that does not suit must not stop the work."""
_EXTRAS = (*SQUARES, *VELOCITY, "face_mask_x", "face_mask_y", "cell_area")
"""Roles that the work can do without, and that are dropped if they do not suit."""
_READ_FOR_NEIGHBOURS = ("block_psi", "psi", "q", "block_q", "mask", "cell_fraction")
_LEVELS_REMEMBERED_FOR_GM = 8


@dataclass(frozen=True)
class Blocks:
    """The time blocks: those that the input stores, or runs of its records if they are time means."""

    series: Series
    weights: Array
    """Seconds, for each record."""
    groups: list[Array]

    @property
    def durations(self) -> Array:
        return np.array([self.weights[group].sum() for group in self.groups])


class Reader:
    """Every role is planned at once, from the headers. One that cannot be read raises when it is needed."""

    def __init__(
        self,
        archive: Archive,
        options: ReadOptions,
        notes: Notes,
        coarsen: int,
        tracer: str | None = None,
        like: Reader | None = None,
    ) -> None:
        """``like`` is a reader of another tracer in the same input, whose grid need not be found again."""
        catalogue, conventions = archive.catalogue, archive.conventions
        options = options if tracer is None else tracers.for_tracer(options, tracer, catalogue)
        self.options, self.notes = options, notes
        self.name, self.names = catalogue.name, catalogue.names
        if catalogue.attribute("adjointdiag_file") == "means":
            for line in catalogue.attribute("assumptions").splitlines():
                notes.assume(line)
        self.cast = cast = assign(conventions, options, notes, own_flux=tracer is not None)
        if (
            like
            and like._rows is None
            and catalogue[cast.names["q"]].sizes == catalogue[like.layout.anchor].sizes
        ):
            self.layout: Layout = replace(like.layout, anchor=cast.names["q"])
        else:
            self.layout = find_layout(conventions, cast, options, notes, coarsen)
        scales = Scales(conventions, cast, options, notes)
        staggering = Staggering(conventions, self.layout, cast, options, notes)
        self.planner: Planner | None = Planner(archive, self.layout, cast, scales, staggering, notes)
        self._rows: Array | None = None
        self.run = find_run(conventions, cast, self.layout.vertical, options)
        try:
            self.tracer_units = scales.tracer().si
        except InputError:
            if "q" not in cast.doubts:
                raise
            self.tracer_units = "1"

        self._plans: dict[str, Field | InputError] = {}
        self._remembered: dict[str, dict[int, Any]] = {}
        for role in self.cast.names:
            if role not in (*AXES, *CONSTANTS):
                with notes.muted("q" in cast.doubts and role in OF_TRACER):
                    self._plans[role] = self._plan(role)
        self._constants = {role: self.constant(role) for role in COEFFICIENTS if role in cast}
        for role in _EXTRAS:
            if isinstance(self._plans.get(role), InputError) and role not in options.variables:
                del self._plans[role], cast.names[role]
        for role in _OPTIONAL:
            if isinstance(error := self._plans.get(role), InputError):
                if role in options.variables:
                    raise error
                self.notes.doubt(f"{role} is left out: {error}")
        self._frames = {
            pair: self._components(catalogue, pair[0]) for pair in VECTORS if pair[0] in self.cast
        }
        self._face_coordinates = self._find_face_coordinates()
        self.has_tracer = "q" in self.cast and "q" not in self.cast.doubts
        self.witness = self._find_witness()
        self._means = times.is_mean(catalogue[self.layout.anchor])
        self._clock = self.witness or next(
            (role for role in cast.names if cast.names[role] == self.layout.anchor), ""
        )

    def constant(self, role: str) -> float | None:
        """A constant that the user, the files or the run's namelist gives."""
        if role in self.cast:
            return self.planner.constant(role) if self.planner else self._constants[role]
        if (value := self.run.constants.get(role)) is not None:
            self.notes.assume(f"{role} is {value:g}, as in the run's namelist.")
        return value

    def _find_witness(self) -> str | None:
        """What shows land by its missing values: the tracer or, until that is chosen, a candidate."""
        if self.has_tracer or "q" not in self.cast or self.planner is None:
            return "q" if self.has_tracer else None
        with suppress(InputError):
            self._plans["?q"] = self.planner.plan(self.planner.catalogue[self.cast.names["q"]], "mask")
            return "?q"
        return None

    @cached_property
    def blocks(self) -> Blocks | None:
        if self.has("block_duration"):
            field = self.field("block_duration")
            weights = np.array(self.profile("block_duration"))
            return Blocks(field.series, weights, list(np.arange(weights.size)[:, None]))
        plan = self._plans.get(self._clock)
        means = self._means or (self._means is None and len(self.cast.forcing) == 2)
        if not (isinstance(plan, Field) and plan.varies and means):
            return None
        plan.series.check_distinct()
        weights = times.weights(plan.series.times, True, self.notes)
        groups = np.array_split(np.arange(weights.size), min(weights.size, MOST_BLOCKS))
        self.notes.assume(
            f"The {weights.size} time means are merged, and serve as {len(groups)} time blocks."
        )
        return Blocks(plan.series, weights, groups)

    def profile(self, role: str) -> list[float]:
        """The thickness of each layer, the coupling at each interface or the duration of each block."""
        values = self.field(role).profile()
        if not all(0 < value < float("inf") for value in values):
            raise InputError(f"every {role} must be positive, but they are {listing(values)}.")
        return values

    def _plan(self, name: str) -> Field | InputError:
        assert self.planner is not None
        role = name if name in self.cast.names else None
        try:
            if name in self.cast.doubts:
                return InputError(self.cast.doubts[name])
            entry = self.planner.catalogue[self.cast.names.get(name, name)]
            field = self.planner.plan(entry, role)
            return field if self._rows is None else field.rows(self._rows)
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
        if name == "eddy_energy" and all(isinstance(self._plans.get(role), Field) for role in FLOW + SQUARES):
            return True
        return self.has_own(name)

    def has_own(self, name: str) -> bool:
        """Whether a variable holds ``name``, which otherwise may have to be worked out."""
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
        return True

    def lies_on_faces(self, pair: tuple[str, ...]) -> bool | None:
        across, up = (self._plans.get(role) for role in pair)
        if isinstance(across, Field) and isinstance(up, Field):
            return (across.on_faces, up.on_faces) == ((False, True), (True, False))
        return None

    @cached_property
    def on_c_grid(self) -> bool:
        """Whether the eddy flux lies on faces or, failing that, the flow or the model's metrics."""
        if len(self.cast.forcing) == 1:
            return False
        pairs = [
            self.cast.forcing or FLOW,
            FLOW,
            STREAM,
            TRANSPORT,
            ("face_width_x", "face_width_y"),
            ("face_fraction_x", "face_fraction_y"),
        ]
        return next((found for found in map(self.lies_on_faces, pairs) if found is not None), False)

    @property
    def has_face_flow(self) -> bool:
        return bool(self.lies_on_faces(FLOW))

    @cached_property
    def metrics(self) -> Metrics:
        return Metrics(self.layout, self._own_metric, self._face_coordinates, self.notes)

    def _own_metric(self, role: str) -> Array | None:
        if not self.has(role):
            return None
        return (self.metric(role) if ROLES[role].direction else self.field(role)).at(0).read(0)

    def metric(self, role: str) -> Field:
        """A metric of the faces, once it is known to lie on them."""
        field, direction = self.field(role), str(ROLES[role].direction)
        if field.on_faces != (direction == "y", direction == "x"):
            raise InputError(
                f"{field.name} must lie on the faces between tracer points along {direction} to be {role}. "
                f"Choose another variable with --var {role}=NAME, or give --staggering."
            )
        return field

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

    def turn(self, pair: tuple[str, str]) -> Array | None:
        """The angle through which a vector's frame must be turned to be the grid's, if any."""
        if any(self.field(pair[0]).on_faces) or self.metrics.angle is None or self._frames[pair] == "grid":
            return None
        if self._frames[pair] != "east-north":
            raise InputError(
                f"the grid lines do not run east and north, so the directions of {self.field(pair[0]).name} "
                "and its partner are ambiguous. Add --components grid, or --components east-north."
            )
        return self.metrics.angle

    def remember(self, key: str, level: int, compute: Callable[[], T]) -> T:
        """Keep the time blocks of the latest two levels, or of all the layers that GM needs together."""
        levels = self._remembered.setdefault(key, {})
        if level not in levels:
            if len(levels) >= (_LEVELS_REMEMBERED_FOR_GM if self.has("coupling") else 2):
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
                wide = (
                    key in _READ_FOR_NEIGHBOURS
                    and self.has("coupling")
                    and self.has("eddy_energy")
                    and bool(self.blocks)
                )
                plan = plan.levels(index - (wide or plan.vertical == "interface"), index + 1 + wide)
            plans[key] = plan
        other = self._with(plans)
        other.planner = None
        return other

    def strip(self, rows: Array) -> Reader:
        """A reader of a run of rows."""
        other = self._with(
            {key: plan.rows(rows) if isinstance(plan, Field) else plan for key, plan in self._plans.items()}
        )
        other.layout, other._rows = self.layout.strip(rows), rows if self._rows is None else self._rows[rows]
        return other

    def _with(self, plans: dict[str, Field | InputError]) -> Reader:
        other = copy.copy(self)
        other._plans = plans
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or what is sent to a worker, starts with nothing remembered."""
        return {key: value for key, value in vars(self).items() if key != "metrics"} | {"_remembered": {}}
