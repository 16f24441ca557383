"""The things that κ is fitted to, each as a class that turns the input's levels into observations on a mesh.

`TracerFlux` is for diffusion along a level. The three others are for GM: `QuasiGeostrophicStress`,
`StreamfunctionAtDepth` and `StreamfunctionOnIsopycnals`.
"""

from .base import EddyFlux, Needs, chosen_levels
from .checks import ENERGY, TAPER, TEMPERATURE, NothingToSolveError
from .choice import eddy_flux, flux_for_gm, opened
from .discretisation import discretise
from .quasi_geostrophic import QuasiGeostrophicStress
from .tracers import TracerFlux

__all__ = [
    "ENERGY",
    "TAPER",
    "TEMPERATURE",
    "EddyFlux",
    "Needs",
    "NothingToSolveError",
    "QuasiGeostrophicStress",
    "TracerFlux",
    "chosen_levels",
    "discretise",
    "eddy_flux",
    "flux_for_gm",
    "opened",
]
