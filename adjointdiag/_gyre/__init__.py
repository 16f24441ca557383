"""The quasi-geostrophic double gyre. It only produces input: the inversion never imports it."""

from .configuration import PRESETS, Gyre, Schedule, preset
from .run import simulate

__all__ = ["PRESETS", "Gyre", "Schedule", "preset", "simulate"]
