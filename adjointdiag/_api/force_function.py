from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from .._input import limits
from .._input.files import Data
from .._input.means import time_mean
from .._input.needs import obstacles, require
from .._input.ocean import has, open_ocean, paths
from .._input.options import ReadOptions
from .._measure import dataset
from .._measure.fluxes.base import chosen_levels
from .._measure.fluxes.checks import NothingToSolveError
from .._measure.fluxes.discretisation import Discretisation, discretise
from .._measure.fluxes.quasi_geostrophic import QuasiGeostrophicStress, buoyancy_targets
from .._measure.fluxes.tracers import TracerFlux
from .._results.summary import delivered
from .._support.errors import InputError
from .._support.files import check_writable
from .._support.terminal import progress
from .._support.types import PathLike


def force_function(
    data: Data,
    *,
    layers: Sequence[int] | int | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
    boundary: Literal["dirichlet", "no-flux"] = "dirichlet",
) -> xr.Dataset:
    """Solve ∇²Ψe = −∇·F for the eddy flux F of each level.

    By default Ψe = 0 on the boundary, as the paper defines it. With ``"no-flux"`` nothing crosses the coast.

    Returns:
        ``force_function``, and ``buoyancy_force_function`` if the data have interfacial stresses.
    """
    with open_ocean(data, reading) as ocean:
        indices = chosen_levels(ocean, layers)
        if output is not None:
            check_writable(output, "force_function", paths(ocean))
        limits.check_memory(ocean.plane.shape, 1, 0)
        values = {}
        if has(ocean, "stress_x") and not QuasiGeostrophicStress.obstacles(ocean):
            targets = buoyancy_targets(discretise(boundary, staggered=False), time_mean(ocean))
            maps = np.array([target.mesh.as_map(target.force_function) for target in targets])
            values["buoyancy_force_function"] = maps[indices]
        fluxes = not values or not obstacles(ocean, "flux")
        if fluxes:
            require(ocean, "flux")
        grid = discretise(boundary, staggered=fluxes and ocean.on_c_grid)
        if fluxes and ocean.on_c_grid and grid.boundary == "dirichlet":
            ocean.notes.assume(
                "Ψ is 0 on the coast, as in the paper. On a C-grid that differs from invert's default, which "
                "is --boundary no-flux."
            )
        values = (_of_fluxes(grid, ocean, indices) if fluxes else {}) | values
        result = dataset.build("force_function", values, ocean, TracerFlux(grid), indices)
    return delivered(result, output)


def _of_fluxes(grid: Discretisation, ocean: xr.Dataset, indices: Sequence[int]) -> dataset.LevelResult:
    maps, unsolved = np.full((len(indices), *ocean.plane.shape), np.nan), []
    with progress(len(indices)) as update:
        for k, index in enumerate(indices):
            update(k, f"level {ocean.vertical.number(index)}")
            grid.turn_to(index)
            try:
                sample = grid.sample(ocean, index, tracer=has(ocean, "q"))
            except NothingToSolveError as dry:
                unsolved.append(dry.wet_nodes)
                continue
            maps[k] = sample.mesh.as_map(sample.force_function)
            unsolved.append(sample.wet.sum() - sample.mesh.active.sum())
    if np.isnan(maps).all():
        raise InputError(f"{ocean.name} is all land, or has no water three nodes wide.")
    return {"force_function": maps, "unsolved_nodes": np.array(unsolved)}
