"""Say what the data hold, what is assumed of them, and which closures can run."""

import argparse

from . import input_options


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)


def run(arguments: argparse.Namespace) -> None:
    from .._inspection import describe

    print(describe(arguments.data, input_options.reading(arguments)))
