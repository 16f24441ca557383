"""What ``invert`` and ``compare`` share."""

import argparse
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import _loading
from .._support.errors import InputError

CLOSURE_HELP = (
    f"{', '.join(_loading.CLOSURES)}, MODULE:CLASS or FILE.py:CLASS; gm- before any of these, as in gm-pos; "
    f"or a model's scheme: {', '.join(f'gm-{name}' for name in _loading.SCHEMES)}"
)
_MOST_LEVELS = 10_000


def _levels(text: str) -> list[int]:
    match = re.fullmatch(r"\s*(\d+)\s*[-–]\s*(\d+)\s*", text)
    try:
        first, last = map(int, match.groups() if match else (text, text))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a level. Give one, as in 2, or a range: 2-6"
        ) from None
    if not 0 <= last - first < _MOST_LEVELS:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a range of levels. Give the first, then the last: 2-6"
        )
    return list(range(first, last + 1))


def add_layers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--layer",
        dest="layers",
        type=_levels,
        action="extend",
        metavar="N",
        help="a level of the input, from 1, or a range such as 2-6; repeatable (default: all)",
    )


def add_boundary(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--boundary",
        choices=["no-flux", "dirichlet"],
        type=str.lower,
        help=f"nothing crosses the coast, or the paper's Ψ = 0 there (default: {default})",
    )


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tracer",
        action="append",
        metavar="NAME[:X,Y]",
        help="a tracer, with its total fluxes if they are not found by name; repeatable",
    )
    parser.add_argument(
        "--onto",
        nargs="+",
        action="extend",
        metavar="N|GRID",
        help="the flux that blocks of N x N cells, or a coarse model's own grid, cannot carry",
    )


def onto(words: list[str] | None) -> int | list[str] | None:
    if words and len(words) == 1 and re.fullmatch(r"\s*[-+]?\d+\s*", words[0]):
        return int(words[0])
    if words and re.fullmatch(r"[\d.]+\s*(k?m|deg\w*|°)", words[0]) and not Path(words[0]).exists():
        raise InputError(
            f"--onto takes no length, such as {words[0]}. Give the number of fine cells across a coarse one, "
            "as in --onto 3, or the coarse model's grid files."
        )
    return words


def add_expert_group(parser: argparse.ArgumentParser, optimiser: str) -> Any:
    """The section of the help for what few users need. ``optimiser`` is the default."""
    expert = parser.add_argument_group("for experts")
    expert.add_argument(
        "--optimiser",
        choices=["newton-cg", "l-bfgs-b"],
        type=str.lower,
        help=f"both find the same κ (default: {optimiser})",
    )
    return expert


def add_vary(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        metavar="xyz|xy|z|none",
        help="fit a field on each level, one map, a number for each level, or one number (default: as the "
        "closure has it)",
    )


def add(parser: argparse.ArgumentParser) -> None:
    add_vary(parser)
    parser.add_argument("--norm", help="l2, h1, h-1, MODULE:CLASS or FILE.py:CLASS (default: l2)")
    parser.add_argument(
        "--resolution",
        metavar="120km|3cells|auto",
        help="the finest scale of κ; auto keeps 6cells unless another predicts unseen data clearly better "
        "(default on a C-grid: auto, or 6cells with nothing to test on)",
    )
    add_boundary(parser, "no-flux on a C-grid, dirichlet on nodes")
    add_target(parser)
    parser.add_argument(
        "--test", nargs="+", metavar="OTHER", help="a second sample, for the error out of sample"
    )
    add_layers(parser)
    parser.add_argument(
        "--coarsen",
        type=int,
        metavar="K",
        help="solve for κ on blocks of K x K cells, or every K-th node",
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="processes on this machine (default: 1)")
    parser.add_argument("--resume", action="store_true", help="keep what an interrupted run had finished")
    expert = add_expert_group(parser, "newton-cg")
    expert.add_argument(
        "--roughness",
        type=roughness,
        metavar="R|auto",
        help="the paper's measure, in place of --resolution (default with dirichlet: 7500)",
    )
    expert.add_argument(
        "--epsilon", type=float, metavar="E", help="ε itself, in SI units, in place of --resolution"
    )
    parser.add_argument("--lower-bound", type=float, metavar="B", help="keep ξ at or above B")
    expert.add_argument("--max-iterations", type=int, metavar="N", help="in one solve (default: 200)")
    expert.add_argument("--tape", choices=["fast", "stock"], help="stock is the slow reference")


def roughness(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else float(text)


@contextmanager
def ranks() -> Iterator[tuple[bool, Any]]:
    """Whether this process leads, and its executor. Under ``mpiexec`` rank 0 leads and the others work."""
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
