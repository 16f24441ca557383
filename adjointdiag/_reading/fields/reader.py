"""The variables of an input, by role, for one tracer.

All are planned from the headers at once, and one that cannot be read raises only when it is needed.
"""

from __future__ import annotations

import copy
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._grid.stencils import AXES
from ..._models.catalogue import Catalogue
from ..._support.errors import InputError, SharedCauseError
from ..._support.notes import Notes, listing, suggestion
from ..._support.types import Array
from ..identify import tracers
from ..identify.domain import Domain, find_domain
from ..identify.provenance import find_provenance
from ..identify.roles import assign
from ..identify.scales import Scales
from ..identify.staggering import Staggering
from ..options import ReadOptions
from ..storage.archive import Archive
from ..vocabulary import (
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
from .field import Field
from .metrics import Metrics
from .planning import Planner
from .timeline import TimeBlocks

_OPTIONAL = ("eddy_energy", "psi")
"""Roles that are read whenever they are there, so a variable that does not suit must not stop the work."""
_EXTRAS = (*SQUARES, *VELOCITY, "face_mask_x", "face_mask_y", "cell_area", "convecting")
"""Roles that the work can do without, and that are dropped if they do not suit."""
_READ_FOR_NEIGHBOURS = ("block_psi", "psi", "q", "block_q", "mask", "cell_fraction")
"""To merge blocks of potential energy takes these on the layers above and below."""


class Reader:
    def __init__(
        self,
        archive: Archive,
        options: ReadOptions,
        notes: Notes,
        coarsen: int,
        tracer: str | None = None,
        like: Reader | None = None,
        any_records: bool = False,
    ) -> None:
        """``like`` is a reader of another tracer in the same input, whose grid need not be found again."""
        catalogue, conventions = archive.catalogue, archive.conventions
        options = options if tracer is None else tracers.for_tracer(options, tracer, conventions)
        if catalogue.attribute("adjointdiag_file") == "means":
            for name, note in (("assumptions", notes.assume), ("doubts", notes.doubt)):
                for line in catalogue.attribute(name).splitlines():
                    note(line)
        assigned = assign(conventions, options, notes, own_flux=tracer is not None)
        if like and catalogue[assigned.names["q"]].sizes == catalogue[like.domain.anchor].sizes:
            domain = replace(like.domain, anchor=assigned.names["q"])
        else:
            domain = find_domain(conventions, assigned, options, notes, coarsen)
        scales = Scales(conventions, assigned, options, notes)
        planner = Planner(
            archive,
            domain,
            assigned,
            scales,
            Staggering(conventions, domain, assigned, options, notes),
            notes,
        )
        self.has_tracer = "q" in assigned and "q" not in assigned.doubts
        self.tracer_units = "1" if "q" in assigned.doubts else scales.tracer().si
        self.planner: Planner | None = planner
        self.domain: Domain = domain
        self.assigned, self.notes, self.options = assigned, notes, options
        self.name, self.names = catalogue.name, catalogue.names
        self.any_records = any_records
        self._rows: Array | None = None
        self._plans: dict[str, Field | InputError] = {}
        self._memory: dict[int, dict[str, Any]] = {}
        self._plan_every_role()
        self.levels_kept = 2

        self.provenance = find_provenance(conventions, assigned, options)
        self.land_indicator = "q" if self.has_tracer else self._find_land_indicator(planner)
        """What shows land by its missing values: the tracer or, until that is chosen, a candidate."""
        self._constants = {role: planner.constant(role) for role in COEFFICIENTS if role in assigned}
        self._frames = {pair: self._components(catalogue, pair[0]) for pair in VECTORS if pair[0] in assigned}
        self._face_coordinates = self._find_face_coordinates(planner)

    def _plan_every_role(self) -> None:
        for role in self.assigned.names:
            if role not in (*AXES, *CONSTANTS):
                with self.notes.muted("q" in self.assigned.doubts and role in OF_TRACER):
                    self._plans[role] = self._plan(role)
        for role in filter(self.fault, (*_EXTRAS, *_OPTIONAL)):
            if role in self.options.variables:
                self.field(role)
            elif role in _OPTIONAL:
                self.notes.warn(f"{role} is left out: {self.fault(role)}")
            else:
                del self._plans[role], self.assigned.names[role]

    def planned(self, role: str) -> Field | None:
        """The field in a role, if there is one that can be read."""
        plan = self._plans.get(role)
        return plan if isinstance(plan, Field) else None

    def profile(self, role: str) -> list[float]:
        """The thickness of each layer, the coupling at each interface or the duration of each block."""
        values = self.field(role).profile()
        if not all(0 < value < float("inf") for value in values):
            raise InputError(f"every {role} must be positive, but they are {listing(values)}.")
        return values

    def _plan(self, name: str) -> Field | InputError:
        assert self.planner is not None
        role = name if name in self.assigned.names else None
        try:
            if name in self.assigned.doubts:
                return SharedCauseError(self.assigned.doubts[name], cause=f"which {name}")
            entry = self.planner.catalogue[self.assigned.names.get(name, name)]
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
        playing = [
            role for role, own in self.assigned.names.items() if own == spellings[0] and role != "mask"
        ]
        return next((role for role in playing if self.planned(role)), spellings[0])

    def has(self, name: str) -> bool:
        if name == "eddy_energy" and all(map(self.planned, FLOW + SQUARES)):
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
            raise InputError(f"{self.name} has no {name!r}. {suggestion(name, self.names)}{remedy}")
        if key not in self._plans:
            self._plans[key] = self._plan(key)
        plan = self._plans[key]
        if isinstance(plan, InputError):
            raise InputError(*plan.args)
        return plan

    def role(self, name: str) -> str | None:
        key = self._key(name)
        return key if key in self.assigned.names else None

    def _find_land_indicator(self, planner: Planner) -> str | None:
        with suppress(InputError, KeyError):
            self._plans["some tracer"] = planner.plan(planner.catalogue[self.assigned.names["q"]], "mask")
            return "some tracer"
        return None

    def constant(self, role: str) -> float | None:
        """A constant that the user, the files or the run's namelist gives."""
        if role in self.assigned:
            return self.planner.constant(role) if self.planner else self._constants[role]
        if (value := self.provenance.constants.get(role)) is not None:
            self.notes.assume(f"{role} is {value:g}, as in the run's namelist.")
        return value

    @cached_property
    def blocks(self) -> TimeBlocks | None:
        if self.has("block_duration"):
            return TimeBlocks.stored(self.field("block_duration").series, self.profile("block_duration"))
        anchors = (role for role, name in self.assigned.names.items() if name == self.domain.anchor)
        clock = self.planned(self.land_indicator or next(anchors, ""))
        forcing = [self.planned(role) for role in self.assigned.forcing]
        return TimeBlocks.of_records(clock, forcing, self.any_records, self.notes)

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
        """The same, without failing; None if the vector cannot be read."""
        across, up = map(self.planned, pair)
        if across and up:
            return (across.on_faces, up.on_faces) == ((False, True), (True, False))
        return None

    @cached_property
    def on_c_grid(self) -> bool:
        """Whether the eddy flux lies on faces or, failing that, the flow or the model's metrics."""
        if len(self.assigned.forcing) == 1:
            return False
        pairs = [
            self.assigned.forcing or FLOW,
            FLOW,
            STREAM,
            TRANSPORT,
            ("face_width_x", "face_width_y"),
            ("face_fraction_x", "face_fraction_y"),
        ]
        pairs = [pair for pair in pairs if not ((field := self.planned(pair[0])) and all(field.on_faces))]
        return next((found for found in map(self.lies_on_faces, pairs) if found is not None), False)

    @property
    def has_face_flow(self) -> bool:
        return bool(self.lies_on_faces(FLOW))

    @cached_property
    def metrics(self) -> Metrics:
        return Metrics(
            self.domain, partial(Reader._own_metric, self.unowned), self._face_coordinates, self.notes
        )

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

    def _find_face_coordinates(self, planner: Planner) -> tuple[Array | None, Array | None]:
        for pair in (self.assigned.forcing, FLOW):
            if len(pair) == 2 and self.lies_on_faces(pair):
                across, up = map(self.field, pair)
                return planner.face_coordinate(up, "y"), planner.face_coordinate(across, "x")
        return None, None

    def _components(self, catalogue: Catalogue, role: str) -> str | None:
        entry = catalogue[self.assigned.names[role]]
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

    @property
    def unowned(self) -> Reader:
        """Itself, for what it remembers to refer to. A cycle would keep a strip alive after its use."""
        return weakref.proxy(self)

    def memory(self, level: int) -> dict[str, Any]:
        """What has been worked out for a level. That of the level used longest ago makes way for it."""
        self._memory[level] = self._memory.pop(level, {})
        while len(self._memory) > self.levels_kept:
            del self._memory[next(iter(self._memory))]
        return self._memory[level]

    def only(self, index: int, names: Iterable[str]) -> Reader:
        """With one level of the roles and of ``names``, and nothing else that can be done without."""
        layered = self.has("coupling") and self.has("eddy_energy") and self.blocks is not None
        for name in filter(self.has, names):
            with suppress(InputError):  # the plan keeps it, for whoever reads the field
                self.field(name)

        def window(key: str, field: Field) -> Field:
            wide = layered and key in _READ_FOR_NEIGHBOURS
            return field.levels(index - (wide or field.vertical == "interface"), index + 1 + wide)

        other = self._changed(window)
        other.planner = None
        return other

    def strip(self, rows: Array) -> Reader:
        """With a run of rows."""
        other = self._changed(lambda _, field: field.rows(rows))
        other.domain, other._rows = self.domain.strip(rows), rows if self._rows is None else self._rows[rows]
        return other

    def during(self, records: range) -> Reader:
        """With these records alone, as one time block."""
        if self.blocks is None:
            return self
        other = self._changed(lambda _, field: field)
        other.metrics, other.blocks = self.metrics, replace(self.blocks, groups=[np.array(records)])
        return other

    def _changed(self, change: Callable[[str, Field], Field]) -> Reader:
        other = copy.copy(self)
        other._plans = {
            key: change(key, plan) if isinstance(plan, Field) else plan for key, plan in self._plans.items()
        }
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or what is sent to a worker, starts with nothing remembered."""
        return {key: value for key, value in vars(self).items() if key != "metrics"} | {"_memory": {}}
