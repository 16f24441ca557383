"""Invert the eddying channel and the paper's gyre, which come with the package, and draw the results."""

import argparse
from pathlib import Path

from .invert import conclude


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="output/demo", metavar="DIR", help="default: output/demo")
    parser.add_argument("--coarsen", type=int, default=1, metavar="K", help="solve on a grid K times coarser")


def run(arguments: argparse.Namespace) -> int:
    from loky import cpu_count

    from .._api.invert import invert
    from .._drawing.figures import save_kappa
    from .._drawing.report import write_report
    from .._stack import has_dolfin
    from ..data import CHANNEL, THREE_LAYER

    runs = {CHANNEL: ("channel.nc", "channel.png", "channel.html")}
    if has_dolfin():
        runs[THREE_LAYER] = "result.nc", "kappa.png", "report.html"
    status = 0
    for data, names in runs.items():
        output, picture, report = (Path(arguments.output, name) for name in names)
        result = invert(data, coarsen=arguments.coarsen, jobs=min(cpu_count(), 3), output=output)
        save_kappa(result, picture)
        write_report([result], report)
        status |= conclude(result, [output, picture, report])
        print()
    if not has_dolfin():
        print("The paper's gyre was left out: its finite elements need DOLFIN, which is not installed.")
    return status
