"""Write κ as the file that MITgcm, NEMO or MOM6 reads, and print the settings that it needs."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc", help="a file that `invert` or `tune` wrote")
    parser.add_argument("--to", required=True, metavar="MODEL", help="mitgcm, nemo or mom6")
    parser.add_argument("-o", "--output", required=True, metavar="DIR")
    parser.add_argument(
        "--grid", nargs="+", metavar="GRID", help="the model's grid files, to interpolate onto"
    )
    parser.add_argument(
        "--coefficient",
        choices=["gm", "redi"],
        type=str.lower,
        help="what the model is to use κ for (default: gm, or whichever was tuned)",
    )
    parser.add_argument(
        "--force", action="store_true", help="export a level that did not converge, or a tracer's κ as GM's"
    )


def run(arguments: argparse.Namespace) -> None:
    from .._api.export import export_to

    given = arguments.coefficient
    export_to(
        arguments.result,
        arguments.to,
        arguments.output,
        arguments.grid,
        given,
        given or "gm",
        arguments.force,
        None,
    )
