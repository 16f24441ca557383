"""What a user of `invert` waits for beside the fit: error bars, reading for GM, and the report."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL, THREE_LAYER

from ._common import options, race, show, spread

CASES: dict[str, tuple[Path, dict[str, Any]]] = {
    "channel, the defaults": (CHANNEL, {}),
    "channel, 6 cells": (CHANNEL, {"resolution": "6cells"}),
    "channel, GM": (CHANNEL, {"closure": "gm"}),
    "gyre, roughness 7500": (THREE_LAYER, {"layers": 2, "roughness": 7500}),
}
invert = partial(ad.invert, progress=False)


def patched(name: str, value: object, run: Callable[[], Any]) -> Any:
    with mock.patch(f"adjointdiag.{name}", value):
        return run()


def bars(folder: Path, repeats: int) -> None:
    rows = []
    for name, (data, case) in CASES.items():
        run = partial(invert, data, **case)
        refits = partial(patched, "_measure.fitting.fit.with_the_factor", lambda *_: {}, run)
        times, results = race(
            {"fit": partial(run, uncertainty=False), "bars": run, "refits": refits}, repeats
        )
        ours, theirs = (results[key]["kappa_standard_error"] for key in ("bars", "refits"))
        apart = (((ours - theirs) ** 2).sum(ours.dims[1:]) / (theirs**2).sum(ours.dims[1:])) ** 0.5
        rows.append(
            [name, *(spread(times[key] / times["fit"]) for key in ("bars", "refits")), f"{apart.max():.1%}"]
        )
    show(
        ["as a multiple of the fit", "with error bars", "with refits", "their rms difference, worst level"],
        *rows,
    )


def records(folder: Path, repeats: int) -> None:
    """The channel's means ten times over, one in each file."""
    channel, paths = xr.load_dataset(CHANNEL, decode_times=False).drop_encoding(), []
    for k in range(50):
        record, shift = channel.isel(time=[k % 5]), 3600.0 * (k // 5)
        record = record.assign_coords(time=record["time"].copy(data=record["time"].values + shift))
        record["time_bounds"].values = record["time_bounds"].values + shift
        record.to_netcdf(path := folder / f"mean_{k:02}.nc")
        paths.append(path)
    rows = []
    for name, layers in (("every level", None), ("one", 4)):
        runs = {
            closure: partial(invert, paths, closure=closure, onto=4, layers=layers)
            for closure in ("gen", "gm")
        }
        times, _ = race(runs, repeats)
        rows.append([name, spread(times["gen"]), spread(times["gm"] / times["gen"])])
    show(["--onto 4 on 50 records", "GEN, CPU s", "GM / GEN"], *rows)


def report(folder: Path, repeats: int) -> None:
    """The channel's levels ten times over, each with a κ of its own."""
    eight = invert(CHANNEL)
    result = eight.isel(layer=np.arange(80) % 8).assign_coords(layer=1 + np.arange(80))
    result["Z"] = result["Z"].copy(data=-40.0 * np.arange(1, 81))
    result["kappa"] = result["kappa"] * np.linspace(1, 0.5, 80)[:, None, None]

    def size() -> float:
        ad.report(result, folder / "report.html")
        return (folder / "report.html").stat().st_size / 1e6

    times, sizes = race(
        {"ours": size, "all": partial(patched, "_results.drawing.galleries.MOST_LEVELS", 80, size)}, 1
    )
    rows = (
        [name, f"{sizes[name]:.1f}", spread(times[name]), spread(times[name] / times["all"])]
        for name in times
    )
    show(["the report on 80 levels", "MB", "CPU s", "beside drawing them all"], *rows)


def main() -> None:
    given = options(__doc__, only="bars,records,report")
    parts = {"bars": bars, "records": records, "report": report}
    warnings.simplefilter("ignore", ad.InputWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in given.only.split(","):
            parts[name](Path(folder), given.repeats)


if __name__ == "__main__":
    main()
