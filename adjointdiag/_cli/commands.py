"""The commands. Each calls the function of the same name, prints what it says, and returns the exit status.

A command imports the library only when it runs, so that ``--help`` answers at once.
"""

from __future__ import annotations

import importlib
import os
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from inspect import signature
from typing import TYPE_CHECKING, Any

from .._support.errors import InputError
from .._support.files import located
from .._support.notes import doubts_of
from .._support.terminal import printable
from . import flags
from .flags import COMPARISON, DATA, FIT, LAYER, LINEAR_MODEL, READING, TRACER, Flag, flag, output, switch

if TYPE_CHECKING:
    import xarray as xr

Command = Callable[[Namespace], int | None]
COMMANDS: dict[Command, Sequence[Flag | str]] = {}
_RUN = flag("run RUN", "the run's folder or files", nargs="+")


def command(*own: Flag | str) -> Callable[[Command], Command]:
    """Register a function as the command of its name, with these flags and its docstring as the help."""

    def register(function: Command) -> Command:
        COMMANDS[function] = own
        return function

    return register


@command(DATA, output("RESULT.nc"), flags.CLOSURE, flags.NO_UNCERTAINTY, *FIT)
def invert(arguments: Namespace) -> int:
    """Fit an eddy diffusivity to time means."""
    with _ranks() as (leads, executor):
        return _conclude(_call("invert", arguments, executor=executor), arguments.output) if leads else 0


@command(_RUN, flags.target(True), output("BIAS.nc", required=False), *COMPARISON)
def bias(arguments: Namespace) -> int:
    """Give how far a coarse run's mean temperature and salinity are from a target's."""
    return _conclude(_call("bias", arguments), arguments.output)


@command(
    _RUN,
    flags.target(False),
    flag("--kappa VALUE|FILE", "m²/s, a result of invert or tune, or the model's own κ file"),
    flag("--set SETTING=VALUE", "one of the model's own constants"),
    output("STATE.nc", required=False),
    flags.coefficient("the one that κ replaces"),
    *LINEAR_MODEL,
    *COMPARISON,
)
def predict(arguments: Namespace) -> int:
    """Predict what another κ would do to a coarse run's mean, without running the model."""
    return _conclude(_call("predict", arguments), arguments.output)


@command(
    _RUN,
    flags.target(False),
    output("SENSITIVITY.nc", "which `report` draws", False),
    *LINEAR_MODEL,
    *COMPARISON,
)
def sensitivity(arguments: Namespace) -> int:
    """Predict what each of a run's own mixing constants does to its bias and its transports."""
    return _conclude(_call("sensitivity", arguments), arguments.output)


@command(
    flag("runs RUN", "a run's folder or files; of several runs, the best is the start", nargs="+"),
    flags.target(True),
    output("TUNED.nc"),
    *flags.TUNING,
)
def tune(arguments: Namespace) -> int:
    """Find a κ that brings a coarse model's mean state nearer to a target."""
    return _conclude(_call("tune", arguments), arguments.output)


@command(DATA, output("OUT.nc"), LAYER, flags.boundary("dirichlet"), *READING)
def force_function(arguments: Namespace) -> int:
    """Solve for the eddy force function alone."""
    return _conclude(_call("force_function", arguments), arguments.output)


@command(
    DATA,
    flag(
        "--kappa FILE|NUMBER", "a result, an export, any file with kappa (see --var), or m²/s", required=True
    ),
    output("OUT.nc", required=False),
    switch("--gm", "take κ as a GM coefficient on the interfaces"),
    flags.boundary("that of the result, or else as for invert"),
    *(LAYER, TRACER, flags.ONTO, *READING),
)
def score(arguments: Namespace) -> int:
    """Give the force-function error of any κ on a data set, with no optimisation."""
    return _conclude(_call("score", arguments), arguments.output)


@command(DATA, output("DIR"), flags.CLOSURES, flags.UNCERTAINTY, *FIT)
def compare(arguments: Namespace) -> int:
    """Fit several closures and rank them, out of sample where the data allow."""
    from .._results.ranking import as_table, explanation

    with _ranks() as (leads, executor):
        if not leads:
            return 0
        ranking = _call("compare", arguments, executor=executor)
    print(as_table(ranking), explanation(ranking), sep="\n\n")
    print(printable(f"\nWrote the results, ranking.csv and report.html in {arguments.output}"))
    return 0 if ranking["converged"].all() else 3


@command(
    flag("results RESULT.nc", "files of `invert`, or one of `bias` or `tune`", nargs="+"),
    output("REPORT.html"),
)
def report(arguments: Namespace) -> None:
    """Draw one result or several on one self-contained HTML page."""
    _call("report", arguments)
    print(printable(f"Wrote {arguments.output}"))


@command(
    flag("result RESULT.nc", "a file that `invert` or `tune` wrote"),
    flag("--to MODEL", "mitgcm, nemo or mom6", required=True),
    output("DIR", "for the file; tuned constants need none", required=False),
    flag("--grid GRID", "the model's grid files, to interpolate onto", nargs="+"),
    flags.coefficient("what the model is to use κ for"),
    switch("--force", "write a κ that is flagged or unfit for its use, and replace a file with another κ"),
)
def export(arguments: Namespace) -> None:
    """Write κ as the file that MITgcm, NEMO or MOM6 reads, and print the settings that it needs."""
    _call("export", arguments)


