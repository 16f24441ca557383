"""What any result says, in the terminal and in the report alike."""

import warnings

import xarray as xr

from .._support.errors import ConvergenceWarning
from .._support.netcdf import write_netcdf
from .._support.notes import assumptions_of, doubts_of
from .._support.terminal import printable, wrapped
from .._support.types import PathLike
from . import findings, shown, tuning
from .opening import is_of_tuning
from .shown import Summary


def summarise(result: xr.Dataset) -> Summary:
    facts = {"Settings": "physics", "Averaged": "averaged"}
    background = {title: str(result.attrs.get(key, "")).splitlines() for title, key in facts.items()}
    background = {
        title: own for title, own in (background | {"Assumed": assumptions_of(result)}).items() if own
    }
    if is_of_tuning(result):
        verdict, remarks, tables = tuning.verdict(result), tuning.remarks(result), [*tuning.tables(result)]
        verdict = f"Flagged, so do not rely on this: {verdict}" if doubts_of(result) else verdict
        is_proven = bool(result.get("status") == "improved")
    else:
        verdict, remarks, tables = findings.verdict(result), findings.remarks(result), [*shown.tables(result)]
        is_proven = not findings.reservations(result)
    grade = "bad" if flags(result) else "good" if is_proven else "caution"
    doubts = [f"FLAGGED: {line}" for line in doubts_of(result)]
    return Summary(verdict, grade, [*doubts, *remarks], tables, background)


def flags(result: xr.Dataset) -> list[str]:
    """Say why a result has exit status 3, and is refused by `export`. A sound result has no reasons."""
    if is_of_tuning(result):
        return [tuning.verdict(result)] * tuning.fell_short(result) + doubts_of(result)
    faults = (each for each in findings.findings(result) if each.severity is findings.Severity.FAULT)
    return findings.in_words(faults) + doubts_of(result)


def delivered(result: xr.Dataset, output: PathLike | None, stacklevel: int = 3) -> xr.Dataset:
    """Write a result if there is an output, and warn the caller if it is flagged."""
    if output is not None:
        write_netcdf(result, output)
    if reasons := flags(result):
        warnings.warn(" ".join(["This result is flagged.", *reasons]), ConvergenceWarning, stacklevel)
    return result


def as_text(result: xr.Dataset) -> str:
    """Describe a result for the terminal. The verdict comes last, where it stays in view."""
    summary = summarise(result)
    parts = ["\n  ".join([title, *wrapped(lines)]) for title, lines in summary.background.items()]
    parts += [*map(str, summary.tables), "\n".join(wrapped([summary.verdict, *summary.remarks]))]
    return printable("\n\n".join(filter(None, parts)))
