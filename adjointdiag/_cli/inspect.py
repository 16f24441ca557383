"""Say what the data hold, what is assumed of them, and what each command would use."""

import argparse

from . import input_options


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("--tracer", action="append", metavar="NAME", help="the tracer to show, as for invert")


def run(arguments: argparse.Namespace) -> None:
    from .._api.inspect import inspect

    print(inspect(arguments.data, tracer=arguments.tracer, reading=input_options.reading(arguments)))
