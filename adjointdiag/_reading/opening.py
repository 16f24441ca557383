"""Open the user's data as a `Source`."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

from .._support.errors import InputError
from .levels.edges import check_seams
from .limits import ANY_SIZE
from .options import ReadOptions
from .readers import Readers, Request
from .source import Source
from .storage import files
from .storage.files import Data
from .vocabulary import FLOW, OF_TRACER, SCORED, STREAM


def open_source(
    data: Data,
    reading: ReadOptions | None = None,
    *,
    coarsen: int = 1,
    tracer: str | None = None,
    any_records: bool = False,
    longest_mean: float = float("inf"),
) -> Source:
    """Read the headers and coordinates of ``data``: a path, several paths or a Dataset."""
    reading = _checked(reading)
    if SCORED in reading.variables:
        raise InputError(f"only score reads a κ. Leave out --var {SCORED}={reading.variables[SCORED]}.")
    request = Request(files.local_paths(data) or data, reading, coarsen, any_records, longest_mean)
    source = Source(Readers(request, [tracer]), tracer)
    with ExitStack() as unless_refused:
        unless_refused.enter_context(source)
        check_seams(source.reader)
        unless_refused.pop_all()
    return source


def open_grid(data: Data, reading: ReadOptions | None = None) -> Source:
    """A model's grid alone, whatever else its files hold."""
    return open_source(data, without_roles(reading, [*OF_TRACER, *FLOW, *STREAM, "psi"]), coarsen=ANY_SIZE)


def without_roles(reading: ReadOptions | None, roles: Iterable[str]) -> ReadOptions:
    """The same options, with these roles left empty whatever the files hold."""
    reading = _checked(reading)
    return replace(reading, variables={**reading.variables, **dict.fromkeys(roles, "none")})


def _checked(reading: ReadOptions | None) -> ReadOptions:
    if not isinstance(reading, ReadOptions | None):
        raise InputError(f"reading must be a ReadOptions, not a {type(reading).__name__}.")
    return reading or ReadOptions()
