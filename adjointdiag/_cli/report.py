"""Draw one result or several on one self-contained HTML page."""

import argparse

from .._support.terminal import printable
from .calling import call


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        nargs="+",
        metavar="RESULT.nc",
        help="files that `invert` wrote, or one of `bias` or `tune`",
    )
    parser.add_argument("-o", "--output", required=True, metavar="REPORT.html")


def run(arguments: argparse.Namespace) -> None:
    call("report", arguments)
    print(printable(f"Wrote {arguments.output}"))
