"""Write κ as the file that MITgcm, NEMO or MOM6 reads, and print the settings that it needs."""

import argparse

from .calling import call


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc", help="a file that `invert` or `tune` wrote")
    parser.add_argument("--to", required=True, metavar="MODEL", help="mitgcm, nemo or mom6")
    parser.add_argument("-o", "--output", metavar="DIR", help="for the file; tuned constants need none")
    parser.add_argument(
        "--grid", nargs="+", metavar="GRID", help="the model's grid files, to interpolate onto"
    )
    parser.add_argument(
        "--coefficient",
        choices=["gm", "redi", "vertical"],
        type=str.lower,
        help="what the model is to use κ for (default: gm, or whichever was tuned)",
    )
    parser.add_argument(
        "--force",
        action="store_true",
        help="write a κ that is flagged or unfit for its use, and replace a file that holds another κ",
    )


def run(arguments: argparse.Namespace) -> None:
    call("export", arguments)
