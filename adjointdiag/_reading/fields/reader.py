"""An opened input: its domain, its fields, where its vectors lie, and its metrics and times."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from ..._models.catalogue import Catalogue
from ..._support.errors import InputError
from ..._support.notes import Notes
from ..._support.types import Array
from ..identify import tracers
from ..identify.domain import find_domain
from ..identify.provenance import find_run
from ..identify.roles import assign
from ..identify.scales import Scales
from ..identify.staggering import Staggering
from ..options import ReadOptions
from ..storage.archive import Archive
from ..vocabulary import (
    COEFFICIENTS,
    FLOW,
    ROLES,
    STREAM,
    TRANSPORT,
    VECTORS,
)
from .field import Field
from .metrics import Metrics
from .planning import Planner
from .table import FieldTable
from .timeline import Blocks, find_blocks

_READ_FOR_NEIGHBOURS = ("block_psi", "psi", "q", "block_q", "mask", "cell_fraction")
"""To merge blocks of potential energy takes these on the layers above and below."""


class Reader(FieldTable):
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
        options = options if tracer is None else tracers.for_tracer(options, tracer, catalogue)
        if catalogue.attribute("adjointdiag_file") == "means":
            for line in catalogue.attribute("assumptions").splitlines():
                notes.assume(line)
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
        super().__init__(planner, options)
        self._any_records = any_records

        self.run = find_run(conventions, assigned, options)
        self.witness = "q" if self.has_tracer else self._find_witness(planner)
        """What shows land by its missing values: the tracer or, until that is chosen, a candidate."""
        self._constants = {role: planner.constant(role) for role in COEFFICIENTS if role in assigned}
        self._frames = {pair: self._components(catalogue, pair[0]) for pair in VECTORS if pair[0] in assigned}
        self._face_coordinates = self._find_face_coordinates(planner)

    def _find_witness(self, planner: Planner) -> str | None:
        with suppress(InputError, KeyError):
            self._plans["some tracer"] = planner.plan(planner.catalogue[self.assigned.names["q"]], "mask")
            return "some tracer"
        return None

    def constant(self, role: str) -> float | None:
        """A constant that the user, the files or the run's namelist gives."""
        if role in self.assigned:
            return self.planner.constant(role) if self.planner else self._constants[role]
        if (value := self.run.constants.get(role)) is not None:
            self.notes.assume(f"{role} is {value:g}, as in the run's namelist.")
        return value

    @cached_property
    def blocks(self) -> Blocks | None:
        anchors = (role for role, name in self.assigned.names.items() if name == self.domain.anchor)
        return find_blocks(self, self.planned(self.witness or next(anchors, "")), self._any_records)

    def only(self, index: int, names: Iterable[str]) -> Reader:
        """A reader that holds one level of the roles and of ``names``."""
        layered = self.has("coupling") and self.has("eddy_energy") and self.blocks is not None
        return self.levels(index, names, _READ_FOR_NEIGHBOURS if layered else ())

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
