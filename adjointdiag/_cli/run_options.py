"""What ``bias``, ``predict`` and ``tune`` share."""

import argparse
from typing import TYPE_CHECKING, Any

from .._support.terminal import printable
from . import input_options

if TYPE_CHECKING:
    import xarray as xr


def add(parser: argparse.ArgumentParser, runs: str, *, needs_target: bool = True) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN", help=runs)
    parser.add_argument(
        "--target",
        nargs="+",
        action="extend",
        required=needs_target,
        metavar="DATA",
        help="an eddying run or a climatology, on any grid and depths",
    )
    parser.add_argument(
        "--last",
        metavar="TIME",
        help="the time to average, as in 10years (default: the run's last year, or its last mean if longer)",
    )
    parser.add_argument(
        "--target-last",
        metavar="TIME",
        help="the same for the target (default: all its whole years, or its last span if it drifts)",
    )
    input_options.add_reading(parser, "reading the run")


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    plain = {name: getattr(arguments, name) for name in ("last", "target_last", "output")}
    return plain | {"reading": input_options.reading(arguments)}


def add_linear_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--physics",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a setting of the run that its files lack, as in viscosity=1e3 or kappa_gm=FILE; repeatable",
    )
    parser.add_argument(
        "--lump",
        type=int,
        metavar="N",
        help="solve the linear model on lumps of N × N columns (default: 1, unless the grid is large)",
    )


def physics(arguments: argparse.Namespace) -> dict[str, str]:
    return input_options.pairs(arguments.physics, "--physics", "viscosity=1e3")


def conclude(result: "xr.Dataset", *written: object) -> int:
    """Print the closing tables, and return the exit status."""
    from .._results.tuning import flags, summary

    print(summary(result))
    if names := [str(name) for name in written if name is not None]:
        print(printable(f"\nWrote {', '.join(names)}"))
    return 3 if flags(result) else 0
