"""A command calls the function of the same name, with each flag as the argument of the same name."""

from __future__ import annotations

import argparse
import importlib
import inspect
from typing import TYPE_CHECKING, Any

from .._support.terminal import printable
from . import fit_options, input_options

if TYPE_CHECKING:
    import xarray as xr

_PAIRS = {
    "transport": "amoc=17+-1",
    "section": "strait=-6,35,-6,37",
    "set": "GM_Visbeck_alpha=0.009",
    "physics": "viscosity=1e3",
    "target_var": "temperature=t_mn",
    "target_units": "t_mn=degC",
    "target_kind": "temperature=in-situ",
}
"""The flags that are repeated as NAME=VALUE, with an example of each."""


def call(name: str, arguments: argparse.Namespace, **more: Any) -> Any:
    """A flag that was not given leaves the function's own default."""
    function = getattr(importlib.import_module(f".._api.{name}", __package__), name)
    given = vars(arguments) | more
    if "var" in arguments:
        given["reading"] = input_options.reading(arguments)
    for key, example in _PAIRS.items():
        if given.get(key):
            given[key] = input_options.pairs(given[key], f"--{key.replace('_', '-')}", example)
    if "onto" in arguments:
        given["onto"] = fit_options.onto(arguments.onto)
    wanted = inspect.signature(function).parameters
    return function(**{key: value for key, value in given.items() if key in wanted and value is not None})


def conclude(result: xr.Dataset, *written: object) -> int:
    """Print the summary of any result, and return the exit status."""
    from .._results.summary import as_text, flags

    print(as_text(result))
    if names := [str(name) for name in written if name is not None]:
        print(printable(f"\nWrote {', '.join(names)}"))
    return 3 if flags(result) else 0
