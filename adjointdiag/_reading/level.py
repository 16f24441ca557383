"""One level of the input as the inversion receives it: float64 arrays on the grid's nodes, in SI."""

from dataclasses import dataclass
from typing import TypeAlias

from .._support.types import Array


@dataclass(frozen=True)
class Flux:
    """An eddy flux at the nodes, in the grid's frame."""

    x: Array
    y: Array


@dataclass(frozen=True)
class Divergence:
    """The divergence of an eddy flux at the nodes."""

    values: Array


@dataclass(frozen=True)
class Outflow:
    """The net eddy transport out of each node's C-grid cell, for each metre of its thickness.

    It is read only at nodes whose four neighbours are wet, and may be NaN elsewhere.
    """

    values: Array
    thickness: Array | None = None
    """Of each cell, as a multiple of the level's mean; None if it is uniform."""


@dataclass(frozen=True)
class ForceFunction:
    """A force function that the user has already computed."""

    values: Array


Forcing: TypeAlias = Flux | Divergence | Outflow | ForceFunction


@dataclass(frozen=True)
class NodeLevel:
    """A mean field and what the eddies do to it. Arrays are finite where ``wet`` and NaN elsewhere."""

    wet: Array
    mean: Array
    forcing: Forcing
