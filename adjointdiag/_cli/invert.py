"""Fit an eddy diffusivity to time means."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .. import _loading
from .._support.terminal import printable
from . import fit_options, input_options

if TYPE_CHECKING:
    import xarray as xr


def configure(parser: argparse.ArgumentParser) -> None:
    input_options.add(parser)
    parser.add_argument("-o", "--output", required=True, metavar="RESULT.nc")
    parser.add_argument("--closure", default="gen", help=f"{fit_options.CLOSURE_HELP} (default: gen)")
    fit_options.add(parser)
    parser.add_argument(
        "--no-uncertainty",
        action="store_true",
        help="skip the resolution map and the resampling of time blocks",
    )


def run(arguments: argparse.Namespace) -> int:
    with fit_options.ranks() as (leads, executor):
        if not leads:
            return 0
        from .._api.invert import invert

        result = invert(
            arguments.data,
            closure=_loading.closure(arguments.closure),
            uncertainty=not arguments.no_uncertainty,
            executor=executor,
            **fit_options.keywords(arguments),
        )
    return conclude(result, [arguments.output])


def conclude(result: "xr.Dataset", written: Sequence[object]) -> int:
    """Print the closing table, and return the exit status."""
    from .._results import findings, table

    heading = f"{result.attrs['closure']} with the {result.attrs['norm']} norm, on {result.attrs['input']}"
    print(printable(heading), table.summary(result), sep="\n\n")
    print(printable(f"\nWrote {', '.join(map(str, written))}"))
    return 3 if findings.flagged(result).any() else 0
