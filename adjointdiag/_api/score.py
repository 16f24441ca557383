import os
from collections.abc import Sequence
from typing import Literal

import xarray as xr

from .._input.files import Data
from .._input.ocean import paths
from .._input.options import ReadOptions, tracer_list
from .._measure import dataset
from .._measure.fitting.given import GivenKappa, to_score
from .._measure.fluxes.checks import NothingToSolveError
from .._measure.fluxes.choice import opened
from .._results import transport
from .._results.opening import recorded
from .._results.summary import delivered
from .._support.files import check_writable
from .._support.types import PathLike


def score(
    data: Data,
    kappa: float | xr.DataArray | xr.Dataset | PathLike,
    *,
    gm: bool = False,
    layers: Sequence[int] | int | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
    boundary: Literal["no-flux", "dirichlet"] | None = None,
    onto: int | Data | None = None,
    tracer: str | Sequence[str] | None = None,
) -> xr.Dataset:
    """Measure how well a given κ reproduces the data's force function. Nothing is optimised.

    Args:
        data: Time means, as for ``invert``.
        kappa: A number in m² s⁻¹, a field on the data's grid, a result or file that holds ``kappa``, or a
            file that ``export`` wrote.
            A coarsened result is scored on its own coarse grid.
        gm: Take κ as a GM coefficient. That is assumed if it has the dimension ``interface``.
        layers: Counted from 1; by default those that κ has.
        reading: As for ``invert``. The role ``kappa`` names κ's variable, and gives its units.
        boundary: By default that of the result, and for any other κ that of ``invert``.
        onto: By default that of the result.
        tracer: One or several, as for ``invert``.

    Returns:
        ``relative_error``, ``flux_error`` and the transport check for each level, with ``force_function`` and
        ``force_function_fit``.
    """
    stored, reading = to_score(kappa, reading)
    settings, tracers = recorded(stored), tracer_list(tracer)
    boundary, onto = boundary or settings.get("boundary"), settings.get("onto") if onto is None else onto
    with opened(data, reading, onto=onto, tracer=tracers) as ocean:
        if output is not None:
            files = [kappa] if isinstance(kappa, str | os.PathLike) else []
            check_writable(output, "score", [*paths(ocean), *files])
        given = GivenKappa(stored, ocean, gm, boundary=boundary, onto=onto, tracer=tracers)
        flux = given.flux
        problems = flux.problems(ocean, given.levels() if layers is None else layers)
        level_results: list[dataset.LevelResult] = []
        dry = None
        for index in problems:
            try:
                observations = flux.observe(ocean, index)
            except NothingToSolveError as error:
                level_results.append({})
                dry = error
                continue
            levels = enumerate(observations.levels, start=index or 0)
            loads = [level.loads(given.at_quadrature(k, level.mesh)) for k, level in levels]
            fits = observations.response(loads)
            level_results.append(
                {
                    "force_function": observations.target_maps(observations.force_functions),
                    "force_function_fit": observations.target_maps(fits),
                    "relative_error": observations.errors(fits),
                    "flux_error": observations.flux_errors(fits),
                }
                | ({} if index is None else transport.check(observations, loads))
            )
        if dry is not None and not any(level_results):
            raise dry
        indices = [index for index in problems if index is not None] or range(ocean.vertical.count)
        result = dataset.build("score", dataset.stack(level_results), ocean, flux, indices)
    if flux.couples_levels:
        result = result.drop_vars("interface")
    return delivered(result, output)
