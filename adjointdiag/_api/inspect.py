import warnings
from collections.abc import Sequence

import xarray as xr

from .._input import description
from .._input.files import Data
from .._input.horizontal import TooSmall
from .._input.limits import ANY_SIZE
from .._input.needs import Obstacle, distinct
from .._input.ocean import open_ocean
from .._input.options import ReadOptions, checked, tracer_list
from .._measure.capabilities import capabilities
from .._support.errors import InputError, InputWarning
from .._support.terminal import columns, printable, wrapped


class _Text(str):
    """Shown as it reads, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def inspect(
    data: Data, *, tracer: str | Sequence[str] | None = None, reading: ReadOptions | None = None
) -> str:
    """Say what the data hold, what is assumed of them, and what each command would use. Nothing is solved."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # they are listed with the assumptions
        try:
            with open_ocean(data, reading, tracer_list(tracer), coarsen=ANY_SIZE) as ocean:
                name, sections = ocean.name, _sections(ocean, data)
        except TooSmall as error:
            name, sections = description.header_alone(data, checked(reading))
            sections |= {"Can run": ["nothing"], "Missing": wrapped([str(error)])}
    text = [name]
    for title, lines in sections.items():
        text += ["", title, *(f"  {line}" for line in lines)] if lines else []
    return _Text("\n".join(printable(line.replace("\n", "\\n")) for line in text))


def _sections(ocean: xr.Dataset, data: Data) -> dict[str, list[str]]:
    try:
        water, unreadable = description.water_by_level(ocean), []
    except InputError as error:
        water, unreadable = [], [Obstacle.of(error)]
    work, as_a_run = capabilities(ocean, unreadable), dict[str, list[str]]()
    if ocean.seawater:
        from .._tune.description import describe_run

        of_tuning, as_a_run = describe_run(data, ocean.options)
        work |= of_tuning
    missing, seen = [], list[Obstacle]()
    for name, (_, found) in work.items():
        if new := distinct(seen + found)[len(seen) :]:
            missing += [f"for {name}:", *(f"  {line}" for line in wrapped([each.text for each in new]))]
            seen += new
    notes = ocean.notes
    return {
        "Model": description.model_lines(ocean.model),
        "Grid": list(description.grid_lines(ocean, water[0] if water else None)),
        "Variables": description.variable_lines(ocean),
        "Land": description.land_lines(ocean, water) if water else [],
        "Can run": columns([name, answer] for name, (answer, _) in work.items()),
        "Missing": missing,
        **{title: wrapped(lines) for title, lines in as_a_run.items()},
        "Assumed": wrapped([line for line in notes.assumptions if line not in notes.doubts]),
        "In doubt, so that a result would be flagged": wrapped(notes.doubts),
    }
