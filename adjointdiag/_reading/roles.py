"""Decide which variable plays which role."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .._errors import InputError
from .catalogue import Catalogue
from .notes import Notes, flag, listing
from .options import ReadOptions
from .vocabulary import FLOW, FORCINGS, INTEGRATED, ROLES, TIMES_FRACTION, TOTAL_FLUX, TRACERS, Tracer


@dataclass
class Cast:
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

    def offer(self, role: str, candidates: list[str]) -> None:
        if candidates and role not in self:
            self.names[role] = candidates[0]
            if len(candidates) > 1:
                self.doubts[role] = (
                    f"{role} ({ROLES[role].meaning}) could be any of {listing(candidates)}. "
                    f"Choose one, as in {flag('var', role, candidates[0])}."
                )


def assign(catalogue: Catalogue, options: ReadOptions, notes: Notes) -> Cast:
    cast = Cast()
    for role, name in options.variables.items():
        if isinstance(name, str):
            try:
                cast.names[role] = catalogue[name].name
            except InputError as error:
                raise InputError(f"{flag('var', role, name)}: {error}") from None
        else:
            cast.constants[role] = float(name)
    # A variable that the user has put in one role is not also found for another, unless it marks land.
    taken = {name for role, name in cast.names.items() if role != "mask"}

    def called(names: Iterable[str]) -> list[str]:
        found = ([name for name in catalogue.spellings(alias) if name not in taken] for alias in names)
        return next(filter(None, found), [])

    cast.offer("q", called(["q"]) or _tracers(catalogue, taken))
    if "q" in cast:
        _offer_products(cast, catalogue, taken, notes)
    by_transport = cast.names.get("uq", "").lower() in INTEGRATED | TIMES_FRACTION
    for role, meaning in ROLES.items():
        if role in ("x", "y"):
            continue
        names = [role, *meaning.aliases]
        if by_transport and role in ("u", "v"):  # the mean flow must be weighted as the total flux is
            names.sort(key=lambda name: name.lower() not in INTEGRATED | TIMES_FRACTION)
        cast.offer(role, called(names) or _standard(catalogue, meaning.standard_names, taken))

    _choose_forcing(cast, catalogue, options, notes)
    return cast


def _standard(catalogue: Catalogue, standard_names: tuple[str, ...], taken: set[str]) -> list[str]:
    if not standard_names:
        return []
    found = (e.name for e in catalogue.entries if e.attribute("standard_name").lower() in standard_names)
    return [name for name in dict.fromkeys(found) if name not in taken]


def _kind(catalogue: Catalogue, name: str) -> Tracer | None:
    standard_name = catalogue[name].attribute("standard_name").lower()
    for kind in TRACERS:
        if name.lower() in map(str.lower, kind.names) or standard_name in kind.standard_names:
            return kind
    return None


def _products(catalogue: Catalogue, tracer: str) -> list[tuple[str, str]]:
    """The pairs of variables whose names say that they are total fluxes of ``tracer``."""
    kind = _kind(catalogue, tracer)
    patterns = [("u{}", "v{}"), ("u_{}", "v_{}"), ("{}_adx", "{}_ady")]
    pairs = [*(kind.products if kind else ()), *((x.format(tracer), y.format(tracer)) for x, y in patterns)]
    found = [(catalogue.spellings(x), catalogue.spellings(y)) for x, y in pairs]
    return list(dict.fromkeys((x[0], y[0]) for x, y in found if len(x) == len(y) == 1))


def _tracers(catalogue: Catalogue, taken: set[str]) -> list[str]:
    """The variables that could be the tracer. One whose flux is in the data beats one whose flux is not."""
    maps = [name for name in catalogue.names if name not in taken and len(catalogue[name].long_dims) > 1]
    known = [name for name in maps if _kind(catalogue, name)]
    named = [name for name in known if any(taken & {*pair} for pair in _products(catalogue, name))]
    return named or [name for name in known if _products(catalogue, name)] or known


def _offer_products(cast: Cast, catalogue: Catalogue, taken: set[str], notes: Notes) -> None:
    pairs = [pair for pair in _products(catalogue, cast.names["q"]) if not taken & {*pair}]
    if pairs and "uq" not in cast and "vq" not in cast:
        cast.names["uq"], cast.names["vq"] = pairs[0]
        if len(pairs) > 1 and "q" not in cast.doubts:
            others = listing(pair[0] for pair in pairs[1:])
            notes.assume(f"Of the total fluxes, {pairs[0][0]} is preferred to {others} (--var uq, vq).")


def _choose_forcing(cast: Cast, catalogue: Catalogue, options: ReadOptions, notes: Notes) -> None:
    named = [roles for roles in FORCINGS if any(role in options.variables for role in roles)]
    if len(named) > 1:
        raise InputError(f"--var names both {named[0][0]} and {named[1][0]}. Give one form of the flux.")
    complete = [roles for roles in FORCINGS if all(role in cast for role in roles)]
    # If the user has passed over a variable called q, then flux_x and the blocks belong to that one.
    passed_over = catalogue.spellings("q") not in ([], [cast.names.get("q")])
    if passed_over and cast.names.get("uq", "uq").lower() != "uq":
        complete.sort(key=lambda roles: roles != ("uq", "vq"))
    cast.forcing = next(iter(named or complete), ())
    if len(complete) > 1 and not named:
        chosen, *others = (cast.names[roles[0]] for roles in complete)
        notes.assume(f"The eddy flux is taken from {chosen}, not from {listing(others)}.")

    another_flux = catalogue.spellings("flux_x") not in ([], [cast.names.get("flux_x")])
    if "block_duration" in cast and (passed_over or another_flux) and "block_q" not in options.variables:
        del cast.names["block_duration"]
        notes.assume("The time blocks are left out, since they belong to another tracer or flux.")
    _check_description(cast, catalogue, options, notes)


def _check_description(cast: Cast, catalogue: Catalogue, options: ReadOptions, notes: Notes) -> None:
    """Question a flux whose name says eddy and whose description says total, or the reverse."""
    if cast.forcing == ("flux_x", "flux_y") and "flux_x" in cast and "flux_x" not in options.variables:
        title = catalogue[cast.names["flux_x"]].attribute("long_name", "description").lower()
        if "total" in title and "eddy" not in title:
            notes.doubt(
                "flux_x is read as an eddy flux, but is described as a total. If the mean flow's part must "
                "come off, add --var uq=flux_x --var vq=flux_y."
            )
    if cast.forcing == ("uq", "vq") and "uq" in cast and "uq" not in options.variables:
        x, y = cast.names["uq"], cast.names["vq"]
        title = catalogue[x].attribute("long_name", "description").lower()
        if "total" not in title and any(word in title for word in ("eddy", "prime", "'", "′", "covariance")):
            cast.doubts["uq"] = (
                f"{x} is named like a total flux but described as an eddy flux. If the mean flow's part is "
                f"already off, add {flag('var', 'flux_x', x)} {flag('var', 'flux_y', y)}; "
                f"if not, {flag('var', 'uq', x)} {flag('var', 'vq', y)}."
            )
