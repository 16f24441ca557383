"""The arguments that all the commands that read data share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from .._support.errors import InputError

if TYPE_CHECKING:
    from .._input.options import ReadOptions


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        nargs="+",
        metavar="DATA",
        help="NetCDF, HDF5, Zarr or MITgcm's run folder; several make one data set",
    )
    add_reading(parser, "reading the data")


def add_reading(parser: argparse.ArgumentParser, title: str) -> None:
    group = parser.add_argument_group(title, "adjointdiag inspect shows what is found without these.")
    group.add_argument(
        "--model",
        metavar="NAME",
        help="the model that wrote the files, as in nemo, or cf for none (default: recognise it)",
    )
    group.add_argument(
        "--var",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="the variable in a role, as in q=theta; repeatable",
    )
    group.add_argument(
        "--units",
        action="append",
        default=[],
        metavar="NAME=UNITS",
        help="the units of a variable or role, as in x=km; repeatable",
    )
    group.add_argument(
        "--region",
        nargs=4,
        type=float,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="cut out a box, in the units of the coordinates; it may cross the seam",
    )
    group.add_argument("--periodic", choices=("none", "x", "y", "xy"), help="the directions that wrap round")
    group.add_argument(
        "--staggering",
        choices=("none", "west-south", "east-north"),
        help="the faces of cell [j, i] on which u[j, i] and v[j, i] lie",
    )
    group.add_argument(
        "--components",
        choices=("grid", "east-north"),
        help="the directions of vectors at the nodes of a curvilinear grid",
    )


def reading(arguments: argparse.Namespace) -> ReadOptions:
    from .._input.options import ReadOptions

    return ReadOptions(
        variables=pairs(arguments.var, "--var", "q=theta"),
        units=pairs(arguments.units, "--units", "x=km"),
        region=arguments.region,
        periodic=arguments.periodic,
        staggering=arguments.staggering,
        components=arguments.components,
        model=arguments.model,
    )


def pairs(texts: list[str], option: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise InputError(f"cannot read {option} {text}. Write it as in {option} {example}.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{option} gives {key} twice, as {found[key]} and as {value}. Keep one.")
    return found
