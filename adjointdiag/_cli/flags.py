"""Every flag of every command. Each is passed to the argument of the same name."""

import argparse
import re
from pathlib import Path
from typing import Any

from .. import _loading
from .._support.errors import InputError

Flag = tuple[list[str], dict[str, Any]]

_CLOSURES = (
    f"{', '.join(_loading.CLOSURES)}, MODULE:CLASS or FILE.py:CLASS; gm- before any of these, as in gm-pos; "
    f"or a model's scheme: {', '.join(f'gm-{name}' for name in _loading.SCHEMES)}"
)
_MOST_LEVELS = 10_000
PAIRS = {
    "var": "q=theta",
    "units": "x=km",
    "transport": "amoc=17+-1",
    "section": "strait=-6,35,-6,37",
    "set": "GM_Visbeck_alpha=0.009",
    "physics": "viscosity=1e3",
    "target_var": "temperature=t_mn",
    "target_units": "t_mn=degC",
    "target_kind": "temperature=in-situ",
}
"""The flags that are repeated as NAME=VALUE, with an example of each."""


def flag(usage: str, meaning: str | None = None, **more: Any) -> Flag:
    """Describe a flag as its usage shows it: ``--name METAVAR``, ``--name a|b``, or a positional's name."""
    name, _, metavar = usage.partition(" ")
    if example := PAIRS.get(name[2:].replace("-", "_")):
        meaning, more = f"{meaning}, as in {example}", more | {"action": "append"}
    if more.get("action") == "append":
        meaning = f"{meaning}; repeatable"
    return [name], {"help": meaning, **({"metavar": metavar} if metavar else {}), **more}


def choice(name: str, choices: str, meaning: str, **more: Any) -> Flag:
    return flag(name, meaning, choices=choices.split(), type=str.lower, **more)


def switch(name: str, meaning: str) -> Flag:
    return flag(name, meaning, action="store_true")


def output(metavar: str, meaning: str | None = None, required: bool = True) -> Flag:
    return ["-o", "--output"], {"metavar": metavar, "help": meaning, "required": required}


def _levels(text: str) -> list[int]:
    match = re.fullmatch(r"\s*(\d+)\s*(?:[-–]\s*(\d+)\s*)?", text)
    if not (match and 0 <= int(match[2] or match[1]) - int(match[1]) < _MOST_LEVELS):
        raise argparse.ArgumentTypeError(f"{text!r} is not a level or a range of levels. Give 2, or 2-6")
    return list(range(int(match[1]), int(match[2] or match[1]) + 1))


def roughness(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else float(text)


def onto(words: list[str] | None) -> int | list[str] | None:
    if words and len(words) == 1 and re.fullmatch(r"\s*[-+]?\d+\s*", words[0]):
        return int(words[0])
    if words and re.fullmatch(r"[\d.]+\s*(k?m|deg\w*|°)", words[0]) and not Path(words[0]).exists():
        raise InputError(
            f"--onto takes no length, such as {words[0]}. Give the number of fine cells across a coarse one, "
            "as in --onto 3, or the coarse model's grid files."
        )
    return words


def pairs(texts: list[str], key: str) -> dict[str, str]:
    found, option = dict[str, str](), f"--{key.replace('_', '-')}"
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"cannot read {option} {text}. Write it as in {option} {PAIRS[key]}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name} twice, as {found[name]} and as {value}. Keep one.")
    return found


def boundary(default: str) -> Flag:
    meaning = f"nothing crosses the coast, or the paper's Ψ = 0 there (default: {default})"
    return choice("--boundary", "no-flux dirichlet", meaning)


def optimiser(default: str) -> Flag:
    return choice("--optimiser", "newton-cg l-bfgs-b", f"both find the same κ (default: {default})")


def coefficient(meaning: str) -> Flag:
    return choice("--coefficient", "gm redi vertical", f"{meaning} (default: gm, or whichever was tuned)")


def target(required: bool) -> Flag:
    meaning = "an eddying run or a climatology, on any grid and depths"
    return flag("--target DATA", meaning, nargs="+", action="extend", required=required)


