import os
from collections.abc import Sequence

import xarray as xr

from .._drawing.report import write_report
from .._files import check_writable
from .._results.dataset import as_result
from .._types import PathLike


def report(results: xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike], output: PathLike) -> None:
    """Draw one result of ``invert``, or several, on one self-contained HTML page. Each may be a file."""
    every = [results] if isinstance(results, str) or not isinstance(results, Sequence) else results
    check_writable(output, [each for each in every if isinstance(each, str | os.PathLike)])
    write_report([as_result(each) for each in every], output)
