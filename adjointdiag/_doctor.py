"""Checks of the installation, from the bottom of the stack up."""

import importlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path

from ._errors import StackError

_APT = "sudo apt-get install"
_REINSTALL = "run scripts/setup, or install adjointdiag again with pip"


def examine() -> Iterator[tuple[str, bool, str]]:
    """Yield (what, whether it works, its version or its remedy), and stop where the rest would only echo."""
    checks: list[tuple[str, Callable[[], str], str]] = [
        ("Python libraries", _libraries, _REINSTALL),
        ("C++ compiler", _compiler, f"{_APT} g++"),
        ("DOLFIN", _dolfin, "on Debian 12, NumPy must also stay below 2"),
        ("dolfin-adjoint", _annotation, _REINSTALL),
        ("NetCDF and HDF5", _files, f"{_APT} python3-h5py python3-netcdf4"),
        (
            "a tiny inversion (the first compiles for half a minute)",
            _inversion,
            "try 'dijitso clean', then " + _REINSTALL,
        ),
    ]
    for name, check, remedy in checks:
        try:
            yield name, True, check()
        except Exception as error:
            cause = str(error) if isinstance(error, StackError) else f"{type(error).__name__}: {error}"
            yield name, False, f"{cause}\n        Remedy: {remedy}."
            return


def _libraries() -> str:
    names = "numpy", "scipy", "numba", "xarray", "matplotlib"
    return ", ".join(f"{name} {importlib.import_module(name).__version__}" for name in names)


def _compiler() -> str:
    path = shutil.which("c++")
    if path is None:
        raise StackError("there is no c++ on the PATH, and DOLFIN compiles its forms with it.")
    return path


def _dolfin() -> str:
    from ._stack import dolfin, ufl

    return (
        f"{dolfin.__version__}, with {ufl.__name__} {ufl.__version__} and moola {metadata.version('moola')}"
    )


def _annotation() -> str:
    from ._stack import dolfin_adjoint

    dolfin_adjoint()
    return metadata.version("dolfin-adjoint")


def _files() -> str:
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        path, written = Path(folder, "probe.nc"), xr.Dataset({"probe": ("x", [1.0, 2.0])})
        written.to_netcdf(path, engine="netcdf4")
        xr.testing.assert_equal(xr.load_dataset(path, engine="h5netcdf"), written)
    return "written by netCDF4 and read by h5py"


def _inversion() -> str:
    """Plant κ = 3 m²/s on q̄ = x² + y²."""
    import numpy as np
    import xarray as xr

    from ._api.invert import invert

    x = xr.DataArray(np.linspace(0, 1, 17), dims="x", attrs={"units": "m"})
    y = x.rename(x="y")
    q = (x**2 + y**2).transpose("y", "x")
    data = xr.Dataset({"q": q, "flux_x": -6 * x + 0 * q, "flux_y": -6 * y + 0 * q}, {"x": x, "y": y})
    for name, units in (("q", "K"), ("flux_x", "K m s-1"), ("flux_y", "K m s-1")):
        data[name].attrs = {"units": units}
    result = invert(data, epsilon=1e-3, uncertainty=False)
    error = float(abs(result["kappa"] / 3 - 1).max())
    if not (result["converged"].all() and error < 1e-3):
        raise StackError(f"a planted κ came back with a relative error of {error:.1e}.")
    return f"a planted κ came back within {error:.0e}"
