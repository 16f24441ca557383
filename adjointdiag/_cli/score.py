"""Give the force-function error of any κ on a data set, with no optimisation."""

import argparse

from .._support.notes import doubts_of
from .._support.terminal import printable
from . import fit_options, input_options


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
    from .._api.score import score
    from .._results.table import summary

    try:
        kappa = float(arguments.kappa)
    except ValueError:
        kappa = arguments.kappa
    reading = input_options.reading(arguments)
    result = score(
        arguments.data,
        kappa,
        gm=arguments.gm,
        layers=arguments.layer,
        reading=reading,
        output=arguments.output,
        **fit_options.target(arguments),
    )
    print(summary(result))
    if arguments.output:
        print(printable(f"\nWrote {arguments.output}"))
    return 3 if doubts_of(result) else 0
