"""A tuned κ is already on the model's points, so it is written as it is."""

import xarray as xr

from ..._models import Model
from ..._models.coefficient import Coefficient
from ..._support.errors import InputError
from ..placed import upright
from ..summary import flags
from ..tuning import NOT_A_MEASUREMENT, tuned_coefficients, verdict
from .field import Remarks


def tuned_fields(
    tuned: xr.Dataset, model: Model, coefficient: str | None, remarks: Remarks
) -> dict[str, Coefficient]:
    """Return the field of each coefficient that is asked for."""
    if tuned.attrs["adjointdiag_file"] != "tuning":
        raise InputError("only a result of invert or of tune can be exported.")
    fields = coefficients_of(tuned)
    if "constant" in tuned and tuned.attrs["model"] != model.name:
        raise InputError(f"these constants are {tuned.attrs['model']}'s, and mean nothing to {model.name}.")
    if coefficient is not None:
        if coefficient not in fields:
            raise InputError(f"this κ was tuned as {' and '.join(fields) or 'constants'}, not {coefficient}.")
        fields = {coefficient: fields[coefficient]}
    for reason in filter(None, map(model.setup.unreadable.get, fields)):
        raise InputError(f"{reason}. Add --coefficient gm.")
    remarks.objections += (flagged := flags(tuned))
    remarks.notes += [NOT_A_MEASUREMENT] if flagged else [verdict(tuned), NOT_A_MEASUREMENT]
    if model.setup.reads_a_map and not all(field.flat for field in fields.values()):
        remarks.objections.append(
            f"This κ varies with depth and {model.name} reads one map, which will not do what was predicted."
        )
    return fields


def coefficients_of(tuned: xr.Dataset) -> dict[str, Coefficient]:
    wet, thickness = upright(tuned["volume"]).to_numpy() > 0, tuned["level_thickness"].to_numpy()
    wraps, bits = "x" in tuned.attrs["periodic"], int(tuned.attrs["bits"])
    fields = {scheme: upright(tuned[name]).to_numpy() for scheme, name in tuned_coefficients(tuned).items()}
    return {
        scheme: Coefficient(kappa, wet, thickness, wraps, bool((kappa == kappa[0]).all()), bits)
        for scheme, kappa in fields.items()
    }
