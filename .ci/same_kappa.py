"""Hold the κ of one environment equal to another's: ``write FILE`` in one, ``compare FILE`` in the other."""

import sys

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL, CHANNEL_TRACERS

TRACERS = [f"TRAC0{k}" for k in range(1, 6)]
FITS = {
    "auto": (CHANNEL, {"layers": [2, 8]}),
    "square": (CHANNEL, {"layers": 2, "closure": "pos", "resolution": "120km"}),
    "gm": (CHANNEL, {"closure": "gm", "onto": 3, "lower_bound": 0}),
    "tensor": (
        CHANNEL_TRACERS,
        {"layers": 2, "closure": "tensor", "tracer": TRACERS, "resolution": "8cells"},
    ),
}

action, path = sys.argv[1:]
ours = {name: ad.invert(data, uncertainty=False, **how)["kappa"].values for name, (data, how) in FITS.items()}
if action == "write":
    xr.Dataset({name: (name, kappa.ravel()) for name, kappa in ours.items()}).to_netcdf(path)
else:
    for name, theirs in xr.load_dataset(path).variables.items():
        kappa = ours.pop(name).ravel()
        np.testing.assert_allclose(theirs, kappa, rtol=0, atol=1e-6 * np.nanmax(abs(kappa)), err_msg=name)
        print(
            f"{name}: the two differ by {np.nanmax(abs(theirs.values - kappa)) / np.nanmax(abs(kappa)):.1e}"
        )
    assert not ours
