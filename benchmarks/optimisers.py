"""One GEN solve at a given ε, against other libraries run until κ is within 1 %, or for ``--cap`` seconds."""

import contextlib
import io
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag._solve.compat import moola, pyadjoint, recording, ufl
from adjointdiag._solve.compat.elements import dolfin, dolfin_adjoint
from adjointdiag._support.types import Array

from ._common import options, race, show, spread
from ._data import gyre
from .one_shot import OneShot, Square, relative_error


class Stop(BaseException):
    """Not an Exception, so that no optimiser takes it for a failed line search."""


class Watch:
    """Times an optimiser, keeps its least error, and stops it at 1 % or at the cap."""

    def __init__(self, truth: Array, cap: float) -> None:
        self.truth, self.cap, self.error = truth, cap, 1.0
        self.restart()

    def restart(self) -> None:
        self._start, self.seconds = time.process_time(), 0.0

    def look(self, kappa: Array | None = None) -> None:
        self.seconds = time.process_time() - self._start
        if kappa is not None:
            self.error = min(self.error, relative_error(kappa, self.truth))
        if self.error < 0.01 or self.seconds > self.cap:
            raise Stop


def stock(layer: xr.Dataset, epsilon: float, watch: Watch, *, newton: bool) -> None:
    """As dolfin-adjoint's manual has it, with J scaled to start at 1 and κ in units of 1000 m²/s."""
    library, tape = dolfin_adjoint(), pyadjoint.Tape()
    with recording(tape):
        square = Square(layer, library)
        xi, psi = library.Function(square.space), library.Function(square.space)
        control = pyadjoint.Control(xi)
        load = 1000 * xi * ufl.dot(ufl.grad(square.q), ufl.grad(dolfin.TestFunction(square.space))) * ufl.dx
        library.solve(
            square.laplacian == load, psi, square.wall, solver_parameters={"linear_solver": "mumps"}
        )
        scale = library.Constant(1 / dolfin.assemble(square.target**2 * ufl.dx))
        density = (psi - square.target) ** 2 + library.Constant(1e6 * epsilon) * ufl.grad(xi) ** 2
        cost = library.assemble(scale * density * ufl.dx)
    functional = pyadjoint.ReducedFunctional(
        cost,
        control,
        tape=tape,
        eval_cb_post=lambda _, value: watch.look(1000 * square.values(value)),
        hessian_cb_post=lambda *_: watch.look(),
    )
    functional.derivative()
    functional.hessian(xi)  # compiles its forms
    watch.restart()
    if newton:
        start = moola.DolfinPrimalVector(xi, inner_product="H1")
        settings = {"gtol": 0.0, "display": 0, "ncg_hesstol": 0.0, "ncg_maxiter": 2000}
        moola.NewtonCG(pyadjoint.MoolaOptimizationProblem(functional), start, options=settings).solve()
    else:
        pyadjoint.minimize(
            functional, "L-BFGS-B", options={"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxcor": 30}
        )


def hippylib(layer: xr.Dataset, epsilon: float, watch: Watch) -> None:
    """Inexact Newton-CG with its prior as the preconditioner, and a kept LU factor for every solve.

    The problem is linear, so CG is best left unrestarted. It cannot be watched from outside, so it is run
    afresh with twice the iterations until it gets there; only the last run is timed.
    """
    import hippylib as hp

    square = Square(layer)
    wall = dolfin.DirichletBC(square.space, 0, "on_boundary")

    def residual(psi: Any, kappa: Any, multiplier: Any) -> Any:
        return ufl.dot(ufl.grad(multiplier), ufl.grad(psi) - kappa * ufl.grad(square.q)) * ufl.dx

    pde = hp.PDEVariationalProblem([square.space] * 3, residual, wall, wall, is_fwd_linear=True)
    prior = hp.LaplacianPrior(square.space, epsilon, epsilon / float(layer["x"][-1]) ** 2 * 1e-3)
    prior.Rsolver = dolfin.PETScLUSolver(dolfin.as_backend_type(prior.R), "mumps")
    misfit = hp.ContinuousStateObservation(square.space, ufl.dx, wall)
    misfit.d.axpy(1.0, square.target.vector())
    misfit.noise_variance = 1.0
    plugins = hp.Plugins(pde, prior, misfit)
    for iterations in 25 * 2 ** np.arange(12):
        settings = hp.ReducedSpaceNewtonCG_ParameterList()
        chosen = {
            "max_iter": 1,
            "cg_max_iter": int(iterations),
            "cg_coarse_tolerance": 1e-14,
            "print_level": -1,
        }
        for name, value in chosen.items():
            settings[name] = value
        kappa = dolfin.Function(square.space)
        watch.restart()
        hp.ReducedSpaceNewtonCG(plugins, settings).solve([None, kappa.vector(), None])
        watch.look(square.values(kappa))


def main() -> None:
    given = options(__doc__, cap=60.0)
    dolfin.set_log_level(dolfin.LogLevel.WARNING)
    data = gyre(given.cells)
    solve = partial(ad.invert, data, layers=2, uncertainty=False, progress=False)
    epsilon, layer = solve(roughness=given.roughness)["epsilon"].item(), data.isel(layer=1)
    truth = OneShot(Square(layer)).step(epsilon)

    ours = {
        f"adjointdiag, {name}": partial(solve, epsilon=epsilon, optimiser=name)
        for name in ("newton-cg", "l-bfgs-b")
    }
    times, answers = race(ours, given.repeats)
    unit = np.median(times["adjointdiag, newton-cg"])
    rows = [
        [name, spread(t), spread(t / unit), f"{relative_error(answers[name]['kappa'].values[0], truth):.1e}"]
        for name, t in times.items()
    ]
    baselines: dict[str, Callable[[xr.Dataset, float, Watch], None]] = {
        "dolfin-adjoint, L-BFGS-B": partial(stock, newton=False),
        "dolfin-adjoint, moola Newton-CG": partial(stock, newton=True),
        "hIPPYlib, Newton-CG": hippylib,
    }
    for name, baseline in baselines.items():
        watch = Watch(truth, given.cap)
        try:
            with contextlib.suppress(Stop), contextlib.redirect_stdout(io.StringIO()):
                baseline(layer, epsilon, watch)
        except ImportError as error:
            print(f"{name} is left out ({error}). Install the extra: pip install '.[benchmarks]'")
            continue
        over = "over " * (watch.error >= 0.01)
        rows.append(
            [name, f"{over}{watch.seconds:.3g}", f"{over}{watch.seconds / unit:.3g}", f"{watch.error:.1e}"]
        )
    show(["", "CPU s", "/ ours", "error in κ"], *rows)


if __name__ == "__main__":
    main()
