"""Find a κ that brings a coarse model's mean state nearer to a target."""

import argparse

from . import fit_options, run_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    run_options.add(parser, "a run's folder or files; of several runs, the best is the start")
    parser.add_argument("-o", "--output", required=True, metavar="TUNED.nc")
    parser.add_argument(
        "--coefficient",
        action="append",
        choices=["gm", "redi", "vertical", "both", "all"],
        type=str.lower,
        help="repeatable (default: gm, unless there is a --constant)",
    )
    parser.add_argument(
        "--constant",
        action="append",
        metavar="SETTING",
        help="one of the model's own, as GM_Visbeck_alpha; repeatable",
    )
    parser.add_argument("--lower-bound", type=float, metavar="K", help="on κ, in m²/s")
    parser.add_argument("--upper-bound", type=float, metavar="K", help="on κ, in m²/s")
    parser.add_argument("--closure", help="a formula for κ, as for invert (default: ln κ is a smooth field)")
    fit_options.add_vary(parser)
    parser.add_argument(
        "--resolution",
        metavar="500km[,300m]|auto",
        help="over which κ is smooth, along the levels and across them (default: auto)",
    )
    run_options.add_linear_model(parser)

    loop = parser.add_argument_group(
        "running the model", "Without these, tune takes one step for you to run."
    )
    loop.add_argument(
        "--run",
        dest="command",
        metavar="COMMAND",
        help="a shell command that runs the model to its end, in the folder in which it is started",
    )
    loop.add_argument("--rounds", type=int, metavar="N", help="at most this many runs (default: 3)")
    loop.add_argument(
        "--work", metavar="DIR", help="each run gets a folder in it; repeat the command to resume"
    )
    fit_options.add_expert_group(parser, "l-bfgs-b")


def run(arguments: argparse.Namespace) -> int:
    return conclude(call("tune", arguments, run=arguments.command), arguments.output)
