"""Give the force-function error of any κ on a data set, with no optimisation."""

import argparse

from . import fit_options, input_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument(
        "--kappa",
        required=True,
        metavar="FILE|NUMBER",
        help="a result, what export wrote, any file that holds kappa (see --var kappa=NAME), or m²/s",
    )
    parser.add_argument("-o", "--output", metavar="OUT.nc")
    parser.add_argument("--gm", action="store_true", help="take κ as a GM coefficient on the interfaces")
    fit_options.add_layers(parser)
    fit_options.add_boundary(parser, "that of the result, or else as for invert")
    fit_options.add_target(parser)


def run(arguments: argparse.Namespace) -> int:
    return conclude(call("score", arguments), arguments.output)
