"""Which closures can run on the input, and what each of the others lacks. The rules are the fluxes' own."""

from typing import NamedTuple

from .._fluxes import TracerFlux, flux_for_gm
from .._reading import Obstacle, Source, needs
from .._reading.levels.merged import check_blocks
from .._support.errors import InputError
from .._support.notes import listing

_MOST_TRACERS = 12


class Capability(NamedTuple):
    work: str
    answer: str
    obstacles: list[Obstacle]
    """Only those that no earlier kind of work has met."""


def capabilities(source: Source, unreadable: list[Obstacle]) -> list[Capability]:
    reader, names = source.reader, source.reader.provenance.tracers[:_MOST_TRACERS]
    with reader.notes.muted():
        by_tracer = {name: _for_tracer(source, name) for name in names} if len(names) > 1 else {}
        gm = flux_for_gm(source).obstacles(source) + unreadable
    usable = [name for name, obstacles in by_tracer.items() if not obstacles]
    flux, diffusion = source.obstacles("flux") + unreadable, TracerFlux.obstacles(source) + unreadable
    if by_tracer and not source.tracer_name and not usable:  # to choose one is not enough
        flux = diffusion = diffusion + by_tracer[names[0]]
    too_few = Obstacle("a tensor needs two or more tracers with fluxes. Name them with --tracer NAME:X,Y.")
    work = {
        "force-function": flux,
        "gen, pos": diffusion,
        "sqrt-e, e": diffusion + source.obstacles("energy"),
        "gm, gm-pos": gm,
        "tensor": [*unreadable, too_few] if len(usable) < 2 else unreadable,
    }
    if source.has("block_duration"):
        work["time blocks"] = list(needs.attempt(check_blocks, reader))

    found, seen = [], list[Obstacle]()
    for name, obstacles in work.items():
        if not obstacles:
            answer = f"yes, with --tracer for each of {listing(usable)}" if name == "tensor" else "yes"
        elif usable and all(obstacle.cause == needs.WHICH_TRACER for obstacle in obstacles):
            answer = "once a tracer is chosen"
        else:
            answer = "no"
        new = needs.distinct(seen + obstacles)[len(seen) :]
        found.append(Capability(name, answer, new))
        seen += new
    return found


def _for_tracer(source: Source, tracer: str) -> list[Obstacle]:
    try:
        return TracerFlux.obstacles(source.select(tracer=tracer))
    except InputError as error:
        return [Obstacle.of(error)]
