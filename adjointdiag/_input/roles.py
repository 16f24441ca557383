"""Decide which variable plays which role: by the user's flags, the model's table, and CF's standard names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import xarray as xr

from .._models import Form, Model
from .._models.cf import STANDARD_NAMES
from .._models.output import said, spellings
from .._support.errors import InputError
from .._support.notes import Notes, flag, listing
from . import tracers
from .options import ReadOptions
from .vocabulary import FLOW, FORCINGS, OF_TRACER, ROLES, SEAWATER, SQUARES, TOTAL_FLUX, TRANSPORT, VELOCITY


@dataclass
class Roles:
    """The variable in each role. An ambiguity is an error only once the role is needed."""

    names: dict[str, str] = field(default_factory=dict)
    """For an ambiguous role, this is the first of its candidates."""
    ambiguous: dict[str, str] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    forcing: tuple[str, ...] = ()
    """The roles that say what the eddies do."""

    def __contains__(self, role: str) -> bool:
        return role in self.names or role in self.constants


def find_roles(
    output: xr.Dataset, model: Model, options: ReadOptions, notes: Notes, *, own_flux: bool = False
) -> Roles:
    """Assign the roles. With ``own_flux``, an unusual tracer takes only a flux that is named after it."""
    roles = _given(output, options)
    barred = {role for role, name in options.variables.items() if name == "none"}
    barred |= {f"{role[:-1]}y" for role in barred if role.endswith("_x")}
    taken = {name for role, name in roles.names.items() if role != "mask"}

    def offer(role: str, candidates: list[str]) -> None:
        if candidates and role not in roles and role not in barred:
            roles.names[role] = candidates[0]
            if len(candidates) > 1:
                names = [tracers.tracer_name(output, name) for name in candidates]
                roles.ambiguous[role] = (
                    f"{role} ({ROLES[role].meaning}) could be any of {listing(names)}. "
                    f"Choose one, as in {flag('var', role, names[0])}."
                )

    usual = tracers.candidates(output, model, taken - {roles.names.get("q", "")})
    offer("q", usual)
    if tracer := roles.names.get("q"):
        for role in OF_TRACER[1:]:  # as `average` names those of several tracers
            offer(role, _called(output, [f"{role}_{tracer.removeprefix('q_')}"], taken))
        pairs = [pair for pair in tracers.totals(output, model, tracer) if not taken & {*pair}]
        if pairs and not {*TOTAL_FLUX} & {*roles.names, *barred}:
            roles.names["uq"], roles.names["vq"] = pairs[0]
            if len(pairs) > 1 and "q" not in roles.ambiguous:
                others = listing(pair[0] for pair in pairs[1:])
                notes.assume(f"Of the total fluxes, {pairs[0][0]} is preferred to {others} (--var uq, vq).")
        if own_flux and usual != [tracer]:
            barred |= {*OF_TRACER}
    for role in ROLES:
        if role not in ("x", "y", "q", *SEAWATER):
            offer(role, _candidates(output, model, role, roles.names.get("uq", ""), taken))

    _choose_forcing(roles, output, options, notes)
    _check_descriptions(roles, output, options)
    if "q" not in roles.ambiguous:
        if mismatch := model.mismatch(output, roles.names, options.variables.keys()):
            roles.ambiguous["uq"] = mismatch
        for doubt in model.doubts(output, roles.names):
            notes.doubt(doubt)
    return roles


def _given(output: xr.Dataset, options: ReadOptions) -> Roles:
    roles = Roles()
    for role, name in options.variables.items():
        if not isinstance(name, str):
            roles.constants[role] = float(name)
        elif name != "none" and role not in SEAWATER:
            try:
                roles.names[role] = tracers.find_variable(output, name)
            except InputError as error:
                raise InputError(f"{flag('var', role, name)}: {error}") from None
    return roles


def _candidates(output: xr.Dataset, model: Model, role: str, total: str, taken: set[str]) -> list[str]:
    names = model.names_of(role)
    if role in FLOW:  # the mean flow must be weighted as the total flux is
        names.sort(key=lambda name: (model.form(name) is Form.DENSITY) != (model.form(total) is Form.DENSITY))
    for pair, form in ((TRANSPORT, Form.TRANSPORT), (VELOCITY, Form.DENSITY)):
        if role in pair and model.levels is None:
            flows = model.names_of(FLOW[pair.index(role)])
            return _called(output, names + [name for name in flows if model.form(name) is form], set())
    found = _called(output, names, taken)
    if not found and role in STANDARD_NAMES:
        free = (name for name in map(str, output.variables) if name not in taken and not model.ignores(name))
        found = [
            own
            for own in free
            if said(output.variables[own], "standard_name").lower() in STANDARD_NAMES[role]
        ]
    return [name for name in found if not (role in SQUARES and _is_of_eddies(output, name))]


def _called(output: xr.Dataset, names: Iterable[str], taken: set[str]) -> list[str]:
    found = ([own for own in spellings(output, name) if own not in taken] for name in names)
    return next(filter(None, found), [])


def _title(output: xr.Dataset, name: str) -> str:
    return said(output.variables[name], "long_name", "description").lower()


def _is_of_eddies(output: xr.Dataset, name: str) -> bool:
    """Tell whether a product is described as one of deviations from the mean."""
    title = _title(output, name)
    return "total" not in title and bool(re.search("eddy|prime|['′]|variance", title))


def _choose_forcing(roles: Roles, output: xr.Dataset, options: ReadOptions, notes: Notes) -> None:
    """Keep one form of the flux."""
    named = [each for each in FORCINGS if any(options.variables.get(role, "none") != "none" for role in each)]
    if len(named) > 1:
        raise InputError(f"--var names both {named[0][0]} and {named[1][0]}. Give one form of the flux.")
    complete = [each for each in FORCINGS if all(role in roles for role in each)]
    # If the user has passed over a variable called q, then flux_x and the blocks belong to that one.
    passed_over = spellings(output, "q") not in ([], [roles.names.get("q")])
    if passed_over and roles.names.get("uq", "uq").lower() != "uq":
        complete.sort(key=lambda each: each != TOTAL_FLUX)
    roles.forcing = next(iter(named or complete), ())
    if len(complete) > 1 and not named:
        chosen, *others = (roles.names[each[0]] for each in complete)
        notes.assume(f"The eddy flux is taken from {chosen}, not from {listing(others)}.")

    another_flux = spellings(output, "flux_x") not in ([], [roles.names.get("flux_x")])
    borrowed = roles.names.get("block_q", "block_q") == "block_q" and "block_q" not in options.variables
    unused = [role for each in FORCINGS if roles.forcing not in ((), each) for role in each]
    if "block_duration" in roles and (passed_over or another_flux) and borrowed:
        unused.append("block_duration")
        notes.assume("The time blocks are left out, since they belong to another tracer or flux.")
    if "block_duration" in unused or "block_duration" not in roles:
        unused += [role for role in roles.names if role.startswith("block_")]
    for role in unused:
        roles.names.pop(role, None)


def _check_descriptions(roles: Roles, output: xr.Dataset, options: ReadOptions) -> None:
    """Question a flux whose name says eddy and whose description says total, or the reverse."""
    pair = roles.forcing
    if len(pair) != 2 or pair[0] in options.variables or not {*pair} <= {*roles.names}:
        return
    x, y = (roles.names[role] for role in roles.forcing)
    if roles.forcing == TOTAL_FLUX:
        is_at_odds, said_to_be = _is_of_eddies(output, x), "a total flux but described as an eddy flux"
    else:
        is_at_odds = "total" in _title(output, x) and "eddy" not in _title(output, x)
        said_to_be = "an eddy flux but described as a total"
    if is_at_odds:
        roles.ambiguous[roles.forcing[0]] = (
            f"{x} is named like {said_to_be}. If the mean flow's part is already off, add "
            f"{flag('var', 'flux_x', x)} {flag('var', 'flux_y', y)}; if not, {flag('var', 'uq', x)} "
            f"{flag('var', 'vq', y)}."
        )
