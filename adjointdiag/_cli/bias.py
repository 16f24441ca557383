"""Give how far a coarse run's mean temperature and salinity are from a target's."""

import argparse

from . import run_options


def configure(parser: argparse.ArgumentParser) -> None:
    run_options.add(parser, "the run's folder or files")
    parser.add_argument("-o", "--output", metavar="BIAS.nc")


def run(arguments: argparse.Namespace) -> int:
    from .._api.bias import bias

    result = bias(arguments.runs, arguments.target, **run_options.keywords(arguments))
    return run_options.conclude(result, arguments.output)
