"""One tensor for five tracers, beside the pointwise pseudo-inverse, on an unseen tracer and years."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL_TRACERS

from ._common import main, publish

TRACERS = "TRAC01", "TRAC02", "TRAC03", "TRAC04", "TRAC05"
METHODS = {"tensor": "left_out", "pseudo-inverse, tuned": "pointwise", "plain": "plain_pointwise"}


def run(output: Path, layers: Sequence[int] = (2, 4, 6)) -> dict[str, xr.Dataset]:
    result = ad.invert(CHANNEL_TRACERS, tracer=TRACERS, closure="tensor", norm="h1", layers=layers)
    publish({"tensor": result}, output)
    print(f"Errors on levels {', '.join(map(str, layers))}, as geometric means over tracers; then overall")
    for norm, suffix in (("divergent flux", "flux_error"), ("force function", "error")):
        for method, prefix in METHODS.items():
            logs = np.log(result[f"{prefix}_{suffix}"].values).mean(axis=1)
            print(f"{norm:16}{method:24}{np.exp(logs).round(2)}  {np.exp(logs.mean()):.2f}")
    return {"tensor": result}


if __name__ == "__main__":
    main(run)
