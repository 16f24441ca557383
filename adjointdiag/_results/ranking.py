"""Several closures' results as one ranked table, in which a tie is shown as a tie."""

import csv
import io
from collections.abc import Mapping

import numpy as np
import scipy
import xarray as xr

from .._support.terminal import printable
from .._support.types import Array
from .findings import SCALE, flagged
from .shown import Parameter, Table, estimate, overall, parameters

MEASURES = {
    "relative_error": "in sample",
    "test_error": "out of sample",
    "left_out_error": "on a tracer left out",
    "left_out_flux_error": "in the flux of a tracer left out",
}
_TARGETS = {False: "eddy flux", True: "buoyancy flux"}
_CONFIDENCE = 0.95


def rank(results: Mapping[str, xr.Dataset], failures: Mapping[str, bool]) -> xr.Dataset:
    """Rank the closures. One with a flagged level comes after those with none, whatever its score.

    ``failures`` have no result at all; each says whether it was on the interfaces.
    """
    measure, rows = _measure([result for result in results.values() if not flagged(result).any()]), []
    for name, result in results.items():
        whole = overall(result)
        errors = whole["relative_error"].reset_coords(drop=True)
        row = xr.Dataset({"relative_error": errors, measure: whole.get(measure, errors * np.nan).variable})
        row["score"] = row[measure].mean()
        row["free_parameters"] = result.get("free_parameters", row["score"] * np.nan).sum(min_count=1)
        row["constants"] = np.array("; ".join(map(Parameter.brief, parameters(result))), object)
        row["converged"] = not flagged(result).any()
        row["target"] = _TARGETS["interface" in result.dims]
        row = row.rename(interface="layer") if "interface" in row.dims else row
        rows.append(row.expand_dims(closure=np.array([name], object)))
    for name, on_interfaces in failures.items():
        blank = rows[0][[*dict.fromkeys(["relative_error", measure]), "score", "free_parameters"]] * np.nan
        blank["constants"], blank["converged"] = ("closure", np.array([""], object)), ("closure", [False])
        blank["target"] = "closure", [_TARGETS[on_interfaces]]
        rows.append(blank.assign_coords(closure=np.array([name], object)))
    table = xr.concat(rows, "closure", join="outer")
    gm = table["target"].values == _TARGETS[True]
    order = np.lexsort((table["score"].values, ~table["converged"].values, gm))
    table = table.isel(closure=order)
    table["rank"] = "closure", np.where(gm[order], np.cumsum(gm[order]), np.arange(1, len(order) + 1))
    names = table["closure"].values
    samples = [_samples(results[name], measure) if name in results else np.empty(0) for name in names]
    return _with_error_bars(table, samples).assign_attrs(ranked_by=measure)


def _measure(results: list[xr.Dataset]) -> str:
    """Choose the most searching error that all the results have. An H1 fit is judged by its flux."""
    flux = any(result.attrs.get("norm") == "H10" for result in results)
    for name in ("left_out_flux_error" if flux else "left_out_error", "test_error"):
        if results and all(name in result for result in results):
            return name
    return "relative_error"


def _samples(result: xr.Dataset, measure: str) -> Array:
    """Return the score on each separate test: tracers left out, or time blocks, or failing those levels."""
    if measure not in result or measure == "relative_error":
        return np.empty(0)
    if "fold_error" in result and measure == "test_error":
        return result["fold_error"].mean([dim for dim in result["fold_error"].dims if dim != "fold"]).values
    errors = result[measure].mean("layer") if "tracer" in result.dims else result[measure]
    return errors.values[np.isfinite(errors.values)]


def _with_error_bars(table: xr.Dataset, samples: list[Array]) -> xr.Dataset:
    """Add error bars. Two closures tie unless their difference, test by test, passes Student's t."""
    ranks, sound, targets = (table[name].values for name in ("rank", "converged", "target"))
    best, worst = ranks.copy(), ranks.copy()
    for i, j in zip(*np.triu_indices(len(ranks), 1), strict=True):
        count = len(samples[i])
        if sound[i] and sound[j] and targets[i] == targets[j] and 1 < count == len(samples[j]):
            gap = float(table["score"][j] - table["score"][i])
            critical = scipy.special.stdtrit(count - 1, (1 + _CONFIDENCE) / 2)
            if gap <= critical * _standard_error(samples[j] - samples[i]):
                worst[i], best[j] = worst[i] + 1, best[j] - 1
    errors = [_standard_error(own) if len(own) > 1 else np.nan for own in samples]
    columns = {"score_standard_error": errors, "rank_best": best, "rank_worst": worst}
    return table.assign({name: ("closure", values) for name, values in columns.items()})


def _standard_error(samples: Array) -> float:
    return float(np.std(samples, ddof=1) / np.sqrt(len(samples)))


def explanation(ranking: xr.Dataset) -> str:
    if ranking.attrs.get("ranked_by") == "relative_error":
        return f"{SCALE} Ranked in sample, which favours whatever fits noise. Give --test, or time blocks."
    if ranking["score_standard_error"].isnull().all():
        return f"{SCALE} One test gives no error bars, so a small lead may be chance."
    return f"{SCALE} A range of ranks is a tie: the closures in it do not differ at 95 %, test by test."


def as_table(ranking: xr.Dataset) -> Table:
    measure = ranking.attrs["ranked_by"]
    tested = measure != "relative_error"
    errors = ["in sample, %", f"{MEASURES[measure]}, %"][: 1 + tested]
    rows = []
    for row in (ranking.isel(closure=k) for k in range(ranking.sizes["closure"])):
        standing = " to ".join(dict.fromkeys(str(row[name].item()) for name in ("rank_best", "rank_worst")))
        freedom = f"{row['free_parameters']:.0f}".replace("nan", "-")
        scores = (
            estimate(100 * float(row["relative_error"].mean())),
            estimate(100 * float(row["score"]), 100 * float(row["score_standard_error"])),
        )
        name, target, constants = (printable(row[key].item()) for key in ("closure", "target", "constants"))
        converged = "yes" if row["converged"] else "NO"
        rows.append([standing, name, target, freedom, *scores[: 1 + tested], converged, constants])
    headings = ["rank", "closure", "fits the", "parameters", *errors, "converged", "constants"]
    return Table("Ranking", headings, rows)


def as_csv(ranking: xr.Dataset) -> str:
    """Write one row for each closure. Errors are fractions."""
    measures = [name for name in MEASURES if name in ranking]
    bars = ["score_standard_error", "rank_best", "rank_worst", "free_parameters"]
    text = io.StringIO()
    writer = csv.writer(text)
    by_layer = [f"{name}_layer_{layer}" for name in measures for layer in ranking["layer"].values]
    writer.writerow(["rank", "closure", "target", "converged", "ranked_by", "score", *by_layer, *bars])
    for k in range(ranking.sizes["closure"]):
        row = ranking.isel(closure=k)
        rank, name, *head, score = (
            row[own].item() for own in ("rank", "closure", "target", "converged", "score")
        )
        numbers = [
            score,
            *np.concatenate([row[own].values for own in measures]).tolist(),
            *(row[own].item() for own in bars),
        ]
        writer.writerow([rank, _inert(name), *head, ranking.attrs["ranked_by"], *numbers])
    return text.getvalue()


def _inert(text: str) -> str:
    """Disarm text, since a spreadsheet runs what starts like a formula, and a terminal obeys escapes."""
    text = printable(text).replace("\n", "\\n")
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text
