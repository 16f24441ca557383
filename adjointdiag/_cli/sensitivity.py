"""Predict what each of a run's own mixing constants does to its bias and its transports."""

import argparse

from . import run_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    run_options.add(parser, "the run's folder", needs_target=False)
    parser.add_argument("-o", "--output", metavar="SENSITIVITY.nc", help="which `report` draws")
    run_options.add_linear_model(parser)


def run(arguments: argparse.Namespace) -> int:
    return conclude(call("sensitivity", arguments, run=arguments.runs), arguments.output)
