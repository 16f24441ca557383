"""Several closures' results as one ranked table."""

import csv
import io
from collections.abc import Mapping

import numpy as np
import xarray as xr

from .._terminal import printable
from .table import columns, flagged

_TARGETS = {False: "eddy flux", True: "buoyancy flux"}


def rank(results: Mapping[str, xr.Dataset], failures: Mapping[str, bool]) -> xr.Dataset:
    """A closure with a flagged level comes after those with none, whatever its score.

    ``failures`` have no result at all; each says whether it was on the interfaces.
    """
    tested = ["test_error" in result for result in results.values() if not flagged(result).any()]
    measure = "test_error" if tested and all(tested) else "relative_error"
    rows = []
    for name, result in results.items():
        errors = result["relative_error"].reset_coords(drop=True)
        row = xr.Dataset({"relative_error": errors, measure: result.get(measure, errors * np.nan).variable})
        row["score"] = row[measure].mean()
        row["converged"] = not flagged(result).any()
        row["target"] = _TARGETS["interface" in result.dims]
        rows.append(row.expand_dims(closure=np.array([name], object)))
    for name, on_interfaces in failures.items():
        blank = (rows[0][[*dict.fromkeys(["relative_error", measure]), "score"]] * np.nan).assign_coords(
            closure=np.array([name], object)
        )
        rows.append(
            blank.assign(converged=("closure", [False]), target=("closure", [_TARGETS[on_interfaces]]))
        )
    table = xr.concat(rows, "closure", join="outer")
    gm = table["target"].values == _TARGETS[True]
    order = np.lexsort((table["score"].values, ~table["converged"].values, gm))
    table = table.isel(closure=order)
    table["rank"] = "closure", np.where(gm[order], np.cumsum(gm[order]), np.arange(1, len(order) + 1))
    return table.assign_attrs(ranked_by=measure)


def as_text(ranking: xr.Dataset) -> str:
    tested = ranking.attrs["ranked_by"] == "test_error"
    rows = [["rank", "closure", "fits the", "in sample, %", *["out of sample, %"] * tested, "converged"]]
    for k in range(ranking.sizes["closure"]):
        row = ranking.isel(closure=k)
        errors = [
            f"{100 * float(row[name].mean()):.2f}" for name in ["relative_error", *["test_error"] * tested]
        ]
        name = printable(row["closure"].item())
        rows.append(
            [
                str(row["rank"].item()),
                name,
                row["target"].item(),
                *errors,
                "yes" if row["converged"] else "NO",
            ]
        )
    caveat = (
        ""
        if tested
        else "\n\nRanked in sample, which favours whatever fits noise. Give --test, or time blocks."
    )
    return columns(rows) + caveat


def as_csv(ranking: xr.Dataset) -> str:
    """One row for each closure. Errors are fractions."""
    measures = [name for name in ("relative_error", "test_error") if name in ranking]
    text = io.StringIO()
    writer = csv.writer(text)
    by_layer = [f"{name}_layer_{layer}" for name in measures for layer in ranking["layer"].values]
    writer.writerow(["rank", "closure", "target", "converged", "ranked_by", "score", *by_layer])
    for k in range(ranking.sizes["closure"]):
        row = ranking.isel(closure=k)
        head = [
            row["rank"].item(),
            _inert(row["closure"].item()),
            row["target"].item(),
            row["converged"].item(),
        ]
        errors = np.concatenate([row[name].values for name in measures]).tolist()
        writer.writerow([*head, ranking.attrs["ranked_by"], row["score"].item(), *errors])
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") or text[:1] in "\t\r" else text
