"""Measure the channel's eddies as GM's κ on cells three times as wide, and write it as MITgcm reads it."""

from pathlib import Path

import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL

from ._common import main, publish


def run(output: Path) -> dict[str, xr.Dataset]:
    result = ad.invert(CHANNEL, onto=3, closure="gm", lower_bound=0)
    publish({"gm": result}, output)
    ad.export(result, "mitgcm", output)
    return {"gm": result}


if __name__ == "__main__":
    main(run)
