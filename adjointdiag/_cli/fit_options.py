"""What ``invert`` and ``compare`` share."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import _loading
from .._errors import InputError
from . import input_options

CLOSURE_HELP = (
    f"{', '.join(_loading.CLOSURES)}, MODULE:CLASS or FILE.py:CLASS; or gm, gm-geometric, "
    "gm-geometric-field, or gm- before any other, as in gm-pos"
)


def add_layers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--layer", type=int, action="append", metavar="N", help="from 1; repeatable (default: all)"
    )


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--norm", default="l2", help="l2, h1, h-1, MODULE:CLASS or FILE.py:CLASS (default: l2)"
    )
    parser.add_argument(
        "--roughness",
        type=roughness,
        metavar="R|auto",
        help="of κ, which sets ε; auto takes the least error out of sample (default: 7500)",
    )
    parser.add_argument(
        "--test", nargs="+", metavar="OTHER", help="a second sample, for the error out of sample"
    )
    add_layers(parser)
    parser.add_argument("--coarsen", type=int, default=1, metavar="K", help="solve for κ on every K-th node")
    parser.add_argument("--optimiser", choices=["newton-cg", "l-bfgs-b"], default="newton-cg", type=str.lower)
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes on this machine (default: 1)"
    )
    parser.add_argument("--resume", action="store_true", help="keep what an interrupted run had finished")


def roughness(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else float(text)


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    shared = "roughness", "test", "coarsen", "optimiser", "jobs", "resume", "output"
    return {name: getattr(arguments, name) for name in shared} | {
        "norm": _loading.norm(arguments.norm),
        "layers": arguments.layer,
        "reading": input_options.reading(arguments),
    }


@contextmanager
def ranks() -> Iterator[tuple[bool, Any]]:
    """Whether this process leads, and its executor. Under ``mpiexec`` rank 0 leads and the others work."""
    names = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
    if all(os.environ.get(name, "1") == "1" for name in names):
        yield True, None
        return

    from mpi4py import MPI
    from mpi4py.futures import MPICommExecutor

    if MPI.COMM_WORLD.size == 1:
        raise InputError(
            "several copies were started, but MPI does not join them. Use mpiexec, or srun --mpi=pmix."
        )
    with MPICommExecutor() as executor:
        yield executor is not None, executor
