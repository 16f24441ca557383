"""What the plots need beside the answer."""

import numpy as np

from .._fluxes import EddyFlux
from .._fluxes.discretisation import on_edge
from .._reading import Source
from .._support.errors import InputError
from .._support.types import Array


def jet(source: Source, flux: EddyFlux, wet: Array) -> dict[str, Array]:
    """The top stream function less its value on the coast, if the input has one."""
    if not source.has("psi"):
        return {}
    try:
        psi = flux.grid.thinned(source, flux.grid.field(source, "psi", 0), flux.coarsen)
    except InputError:  # a variable of that name may be something else altogether
        return {}
    coast = psi[wet & on_edge(wet, source.periodic) & np.isfinite(psi)]
    return {"jet": np.where(wet, psi - (np.median(coast) if coast.size else 0.0), np.nan)}
