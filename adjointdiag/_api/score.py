import os
from collections.abc import Sequence

import xarray as xr

from .._files import check_writable, write_netcdf
from .._fitting import observe
from .._fitting.given import GivenKappa
from .._reading import Data, ReadOptions, open_source
from .._results import dataset
from .._types import PathLike


def score(
    data: Data,
    kappa: float | xr.DataArray | xr.Dataset | PathLike,
    *,
    gm: bool = False,
    layers: Sequence[int] | int | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """How well a given κ reproduces the data's force function. Nothing is optimised.

    Args:
        data: Time means, as for ``invert``.
        kappa: A number in m² s⁻¹, a field on the data's grid, or a result or file that holds ``kappa``.
            A coarsened result is scored on its own coarse grid.
        gm: Take κ as a GM coefficient. That is assumed if it has the dimension ``interface``.
        layers: Counted from 1; by default those that κ has.

    Returns:
        ``relative_error`` for each layer, with ``force_function`` and ``force_function_fit``.
    """
    with open_source(data, reading) as source:
        if output is not None:
            check_writable(
                output, [*source.paths, *([kappa] if isinstance(kappa, str | os.PathLike) else [])]
            )
        given = GivenKappa(kappa, source, gm)
        gm = given.gm
        indices = observe.chosen_layers(source, given.layers() if layers is None else layers, gm)
        observe.require(source, gm)
        pieces: list[dataset.Piece] = []
        dry = None
        for index in [None] if gm else indices:
            try:
                observations = observe.observations(source, index, given.coarsening)
            except observe.NothingToSolveError as error:
                pieces.append({})
                dry = error
                continue
            levels = enumerate(observations.levels, start=index or 0)
            fits = observations.fit([given.on_triangles(k, level.mesh) for k, level in levels])
            pieces.append(
                {
                    "force_function": observations.layer_maps(observations.targets),
                    "force_function_fit": observations.layer_maps(fits),
                    "relative_error": observations.errors(fits),
                }
            )
        if dry is not None and not any(pieces):
            raise dry
        result = dataset.build(
            "score", dataset.stack(pieces), source, given.coarsening, indices, on_interfaces=gm
        )
    result = result.drop_vars("interface", errors="ignore")
    if output is not None:
        write_netcdf(result, output)
    return result
