"""Weights that take a field from one grid and depths to another: a target to a run's, or κ to a model's."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import scipy
import scipy.sparse as sp

from .._support.types import Array

_SLIVER = 0.02  # of a cell's side: a smaller overlap is the error of taking cells for flat rectangles
_WIDEST_GAP = 250.0, 1.5  # metres, and times the depth: levels further apart say nothing of the water between
_MIXED = 60.0  # metres
_AT_ONCE = 20_000  # cells


@dataclass(frozen=True)
class _Cells:
    """Each cell is taken as a rectangle in space. Arrays are flat, with the three components last."""

    shape: tuple[int, int]
    centres: Array
    sides: tuple[Array, Array]

    @classmethod
    def of(cls, centres: Array) -> "_Cells":
        up, across = (np.gradient(centres, axis=axis) for axis in (0, 1))
        sides = across.reshape(-1, 3), up.reshape(-1, 3)
        return cls((len(centres), centres.shape[1]), centres.reshape(-1, 3), sides)

    @property
    def placed(self) -> Array:
        return np.flatnonzero(np.isfinite(self.centres + self.sides[0] + self.sides[1]).all(axis=1))

    def near(self, cells: Array) -> Array:
        """Return the 3 × 3 cells round each of some. Whether an edge wraps shows in the overlaps."""
        row, column = np.divmod(cells, self.shape[1])
        shifted = ((row + j, column + i) for j, i in product((-1, 0, 1), repeat=2))
        return np.column_stack([np.ravel_multi_index(each, self.shape, mode="wrap") for each in shifted])


def horizontal_weights(onto: Array, source: Array) -> sp.csr_array:
    """Return the share of each cell of ``onto`` that each of ``source`` covers. Both are `places` of centres.

    A cell is first widened to the size of the source's, if that is larger. So a finer source is averaged
    conservatively, a coarser one is interpolated linearly, and one on the same grid is kept.
    """
    ours, theirs = _Cells.of(onto), _Cells.of(source)
    weights = sp.csr_array((len(ours.centres), len(theirs.centres)))
    for seeking, sought in ((theirs, ours), (ours, theirs)):
        placed, seekers = sought.placed, seeking.placed
        tree = scipy.spatial.KDTree(sought.centres[placed], balanced_tree=False, compact_nodes=False)
        parts = []
        for some in np.array_split(seekers, -(-len(seekers) // _AT_ONCE)):
            nearest = placed[tree.query(seeking.centres[some], workers=-1)[1]]
            inside = np.zeros(len(some), bool)
            if seeking is theirs:  # most of a fine source's cells lie within one of ours, and touch no other
                share, inside = _overlap(ours, nearest, theirs, some)
                parts.append((share[inside], nearest[inside], some[inside]))
            pairs = some[~inside].repeat(9), sought.near(nearest[~inside]).ravel()
            own, other = pairs if seeking is ours else pairs[::-1]
            share = _overlap(ours, own, theirs, other)[0]
            parts.append((share[share > 0], own[share > 0], other[share > 0]))
        share, own, other = map(np.concatenate, zip(*parts, strict=True))
        weights = weights.maximum(sp.csr_array((share, (own, other)), shape=weights.shape))
    return sp.csr_array(weights)


def _overlap(ours: _Cells, own: Array, theirs: _Cells, other: Array) -> tuple[Array, Array]:
    """Return the share of each of our cells that the other covers, and whether that lies wholly within it."""
    dot = partial(np.einsum, "ij,ij->i")
    apart, share, inside = theirs.centres[other] - ours.centres[own], 1.0, True
    sides, across = [side[own] for side in ours.sides], [side[other] for side in theirs.sides]
    with np.errstate(invalid="ignore", divide="ignore"):
        for side in sides:  # lengths are in units of this side
            offset, *extents = np.array([dot(vector, side) for vector in (apart, *across)]) / dot(side, side)
            size = np.hypot(*extents)
            reach = np.maximum(size, 1.0)
            common = np.minimum((reach + size) / 2 - abs(offset), size)
            share = share * np.where(common > _SLIVER * size, common / reach, 0.0)
            inside = inside & (2 * abs(offset) + size < 0.95)
        # On the sphere, the far side projects onto the cell too.
        close = dot(apart, apart) ** 0.5 < sum(dot(side, side) ** 0.5 for side in (*sides, *across))
    return np.where(close, share, 0.0), close & inside


def vertical_weights(depth: Array, thickness: Array, theirs: Array) -> Array:
    """Return the mean over each level of the line through the target's values; zero beyond its reach.

    The line is sampled as often as the target is, so a coarser target is not smoothed any further.
    """
    if len(depth) == len(theirs) and np.allclose(depth, theirs, rtol=1e-3):
        return np.eye(len(depth))
    gaps, weights = np.diff(theirs), np.zeros((len(depth), len(theirs)))
    gaps = np.where(gaps > _WIDEST_GAP[0] + _WIDEST_GAP[1] * theirs[:-1], 0.0, gaps)
    sides = np.pad(gaps, 1, mode="edge") if gaps.size else np.zeros(2)
    tops, bottoms = 0.99 * theirs - sides[:-1] / 2, 1.01 * theirs + sides[1:] / 2
    # Beyond its ends, only the mixed layer and the last tenth of the depth are taken to be uniform.
    tops[0], bottoms[-1] = 0.9 * theirs[0] * (theirs[0] > _MIXED), min(bottoms[-1], 1.1 * theirs[-1])
    for row, centre, height in zip(weights, depth, thickness, strict=True):
        nearest = abs(theirs - centre).argmin()
        count = max(1, round(height / (sides[nearest : nearest + 2].mean() or height)))
        samples = centre + height * ((np.arange(count) + 0.5) / count - 0.5)
        inside = ((samples[:, None] >= tops) & (samples[:, None] <= bottoms)).any(axis=1)
        row[:] = [np.interp(samples[inside], theirs, unit).sum() / count for unit in np.eye(len(theirs))]
    return weights
