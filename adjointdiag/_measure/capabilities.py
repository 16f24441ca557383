"""Say which closures can run on an input, and what each of the others lacks, by the fluxes' own rules."""

import xarray as xr

from .._input.means import as_blocks, has_stored_blocks
from .._input.needs import WHICH_TRACER, Obstacle, obstacles
from .._input.ocean import of_tracer, with_tracers
from .._input.tracers import candidates, tracer_name
from .._models import named
from .._support.errors import InputError
from .._support.notes import Notes, listing
from .fluxes.choice import flux_for_gm
from .fluxes.tracers import TracerFlux

_MOST_TRACERS = 12


def capabilities(ocean: xr.Dataset, unreadable: list[Obstacle]) -> dict[str, tuple[str, list[Obstacle]]]:
    """Return for each kind of work whether it can be done, and what stands in its way."""
    output, aside = ocean.encoding["output"], ocean.assign_attrs(notes=Notes(quiet=True))
    names = [tracer_name(output, name) for name in candidates(output, named(output.encoding["model"]), set())]
    by_tracer = {name: _for_tracer(aside, name) for name in names[:_MOST_TRACERS]} if len(names) > 1 else {}
    usable = [name for name, found in by_tracer.items() if not found]
    flux, diffusion = obstacles(ocean, "flux"), TracerFlux.obstacles(ocean)
    if by_tracer and not ocean.tracer and not usable:  # to choose one is not enough
        flux = diffusion = diffusion + by_tracer[names[0]]
    too_few = Obstacle("a tensor needs two or more tracers with fluxes. Name them with --tracer NAME:X,Y.")
    work = {
        "force-function": flux,
        "gen, pos": diffusion,
        "sqrt-e, e": diffusion + obstacles(ocean, "energy"),
        "gm, gm-pos": flux_for_gm(aside).obstacles(aside),
        "tensor": [too_few] * (len(usable) < 2),
    }
    if has_stored_blocks(ocean):
        try:
            as_blocks(ocean)
            work["time blocks"] = []
        except InputError as error:
            work["time blocks"] = [Obstacle.of(error)]

    def answer(name: str, found: list[Obstacle]) -> str:
        if not found:
            return f"yes, with --tracer for each of {listing(usable)}" if name == "tensor" else "yes"
        needs_a_choice = usable and all(each.cause == WHICH_TRACER for each in found)
        return "once a tracer is chosen" if needs_a_choice else "no"

    return {name: (answer(name, found + unreadable), found + unreadable) for name, found in work.items()}


def _for_tracer(ocean: xr.Dataset, tracer: str) -> list[Obstacle]:
    try:
        return TracerFlux.obstacles(of_tracer(with_tracers(ocean, [tracer]), tracer))
    except InputError as error:
        return [Obstacle.of(error)]
