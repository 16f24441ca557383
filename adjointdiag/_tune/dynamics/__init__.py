"""A coarse model's steady equations, linearised about its own mean: how that mean responds to κ.

The real model supplies the residual, so there are no winds and no surface fluxes here.
"""

from .grid import OceanGrid
from .linear import LinearModel
from .lumped import LumpedModel, factor_entries, lumping_for
from .lumping import Lumping
from .physics import MeanState, Physics

__all__ = [
    "LinearModel",
    "LumpedModel",
    "Lumping",
    "MeanState",
    "OceanGrid",
    "Physics",
    "factor_entries",
    "lumping_for",
]
