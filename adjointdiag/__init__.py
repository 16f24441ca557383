"""Gauge-invariant eddy diffusivities from ocean model output.

>>> import adjointdiag as ad
>>> result = ad.invert("means.nc", closure="gen", resolution="120km")  # doctest: +SKIP

``__init__.pyi`` lists the whole public API. xarray, matplotlib and DOLFIN are imported when first needed.
"""

import lazy_loader as _lazy_loader

from ._support.hdf5 import load as _load_hdf5

_load_hdf5()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
