"""From a reader's levels to observations on a mesh. Data that cannot determine a κ are refused here."""

from .checks import ENERGY, NothingToSolveError
from .discretisation import discretise
from .observer import Observer, chosen_levels, opened

__all__ = ["ENERGY", "NothingToSolveError", "Observer", "chosen_levels", "discretise", "opened"]
