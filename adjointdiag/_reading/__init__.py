"""Read users' data: from files as models write them to SI arrays on the nodes of one grid."""

from .._grid import Grid
from . import limits
from .dimensions import is_vertical
from .identify.scales import in_si
from .identify.user_coordinates import UserCoordinates
from .level import Divergence, Flux, ForceFunction, Forcing, NodeLevel, Outflow
from .needs import Obstacle
from .opening import open_grid, open_source, without_roles
from .options import ReadOptions
from .source import Source
from .storage.files import Data

__all__ = [
    "Data",
    "Divergence",
    "Flux",
    "ForceFunction",
    "Forcing",
    "Grid",
    "NodeLevel",
    "Obstacle",
    "Outflow",
    "ReadOptions",
    "Source",
    "UserCoordinates",
    "in_si",
    "is_vertical",
    "limits",
    "open_grid",
    "open_source",
    "without_roles",
]
