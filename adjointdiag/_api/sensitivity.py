from collections.abc import Mapping
from typing import Any

import xarray as xr

from .._input.files import Data
from .._input.options import ReadOptions
from .._results.summary import delivered
from .._support.errors import InputError
from .._support.terminal import teller
from .._support.types import Array, PathLike
from .._tune.coarse_model import CoarseModel
from .._tune.datasets import sensitivity_dataset
from .._tune.period import duration
from .._tune.plan import Plan
from .._tune.run import Run, check_output
from .._tune.settings import check_names
from .._tune.target import Target, TargetOptions

_RISE = 0.25


def sensitivity(
    run: Data,
    target: Data | None = None,
    *,
    physics: Mapping[str, Any] | None = None,
    lump: int | None = None,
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
    progress: bool = True,
) -> xr.Dataset:
    """What raising each of a run's own mixing constants by a quarter would do, from that one run.

    Args:
        run: The folder of a run of MITgcm, MOM6 or NEMO, with its settings and its means.
        target: As for ``bias``, to give the change in the bias.
        physics: As for ``predict``.
        lump: As for ``tune``.
        last: As for ``bias``.
        target_last: As for ``bias``.
        target_var: As for ``bias``.
        target_units: As for ``bias``.
        target_kind: As for ``bias``.
        transport: As for ``bias``.
        section: As for ``bias``.
        weight: As for ``bias``.
        region: As for ``bias``.
        reading: What the run's files do not say for themselves.
        output: A NetCDF file to write.
        progress: Say on standard error how a large run will be solved.

    Returns:
        ``change_rms``, ``transport_after`` and ``bias_rms_after`` along ``setting``. ``report`` draws them.
    """
    of_run, of_target = duration(last, "--last"), TargetOptions.of(locals())
    given, coarse = check_names(physics), Run.read(run, reading, of_run)
    check_output(output, "sensitivity", [coarse], target, weight, *given.values())
    model = CoarseModel.of(coarse, given, Plan.of(coarse, lump, tell=teller(progress)))
    if not model.settings.used:
        raise InputError(
            f"no mixing constant of {coarse.name} is known. Give the folder of a run of MITgcm, MOM6 or "
            "NEMO, with its settings; or try a κ with predict."
        )
    goal = None if target is None else Target.read(target, coarse, of_target)
    return delivered(sensitivity_dataset(model, goal, coarse.sections(of_target.sections), _RISE), output)
