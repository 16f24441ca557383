"""Read users' data: from files as models write them to SI arrays on the nodes of one grid."""

from .._grid import Grid
from . import limits
from .describe import describe
from .dimensions import is_vertical
from .files import Data
from .frame import Frame
from .level import Divergence, Flux, ForceFunction, Forcing, Level, Outflow
from .options import ReadOptions
from .scales import in_si, si_factor
from .source import Source, open_grid, open_source
from .vertical import only_counts

__all__ = [
    "Data",
    "Divergence",
    "Flux",
    "ForceFunction",
    "Forcing",
    "Frame",
    "Grid",
    "Level",
    "Outflow",
    "ReadOptions",
    "Source",
    "describe",
    "in_si",
    "is_vertical",
    "limits",
    "only_counts",
    "open_grid",
    "open_source",
    "si_factor",
]
