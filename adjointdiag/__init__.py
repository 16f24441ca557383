"""Gauge-invariant eddy diffusivities from ocean model output."""

from . import _hdf5
from ._errors import InputError
from ._version import __version__

_hdf5.load()

__all__ = ["InputError", "__version__"]
