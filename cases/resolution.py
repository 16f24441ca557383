"""Which of the paper's three-layer statements change from 15 km to 7.5 km by more than the sampling noise.

The long run at 15 km is cut into four records of about the fine run's length. Their scatter is the noise.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import adjointdiag as ad

from ._common import GYRES, THREE_LAYER, Gyre, main, write_text
from ._comparison import three_layer
from ._comparison.claims import Claim, show

RECORDS = 4
CONFIDENCE = 0.99  # since about a hundred values are tested


def record(means: xr.Dataset, blocks: list[int]) -> xr.Dataset:
    """Some of a run's time blocks, as consecutive time means."""
    names = {name: str(name).removeprefix("block_") for name in means if means[name].dims[:1] == ("block",)}
    part = means[list(names)].isel(block=blocks).rename(names).rename(block="time")
    middles = part["duration"].cumsum() - part["duration"] / 2
    part = part.drop_vars("duration").assign_coords(time=("time", middles.values, {"units": "s"}))
    return part.merge(means[["thickness", "coupling"]])


def statements(gyre: Gyre, coarsen: int, roughness: float) -> list[Claim]:
    results = {}
    for kind, closure in {"gen": ad.GEN(), "pos": ad.POS()}.items():
        for case, fitted in {"pv_diffusion": closure, "buoyancy_mixing": ad.GM(closure)}.items():
            result = results[f"{case}/three_layer_{kind}"] = gyre.invert(coarsen, roughness, closure=fitted)
            if not result.converged.all():
                raise ad.InputError(f"{fitted.name} did not converge. On a coarse mesh, lower --roughness.")
    return [*three_layer.pv_diffusion(results, gyre), *three_layer.buoyancy_mixing(results)]


def beyond_noise(value: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Whether each entry lies outside Student's interval for one more of the samples, which are rows."""
    count = len(samples)
    reach = (
        stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * samples.std(axis=0, ddof=1) * (1 + 1 / count) ** 0.5
    )
    return ~(abs(value - samples.mean(axis=0)) <= reach)


def run(output: Path, coarsen: int = 1, roughness: float = 7500) -> None:
    means = Gyre(THREE_LAYER).load()
    records = [record(means, part.tolist()) for part in np.array_split(range(means.sizes["block"]), RECORDS)]
    coarse = [statements(Gyre(each), coarsen, roughness) for each in records]
    fine = statements(GYRES["three_layer"], coarsen, roughness)

    counts = [sum(claim.agrees for claim in claims) for claims in (fine, *coarse)]
    lines = [
        f"Of {len(fine)} statements, {counts[0]} agree at 7.5 km, and {show(counts[1:])} at 15 km.",
        "",
        "| the paper | 15 km | standard deviation | records that agree | 7.5 km | agrees | beyond noise |",
        "|---|---|---|---|---|---|---|",
    ]
    for claim, *others in zip(fine, *coarse, strict=True):
        samples = np.array([other.values for other in others])
        cells = (
            claim.statement,
            show(samples.mean(axis=0)),
            show(samples.std(axis=0, ddof=1)),
            str(sum(other.agrees for other in others)),
            claim.ours,
            "yes" if claim.agrees else "no",
            "**yes**" if beyond_noise(np.array(claim.values), samples).any() else "no",
        )
        lines.append(f"| {' | '.join(cells)} |")
    write_text("\n".join(lines) + "\n", output / "resolution.md")


if __name__ == "__main__":
    main(run)
