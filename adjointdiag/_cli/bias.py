"""Give how far a coarse run's mean temperature and salinity are from a target's."""

import argparse

from . import run_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    run_options.add(parser, "the run's folder or files")
    parser.add_argument("-o", "--output", metavar="BIAS.nc")


def run(arguments: argparse.Namespace) -> int:
    return conclude(call("bias", arguments, run=arguments.runs), arguments.output)
