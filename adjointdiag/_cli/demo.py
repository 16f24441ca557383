"""Measure the eddies of a channel and of the paper's gyre, tune a coarse channel, and draw the results."""

import argparse

from .._support.errors import InputError
from .._support.files import located
from .calling import conclude


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="output/demo", metavar="DIR", help="default: output/demo")
    parser.add_argument("--coarsen", type=int, default=1, metavar="K", help="solve on a grid K times coarser")


def run(arguments: argparse.Namespace) -> int:
    from loky import cpu_count

    from .._api.invert import invert
    from .._api.report import report as draw
    from .._api.tune import tune
    from .._results.drawing.figures import save_kappa
    from .._solve.compat import has_dolfin
    from ..data import CHANNEL, COARSE_CHANNEL, THREE_LAYER

    runs = {CHANNEL: ("channel.nc", "channel.png", "channel.html")}
    if has_dolfin():
        runs[THREE_LAYER] = "result.nc", "kappa.png", "report.html"
    status, folder = 0, located(arguments.output)
    for data, names in runs.items():
        output, picture, report = (folder / name for name in names)
        if picture.exists() and not output.exists():
            raise InputError(f"the demo would overwrite {picture}, which it did not draw. Choose another -o.")
        result = invert(data, coarsen=arguments.coarsen, jobs=min(cpu_count(), 3), output=output)
        save_kappa(result, picture)
        draw(result, report)
        status |= conclude(result, output, picture, report)
        print()

    output, report = folder / "tuned.nc", folder / "tuned.html"
    tuned = tune(COARSE_CHANNEL, CHANNEL, output=output)
    draw(tuned, report)
    print("One step of tuning for the same channel at 60 km\n")
    status |= conclude(tuned, output, report)
    if not has_dolfin():
        print("\nThe paper's gyre was left out: its finite elements need DOLFIN, which is not installed.")
    return status
