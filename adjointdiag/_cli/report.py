"""Draw one result or several on one self-contained HTML page."""

import argparse

from .._terminal import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", nargs="+", metavar="RESULT.nc", help="files that `invert` wrote")
    parser.add_argument("-o", "--output", required=True, metavar="REPORT.html")


def run(arguments: argparse.Namespace) -> None:
    from .. import open_result
    from .._drawing.report import write_report
    from .._files import check_writable

    check_writable(arguments.output, arguments.results)
    write_report([open_result(path) for path in arguments.results], arguments.output)
    print(printable(f"Wrote {arguments.output}"))
