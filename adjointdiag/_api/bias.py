from collections.abc import Mapping
from typing import Any

import xarray as xr

from .._input.files import Data
from .._input.options import ReadOptions
from .._results.summary import delivered
from .._support.types import Array, PathLike
from .._tune.datasets import bias_dataset
from .._tune.period import duration
from .._tune.run import Run, check_output
from .._tune.target import Target, TargetOptions


def bias(
    run: Data,
    target: Data,
    *,
    last: str | None = None,
    target_last: str | None = None,
    target_var: Mapping[str, str | float] | None = None,
    target_units: Mapping[str, str] | None = None,
    target_kind: Mapping[str, str] | None = None,
    transport: Mapping[str, Any] | None = None,
    section: Mapping[str, Any] | None = None,
    weight: Array | xr.DataArray | xr.Dataset | PathLike | None = None,
    region: tuple[float, float, float, float] | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """Measure how far the mean state of a run is from a target, in temperature and salinity.

    Args:
        run: A coarse run's folder or files.
        target: An eddying run, or a climatology. It may have its own grid, its own depths, and gaps.
        last: The time at the end of the run that is averaged, as ``"10years"``. By default it is the last
            whole year, or the last mean if that is longer.
        target_last: The same for the target. By default all its whole years are, unless it drifts.
        target_var: The target's variables, as in ``{"temperature": "t_mn"}``, where they are not found.
        target_units: Their units, where the labels are missing or wrong.
        target_kind: What they are, as in ``{"temperature": "in-situ"}``, where the target does not say.
        transport: The value that a transport should have, and its error, as in ``{"amoc": (17, 1)}``. The
            others are ``drake``, ``atlantic-heat``, ``throughflow``, and any ``section``. A target with
            velocities has its own.
        section: Further transports, as in ``{"strait": (x0, y0, x1, y1)}``; a fifth number is the depth above
            which.
        weight: How much the misfit counts, as a field on the run's grid.
        region: West, east, south and north edges of the box in which it counts.
        reading: What the run's files do not say for themselves.
        output: A NetCDF file to write.

    Returns:
        ``bias_rms`` along ``tracer``, beside the target's ``noise_rms``; both by level too; and the maps.
        The attribute ``averaged`` says which times were compared.
    """
    of_run, of_target = duration(last, "--last"), TargetOptions.of(locals())
    coarse = Run.read(run, reading, of_run)
    check_output(output, "bias", [coarse], target, weight)
    result = bias_dataset(coarse, Target.read(target, coarse, of_target), coarse.sections(of_target.sections))
    return delivered(result, output)
