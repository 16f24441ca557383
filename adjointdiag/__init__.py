"""Gauge-invariant eddy diffusivities from ocean model output.

>>> import adjointdiag as ad
>>> result = ad.invert("means.nc", closure="gen", resolution="120km")  # doctest: +SKIP

``__all__`` is the whole public API. xarray, matplotlib and DOLFIN are imported when first needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._plugins import Closure, Control, Fields, Norm
from ._support.errors import ConvergenceWarning, InputError, InputWarning
from ._support.hdf5 import load as _load_hdf5
from ._version import __version__

if TYPE_CHECKING:
    from . import plots
    from ._api.bias import bias
    from ._api.compare import compare
    from ._api.export import export
    from ._api.force_function import force_function
    from ._api.inspect import inspect
    from ._api.invert import invert
    from ._api.predict import predict
    from ._api.problem import Problem
    from ._api.report import report
    from ._api.score import score
    from ._api.tune import tune
    from ._averaging import average
    from ._compat import ufl
    from ._reading import ReadOptions
    from ._results.opening import open_result
    from .closures import (
        GEN,
        GEOMETRIC,
        GM,
        POS,
        Anisotropic,
        Constant,
        EquivalentBarotropic,
        IntegratedGEOMETRIC,
        MixingLength,
        Skew,
        StratificationScaling,
        Tensor,
        TimeScale,
        Visbeck,
    )
    from .norms import H10, L2, Hminus1

_load_hdf5()

_LAZY = {
    "._api.invert": ["invert"],
    "._api.force_function": ["force_function"],
    "._api.score": ["score"],
    "._api.compare": ["compare"],
    "._api.export": ["export"],
    "._api.inspect": ["inspect"],
    "._api.report": ["report"],
    "._api.problem": ["Problem"],
    "._api.bias": ["bias"],
    "._api.predict": ["predict"],
    "._api.tune": ["tune"],
    "._averaging": ["average"],
    "._reading": ["ReadOptions"],
    "._results.opening": ["open_result"],
    "._compat": ["ufl"],
    ".closures": [
        "GEN",
        "POS",
        "MixingLength",
        "TimeScale",
        "GM",
        "Constant",
        "Skew",
        "Tensor",
        "Anisotropic",
        "GEOMETRIC",
        "EquivalentBarotropic",
        "IntegratedGEOMETRIC",
        "StratificationScaling",
        "Visbeck",
    ],
    ".norms": ["L2", "H10", "Hminus1"],
}

__all__ = [
    "GEN",
    "GEOMETRIC",
    "GM",
    "H10",
    "L2",
    "POS",
    "Anisotropic",
    "Closure",
    "Constant",
    "Control",
    "ConvergenceWarning",
    "EquivalentBarotropic",
    "Fields",
    "Hminus1",
    "InputError",
    "InputWarning",
    "IntegratedGEOMETRIC",
    "MixingLength",
    "Norm",
    "Problem",
    "ReadOptions",
    "Skew",
    "StratificationScaling",
    "Tensor",
    "TimeScale",
    "Visbeck",
    "__version__",
    "average",
    "bias",
    "compare",
    "export",
    "force_function",
    "inspect",
    "invert",
    "open_result",
    "plots",
    "predict",
    "report",
    "score",
    "tune",
    "ufl",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(".plots", __name__)
    for module, names in _LAZY.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
