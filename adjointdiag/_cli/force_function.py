"""Solve for the eddy force function alone."""

import argparse

from .._support.notes import doubts_of
from .._support.terminal import printable
from . import fit_options, input_options


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT.nc")
    fit_options.add_layers(parser)
    fit_options.add_boundary(parser, "dirichlet")


def run(arguments: argparse.Namespace) -> int:
    from .._api.force_function import force_function
    from .._results.table import assumed

    reading = input_options.reading(arguments)
    result = force_function(
        arguments.data,
        layers=arguments.layer,
        reading=reading,
        output=arguments.output,
        boundary=arguments.boundary or "dirichlet",
    )
    if "unsolved_nodes" in result and (count := int(result["unsolved_nodes"].sum())):
        print(f"{count} wet nodes are NaN: their water is too narrow to solve on.")
    if assumptions := assumed(result):
        print(printable(assumptions))
    print(printable(f"Wrote {arguments.output}"))
    return 3 if doubts_of(result) else 0
