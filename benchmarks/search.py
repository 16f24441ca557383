"""Whole searches for ε, against the paper's one-shot solver, on the gyre's middle layer."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag._input.ocean import open_ocean
from adjointdiag._solve.mesh.triangulation import Triangulation

from ._common import options, race, show, spread
from ._data import gyre
from .one_shot import OneShot, Square, relative_error

STEP = "one one-shot step"
SOLVERS = "mumps, symmetric", "mumps", "umfpack", "superlu"


def main() -> None:
    given = options(__doc__)
    data = gyre(given.cells)
    search = partial(ad.invert, data, roughness=given.roughness, uncertainty=False, progress=False)
    result = search(layers=2)
    epsilon, square = result["epsilon"].item(), Square(data.isel(layer=1))

    solvers = {name: partial(OneShot(square, name).step, epsilon) for name in SOLVERS}
    times, kappas = race(solvers, 1)
    errors = {name: relative_error(kappa, kappas["superlu"]) for name, kappa in kappas.items()}
    show(
        ["direct solver", "s", "κ against SuperLU's"],
        *([n, f"{times[n][0]:.3g}", f"{errors[n]:.0e}"] for n in solvers),
    )
    fastest = min((name for name in solvers if errors[name] < 1e-4), key=lambda name: times[name][0])

    searches: dict[str, Callable[[], object]] = {
        "GEN search": partial(search, layers=2),
        "POS search": partial(search, layers=2, closure=ad.POS()),
        "GEN search with κ ≥ 0": partial(search, layers=2, lower_bound=0),
        "GM search": partial(search, closure=ad.GM()),
    }
    baselines: dict[str, Callable[[], object]] = {
        STEP: solvers[fastest],
        "one-shot at each ε of the GEN search": replay(data, result, fastest, coarse_to_fine=False),
        "the same, on the search's coarse meshes too": replay(data, result, fastest, coarse_to_fine=True),
        "the GEN search's Poisson solves alone": poisson_solves(data, result),
    }
    times, answers = race(searches | baselines, given.repeats)

    def accuracy(name: str) -> str:
        if name == "GEN search":
            return f"κ within {relative_error(answers[name]['kappa'].values[0], kappas['superlu']):.0e}"
        return f"decrement {float(answers[name]['decrement'].max()):.0e}" if name in searches else "exact"

    rows = [
        [n, spread(t), spread(t / times[STEP]), spread(t / times["GEN search"]), accuracy(n)]
        for n, t in times.items()
    ]
    show(["", "CPU s", f"/ one step ({fastest})", "/ GEN search", "error"], *rows)
    print("bounded / POS:", spread(times["GEN search with κ ≥ 0"] / times["POS search"]))


def replay(
    data: xr.Dataset, result: xr.Dataset, solver: str, *, coarse_to_fine: bool
) -> Callable[[], object]:
    """The one-shot solver, once for each ε that our search tried. Building its meshes is not timed."""
    nodes, epsilons = result["history_nodes"].values[0], result["history_epsilon"].values[0]
    strides = (
        np.round((data.sizes["x"] - 1) / (np.sqrt(nodes) - 1)).astype(int)
        if coarse_to_fine
        else np.ones_like(nodes, int)
    )
    systems = {k: OneShot(Square(data.isel(layer=1).thin(int(k))), solver) for k in set(strides)}
    steps = dict.fromkeys(zip(strides, epsilons, strict=True))
    return lambda: [systems[k].step(epsilon) for k, epsilon in steps]


def poisson_solves(data: xr.Dataset, result: xr.Dataset) -> Callable[[], object]:
    """The limit: two for each value of J with its gradient and for each Hessian action, all at full size."""
    grid = open_ocean(data).grid
    mesh = Triangulation.of_nodes(grid, np.ones(grid.shape, bool))
    count = 2 * (result["evaluations"] + result["hessian_actions"]).item()
    return lambda: [mesh.poisson(mesh.lumped_mass)[0] for _ in range(count)]


if __name__ == "__main__":
    main()
