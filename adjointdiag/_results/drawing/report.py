"""One HTML page, with nothing outside it, of everything that some results hold."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jinja2
import xarray as xr

from ..._support.errors import InputError
from ..._support.files import write_text
from ..._support.terminal import printable
from ..._support.types import PathLike
from ..._version import __version__
from ..opening import is_of_tuning
from ..ranking import as_table, explanation
from ..shown import Summary, Table
from ..summary import summarise
from . import tuning
from .figures import Gallery
from .galleries import Galleries, against_depth, have_same_data
from .labels import result_names, variable

_TITLES = {
    "bias": "The bias of a run",
    "prediction": "What a κ would do",
    "sensitivity": "What the constants do",
    "tuning": "A tuned κ",
}
_SOLVER = "status stop_reason epsilon cost decrement iterations evaluations factorisations"


class _Section(NamedTuple):
    name: str
    summary: Summary
    galleries: list[Gallery]
    details: list[Table]


def write_report(
    results: Sequence[xr.Dataset], output: PathLike, *, ranking: xr.Dataset | None = None
) -> None:
    """Write the report of ``results``, headed by their verdicts and by the ``ranking`` of `compare`."""
    if not results:
        raise InputError("there is nothing to report. Give at least one result of `invert`.")
    if any(map(is_of_tuning, results)):
        if len(results) > 1:
            raise InputError("a result of bias, predict or tune has a report to itself. Give it alone.")
        names, galleries = [results[0].attrs["input"]], [[*tuning.galleries(results[0])]]
    else:
        names, galleries = result_names(results), [[*_galleries(results, k)] for k in range(len(results))]
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    page = pages.get_template("report.html").render(
        title=_TITLES.get(results[0].attrs.get("adjointdiag_file", ""), "Eddy diffusivities"),
        sections=[
            _Section(name, summarise(result), own, [*_details(result)])
            for name, result, own in zip(names, results, galleries, strict=True)
        ],
        ranking=ranking is not None and as_table(ranking),
        explanation=ranking is not None and explanation(ranking),
        side_by_side=len(results) > 1 and [against_depth(results)],
        version=__version__,
    )
    write_text(printable(page), output)


def _galleries(results: Sequence[xr.Dataset], position: int) -> Iterator[Gallery]:
    result = results[position]
    for required in ("kappa", "status", "converged"):
        variable(result, required)
    if len(results) == 1:
        yield against_depth(results)
    is_new = not any(have_same_data(result, each) for each in results[:position])
    yield from Galleries(result, with_data=is_new)


def _details(result: xr.Dataset) -> Iterator[Table]:
    if not is_of_tuning(result):
        names = [str(result["status"].dims[0]), *(name for name in _SOLVER.split() if name in result)]
        cells = (
            [f"{each:.4g}" if isinstance(each, float) else str(each) for each in result[name].values]
            for name in names
        )
        headings = [name.replace("_", " ") for name in names]
        yield Table("What the optimiser did", headings, [*zip(*cells, strict=True)])
    rows = []
    for name, value in result.attrs.items():
        entries = json.loads(value) if name in ("settings", "versions") else {"": value}
        rows += [(f"{name} {key}".strip(), str(entry)) for key, entry in entries.items()]
    yield Table("Settings, versions and input", ["item", "value"], rows)
