"""Which closures can run on the input, and what each of the others lacks."""

from .._errors import InputError
from . import needs
from .levels.blocks import check_blocks
from .notes import listing
from .source import Source

_MOST_TRACERS = 12


def capabilities(source: Source, unreadable: list[str]) -> dict[str, tuple[str, list[str]]]:
    """For each kind of work: whether it can run, and the obstacles that no earlier kind has met."""
    reader, names = source.reader, source.reader.run.tracers[:_MOST_TRACERS]
    chosen = bool(source.tracer_name)
    with reader.notes.muted():
        tracers = {name: _flux_problems(source, name) for name in names if len(names) > 1}
        gm = _gm(source)
    usable = [name for name, problems in tracers.items() if not problems]
    flux = needs.problems(reader, "flux") + unreadable
    levels = needs.problems(reader, "tracer") + flux
    if tracers and not chosen and not usable:  # to choose one is not enough
        flux = levels = levels + tracers[names[0]]
    work = {
        "force-function": flux,
        "gen, pos": levels,
        "sqrt-e, e": levels + needs.problems(reader, "energy"),
        "gm, gm-pos": gm + unreadable,
        "tensor": unreadable
        + ["a tensor needs two or more tracers with fluxes. Name them with --tracer NAME:X,Y."]
        * (len(usable) < 2),
    }
    if source.has("block_duration"):
        work["time blocks"] = list(needs.attempt(check_blocks, reader))
    answers: dict[str, tuple[str, list[str]]] = {}
    seen: list[str] = []
    for name, problems in work.items():
        answer = f"yes, with --tracer for each of {listing(usable)}" if name == "tensor" else "yes"
        if problems:
            answer = (
                "once a tracer is chosen"
                if usable and {*problems} == {reader.assigned.doubts.get("q")}
                else "no"
            )
        answers[name] = answer, needs.distinct(seen + problems)[len(seen) :]
        seen += answers[name][1]
    return answers


def _flux_problems(source: Source, tracer: str, flux: bool = True) -> list[str]:
    try:
        reader = source.with_tracer(tracer).reader
    except InputError as error:
        return [str(error)]
    return needs.problems(reader, "tracer") + (needs.problems(reader, "flux") if flux else [])


def _gm(source: Source) -> list[str]:
    """GM on quasi-geostrophic layers, on isopycnal layers, or at fixed depths."""
    reader = source.reader
    primitive = source.on_c_grid or (source.seawater and source.vertical_kind != "unknown")
    if source.layer_count < 2 or source.has("coupling") or not primitive:
        return needs.problems(reader, "gm")
    if found := needs.problems(reader, "cells"):
        return found
    if source.vertical_kind == "isopycnal":
        lacking = [
            "GM on layers needs their mean transport, velocity and thickness, such as MOM6's uh, u and h."
        ]
        return needs.problems(reader, "bolus") if source.has_bolus else lacking
    if source.depths is None:
        return ["GM needs levels at known, fixed depths or isopycnal layers, and these are neither."]
    if not source.seawater:
        return ["GM needs the temperature or the salinity: add --var temperature=NAME --var salinity=NAME."]
    own = source.has_stream_transport
    found = needs.problems(reader, "stream") if own else []
    for spec in source.seawater.values():
        found += [f"{spec}: {problem}" for problem in _flux_problems(source, spec, flux=not own)]
    if len(source.seawater) < 2 and source.constant("thermal_expansion") is None:
        found.append(
            "GM needs both the temperature and the salinity, or a linear equation of state: "
            "--var thermal_expansion=NUMBER --var haline_contraction=NUMBER."
        )
    return found
