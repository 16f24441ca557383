"""Find the tracers in the input, and read what the user writes to choose one."""

import re
from dataclasses import replace

import xarray as xr

from .._models import Model
from .._models.cf import KINDS, PLAIN_TEMPERATURE, QUANTITIES
from .._models.climatologies import published
from .._models.output import matches, said, spellings, spelt
from .._support.errors import InputError
from .._support.notes import flag, listing
from .options import ReadOptions
from .vocabulary import OF_FORCINGS, OF_TRACER, TOTAL_FLUX


def quantity(output: xr.Dataset, model: Model, name: str) -> str | None:
    """Say what a tracer is: "" for one that does not set the density, and None for no known tracer."""
    by_name = next((kind.quantity for kind in model.tracers_called(name)), None)
    stated = _stated(output, model, name)
    if stated is None or re.match("conservative|absolute", by_name or ""):
        stated = by_name
    is_stepped = stated and _is_the_models(output, model, name) and not stated.startswith("in-situ")
    return model.quantity(output, stated) if stated and is_stepped else stated


def _stated(output: xr.Dataset, model: Model, name: str) -> str | None:
    """Return the quantity that a variable's labels, or the climatology that it is from, say that it is."""
    variable = output.variables[name]
    declared = QUANTITIES.get(said(variable, "standard_name").lower())
    is_known = declared or model.tracers_called(name)
    title = re.sub(r"in[ _-]?situ", "in-situ", said(variable, "long_name").lower().replace("_", " "))
    for substance, kinds in KINDS.items():
        words = rf"({'|'.join(kinds)}) (?:sea ?water |ocean )?{substance}|{substance}\W+({'|'.join(kinds)})"
        found = re.search(words, title) if is_known else re.fullmatch(rf"(?:sea ?water )?(?:{words})", title)
        if found and declared != "surface" and not re.search("surface|error|anomaly", title):
            # NEMO and MITgcm keep the usual standard name under TEOS-10, and people keep it as they convert.
            return f"{found[1] or found[2]} {substance}"
    if declared == "in-situ temperature" and _is_the_models(output, model, name):
        return "potential temperature"  # no model steps the in-situ temperature
    return declared or published(output, name)


def _is_the_models(output: xr.Dataset, model: Model, name: str) -> bool:
    """Tell whether the model wrote this variable. An atlas on its axes has none of its other output."""
    if model.name == "cf" or not model.tracers_called(name) or published(output, name):
        return False
    patterns = [model.marks, *(re.sub("[ ,]", "|", names) for names in model.names.values())]
    others = (matches(pattern, own) for own in output.data_vars if own != name for pattern in patterns)
    return not matches(PLAIN_TEMPERATURE, name) or any(others)


def has_unstated_kind(output: xr.Dataset, model: Model, spec: str) -> bool:
    """Tell whether nothing says if this temperature is in situ or potential."""
    name = find_variable(output, _split(output, spec)[0])
    if (
        said(output, "adjointdiag_file")
        or _stated(output, model, name)
        or _is_the_models(output, model, name)
    ):
        return False
    return matches(PLAIN_TEMPERATURE, name) or not model.tracers_called(name)


def totals(output: xr.Dataset, model: Model, name: str) -> list[tuple[str, str]]:
    """Return the pairs of variables whose names say that they are total fluxes of a tracer."""
    pairs = model.totals_of(name, (quantity(output, model, name) or "").partition(" ")[2])
    found = ((spellings(output, x), spellings(output, y)) for x, y in pairs)
    return list(dict.fromkeys((x[0], y[0]) for x, y in found if len(x) == len(y) == 1))


def _averaged(output: xr.Dataset) -> dict[str, str]:
    """In a file from `average`, return the variable that holds each tracer, by the tracer's own name."""
    if said(output, "adjointdiag_file") != "means":
        return {}
    return {own.attrs["tracer"]: str(name) for name, own in output.variables.items() if "tracer" in own.attrs}


def tracer_name(output: xr.Dataset, variable: str) -> str:
    return next((name for name, own in _averaged(output).items() if own == variable), variable)


def find_variable(output: xr.Dataset, name: str) -> str:
    """Return the variable that the user means by ``name``."""
    averaged = {own.casefold(): variable for own, variable in _averaged(output).items()}
    return averaged.get(name.casefold()) or spelt(output, name)


