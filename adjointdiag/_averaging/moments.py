"""Running means and covariances that lose no digits to a large mean (Chan, Golub and LeVeque's update)."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from .._support.types import Array

Pair: TypeAlias = tuple[str, str]


class Moments:
    """The weighted means of named arrays, and the covariances of some ``pairs`` of them."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self.pairs = tuple(pairs)
        self.weight = 0.0
        self.means: dict[str, Array] = {}
        self.covariances: dict[Pair, Array] = {}

    def add(
        self, weight: float, means: Mapping[str, Array], covariances: Mapping[Pair, Array] | None = None
    ) -> None:
        """Take in one sample or, with their ``covariances``, the moments of many."""
        self.weight += weight
        share = weight / self.weight
        change = {name: values - self.means.get(name, values) for name, values in means.items()}
        for pair in self.pairs:
            mixed = (1 - share) * (
                self.covariances.get(pair, 0.0) + share * change[pair[0]] * change[pair[1]]
            )
            self.covariances[pair] = mixed + share * covariances[pair] if covariances else mixed
        for name, values in means.items():
            self.means[name] = self.means.get(name, values) + share * change[name]
