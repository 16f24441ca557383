"""The arguments that every command that reads data shares."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._reading import ReadOptions


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files that make up one data set")
    parser.add_argument("--var", action="append", default=[], metavar="ROLE=NAME")


def reading(arguments: argparse.Namespace) -> ReadOptions:
    from .._reading import ReadOptions

    return ReadOptions(variables=dict(pair.split("=", 1) for pair in arguments.var))
