"""Maps and charts of a result. Each draws on ``ax``, or on a new pyplot figure, and returns the axes."""

from ._results.drawing.charts import errors, history, l_curve, statistics
from ._results.drawing.maps import field, kappa, mismatch, resolution
from ._results.drawing.sections import profile, section, transport
from ._results.drawing.tensors import ellipses

__all__ = [
    "ellipses",
    "errors",
    "field",
    "history",
    "kappa",
    "l_curve",
    "mismatch",
    "profile",
    "resolution",
    "section",
    "statistics",
    "transport",
]
