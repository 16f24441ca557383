"""Decide which variable plays which role."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..._models import Form
from ..._models.catalogue import Catalogue, Entry
from ..._models.cf import STANDARD_NAMES
from ..._support.errors import InputError
from ..._support.notes import Notes, flag, listing
from ..conventions import Conventions
from ..dimensions import kind_of
from ..options import ReadOptions
from ..vocabulary import FLOW, FORCINGS, OF_TRACER, ROLES, SEAWATER, SQUARES, TOTAL_FLUX, TRANSPORT, VELOCITY
from . import tracers


@dataclass
class RoleAssignment:
    """The variable in each role. An ambiguity is an error only once the role is needed."""

    names: dict[str, str] = field(default_factory=dict)
    """For a role in ``doubts``, this is the first of its candidates."""
    doubts: dict[str, str] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    forcing: tuple[str, ...] = ()
    """The roles that say what the eddies do."""

    @property
    def flux_roles(self) -> tuple[str, ...]:
        """The roles from which the eddy flux is made."""
        return TOTAL_FLUX + FLOW if self.forcing == TOTAL_FLUX else self.forcing

    def __contains__(self, role: str) -> bool:
        return role in self.names or role in self.constants


def assign(
    conventions: Conventions, options: ReadOptions, notes: Notes, own_flux: bool = False
) -> RoleAssignment:
    """With ``own_flux``, any but the input's usual tracer takes only a flux that is named for it."""
    search = _Search(conventions, options)
    assigned, catalogue = search.assigned, conventions.files
    usual = tracers.candidates(catalogue, conventions, search.taken - {assigned.names.get("q", "")})
    search.offer("q", usual)
    if "q" in assigned:
        search.offer_fluxes(notes)
        if own_flux and usual != [assigned.names["q"]]:
            search.barred |= {*OF_TRACER}
    for role in ROLES:
        if role not in ("x", "y", "q", *SEAWATER):
            search.offer(role, search.candidates(role))

    _choose_forcing(assigned, catalogue, options, notes)
    used = {
        role: name
        for role, name in assigned.names.items()
        if role in assigned.flux_roles or role not in OF_TRACER[1:]
    }
    if "q" in assigned.doubts:
        return assigned
    if mismatch := conventions.author.mismatch(catalogue, used, options.variables.keys()):
        assigned.doubts["uq"] = mismatch
    for doubt in conventions.author.doubts(catalogue, used):
        notes.doubt(doubt)
    return assigned


class _Search:
    def __init__(self, conventions: Conventions, options: ReadOptions) -> None:
        self._conventions, self._catalogue, self.assigned = conventions, conventions.files, RoleAssignment()
        self.barred = {role for role, name in options.variables.items() if name == "none"}
        for role, name in options.variables.items():
            if not isinstance(name, str):
                self.assigned.constants[role] = float(name)
            elif role not in (*self.barred, *SEAWATER):
                try:
                    self.assigned.names[role] = tracers.find_variable(self._catalogue, name)
                except InputError as error:
                    raise InputError(f"{flag('var', role, name)}: {error}") from None
        self.barred |= {f"{role[:-1]}y" for role in self.barred if role.endswith("_x")}
        self.taken = {name for role, name in self.assigned.names.items() if role != "mask"}
        """A variable that the user has put in one role is not found for another, unless it marks land."""

    def offer(self, role: str, candidates: list[str]) -> None:
        if candidates and role not in self.assigned and role not in self.barred:
            self.assigned.names[role] = candidates[0]
            if len(candidates) > 1:
                names = [tracers.tracer_name(self._catalogue, name) for name in candidates]
                self.assigned.doubts[role] = (
                    f"{role} ({ROLES[role].meaning}) could be any of {listing(names)}. "
                    f"Choose one, as in {flag('var', role, names[0])}."
                )

    def offer_fluxes(self, notes: Notes) -> None:
        """Offer the variables that are named after the tracer."""
        assigned, tracer = self.assigned, self.assigned.names["q"]
        for role in OF_TRACER[1:]:  # as `average` names those of several tracers
            self.offer(role, self._called([f"{role}_{tracer.removeprefix('q_')}"]))
        pairs = [
            pair for pair in self._conventions.totals(self._catalogue[tracer]) if not self.taken & {*pair}
        ]
        if pairs and not ({*TOTAL_FLUX} & {*assigned.names, *self.barred}):
            assigned.names["uq"], assigned.names["vq"] = pairs[0]
            if len(pairs) > 1 and "q" not in assigned.doubts:
                others = listing(pair[0] for pair in pairs[1:])
                notes.assume(f"Of the total fluxes, {pairs[0][0]} is preferred to {others} (--var uq, vq).")

    def candidates(self, role: str) -> list[str]:
        conventions = self._conventions
        names = conventions.names(role)
        if role in FLOW:  # the mean flow must be weighted as the total flux is
            if conventions.form(self.assigned.names.get("uq", "")) is not Form.DENSITY:
                names.sort(key=lambda name: conventions.form(name) is Form.DENSITY)
            else:
                names.sort(key=lambda name: conventions.form(name) is not Form.DENSITY)
        for pair, form in ((TRANSPORT, Form.TRANSPORT), (VELOCITY, Form.DENSITY)):
            if role in pair and conventions.author.vertical_kind(self._catalogue) is None:
                flows = conventions.names(FLOW[pair.index(role)])
                return self._called(names + [name for name in flows if conventions.form(name) is form], ())
        found = self._called(names) or self._standard(STANDARD_NAMES.get(role, ()))
        if role in SQUARES:
            return [name for name in found if not _is_of_eddies(self._catalogue[name])]
        return [name for name in found if role != "cell_thickness" or not self._is_sea_floor(name)]

    def _called(self, names: Iterable[str], taken: Iterable[str] | None = None) -> list[str]:
        barred = self.taken if taken is None else {*taken}
        found = ([own for own in self._catalogue.spellings(name) if own not in barred] for name in names)
        return next(filter(None, found), [])

    def _standard(self, standard_names: tuple[str, ...]) -> list[str]:
        entries = self._catalogue.entries if standard_names else ()
        found = dict.fromkeys(
            e.name for e in entries if e.attribute("standard_name").lower() in standard_names
        )
        return [name for name in found if name not in self.taken and not self._conventions.is_ignored(name)]

    def _is_sea_floor(self, name: str) -> bool:
        """h is a layer's thickness to some, and the depth of the ocean to others."""
        entry = self._catalogue[name]
        title = f"{entry.attribute('standard_name')} {entry.attribute('long_name')}".lower()
        tracer = self._catalogue[self.assigned.names.get("q", name)]
        flat = len(entry.long_dims) == 2 < len([d for d in tracer.long_dims if kind_of(tracer, d) != "time"])
        return name.lower() == "h" and (flat or bool(re.search("bathym|topog|floor|bottom", title)))


