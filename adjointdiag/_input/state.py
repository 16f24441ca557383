"""Open a run or a climatology for its mean temperature and salinity, as `bias`, `predict` and `tune` do."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .files import Data
from .limits import ANY_SIZE
from .means import slab, time_means
from .needs import require
from .ocean import of_tracer, open_ocean
from .options import ReadOptions, without_roles
from .vocabulary import FLOW, OF_FORCINGS, SEAWATER, SQUARES, STREAM, STRESS, TRANSPORT, VELOCITY

_NODES_AT_ONCE = 6_000_000


@contextmanager
def open_state(data: Data, reading: ReadOptions | None, longest: float) -> Iterator[dict[str, xr.Dataset]]:
    """Yield the input for each of temperature and salinity that it holds. Eddy fluxes play no part."""
    options = without_roles(
        reading, [*OF_FORCINGS, *SQUARES, *STREAM, *STRESS, *VELOCITY, "eddy_energy", "psi"]
    )
    # A tracer that the user names shows where the grid is, even if nothing else is known.
    named = [
        str(options.variables[role]) for role in SEAWATER if options.variables.get(role, "none") != "none"
    ]
    with open_ocean(data, options, named[:1], coarsen=ANY_SIZE, as_state=True, longest_mean=longest) as ocean:
        if not ocean.seawater:
            raise InputError(
                f"{ocean.name} has no temperature and no salinity that we know by name. Give them their CF "
                "standard names, or add --var temperature=NAME."
            )
        tracers = {name: of_tracer(ocean, spec) for name, (spec, _) in ocean.seawater.items()}
        for tracer in tracers.values():
            require(tracer, "tracer")
            if tracer.vertical.moves:
                raise InputError(
                    f"the levels of {ocean.name} are not at fixed depths, but {tracer.vertical.kind}. Remap "
                    "it to such levels, as the model's own diagnostics can."
                )
            if tracer.vertical.depths is None and tracer.vertical.count == 1:
                raise InputError(
                    f"{ocean.name} has one level, at the surface or at no stated depth. Give the water "
                    "column."
                )
            if tracer.vertical.depths is None:
                raise InputError(
                    f"the levels of {ocean.name} are not at known, fixed depths. Give it a vertical "
                    "coordinate with the units m or dbar."
                )
        yield tracers


def without_flow(ocean: xr.Dataset) -> xr.Dataset:
    return ocean.drop_vars([*FLOW, *TRANSPORT], errors="ignore")


def in_slabs(ocean: xr.Dataset, levels: list[int]) -> Iterator[xr.Dataset]:
    """Yield the time mean of as many of these levels at a time as memory allows."""
    nodes = int(np.prod(ocean.plane.shape))
    stored = ocean.encoding["output"].variables[ocean.origins["q"].name]
    # A chunk is decompressed whole, so a slab holds all its levels if it can.
    chunk = (stored.encoding.get("chunksizes") or (1, 1, 1))[-3:][0]
    chunk = chunk if chunk * nodes < 4 * _NODES_AT_ONCE else 1
    depth = chunk * max(1, _NODES_AT_ONCE // (chunk * nodes))
    for _, together in groupby(levels, lambda level: level // depth):
        yield time_means([slab(ocean, list(together))])[0]
