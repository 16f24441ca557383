"""Fit several closures and rank them, out of sample where the data allow."""

import argparse

from .._support.terminal import printable
from . import fit_options, input_options
from .calling import call


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("-o", "--output", required=True, metavar="DIR")
    parser.add_argument(
        "--closure",
        dest="closures",
        metavar="CLOSURE",
        action="append",
        required=True,
        help=f"repeatable: {fit_options.CLOSURE_HELP}",
    )
    fit_options.add(parser)
    parser.add_argument(
        "--uncertainty",
        action=argparse.BooleanOptionalAction,
        help="give every closure error bars; or none, and no test on unseen time (default: the test, and "
        "error bars on constants)",
    )


def run(arguments: argparse.Namespace) -> int:
    from .._results.ranking import as_table, explanation

    with fit_options.ranks() as (leads, executor):
        if not leads:
            return 0
        ranking = call("compare", arguments, executor=executor)
    print(as_table(ranking), explanation(ranking), sep="\n\n")
    print(printable(f"\nWrote the results, ranking.csv and report.html in {arguments.output}"))
    return 0 if ranking["converged"].all() else 3
