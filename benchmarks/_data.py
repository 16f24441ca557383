"""Inputs for the benchmarks: the shipped runs in other shapes, and a synthetic ocean of any size."""

import numpy as np
import xarray as xr

from adjointdiag.data import CHANNEL, THREE_LAYER


def gyre(cells: int = 256, *, blocks: bool = False) -> xr.Dataset:
    """The shipped gyre: sampled for fewer cells, and splined for more."""
    with xr.open_dataset(THREE_LAYER, decode_timedelta=False) as stored:
        data = (stored if blocks else stored.drop_dims("block")).drop_vars("q_snapshot").load().astype(float)
    if 256 % cells == 0:
        return data.thin(x=256 // cells, y=256 // cells).drop_encoding()
    axis = np.linspace(0, float(data["x"][-1]), cells + 1)
    fine = data.interp(x=axis, method="cubic").interp(y=axis, method="cubic")
    return fine.assign_coords({name: (name, axis, data[name].attrs) for name in "xy"}).drop_encoding()


def channel_in_blocks() -> xr.Dataset:
    """The channel's five time means as stored time blocks, the only form in which the release takes them."""
    run = xr.load_dataset(CHANNEL, decode_times=False).astype(float).drop_encoding().drop_vars("time_bounds")
    run = run.drop_vars("time").rename(time="block")
    whole = run.mean("block", keep_attrs=True)
    blocks = {"block_q": run["THETA"], "block_eddy_energy": run["eddy_energy"]}
    for letter, direction, axis in (("U", "x", -1), ("V", "y", -2)):
        flow, total, q = run[f"{letter}VEL"], run[f"{letter}VELTH"], run["THETA"].values
        eddy = total - flow * (q + np.roll(q, 1, axis)) / 2
        blocks[f"block_{letter.lower()}"] = flow
        blocks[f"block_flux_{direction}"] = eddy.assign_attrs(units=total.attrs["units"])
    return whole.assign(blocks).assign(block_duration=("block", np.full(5, 720.0), {"units": "days"}))
