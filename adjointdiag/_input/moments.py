"""Time means and eddy covariances, whether of snapshots, of a model's own means or of stored time blocks.

The covariance over a period is the mean of those within its parts, plus the covariance of their means:

    F = Σ w_b [F_b + (ū_b − ū)(q̄_b − q̄)].

A snapshot is a part with none of its own. Parts are taken in one at a time, by Chan, Golub and LeVeque's
update, which loses no digits to a large mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from .._support.types import Arrays


@dataclass
class Moments:
    """The moments of one period. Its arrays may be shared, so they are replaced and never changed."""

    duration: float = 0.0
    means: Arrays = field(default_factory=dict)
    covariances: Arrays = field(default_factory=dict)

    def add(self, part: "Moments", products: Callable[[Arrays], Arrays] = lambda departures: {}) -> None:
        """Extend the period by another. ``products`` turns departures of the means into their products."""
        self.duration += part.duration
        if not (self.means or part.covariances):
            self.means = dict(part.means)
            return
        share = part.duration / self.duration
        departures = {name: mean - self.means.get(name, mean) for name, mean in part.means.items()}
        for name, total in products(departures).items():  # which are new, and so are summed into
            total *= share
            total += self.covariances.get(name, 0.0)
            total *= 1 - share
            total += share * part.covariances.get(name, 0.0)
            self.covariances[name] = total
        for name, mean in part.means.items():
            change = departures.pop(name)  # which nothing else holds
            change *= share
            change += self.means.get(name, mean)
            self.means[name] = change
