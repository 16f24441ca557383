"""Checks of the installation, from the bottom of the stack up."""

import importlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from .._support.errors import StackError

_REINSTALL = "install adjointdiag again with pip, or run scripts/setup"
_Check = tuple[str, Callable[[], str], str]


def examine() -> Iterator[tuple[str, str, str]]:
    """Yield (ok, absent or FAILED; what; its version or its remedy), until the rest would only echo."""
    for name, check, remedy in _checks():
        try:
            yield "ok", name, check()
        except _AbsentError as error:
            yield "absent", name, str(error)
            return
        except Exception as error:
            cause = str(error) if isinstance(error, StackError) else f"{type(error).__name__}: {error}"
            yield "FAILED", name, f"{cause}\nRemedy: {remedy}."
            return


class _AbsentError(Exception):
    """An optional part is not installed."""


def _checks() -> list[_Check]:
    on_nodes = "a tiny inversion on nodes (the first compiles for half a minute)"
    return [
        ("Python libraries", _libraries, _REINSTALL),
        ("the tape", _tape, _REINSTALL),
        ("NetCDF and HDF5", _files, _REINSTALL),
        ("a tiny inversion on cells", partial(_inversion, "no-flux"), _REINSTALL),
        ("DOLFIN", _dolfin, "on Debian 12, NumPy must also stay below 2"),
        ("C++ compiler", _compiler, "sudo apt-get install g++"),
        ("dolfin-adjoint", _annotation, _REINSTALL),
        (on_nodes, partial(_inversion, "dirichlet"), f"try 'dijitso clean', then {_REINSTALL}"),
    ]


def _libraries() -> str:
    names = "numpy", "scipy", "numba", "xarray", "matplotlib", "gsw"
    return ", ".join(f"{name} {importlib.import_module(name).__version__}" for name in names)


def _tape() -> str:
    from .._solve.compat import ufl

    pyadjoint = metadata.version(metadata.packages_distributions()["pyadjoint"][0])  # its own is out of date
    return f"UFL {ufl.__version__}, pyadjoint {pyadjoint}, moola {metadata.version('moola')}"


def _compiler() -> str:
    path = shutil.which("c++")
    if path is None:
        raise StackError("there is no c++ on the PATH, and DOLFIN compiles its forms with it.")
    return path


def _dolfin() -> str:
    from .._solve.compat import INSTALL_DOLFIN, has_dolfin

    if not has_dolfin():
        raise _AbsentError(
            "everything on cells works without it. Only --boundary dirichlet, the default for data on nodes, "
            f"and --tape stock need it.\n{INSTALL_DOLFIN}"
        )
    from .._solve.compat.elements import dolfin

    return dolfin.__version__


def _annotation() -> str:
    from .._solve.compat.elements import dolfin_adjoint

    dolfin_adjoint()
    return metadata.version("dolfin-adjoint")


def _files() -> str:
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        path, written = Path(folder, "probe.nc"), xr.Dataset({"probe": ("x", [1.0, 2.0])})
        written.to_netcdf(path, engine="netcdf4")
        xr.testing.assert_equal(xr.load_dataset(path, engine="h5netcdf"), written)
    return "written by netCDF4 and read by h5py"


def _inversion(boundary: Any) -> str:
    """Plant κ = 3 m²/s on q̄ = x² + y²."""
    import numpy as np
    import xarray as xr

    from .._api.invert import invert

    x = xr.DataArray(np.linspace(0, 1, 17), dims="x", attrs={"units": "m"})
    y = x.rename(x="y")
    q = (x**2 + y**2).transpose("y", "x")
    data = xr.Dataset({"q": q, "flux_x": -6 * x + 0 * q, "flux_y": -6 * y + 0 * q}, {"x": x, "y": y})
    for name, units in (("q", "K"), ("flux_x", "K m s-1"), ("flux_y", "K m s-1")):
        data[name].attrs = {"units": units}
    result = invert(data, epsilon=1e-3, uncertainty=False, boundary=boundary)
    error = float(abs(result["kappa"] / 3 - 1).max(skipna=False))
    if not (result["converged"].all() and error < 1e-3):
        raise StackError(f"a known κ was recovered with a relative error of {error:.1e}.")
    return f"a known κ was recovered within {error:.0e}"
