"""Solve for the eddy force function alone."""

import argparse

from . import fit_options, input_options
from .calling import call, conclude


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT.nc")
    fit_options.add_layers(parser)
    fit_options.add_boundary(parser, "dirichlet")


def run(arguments: argparse.Namespace) -> int:
    return conclude(call("force_function", arguments), arguments.output)