_EDGES = "WEST", "EAST", "SOUTH", "NORTH"
READING: list[Flag | str] = [
    "reading the data (adjointdiag inspect shows what is found without these)",
    flag(
        "--model NAME", "the model that wrote the files, as in nemo, or cf for none (default: recognise it)"
    ),
    flag("--var ROLE=NAME", "the variable in a role"),
    flag("--units NAME=UNITS", "the units of a variable or role"),
    flag("--region", "cut out a box, in the coordinates' units", nargs=4, type=float, metavar=_EDGES),
    choice("--periodic", "none x y xy", "the directions that wrap round"),
    choice(
        "--staggering", "none west-south east-north", "the faces of cell [j, i] that hold u[j, i], v[j, i]"
    ),
    choice("--components", "grid east-north", "the directions of vectors at the nodes of a curvilinear grid"),
]
"""A text begins a section of the help."""
DATA = flag("data DATA", "NetCDF, HDF5, Zarr or a run's folder; several make one data set", nargs="+")
TRACER = flag("--tracer NAME[:X,Y]", "a tracer, with its total fluxes if they are not found", action="append")
LAYER = flag(
    "--layer N",
    "a level from 1, or a range such as 2-6; repeatable (default: all)",
    dest="layers",
    type=_levels,
    action="extend",
)
ONTO = flag(
    "--onto N|GRID", "the flux that N x N blocks, or a model's grid, cannot carry", nargs="+", action="extend"
)
VARY = flag("--vary xyz|xy|z|none", "fit a field on each level, one map, a profile, or one number")
CLOSURE = flag("--closure", f"{_CLOSURES} (default: gen)")
CLOSURES = flag("--closure CLOSURE", _CLOSURES, dest="closures", action="append", required=True)
NO_UNCERTAINTY = flag(
    "--no-uncertainty", "skip the resolution map and the error bars", dest="uncertainty", action="store_false"
)
UNCERTAINTY = flag(
    "--uncertainty",
    "error bars for all closures; or for none, and no test on unseen time (default: for constants alone)",
    action=argparse.BooleanOptionalAction,
)
FIT: list[Flag | str] = [
    VARY,
    flag("--norm", "l2, h1, h-1, MODULE:CLASS or FILE.py:CLASS (default: l2)"),
    flag(
        "--resolution 120km|3cells|auto",
        "the finest scale of κ; auto keeps 6cells unless another predicts unseen data clearly better "
        "(default on a C-grid: auto, or 6cells with nothing to test on)",
    ),
    boundary("no-flux on a C-grid, dirichlet on nodes"),
    TRACER,
    ONTO,
    flag("--test OTHER", "a second sample, for the error out of sample", nargs="+"),
    LAYER,
    flag("--coarsen K", "solve for κ on blocks of K x K cells, or every K-th node", type=int),
    flag("--lower-bound B", "keep ξ at or above B", type=float),
    flag("--jobs N", "processes on this machine (default: 1)", type=int),
    switch("--resume", "keep what an interrupted run had finished"),
    *READING,
    "for experts",
    optimiser("newton-cg"),
    flag(
        "--roughness R|auto",
        "the paper's measure of smoothing (default with dirichlet: 7500)",
        type=roughness,
    ),
    flag("--epsilon E", "ε itself, in SI units, in place of --resolution", type=float),
    flag("--max-iterations N", "in one solve (default: 200)", type=int),
    choice("--tape", "fast stock", "stock is the slow reference"),
]
LINEAR_MODEL = [
    flag("--physics NAME=VALUE|FILE", "a setting of the run that its files lack"),
    flag("--lump N", "linearise on lumps of N × N columns (default: 1, unless the grid is large)", type=int),
]
COMPARISON: list[Flag | str] = [
    flag("--last TIME", "the time to average, as in 10years (default: the last year, or a longer last mean)"),
    flag("--target-last TIME", "the same for the target (default: all its whole years, unless it drifts)"),
    flag("--transport NAME=VALUE+-ERROR", "amoc, drake, throughflow or a section in Sv; atlantic-heat in PW"),
    flag("--section NAME=X0,Y0,X1,Y1[,DEPTH]", "a transport of your own, northward or eastward"),
    flag("--weight FILE", "how much the misfit counts, on the run's grid; --region says where"),
    "reading the target",
    flag("--target-var ROLE=NAME", "the variable in a role"),
    flag("--target-units NAME=UNITS", "the units of a variable or role"),
    flag("--target-kind TRACER=KIND", "what it is, if the target does not say"),
    "reading the run",
    *READING[1:],
]
TUNING: list[Flag | str] = [
    choice(
        "--coefficient", "gm redi vertical both all", "default: gm, or none with --constant", action="append"
    ),
    flag("--constant SETTING", "one of the model's own, as GM_Visbeck_alpha", action="append"),
    flag("--lower-bound K", "on κ, in m²/s", type=float),
    flag("--upper-bound K", "on κ, in m²/s", type=float),
    flag("--closure", "a formula for κ, as for invert (default: ln κ is a smooth field)"),
    VARY,
    flag(
        "--resolution 500km[,300m]|auto",
        "the lengths over which κ is smooth, along and across the levels (default: auto)",
    ),
    *LINEAR_MODEL,
    *COMPARISON,
    "running the model (without these, tune takes one step for you to run)",
    flag("--run COMMAND", "a shell command that runs the model to its end, in the folder where it starts"),
    flag("--rounds N", "at most this many runs (default: 3)", type=int),
    flag("--work DIR", "each run gets a folder in it; repeat the command to resume"),
    "for experts",
    optimiser("l-bfgs-b"),
]
GYRE: list[Flag | str] = [
    "the model",
    flag("--cells N", "cells along each side (default 256: 15 km)", type=int, default=256),
    flag("--viscosity NU", "in m2/s (default: enough for the cells)", type=float),
    flag("--time-step SECONDS", "(default: short enough for the cells)", type=float),
    flag("--start-from FILE", "the means or checkpoint of a run on any grid (default: rest)"),
    "the averages",
    flag("--spin-up DAYS", "days before them (default 20000)", type=float, default=20000.0),
    flag("--days", "days that they cover (default 5000)", type=float, default=5000.0),
    flag("--sample-days DAYS", "days between samples (default 1)", type=float, default=1.0),
    flag("--blocks N", "also keep those of N consecutive blocks of time", type=int, default=0),
    flag("--snapshots FILE", "also write u, v, q and psi at every sample"),
    switch("--compact", "round away digits that the inversion cannot feel"),
    "checkpoints",
    flag("--checkpoint FILE", "keep it here (default: MEANS.nc.checkpoint, until the end)"),
    flag("--checkpoint-minutes M", "time between them (default 5)", type=float, default=5.0),
    switch("--resume", "go on from the checkpoint, bit for bit"),
]
