"""The field in each role. All are planned at once, and one that cannot be read raises when it is needed."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from ..._grid.stencils import AXES
from ..._support.errors import InputError, SharedCauseError
from ..._support.notes import listing
from ..._support.types import Array
from ..options import ReadOptions
from ..vocabulary import (
    CONSTANTS,
    FLOW,
    OF_TRACER,
    ROLES,
    SQUARES,
    VELOCITY,
)
from .field import Field
from .planning import Planner

T = TypeVar("T")
Table = TypeVar("Table", bound="FieldTable")
_OPTIONAL = ("eddy_energy", "psi")
"""Roles that are read whenever they are there, so a variable that does not suit must not stop the work."""
_EXTRAS = (*SQUARES, *VELOCITY, "face_mask_x", "face_mask_y", "cell_area", "convecting")
"""Roles that the work can do without, and that are dropped if they do not suit."""
_LEVELS_REMEMBERED_FOR_GM = 8


class FieldTable:
    def __init__(self, planner: Planner, options: ReadOptions) -> None:
        self.planner: Planner | None = planner
        self.assigned, self.domain, self.notes, self.options = (
            planner.assigned,
            planner.domain,
            planner.notes,
            options,
        )
        self.name, self.names = planner.catalogue.name, planner.catalogue.names
        self._rows: Array | None = None
        self._plans: dict[str, Field | InputError] = {}
        self._remembered: dict[str, dict[int, Any]] = {}
        for role in self.assigned.names:
            if role not in (*AXES, *CONSTANTS):
                with self.notes.muted("q" in self.assigned.doubts and role in OF_TRACER):
                    self._plans[role] = self._plan(role)
        for role in filter(self.fault, (*_EXTRAS, *_OPTIONAL)):
            if role in options.variables:
                self.field(role)
            elif role in _OPTIONAL:
                self.notes.doubt(f"{role} is left out: {self.fault(role)}")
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
            raise InputError(f"{self.name} has no {name!r}. It has {listing(self.names)}.{remedy}")
        if key not in self._plans:
            self._plans[key] = self._plan(key)
        plan = self._plans[key]
        if isinstance(plan, InputError):
            raise InputError(*plan.args)
        return plan

    def role(self, name: str) -> str | None:
        key = self._key(name)
        return key if key in self.assigned.names else None

    @property
    def unowned(self: Table) -> Table:
        """Itself, for what it remembers to refer to. A cycle would keep a strip alive after its use."""
        return weakref.proxy(self)

    def remember(self, key: str, level: int, compute: Callable[[], T]) -> T:
        """Keep the time blocks of the latest two levels, or of all the layers that GM needs together."""
        levels = self._remembered.setdefault(key, {})
        if level not in levels:
            if len(levels) >= (_LEVELS_REMEMBERED_FOR_GM if self.has("coupling") else 2):
                del levels[next(iter(levels))]
            levels[level] = compute()
        return levels[level]

    def levels(self: Table, index: int, names: Iterable[str], neighbours: Iterable[str]) -> Table:
        """With one level of the roles and of ``names``, three of ``neighbours``, and nothing else."""
        for name in filter(self.has, names):
            with suppress(InputError):  # the plan keeps it, for whoever reads the field
                self.field(name)

        def window(key: str, field: Field) -> Field:
            wide = key in neighbours
            return field.levels(index - (wide or field.vertical == "interface"), index + 1 + wide)

        other = self._changed(window)
        other.planner = None
        return other

    def strip(self: Table, rows: Array) -> Table:
        """With a run of rows."""
        other = self._changed(lambda _, field: field.rows(rows))
        other.domain, other._rows = self.domain.strip(rows), rows if self._rows is None else self._rows[rows]
        return other

    def _changed(self: Table, change: Callable[[str, Field], Field]) -> Table:
        other = copy.copy(self)
        other._plans = {
            key: change(key, plan) if isinstance(plan, Field) else plan for key, plan in self._plans.items()
        }
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or what is sent to a worker, starts with nothing remembered."""
        return {key: value for key, value in vars(self).items() if key != "metrics"} | {"_remembered": {}}
