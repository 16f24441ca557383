"""Say what the data hold, what is assumed of them, and what each command would use."""

import argparse

from . import input_options
from .calling import call


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("--tracer", action="append", metavar="NAME", help="the tracer to show, as for invert")


def run(arguments: argparse.Namespace) -> None:
    print(call("inspect", arguments))
