"""What the plots need beside the answer."""

import numpy as np

from .._errors import InputError
from .._observing import Observer
from .._observing.discretisation import on_edge
from .._reading import Source
from .._types import Array


def jet(source: Source, observer: Observer, wet: Array) -> dict[str, Array]:
    """The top stream function less its value on the coast, if the input has one."""
    if not source.has("psi"):
        return {}
    try:
        psi = observer.grid.thinned(source, observer.grid.field(source, "psi", 0), observer.coarsen)
    except InputError:  # a variable of that name may be something else altogether
        return {}
    coast = psi[wet & on_edge(wet, source.periodic) & np.isfinite(psi)]
    return {"jet": np.where(wet, psi - (np.median(coast) if coast.size else 0.0), np.nan)}
