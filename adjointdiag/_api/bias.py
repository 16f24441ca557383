import xarray as xr

from .._reading import Data, ReadOptions
from .._support.netcdf import write_netcdf
from .._support.types import PathLike
from .._tuning.datasets import bias_dataset
from .._tuning.run import Run, check_output
from .._tuning.target import Target


def bias(
    run: Data, target: Data, *, reading: ReadOptions | None = None, output: PathLike | None = None
) -> xr.Dataset:
    """How far the last time mean of a run is from a target, in temperature and salinity.

    Args:
        run: A coarse run's folder or files.
        target: An eddying run, or a climatology. It may have its own grid, its own depths, and gaps.
        reading: What the run's files do not say for themselves.
        output: A NetCDF file to write.

    Returns:
        ``bias_rms`` along ``tracer``, beside the target's ``noise_rms``; both by level too; and the maps.
    """
    coarse = Run.read(run, reading)
    check_output(output, [coarse], target)
    result = bias_dataset(coarse, Target.read(target, coarse))
    if output is not None:
        write_netcdf(result, output)
    return result
