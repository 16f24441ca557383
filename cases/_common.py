"""What the cases share: the data, the command line, and the writing of results."""

from __future__ import annotations

import argparse
import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError
from adjointdiag._results.drawing import figures
from adjointdiag._results.drawing.figures import panels
from adjointdiag._results.drawing.report import write_report
from adjointdiag._support.files import check_writable, write_text
from adjointdiag._support.netcdf import write_netcdf
from adjointdiag.data import THREE_LAYER

__all__ = [
    "FIVE_LAYER",
    "GYRES",
    "THREE_LAYER",
    "Gyre",
    "main",
    "panels",
    "publish",
    "write_netcdf",
    "write_text",
]

FIVE_LAYER = Path(__file__).parent / "data" / "five_layer.nc"
THREE_LAYER_FINE = Path(__file__).parent / "data" / "three_layer_fine.nc"


class Gyre(NamedTuple):
    means: Path | xr.Dataset
    stride: int = 1
    """Its cells in 15 km, which is the spacing at which the paper inverts."""

    def invert(self, coarsen: int, roughness: float, **options: Any) -> xr.Dataset:
        """As in the paper, the force function is solved on the model's grid, and then sampled."""
        every = self.stride * coarsen
        return ad.invert(self.means, roughness=roughness, coarsen=every, uncertainty=False, **options)

    def load(self) -> xr.Dataset:
        if isinstance(self.means, xr.Dataset):
            return self.means
        return xr.load_dataset(self.means, decode_timedelta=False)


GYRES = {"three_layer": Gyre(THREE_LAYER_FINE, 2), "five_layer": Gyre(FIVE_LAYER)}
"""The runs that stand for the paper's."""


def publish(results: Mapping[str, xr.Dataset], output: Path, *, ranking: xr.Dataset | None = None) -> None:
    """Write each result as NAME.nc, and three figures and a report of them all."""
    for name, result in results.items():
        write_netcdf(result, output / f"{name}.nc")
    together = list(results.values())
    figures.save_kappa(together, output / "kappa.png")
    figures.save_mismatch(together, output / "mismatch.png")
    figures.save_statistics(together, output / "statistics.png")
    write_report(together, output / "report.html", ranking=ranking)


def main(run: Callable[..., object]) -> None:
    """Call ``run(output, coarsen=..., roughness=...)`` with what the command line gives of those.

    The exit status is 3 if ``run`` returns a mapping that holds a result with a level flagged.
    """
    module = sys.modules[run.__module__]
    name = Path(str(module.__file__)).stem
    parser = argparse.ArgumentParser(
        prog=f"python -m cases.{name}", description=module.__doc__, argument_default=argparse.SUPPRESS
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("output", name), metavar="DIR")
    accepted = inspect.signature(run).parameters
    if "coarsen" in accepted:
        parser.add_argument("--coarsen", type=int, metavar="K", help="use every K-th node")
    if "roughness" in accepted:
        parser.add_argument("--roughness", type=float, metavar="R", help="lower it too on a coarse mesh")
    options = vars(parser.parse_args())
    output = options.pop("output")
    try:
        check_writable(output / "report.html", "report")
        results = run(output, **options)
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Wrote {output}")
    named = results.items() if isinstance(results, Mapping) else []
    if flagged := [
        key
        for key, result in named
        if "converged" in getattr(result, "data_vars", ()) and not result.converged.all()
    ]:
        parser.exit(3, f"Not converged: {', '.join(flagged)}\n")
