"""One direction of the grid: which of the file's points are its nodes, and in what order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._support.types import Array


def as_slice(indices: Array) -> Array | slice:
    """Return a slice if they are consecutive, so that indexing makes no copy."""
    is_a_run = indices.size and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_a_run else indices


@dataclass(frozen=True)
class Axis:
    """A *position* counts the file's points in ascending order, and an *index* in the file's own."""

    dim: str
    size: int
    descending: bool
    repeats: int | None
    """How many points at the end repeat those at the start; None if the file's grid does not wrap."""
    positions: Array
    """Where the nodes are. A region that crosses the seam has a jump in them."""
    uncut: Axis | None = None
    """The axis from which a strip was taken."""

    @classmethod
    def whole(cls, dim: str, size: int, descending: bool, repeats: int | None) -> Axis:
        first = (repeats or 0) // 2  # of two repeats, one at each end is a halo
        return cls(dim, size, descending, repeats, first + np.arange(size - (repeats or 0)))

    @property
    def period(self) -> int:
        """Return the number of distinct points in the file."""
        return self.size - (self.repeats or 0)

    @property
    def is_whole(self) -> bool:
        return self.positions.size == self.period

    @property
    def periodic(self) -> bool:
        return self.repeats is not None and self.is_whole

    @property
    def gaps(self) -> Array:
        """Return the position before each gap between nodes."""
        return self.positions if self.periodic else self.positions[:-1]

    @property
    def nodes(self) -> Array:
        """Return the index of each node."""
        return self._index(self.positions, self.size)

    @property
    def edges(self) -> tuple[str, str]:
        """Say what ends the nodes on each side: the file's "grid", a "region" or a "strip"."""

        def edge(end: int, last: int) -> str:
            if self.uncut is not None:
                inside = self.uncut.periodic or self.positions[end] != self.uncut.positions[end]
                return "strip" if inside else self.uncut.edges[end]
            return "grid" if self.repeats is None and self.positions[end] == last else "region"

        return edge(0, 0), edge(-1, self.size - 1)

    def faces(self, count: int, shift: int) -> Array | None:
        """Return each face's index, with −1 for a rim that the file lacks; None if the seam has no face.

        There are ``count`` faces in the file. ``shift`` is 1 if the lowest comes before the lowest point.
        """
        before = self.positions[-1] if self.periodic else self.positions[0] - 1
        positions = np.append(before, self.positions) + shift
        if self.repeats is not None:
            positions = np.where(positions < count, positions, positions - self.period)
        held = (positions >= 0) & (positions < count)
        if not held[1 : 1 + self.gaps.size].all():
            return None
        return np.where(held, self._index(positions, count), -1)

    def strip(self, nodes: Array) -> Axis:
        if nodes.size == self.positions.size:
            return self
        return replace(self, positions=self.positions[nodes], uncut=self.uncut or self)

    def widened(self) -> tuple[Axis, slice]:
        """Return a strip with one more node at each cut, and where its own nodes are in that."""
        count = self.positions.size
        if self.uncut is None:
            return self, slice(0, count)
        before, after = (int(edge == "strip") for edge in self.edges)
        first = np.flatnonzero(self.uncut.positions == self.positions[0])[0]
        nodes = np.arange(first - before, first + count + after)
        if nodes.size >= self.period and self.uncut.periodic:  # that would close the ring
            return self, slice(0, count)
        return self.uncut.strip(nodes % self.uncut.positions.size), slice(before, before + count)

    def shown(self) -> tuple[Array, Array]:
        """Return the index of each point that a result shows, in the user's order, and of its node."""
        if self.is_whole:
            indices = np.arange(self.size)
            return indices, (self._index(indices, self.size) - self.positions[0]) % self.period
        order = np.arange(self.positions.size)[:: -1 if self.descending else 1]
        return self.nodes[order], order

    def cut(self, inside: Array) -> Axis:
        """Return the shortest run of nodes that holds all those ``inside``. It may cross the seam."""
        chosen = np.flatnonzero(inside)
        first, count = chosen[0], chosen[-1] - chosen[0] + 1
        if self.periodic:
            jumps = np.diff(chosen, append=chosen[0] + self.period)
            if jumps.max() == 1:
                return self
            first, count = chosen[(jumps.argmax() + 1) % chosen.size], self.period - jumps.max() + 1
        return replace(self, positions=np.roll(self.positions, -first)[:count])

    def _index(self, positions: Array, count: int) -> Array:
        return count - 1 - positions if self.descending else positions
