from collections.abc import Mapping
from typing import Any

import xarray as xr

from .._input.files import Data
from .._results.summary import delivered
from .._support.errors import InputError
from .._tune.coarse_model import CoarseModel
from .._tune.datasets import sensitivity_dataset
from .._tune.period import duration
from .._tune.plan import Plan
from .._tune.run import Run, check_output
from .._tune.settings import check_names
from .._tune.target import Target, TargetOptions
from .bias import bias
from .options import with_options_of

_RISE = 0.25


@with_options_of(bias)
def sensitivity(
    run: Data,
    target: Data | None = None,
    *,
    physics: Mapping[str, Any] | None = None,
    lump: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Predict from one run what raising each of its mixing constants by a quarter would do.

    Args:
        run: The folder of a run of MITgcm, MOM6 or NEMO, with its settings and its means.
        target: As for ``bias``, to give the change in the bias.
        physics: As for ``predict``.
        lump: As for ``tune``.
        progress: Say on standard error how a large run will be solved.
        options: Those of ``bias``.

    Returns:
        ``change_rms``, ``transport_after`` and ``bias_rms_after`` along ``setting``. ``report`` draws them.
    """
    of_run, of_target = duration(options["last"], "--last"), TargetOptions.of(options | {"target": target})
    reading, output = options["reading"], options["output"]
    given, coarse = check_names(physics), Run.read(run, reading, of_run)
    check_output(output, "sensitivity", [coarse], target, of_target.weight, *given.values())
    model = CoarseModel.of(coarse, given, Plan.of(coarse, lump, progress=progress))
    if not model.settings.used:
        raise InputError(
            f"no mixing constant of {coarse.name} is known. Give the folder of a run of MITgcm, MOM6 or "
            "NEMO, with its settings; or try a κ with predict."
        )
    goal = None if target is None else Target.read(target, coarse, of_target)
    result = sensitivity_dataset(model, goal, coarse.sections(of_target.sections), _RISE)
    return delivered(result, output, stacklevel=4)
