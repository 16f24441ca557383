"""Find the tracers in the input, and read what the user writes to choose one."""

from dataclasses import replace

from ..._models.catalogue import Catalogue, Entry
from ..._models.cf import ANALYSED
from ..._support.errors import InputError
from ..._support.notes import flag, listing
from ..conventions import Conventions
from ..dimensions import kind_of
from ..options import ReadOptions
from ..vocabulary import FORCINGS, OF_TRACER, TOTAL_FLUX


def averaged_tracers(catalogue: Catalogue) -> dict[str, str]:
    """In a file from `average`, the variable that holds each tracer, by the tracer's own name."""
    if catalogue.attribute("adjointdiag_file") != "means":
        return {}
    return {name: entry.name for entry in catalogue.entries if (name := entry.attribute("tracer"))}


def tracer_name(catalogue: Catalogue, variable: str) -> str:
    return next((name for name, own in averaged_tracers(catalogue).items() if own == variable), variable)


def find_variable(catalogue: Catalogue, name: str) -> str:
    """The variable that the user means by ``name``."""
    averaged = {own.casefold(): variable for own, variable in averaged_tracers(catalogue).items()}
    return averaged.get(name.casefold()) or catalogue[name].name


def candidates(catalogue: Catalogue, conventions: Conventions, taken: set[str]) -> list[str]:
    """The variables that could be the tracer. One whose flux is in the data beats one whose flux is not."""
    if own := [name for name in catalogue.spellings("q") if name not in taken]:
        return own
    if averaged := averaged_tracers(catalogue):
        return list(averaged.values())
    maps = [catalogue[name] for name in catalogue.names if name not in taken]
    known = {e.name: kind for e in maps if _is_map(e) and (kind := conventions.quantity(e)) is not None}
    totals = {name: conventions.totals(catalogue[name]) for name in known}
    named = [name for name in known if any(taken & {*pair} for pair in totals[name])]
    deep = [name for name, kind in known.items() if kind != "surface"]
    return named or [name for name in known if totals[name]] or deep or list(known)


def _is_map(entry: Entry) -> bool:
    return len(entry.long_dims) > 1 or {kind_of(entry, dim) for dim in entry.sizes} >= {"x", "y"}


def seawater(
    catalogue: Catalogue, conventions: Conventions, options: ReadOptions
) -> dict[str, tuple[str, str]]:
    """The temperature and the salinity: how to choose each as the tracer, and what kind it is."""
    found = {}
    kinds = {
        name: conventions.quantity(catalogue[name]) or ""
        for name in catalogue.names
        if len(catalogue[name].long_dims) > 1 and not name.startswith("block_")
    }
    for substance, usual in (("temperature", "potential"), ("salinity", "practical")):
        names = [name for name, kind in kinds.items() if kind.endswith(substance)]
        # A run that writes both kinds steps TEOS-10's forward.
        names.sort(key=lambda name: (not conventions.totals(catalogue[name]), kinds[name].startswith(usual)))
        names.sort(key=lambda name: kinds[name].startswith("in-situ"))
        # An atlas gives its standard name to the raw means and the errors too. The analysis has a known name.
        names.sort(key=lambda name: name not in ANALYSED)
        spec = str(options.variables.get(substance, tracer_name(catalogue, names[0]) if names else "none"))
        if spec != "none":
            kind = kinds.get(find_variable(catalogue, _split(spec, catalogue)[0]), "")
            found[substance] = spec, kind.split()[0] if kind.endswith(substance) else usual
    return found


def _split(spec: str, catalogue: Catalogue) -> tuple[str, str]:
    name, _, rest = (spec, "", "") if spec in catalogue else spec.partition(":")
    return name.strip(), rest


def _owner_of_the_flux(options: ReadOptions, conventions: Conventions) -> str:
    """The tracer that goes with a flux that the user has named, as it would be chosen for that flux."""
    named = {
        role: str(name) for role, name in options.variables.items() if role in OF_TRACER and name != "none"
    }
    if not named or "q" in options.variables:
        return str(options.variables.get("q", "none"))
    catalogue = conventions.files
    owners = candidates(catalogue, conventions, {find_variable(catalogue, name) for name in named.values()})
    if len(owners) > 1:
        role, name = next(iter(named.items()))
        raise InputError(
            f"{flag('var', role, name)} does not say whose flux that is. Add --var q=NAME, with one of "
            f"{listing(owners)}."
        )
    return next(iter(owners), "none")


def for_tracer(options: ReadOptions, spec: str, conventions: Conventions) -> ReadOptions:
    """The options for "NAME", "NAME:X,Y" or "NAME:ROLE=X,ROLE=Y", less what was said of another tracer."""
    if not isinstance(spec, str):
        raise InputError(f"a tracer is given by its name, as in 'THETA', and not as {spec!r}.")
    catalogue = conventions.files
    name, rest = _split(spec, catalogue)
    parts = [[word.strip() for word in part.split("=")] for part in rest.split(",")] if rest else []
    if [len(part) for part in parts] == [1, 1]:
        parts = [[role, part[0]] for role, part in zip(TOTAL_FLUX, parts, strict=True)]
    if not name or any(len(part) != 2 or not all(part) for part in parts):
        raise InputError(
            f"cannot read the tracer {spec!r}. Write NAME, or NAME:X,Y with its total fluxes, or "
            "NAME:flux_x=X,flux_y=Y with its eddy fluxes."
        )
    try:
        variable = find_variable(catalogue, name)
    except InputError as error:
        raise InputError(f"--tracer {spec}: {error}") from None
    earlier = _owner_of_the_flux(options, conventions)
    same = earlier != "none" and find_variable(catalogue, earlier) == variable
    unwanted = all(options.variables.get(role) == "none" for roles in FORCINGS for role in roles)
    keep = not parts and (same or unwanted)
    variables = {role: name for role, name in options.variables.items() if role not in OF_TRACER or keep}
    units = {key: text for key, text in options.units.items() if key not in OF_TRACER or same}
    return replace(
        options, variables={**variables, "q": variable, **{part[0]: part[1] for part in parts}}, units=units
    )
