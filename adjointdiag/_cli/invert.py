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
    expert = fit_options.add(parser)
    expert.add_argument(
        "--epsilon", type=float, metavar="E", help="ε itself, in SI units, in place of --resolution"
    )
    parser.add_argument("--lower-bound", type=float, metavar="B", help="keep ξ at or above B")
    parser.add_argument(
        "--no-uncertainty",
        action="store_true",
        help="skip the resolution map and the resampling of time blocks",
    )
    expert.add_argument(
        "--max-iterations", type=int, default=200, metavar="N", help="in one solve (default: 200)"
    )
    expert.add_argument(
        "--tape", choices=["fast", "stock"], default="fast", help="stock is the slow reference"
    )


def run(arguments: argparse.Namespace) -> int:
    with fit_options.ranks() as (leads, executor):
        if not leads:
            return 0
        from .._api.invert import invert

        result = invert(
            arguments.data,
            closure=_loading.closure(arguments.closure),
            epsilon=arguments.epsilon,
            lower_bound=arguments.lower_bound,
            uncertainty=not arguments.no_uncertainty,
            max_iterations=arguments.max_iterations,
            tape=arguments.tape,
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
