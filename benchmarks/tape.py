"""One Hessian action on the fast tape, against dolfin-adjoint's stock annotation."""

from functools import partial

import numpy as np

import adjointdiag as ad

from ._common import options, race, show, spread
from ._data import gyre
from .one_shot import relative_error


def main() -> None:
    given = options(__doc__, repeats=5)
    data = gyre(given.cells)
    radius = np.hypot(data["x"] - data["x"].mean(), data["y"] - data["y"].mean()) / float(data["x"].max())
    rows = []
    for name, domain in {
        "rectangle": data,
        "coast and island": data.assign(mask=abs(radius - 0.31) < 0.25),
    }.items():
        actions = {}
        for tape in ("fast", "stock"):
            problem = ad.Problem(domain, layer=2, epsilon=1e-5, tape=tape)
            direction = np.random.default_rng(0).random(np.asarray(problem.control()).size)
            problem.reduced_functional.derivative()
            actions[tape] = partial(problem.reduced_functional.hessian, problem.control(direction))
        times, answers = race(actions, given.repeats)
        difference = relative_error(np.asarray(answers["fast"]), np.asarray(answers["stock"]))
        cells = (1e3 * times["fast"], 1e3 * times["stock"], times["stock"] / times["fast"])
        rows.append([name, *map(spread, cells), f"{difference:.0e}"])
    show(["", "fast, ms", "stock, ms", "stock / fast", "difference"], *rows)


if __name__ == "__main__":
    main()
