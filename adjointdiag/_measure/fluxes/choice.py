"""Which eddy flux a request means, and on which grid."""

from collections.abc import Sequence

import xarray as xr

from ..._input.files import Data
from ..._input.limits import ANY_SIZE
from ..._input.needs import refuse
from ..._input.ocean import has, open_ocean
from ..._input.options import ReadOptions
from ..._support.errors import InputError
from .base import EddyFlux
from .depth import StreamfunctionAtDepth
from .discretisation import Discretisation, discretise
from .isopycnals import StreamfunctionOnIsopycnals
from .quasi_geostrophic import QuasiGeostrophicStress
from .subgrid import Subgrid
from .tracers import TracerFlux


def opened(
    data: Data, reading: ReadOptions | None, coarsen: int = 1, onto: object = None, tracer: Sequence[str] = ()
) -> xr.Dataset:
    """Open the input. With ``onto``, a level is read in strips, and may have any size."""
    return open_ocean(data, reading, tracer, coarsen=coarsen if onto is None else ANY_SIZE)


def eddy_flux(
    ocean: xr.Dataset,
    *,
    gm: bool = False,
    boundary: str | None = None,
    coarsen: int = 1,
    onto: int | Data | None = None,
    tracer: Sequence[str] = (),
) -> EddyFlux:
    """Choose the kind of flux, and raise whatever the header shows to be missing."""
    if gm and tracer:
        raise InputError(
            "GM is fitted to buoyancy, not to a tracer. Leave out --tracer, and if need be name the "
            "variables with --var temperature=NAME --var salinity=NAME."
        )
    kind = flux_for_gm(ocean) if gm else TracerFlux
    refuse(ocean, kind.obstacles(ocean))
    grid = _grid(kind, ocean, boundary, coarsen, onto)
    if gm:
        return kind(grid, coarsen)
    flux = TracerFlux(grid, coarsen, tuple(tracer))
    flux.require_further_tracers(ocean)
    return flux


def flux_for_gm(ocean: xr.Dataset) -> type[EddyFlux]:
    """Return the kind of flux that suits the input best, even if it then finds obstacles."""
    if any(has(ocean, role) for role in ("coupling", "stress_x", "buoyancy_force_function")):
        return QuasiGeostrophicStress
    if not (ocean.on_c_grid or ocean.seawater):
        return QuasiGeostrophicStress
    return StreamfunctionOnIsopycnals if ocean.vertical.kind == "isopycnal" else StreamfunctionAtDepth


def _grid(
    kind: type[EddyFlux], ocean: xr.Dataset, boundary: str | None, coarsen: int, onto: int | Data | None
) -> Discretisation:
    staggered = kind.lies_on_faces(ocean)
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
            f"--onto needs transports through the faces of a C-grid, and {ocean.name} has none. "
            "For a coarser κ from data on nodes, use --coarsen."
        )
    if coarsen != 1:
        raise InputError("give --onto or --coarsen, not both.")
    return Subgrid.of(ocean, onto)
