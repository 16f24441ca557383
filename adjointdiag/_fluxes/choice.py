"""Which eddy flux a request means, and on which grid."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._reading import Data, ReadOptions, Source, open_source
from .._reading.limits import ANY_SIZE
from .._support.errors import InputError
from .base import EddyFlux
from .depth import StreamfunctionAtDepth
from .discretisation import Discretisation, discretise
from .isopycnals import StreamfunctionOnIsopycnals
from .quasi_geostrophic import QuasiGeostrophicStress
from .subgrid import Subgrid
from .tracers import TracerFlux


@contextmanager
def opened(
    data: Data, reading: ReadOptions | None, coarsen: int = 1, onto: object = None, tracer: Sequence[str] = ()
) -> Iterator[Source]:
    """With ``onto`` the level is read in strips, and may have any size."""
    first = next(iter(tracer), None)
    with open_source(data, reading, coarsen=coarsen if onto is None else ANY_SIZE, tracer=first) as source:
        yield source


def eddy_flux(
    source: Source,
    *,
    gm: bool = False,
    boundary: str | None = None,
    coarsen: int = 1,
    onto: int | Data | None = None,
    tracer: Sequence[str] = (),
) -> EddyFlux:
    """Whatever the header shows to be missing is raised here."""
    if gm and tracer:
        raise InputError(
            "GM is fitted to buoyancy, not to a tracer. Leave out --tracer, and if need be name the "
            "variables with --var temperature=NAME --var salinity=NAME."
        )
    kind = flux_for_gm(source) if gm else TracerFlux
    source.refuse(kind.obstacles(source))
    grid = _grid(kind, source, boundary, coarsen, onto)
    if gm:
        return kind(grid, coarsen)
    flux = TracerFlux(grid, coarsen, tuple(tracer))
    flux.require_further_tracers(source)
    return flux


def flux_for_gm(source: Source) -> type[EddyFlux]:
    """The kind that suits the input best, even if it then finds obstacles."""
    if any(map(source.has, ("coupling", "stress_x", "buoyancy_force_function"))):
        return QuasiGeostrophicStress
    if not (source.on_c_grid or source.seawater):
        return QuasiGeostrophicStress
    return StreamfunctionOnIsopycnals if source.vertical.kind == "isopycnal" else StreamfunctionAtDepth


def _grid(
    kind: type[EddyFlux], source: Source, boundary: str | None, coarsen: int, onto: int | Data | None
) -> Discretisation:
    staggered = kind.lies_on_faces(source)
    if boundary == "dirichlet" and (kind.needs_c_grid or (staggered and onto is not None)):
        what = "GM on a primitive-equation model" if onto is None else "--onto"
        raise InputError(
            f"{what} works on cells, with no-flux coasts. Leave out --boundary dirichlet and --tape stock."
        )
    own = discretise(boundary, staggered=staggered)
    if onto is None:
        return own
    if not staggered:
        raise InputError(
            f"--onto needs transports through the faces of a C-grid, and {source.name} has none. "
            "For a coarser κ from data on nodes, use --coarsen."
        )
    if coarsen != 1:
        raise InputError("give --onto or --coarsen, not both.")
    return Subgrid.of(source, onto)
