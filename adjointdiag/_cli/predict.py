"""Predict what another κ would do to a coarse run's mean, without running the model."""

import argparse

from . import run_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    run_options.add(parser, "the run's folder or files", needs_target=False)
    parser.add_argument(
        "--kappa",
        metavar="VALUE|FILE",
        help="m²/s, a result of invert or tune, or the model's own κ file",
    )
    parser.add_argument(
        "--set", action="append", metavar="SETTING=VALUE", help="one of the model's own constants; repeatable"
    )
    parser.add_argument("-o", "--output", metavar="STATE.nc")
    parser.add_argument(
        "--coefficient",
        choices=["gm", "redi", "vertical"],
        type=str.lower,
        help="the one that κ replaces (default: gm, or whichever was tuned)",
    )
    run_options.add_linear_model(parser)


def run(arguments: argparse.Namespace) -> int:
    return conclude(call("predict", arguments, run=arguments.runs), arguments.output)
