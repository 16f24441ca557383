import os
from collections.abc import Sequence

import xarray as xr

from .._results.drawing.report import write_report
from .._results.opening import as_result
from .._support.files import check_writable
from .._support.types import PathLike


def report(results: xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike], output: PathLike) -> None:
    """Draw one result of ``invert``, or several, on one self-contained HTML page. Each may be a file.

    A result of ``bias``, ``predict`` or ``tune`` has a page to itself.
    """
    every = [results] if isinstance(results, str) or not isinstance(results, Sequence) else results
    check_writable(output, "report", [each for each in every if isinstance(each, str | os.PathLike)])
    write_report([as_result(each) for each in every], output)
