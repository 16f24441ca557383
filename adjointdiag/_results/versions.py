"""The versions of the libraries that made a result."""

import platform
import sys
from functools import cache
from importlib import metadata
from typing import Any

from .._version import __version__

_LIBRARIES = (
    "fenics-dolfin",
    "dolfin-adjoint",
    "pyadjoint-ad",
    "moola",
    "numpy",
    "scipy",
    "numba",
    "xarray",
    "netCDF4",
    "xmitgcm",
    "gsw",
)


@cache
def versions() -> dict[str, str]:
    found: dict[str, Any] = {"adjointdiag": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    if "dolfin" in sys.modules:
        found.setdefault("fenics-dolfin", sys.modules["dolfin"].__version__)
    return found
