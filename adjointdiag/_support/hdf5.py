"""Load h5py and netCDF4 so that they keep their own HDF5 library.

``import dolfin`` makes the system's HDF5 global. A wheel of h5py or netCDF4 that is imported afterwards
binds to it in place of the copy that the wheel ships, and then fails or crashes. xarray imports both
lazily, so they are loaded here with the package: before DOLFIN if there is still time, and otherwise
with ``RTLD_DEEPBIND``, which makes a library prefer its own dependencies.
"""

import importlib
import os
import sys
import warnings


def load() -> None:
    """Import both libraries, whatever has been imported before."""
    import numpy  # noqa: F401  (first, so that it is loaded in the ordinary way)

    flags = sys.getdlopenflags()
    if "dolfin" in sys.modules:
        sys.setdlopenflags(os.RTLD_NOW | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "numpy.* size changed")  # Cython's, and harmless
            for name in ("h5py", "netCDF4"):
                importlib.import_module(name)
    finally:
        sys.setdlopenflags(flags)
