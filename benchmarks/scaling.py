"""Time and memory against the size of the grid, the number of levels, and the number of inversions."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import adjointdiag as ad
from adjointdiag._drawing.figures import panels
from adjointdiag._types import Array

from ._common import options, show, spread
from ._data import gyre


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(path: Path, roughness: float, repeats: int) -> tuple[Array, float, float, float]:
    """CPU seconds of each GEN search of a file, the peak and the result in MB, and the worst decrement."""
    ad.invert(gyre(16), roughness=10, layers=2, progress=False)  # loads the compiled code
    times = np.empty(repeats)
    for repeat in range(repeats):
        start = time.process_time()
        result = ad.invert(path, roughness=roughness, uncertainty=False, progress=False)
        times[repeat] = time.process_time() - start
    # Not ru_maxrss, which a new process inherits from its parent.
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return times, int(peak.split()[1]) / 1024, result.nbytes / 2**20, float(result["decrement"].max())


def resident(path: Path, roughness: float, count: int) -> Array:
    sizes = np.empty(count)
    for k in range(count):
        ad.invert(path, roughness=roughness, uncertainty=False, progress=False)
        sizes[k] = psutil.Process().memory_info().rss / 2**20
    return sizes


def main() -> None:
    given = options(__doc__, repeats=2, levels=30, inversions=50)
    with tempfile.TemporaryDirectory() as folder:

        def saved(cells: int, levels: int) -> Path:
            path, layer = (
                Path(folder, f"{cells}-{levels}.nc"),
                gyre(cells)[["q", "flux_x", "flux_y", "eddy_energy"]],
            )
            layer.isel(layer=[1] * levels).drop_vars("layer").drop_encoding().to_netcdf(path)
            return path

        def table(cases: dict[str, Path], base: str, repeats: int) -> list[float]:
            runs = {name: apart(measure, path, given.roughness, repeats) for name, path in cases.items()}
            unit = np.median(runs[base][0])
            rows = [
                [n, spread(t), spread(t / unit), f"{m:.0f}", f"{r:.0f}", f"{d:.0e}"]
                for n, (t, m, r, d) in runs.items()
            ]
            show(["", "CPU s", f"/ {base}", "peak MB", "result MB", "decrement"], *rows)
            return [float(np.median(run[0])) for run in runs.values()]

        cells = given.cells * np.array([1, 2, 4, 8]) // 2
        seconds = table({f"{n + 1}²": saved(n, 1) for n in cells}, f"{given.cells + 1}²", given.repeats)
        table({f"{n} levels": saved(given.cells, n) for n in (3, given.levels)}, "3 levels", 1)
        sizes = apart(resident, saved(given.cells, 1), given.roughness, given.inversions)
        print(
            f"resident after the 5th of {len(sizes)} inversions: {sizes[4]:.0f} MB;",
            f"later, {spread(sizes[4:] / sizes[4])} of it",
        )

    picture, nodes = Path("output", "scaling.png"), (cells + 1) ** 2
    with panels(picture, 1, 1, (4.0, 3.0)) as ((ax,),):
        ax.loglog(nodes, seconds, "o-", label="whole GEN search")
        ax.loglog(nodes, seconds[1] * nodes / nodes[1], ":", color="grey", label="in proportion to the nodes")
        ax.set(xlabel="nodes", ylabel="CPU time, s")
        ax.legend()
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
