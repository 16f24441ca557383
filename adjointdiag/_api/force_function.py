from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._errors import InputError
from .._files import check_writable, write_netcdf
from .._fitting import observe
from .._mesh.coarsening import Coarsening
from .._mesh.force_function import force_function as solve
from .._mesh.triangulation import Triangulation
from .._reading import Data, ReadOptions, Source, open_source
from .._results import dataset
from .._terminal import progress
from .._types import PathLike


def force_function(
    data: Data,
    *,
    layers: Sequence[int] | int | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """Solve ∇²Ψe = −∇·F for the eddy flux F of each layer, with Ψe = 0 on the boundary.

    Returns:
        ``force_function``, and ``buoyancy_force_function`` if the data have interfacial stresses.
    """
    with open_source(data, reading) as source:
        indices = observe.chosen_layers(source, layers)
        if output is not None:
            check_writable(output, source.paths)
        source.check_memory(1, 0)
        values = {}
        if source.has("stress_x") and _meets(source, "gm"):
            targets = observe.buoyancy_layers(source)
            values["buoyancy_force_function"] = np.array(
                [targets[i].mesh.as_map(targets[i].force_function) for i in indices]
            )
        if not values or _meets(source, "flux"):
            values = _of_fluxes(source, indices) | values
        result = dataset.build("force_function", values, source, Coarsening(source.grid, 1), indices)
    if output is not None:
        write_netcdf(result, output)
    return result


def _meets(source: Source, need: str) -> bool:
    try:
        source.require(need)
    except InputError:
        return False
    return True


def _of_fluxes(source: Source, indices: Sequence[int]) -> dataset.Piece:
    source.require("flux")
    maps, unsolved = np.full((len(indices), *source.grid.shape), np.nan), []
    with progress(len(indices)) as update:
        for k, index in enumerate(indices):
            update(k, f"layer {index + 1}")
            level = source.layer(index, tracer=source.has("q"))
            mesh = Triangulation.of_nodes(source.grid, level.wet)
            if not mesh.empty:
                maps[k] = mesh.as_map(solve(mesh, level.forcing))
            unsolved.append(level.wet.sum() - mesh.active.sum())
    if np.isnan(maps).all():
        raise InputError(f"{source.name} is all land, or has no water three nodes wide.")
    return {"force_function": maps, "unsolved_nodes": np.array(unsolved)}
