import warnings
from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from .._input.files import Data
from .._results.summary import delivered
from .._support.errors import InputError, InputWarning
from .._support.types import Array, PathLike
from .._tune.coarse_model import CoarseModel
from .._tune.datasets import Outcome, prediction_dataset
from .._tune.period import duration
from .._tune.plan import Plan
from .._tune.prediction import doubts, given_kappa
from .._tune.run import Run, check_output
from .._tune.settings import check_names
from .._tune.target import Target, TargetOptions
from .bias import bias
from .options import with_options_of


@with_options_of(bias)
def predict(
    run: Data,
    kappa: float | Array | xr.DataArray | xr.Dataset | PathLike | None = None,
    target: Data | None = None,
    *,
    set: Mapping[str, float | str] | None = None,
    coefficient: Literal["gm", "redi", "vertical"] | None = None,
    physics: Mapping[str, Any] | None = None,
    lump: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Predict the mean that a coarse run would have had with another κ, from its linearised equations.

    Args:
        run: The run's folder or files, with its mean temperature, salinity and velocity.
        kappa: In m²/s: a number, a result of ``invert`` or ``tune``, the model's own κ file, or an array on
            the run's tracer points with the top level first. Under a scheme such as Visbeck's, it is the
            background.
        target: As for ``bias``, to give the bias before and after.
        set: New values of the model's own constants, as in ``{"GM_Visbeck_alpha": 0.009}``.
        coefficient: Which of the run's coefficients κ replaces. By default GM's, or whatever was tuned.
        physics: Settings of the run that its files lack, as in ``{"viscosity": 1e3}``.
        lump: As for ``tune``.
        progress: Say on standard error how a large run will be solved.
        options: Those of ``bias``.

    Returns:
        The predicted ``temperature`` and ``salinity``. If κ is too far from the run's for the prediction to
        hold, ``in_range`` is false, and there is a ``ConvergenceWarning``.
    """
    if not isinstance(set, Mapping | None) or (kappa is None and not set):
        raise InputError("give --kappa, or --set SETTING=VALUE, which in Python is a mapping.")
    of_run, of_target = duration(options["last"], "--last"), TargetOptions.of(options | {"target": target})
    reading, output = options["reading"], options["output"]
    given, coarse = check_names(physics), Run.read(run, reading, of_run)
    check_output(output, "prediction", [coarse], target, kappa, of_target.weight, *given.values())
    model = CoarseModel.of(coarse, given, Plan.of(coarse, lump, progress=progress))
    fields = given_kappa(kappa, set or {}, model, coefficient)
    goal = None if target is None else Target.read(target, coarse, of_target)
    mean = model.predict(fields)
    outcome = Outcome(fields, mean, model.transports(mean, fields))
    result = prediction_dataset(model, goal, coarse.sections(of_target.sections), outcome)

    too_far, unstable = doubts(model, fields, mean)
    result["in_range"] = (), not too_far, {"long_name": "whether kappa is near enough to the run's to judge"}
    result.attrs["remarks"] = "\n".join(too_far + unstable)
    for remark in unstable:
        warnings.warn(remark, InputWarning, stacklevel=3)
    return delivered(result, output, stacklevel=4)