def _is_of_eddies(entry: Entry) -> bool:
    """Whether a product is described as one of deviations from the mean."""
    title = entry.attribute("long_name", "description").lower()
    return "total" not in title and any(word in title for word in ("eddy", "prime", "'", "′", "variance"))


def _choose_forcing(
    assigned: RoleAssignment, catalogue: Catalogue, options: ReadOptions, notes: Notes
) -> None:
    named = [
        roles for roles in FORCINGS if any(options.variables.get(role, "none") != "none" for role in roles)
    ]
    if len(named) > 1:
        raise InputError(f"--var names both {named[0][0]} and {named[1][0]}. Give one form of the flux.")
    complete = [roles for roles in FORCINGS if all(role in assigned for role in roles)]
    # If the user has passed over a variable called q, then flux_x and the blocks belong to that one.
    passed_over = catalogue.spellings("q") not in ([], [assigned.names.get("q")])
    if passed_over and assigned.names.get("uq", "uq").lower() != "uq":
        complete.sort(key=lambda roles: roles != ("uq", "vq"))
    assigned.forcing = next(iter(named or complete), ())
    if len(complete) > 1 and not named:
        chosen, *others = (assigned.names[roles[0]] for roles in complete)
        notes.assume(f"The eddy flux is taken from {chosen}, not from {listing(others)}.")

    another_flux = catalogue.spellings("flux_x") not in ([], [assigned.names.get("flux_x")])
    borrowed = assigned.names.get("block_q", "block_q") == "block_q" and "block_q" not in options.variables
    if "block_duration" in assigned and (passed_over or another_flux) and borrowed:
        del assigned.names["block_duration"]
        notes.assume("The time blocks are left out, since they belong to another tracer or flux.")
    _check_description(assigned, catalogue, options)


def _check_description(assigned: RoleAssignment, catalogue: Catalogue, options: ReadOptions) -> None:
    """Question a flux whose name says eddy and whose description says total, or the reverse."""
    if (
        assigned.forcing == ("flux_x", "flux_y")
        and "flux_x" in assigned
        and "flux_x" not in options.variables
    ):
        title = catalogue[assigned.names["flux_x"]].attribute("long_name", "description").lower()
        if "total" in title and "eddy" not in title:
            assigned.doubts["flux_x"] = (
                "flux_x is named like an eddy flux but described as a total. If the mean flow's part must "
                "come off, add --var uq=flux_x --var vq=flux_y; if not, --var flux_x=flux_x."
            )
    if assigned.forcing == ("uq", "vq") and "uq" in assigned and "uq" not in options.variables:
        x, y = assigned.names["uq"], assigned.names["vq"]
        if _is_of_eddies(catalogue[x]):
            assigned.doubts["uq"] = (
                f"{x} is named like a total flux but described as an eddy flux. If the mean flow's part is "
                f"already off, add {flag('var', 'flux_x', x)} {flag('var', 'flux_y', y)}; "
                f"if not, {flag('var', 'uq', x)} {flag('var', 'vq', y)}."
            )
