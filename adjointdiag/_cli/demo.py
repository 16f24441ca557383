"""Invert the three-layer gyre that comes with the package, and draw the result."""

import argparse
from pathlib import Path

from .invert import conclude


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="output/demo", metavar="DIR", help="default: output/demo")
    parser.add_argument("--coarsen", type=int, default=1, metavar="K", help="solve for κ on every K-th node")


def run(arguments: argparse.Namespace) -> int:
    from loky import cpu_count

    from .._api.invert import invert
    from .._drawing.figures import save_kappa
    from .._drawing.report import write_report
    from ..data import THREE_LAYER

    output, picture, report = (
        Path(arguments.output, name) for name in ("result.nc", "kappa.png", "report.html")
    )
    result = invert(THREE_LAYER, coarsen=arguments.coarsen, jobs=min(cpu_count(), 3), output=output)
    save_kappa(result, picture)
    write_report([result], report)
    return conclude(result, [output, picture, report])