@command(DATA, TRACER, *READING)
def inspect(arguments: Namespace) -> None:
    """Say what the data hold, what is assumed of them, and what each command would use."""
    print(_call("inspect", arguments))


@command(
    DATA,
    output("MEANS.nc"),
    TRACER,
    flag("--blocks N", "also keep the means of N time blocks", type=int),
    *READING,
)
def average(arguments: Namespace) -> int:
    """Turn snapshots of velocity and tracer into the time means that `invert` reads."""
    with _call("average", arguments, snapshots=arguments.data) as means:
        print(printable(f"Wrote {arguments.output}. {means.title}."))
        return 3 if doubts_of(means) else 0


@command(flag("gyre", choices=("three-layer", "five-layer")), output("MEANS.nc"), *flags.GYRE)
def simulate(arguments: Namespace) -> None:
    """Run the quasi-geostrophic double gyre, and write the time means that `invert` reads."""
    from .._gyre import Schedule, preset, simulate

    gyre = preset(
        arguments.gyre, arguments.cells, viscosity=arguments.viscosity, time_step=arguments.time_step
    )
    schedule = Schedule(arguments.spin_up, arguments.days, arguments.sample_days, arguments.blocks)
    means = _with_flags(simulate, vars(arguments) | {"gyre": gyre, "schedule": schedule})
    print(printable(f"Wrote {arguments.output}: {means.title} of {means.averaging_days:g} days."))


@command(
    output("DIR", "default: output/demo", required=False),
    flag("--coarsen K", "solve on a grid K times coarser", type=int, default=1),
)
def demo(arguments: Namespace) -> int:
    """Measure the eddies of a channel and of the paper's gyre, tune a coarse channel, and draw it all."""
    from loky import cpu_count

    from .._api import invert, report, tune
    from .._results.drawing.figures import save_kappa
    from .._solve.compat import has_dolfin
    from ..data import CHANNEL, COARSE_CHANNEL, THREE_LAYER

    runs = {CHANNEL: ("channel.nc", "channel.png", "channel.html")}
    if has_dolfin():
        runs[THREE_LAYER] = "result.nc", "kappa.png", "report.html"
    status, folder = 0, located(arguments.output or "output/demo")
    for data, names in runs.items():
        file, picture, page = (folder / name for name in names)
        if picture.exists() and not file.exists():
            raise InputError(f"the demo would overwrite {picture}, which it did not draw. Choose another -o.")
        result = invert.invert(data, coarsen=arguments.coarsen, jobs=min(cpu_count(), 3), output=file)
        save_kappa(result, picture)
        report.report(result, page)
        status |= _conclude(result, file, picture, page)
        print()
    file, page = folder / "tuned.nc", folder / "tuned.html"
    report.report(tuned := tune.tune(COARSE_CHANNEL, CHANNEL, output=file), page)
    print("One step of tuning for the same channel at 60 km\n")
    status |= _conclude(tuned, file, page)
    if not has_dolfin():
        print("\nThe paper's gyre was left out: its finite elements need DOLFIN, which is not installed.")
    return status


@command()
def doctor(arguments: Namespace) -> int:
    """Check the installation with a tiny solve, and name the remedy for whatever is missing."""
    from .diagnosis import examine

    for status, name, detail in examine():
        print(f"{status:8}{name}: {detail}".replace("\n", "\n" + " " * 8), flush=True)
        if status == "FAILED":
            return 2
    return 0


def _call(name: str, arguments: Namespace, **more: Any) -> Any:
    given = vars(arguments) | more
    given |= {key: flags.pairs(given[key], key) for key in flags.PAIRS if given.get(key)}
    given["onto"] = flags.onto(given.get("onto"))
    if "var" in given:
        from .._input.options import ReadOptions

        given["reading"] = _with_flags(ReadOptions, given | {"variables": given["var"]})
    return _with_flags(getattr(importlib.import_module(f".._api.{name}", __package__), name), given)


def _with_flags(function: Callable[..., Any], given: dict[str, Any]) -> Any:
    """Call it with the flags that it has arguments for. One that was not given leaves the default."""
    return function(
        **{key: given[key] for key in signature(function).parameters if given.get(key) is not None}
    )


def _conclude(result: xr.Dataset, *written: object) -> int:
    """Print the summary of any result, and return the exit status."""
    from .._results import summary

    print(summary.as_text(result))
    if names := [str(name) for name in written if name is not None]:
        print(printable(f"\nWrote {', '.join(names)}"))
    return 3 if summary.flags(result) else 0


@contextmanager
def _ranks() -> Iterator[tuple[bool, Any]]:
    """Yield whether this process leads, and its executor. Under ``mpiexec``, rank 0 leads."""
    names = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
    if all(os.environ.get(name, "1") == "1" for name in names):
        yield True, None
        return

    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except ImportError as error:
        raise InputError(
            "several copies were started, and mpi4py is needed to join them. Run: pip install mpi4py"
        ) from error

    if MPI.COMM_WORLD.size == 1:
        raise InputError(
            "several copies were started, but MPI does not join them. Use mpiexec, or srun --mpi=pmix."
        )
    with MPICommExecutor() as executor:
        yield executor is not None, executor
