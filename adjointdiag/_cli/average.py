"""Turn snapshots of velocity and tracer into the time means that `invert` reads."""

import argparse

from .._support.notes import doubts_of
from .._support.terminal import printable
from . import input_options
from .calling import call


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MEANS.nc")
    parser.add_argument(
        "--tracer",
        action="append",
        metavar="NAME",
        help="a tracer to average; repeat it to do several in one pass",
    )
    parser.add_argument(
        "--blocks", type=int, metavar="N", help="also keep the means of N consecutive blocks of time"
    )


def run(arguments: argparse.Namespace) -> int:
    with call("average", arguments, snapshots=arguments.data) as means:
        print(printable(f"Wrote {arguments.output}. {means.title}."))
        return 3 if doubts_of(means) else 0
