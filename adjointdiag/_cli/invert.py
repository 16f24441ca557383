"""Fit an eddy diffusivity to time means."""

import argparse

from . import fit_options, input_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("-o", "--output", required=True, metavar="RESULT.nc")
    parser.add_argument("--closure", help=f"{fit_options.CLOSURE_HELP} (default: gen)")
    fit_options.add(parser)
    parser.add_argument(
        "--no-uncertainty",
        dest="uncertainty",
        action="store_false",
        help="skip the resolution map and the resampling of time blocks",
    )


def run(arguments: argparse.Namespace) -> int:
    with fit_options.ranks() as (leads, executor):
        return conclude(call("invert", arguments, executor=executor), arguments.output) if leads else 0
