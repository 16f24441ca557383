"""Time means and eddy covariances, whether of snapshots, of a model's own means or of stored time blocks.

The covariance over a period is the mean of those within its parts, plus the covariance of their means:

    F = Σ w_b [F_b + (ū_b − ū)(q̄_b − q̄)].

A snapshot is a part with none of its own. Parts are taken in one at a time, by Chan, Golub and LeVeque's
update, which loses no digits to a large mean.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ..._grid.stencils import first_finite
from ..._support.types import Array
from ..vocabulary import EDDY_FLUX, FLOW, STRESS

Arrays: TypeAlias = dict[str, Array]
Products: TypeAlias = Callable[[Arrays], Arrays]
"""From departures of the means to the products of them whose time means are the covariances."""


def no_products(departures: Arrays) -> Arrays:
    return {}


@dataclass
class Moments:
    """Of one period. Its arrays may be shared, so they are replaced and never changed."""

    duration: float = 0.0
    means: Arrays = field(default_factory=dict)
    covariances: Arrays = field(default_factory=dict)

    def add(self, part: "Moments", products: Products) -> None:
        """Extend the period by another."""
        self.duration += part.duration
        share = part.duration / self.duration
        departures = {name: mean - self.means.get(name, mean) for name, mean in part.means.items()}
        for name, between in products(departures).items():
            earlier = (1 - share) * (self.covariances.get(name, 0.0) + share * between)
            self.covariances[name] = earlier + share * part.covariances.get(name, 0.0)
        for name, mean in part.means.items():
            self.means[name] = self.means.get(name, mean) + share * departures.pop(name)


class Extremes:
    """Of one variable at each point, over the records that have been added."""

    def __init__(self, values: Array) -> None:
        self.low, self.high, self.missing, self.zero = values, values, np.isnan(values), values == 0

    def add(self, values: Array) -> None:
        self.low, self.high = np.fmin(self.low, values), np.fmax(self.high, values)
        self.missing, self.zero = self.missing | np.isnan(values), self.zero | (values == 0)

    @property
    def present(self) -> Array:
        """Where any record has a value."""
        return ~np.isnan(self.high)

    @property
    def nonzero(self) -> Array:
        return (self.low < 0) | (self.high > 0)


def merged(parts: Iterable[Moments], products: Products = no_products) -> Moments:
    """With one part in memory at a time."""
    whole = Moments()
    for part in parts:
        whole.add(part, products)
    return whole


def tracer_flux(departures: Arrays, carried: Callable[[Array], list[Array]]) -> Arrays:
    """u′q′ and v′q′. ``carried`` puts the tracer where the flow is."""
    components = zip(EDDY_FLUX, FLOW, carried(departures["q"]), strict=True)
    return {flux: departures[flow] * tracer for flux, flow, tracer in components}


def on_interface(jump: Array, above: Sequence[Array], below: Sequence[Array]) -> Arrays:
    """What :func:`interfacial_stress` needs, from the jump in ψ and the flow in the layers on each side."""
    flows = zip(FLOW, above, below, strict=True)
    return {"jump": jump} | {f"between_{name}": (upper + lower) / 2 for name, upper, lower in flows}


def interfacial_stress(departures: Arrays, coupling: Array) -> Arrays:
    """c u′Δψ′ and c v′Δψ′."""
    return {
        stress: coupling * departures[f"between_{flow}"] * departures["jump"]
        for stress, flow in zip(STRESS, FLOW, strict=True)
    }


def potential_energy(jump: Array, coupling: Array) -> Array:
    """Half of an interface's ½c(Δψ′)², which goes to the layer on each side."""
    return coupling * first_finite(jump**2, 0.0) / 4
