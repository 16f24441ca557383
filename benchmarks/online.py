"""Judge κ by running a real MITgcm, which must have been built for the grid with GM_READ_K3D_GM.

Every score is what `bias` gives. Runs are kept under WORK, and a second call repeats none that has finished.
"""

import argparse
import contextlib
import io
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import adjointdiag as ad
from adjointdiag._results.statistics import jackknife
from adjointdiag._support.types import Array
from adjointdiag.data import CHANNEL, COARSE_CHANNEL

from ._common import show

CONSTANTS = 250, 500, 750, 1000
FITS: dict[str, dict[str, Any]] = {
    "invert, every interface": {},
    "invert, interfaces 2 to 6": {"layers": range(2, 7)},
}


def simulate(command: str, folder: Path, kappa: float | Array | xr.Dataset) -> Path:
    """The coarse channel, with another κ."""
    if not (folder / "finished").exists():
        shutil.copytree(COARSE_CHANNEL, folder, ignore=shutil.ignore_patterns("state.*"), dirs_exist_ok=True)
        if isinstance(kappa, xr.Dataset):
            with contextlib.redirect_stdout(io.StringIO()):
                ad.export(kappa, "mitgcm", folder)
        else:
            np.full_like(np.fromfile(folder / "kappa.bin", ">f4"), np.ravel(kappa)).tofile(
                folder / "kappa.bin"
            )
        said = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True, check=False)
        if "Execution ended Normally" not in said.stdout:
            raise SystemExit(f"The model stopped early:\n{said.stdout[-2000:]}{said.stderr[-2000:]}")
        (folder / "finished").touch()
    return folder


def rounds(command: str, start: Path, target: xr.Dataset, work: Path, **options: Any) -> list[Path]:
    tuned = ad.tune(start, target, run=command, work=work, output=work.with_suffix(".nc"), **options)
    return [work / f"round_{number}" for number in tuned["round"].values]


def scores(run: Path, target: xr.Dataset) -> np.ndarray:
    return ad.bias(run, target)["bias_rms"].to_numpy()


def channel(command: str, work: Path) -> None:
    eddying = xr.load_dataset(CHANNEL, decode_times=False)
    runs = {
        f"constant {value}": simulate(command, work / str(value), value)
        for value in CONSTANTS
        if value != 500
    }
    runs["constant 500"] = COARSE_CHANNEL
    for name, start in (("500", COARSE_CHANNEL), ("1000", runs["constant 1000"])):
        made = rounds(command, start, eddying, work / f"from_{name}")
        runs |= {f"tune from {name}, round {number}": run for number, run in enumerate(made, 1)}

    seen, unseen = eddying.isel(time=slice(3)), eddying.isel(time=slice(3, None))
    made = rounds(command, COARSE_CHANNEL, seen, work / "three_means")
    best = min(scores(run, unseen)[0] for name, run in runs.items() if name.startswith("constant"))
    rows = [
        [str(k), *(f"{scores(run, part)[0]:.4f}" for part in (seen, unseen))] for k, run in enumerate(made, 1)
    ]
    show(["round", "on the first three means, K", "on the other two"], *rows)
    print(f"The best constant scores {best:.4f} K on those two.\n", flush=True)

    for number, (name, options) in enumerate(FITS.items()):
        fitted = ad.invert(CHANNEL, onto=COARSE_CHANNEL, closure="gm", lower_bound=0, **options)
        runs[name] = simulate(command, work / f"invert_{number}", fitted)

    def stated(run: Path) -> str:
        others = np.array([scores(run, eddying.drop_isel(time=k))[0] for k in range(eddying.sizes["time"])])
        return f"{scores(run, eddying)[0]:.4f} ± {jackknife(others, np.ones(len(others))):.4f}"

    show(["κ", "bias, K"], *([name, stated(run)] for name, run in runs.items()))


def globe(command: str, work: Path, start: Path, climatology: Path, seed: int) -> None:
    whole = xr.load_dataset(climatology)
    columns = np.random.default_rng(seed).random((whole.sizes["lat"], whole.sizes["lon"]))
    left_out = xr.DataArray(columns < 0.2, dims=("lat", "lon"))
    options: dict[str, Any] = {"coefficient": "all", "transport": {"amoc": (17, 1)}}
    rows = []
    for number, run in enumerate(
        [start, *rounds(command, start, whole.where(~left_out), work / "globe", **options)]
    ):
        found = ad.bias(run, whole)
        amoc = found["transport_before"].sel(transport="amoc").item()
        unseen = scores(run, whole.where(left_out))[0]
        rows.append([str(number), *(f"{each:.4g}" for each in (*found["bias_rms"].values, unseen, amoc))])
    show(["round", "K", "psu", "K in the columns left out", "overturning, Sv"], *rows)
    picture(ad.bias(start, whole), found, work / "globe.png")


def picture(before: xr.Dataset, after: xr.Dataset, path: Path) -> None:
    """Draw the README's figure from the biases of two runs."""
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    maps, sections = figure.subplots(2, 2, sharey="row", subplot_kw={"facecolor": "0.7"})
    for k, (stage, tuned) in enumerate((("before", before), ("after", after))):
        bias = (tuned["temperature_bias"] ** 2).weighted(tuned["volume"].fillna(0)).mean("depth") ** 0.5
        errors = maps[k].pcolormesh(
            *(bias[name] for name in bias.dims[::-1]), bias, vmin=0, vmax=1.5, cmap="Reds"
        )
        maps[k].set(title=f"Bias in temperature {stage} tuning", xlabel="longitude (°E)")
        flow = tuned["overturning_before"].sel(basin="Atlantic").dropna("row", how="all")
        cells = sections[k].contourf(
            flow["row"],
            tuned["level_thickness"].cumsum(),
            flow,
            np.arange(-21, 22, 2),
            cmap="RdBu_r",
            extend="both",
        )
        amoc = tuned["transport_before"].sel(transport="amoc").item()
        sections[k].set(title=f"Atlantic overturning: {amoc:.1f} Sv at 26.5°N", xlabel="latitude (°N)")
    maps[0].set(ylabel="latitude (°N)")
    sections[0].set(ylabel="depth (m)", ylim=(5000, 0))
    figure.colorbar(errors, ax=maps, label="rms over depth (K)", extend="max")
    figure.colorbar(cells, ax=sections, label="Sv")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("executable", type=Path, metavar="MITGCMUV")
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument(
        "--globe", nargs=2, type=Path, metavar=("RUN", "CLIMATOLOGY"), help="in place of the channel"
    )
    parser.add_argument("--seed", type=int, default=0, help="chooses the columns that are left out")
    given = parser.parse_args()
    command = shlex.quote(str(given.executable.resolve()))
    if given.globe:
        globe(command, given.work, given.globe[0], given.globe[1], given.seed)
    else:
        channel(command, given.work)


if __name__ == "__main__":
    main()