def _known(output: xr.Dataset, model: Model) -> dict[str, str]:
    maps = (str(name) for name, own in output.variables.items() if "times" in own.encoding)
    kinds = {name: quantity(output, model, name) for name in maps if not name.startswith("block_")}
    return {name: kind for name, kind in kinds.items() if kind is not None}


def candidates(output: xr.Dataset, model: Model, taken: set[str]) -> list[str]:
    """List the variables that could be the tracer. One whose flux is in the data beats one without."""
    if own := [name for name in spellings(output, "q") if name not in taken] or [*_averaged(output).values()]:
        return own
    known = {name: kind for name, kind in _known(output, model).items() if name not in taken}
    fluxes = {name: totals(output, model, name) for name in known}
    named = [name for name in known if any(taken & {*pair} for pair in fluxes[name])]
    deep = [name for name, kind in known.items() if kind != "surface"]
    return named or [name for name in known if fluxes[name]] or deep or list(known)


def seawater(output: xr.Dataset, model: Model, options: ReadOptions) -> dict[str, tuple[str, str]]:
    """Return how to choose the temperature and the salinity as the tracer, and what kind each is."""
    found, kinds = {}, _known(output, model)
    for substance, usual in (("temperature", "potential"), ("salinity", "practical")):
        names = [name for name, kind in kinds.items() if kind.endswith(substance)]
        names.sort(
            key=lambda name: (
                not published(output, name),  # an atlas gives one standard name to its analysis and errors
                kinds[name].startswith("in-situ"),
                not totals(output, model, name),
                kinds[name].startswith(usual),  # a run that writes both kinds steps TEOS-10's forward
            )
        )
        spec = str(options.variables.get(substance, tracer_name(output, names[0]) if names else "none"))
        if spec != "none":
            kind = kinds.get(find_variable(output, _split(output, spec)[0]), "")
            found[substance] = spec, kind.split()[0] if kind.endswith(substance) else usual
    return found


def _split(output: xr.Dataset, spec: str) -> tuple[str, str]:
    name, _, rest = (spec, "", "") if spellings(output, spec) else spec.partition(":")
    return name.strip(), rest


def _owner_of_the_flux(output: xr.Dataset, model: Model, options: ReadOptions) -> str:
    """Return the tracer that goes with a flux that the user has named."""
    named = {role: str(own) for role, own in options.variables.items() if role in OF_TRACER and own != "none"}
    if not named or "q" in options.variables:
        return str(options.variables.get("q", "none"))
    owners = candidates(output, model, {find_variable(output, name) for name in named.values()})
    if len(owners) > 1:
        role, name = next(iter(named.items()))
        raise InputError(
            f"{flag('var', role, name)} does not say whose flux that is. Add --var q=NAME, with one of "
            f"{listing(owners)}."
        )
    return next(iter(owners), "none")


def for_tracer(output: xr.Dataset, model: Model, options: ReadOptions, spec: str) -> ReadOptions:
    """Return the options for "NAME", "NAME:X,Y" or "NAME:ROLE=X,ROLE=Y", less what was said of another."""
    if not isinstance(spec, str):
        raise InputError(f"a tracer is given by its name, as in 'THETA', and not as {spec!r}.")
    name, rest = _split(output, spec)
    parts = [[word.strip() for word in part.split("=")] for part in rest.split(",")] if rest else []
    if [len(part) for part in parts] == [1, 1]:
        parts = [[role, part[0]] for role, part in zip(TOTAL_FLUX, parts, strict=True)]
    if not name or any(len(part) != 2 or not all(part) for part in parts):
        raise InputError(
            f"cannot read the tracer {spec!r}. Write NAME, or NAME:X,Y with its total fluxes, or "
            "NAME:flux_x=X,flux_y=Y with its eddy fluxes."
        )
    try:
        variable = find_variable(output, name)
    except InputError as error:
        raise InputError(f"--tracer {spec}: {error}") from None
    earlier = _owner_of_the_flux(output, model, options)
    same = earlier != "none" and find_variable(output, earlier) == variable
    unwanted = all(options.variables.get(role) == "none" for role in OF_FORCINGS)
    keep = not parts and (same or unwanted)
    variables = {role: name for role, name in options.variables.items() if role not in OF_TRACER or keep}
    units = {key: text for key, text in options.units.items() if key not in OF_TRACER or same}
    return replace(options, variables={**variables, "q": variable, **dict(parts)}, units=units)
