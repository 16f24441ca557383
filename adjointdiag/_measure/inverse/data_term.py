"""The data's part of the preconditioner, BᵀC⁻¹B, for one level or for several that share controls.

Each level adds rows to B, and a block to C. Two cases would make a needlessly large factor:

- With numbers alone, a level's part is a small dense matrix, which Poisson solves give. Its root takes the
  place of B, with C = I.
- A shared map ties every level to every other. So neighbouring levels, whose gradients are alike, are summed.
  By Cauchy and Schwarz that can only lower P, so a small decrement still shows a minimum.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
import scipy.sparse as sp

from ..._solve.tape.problem import TapedProblem
from ..._support.types import Array
from .norm_model import NormModel

_BUDGET = 100_000  # nodes times the square of the number of levels that are kept apart


class DataTerm:
    def __init__(self, problem: TapedProblem, levels: Sequence[int], entries: slice) -> None:
        layout = problem.layout
        self._problem, self._entries, self.nodes = problem, entries, layout.nodes[entries]
        self.loads, self.norms = [problem.loads[k] for k in levels], [NormModel(problem, k) for k in levels]
        is_whole = len(self.nodes) == layout.size
        self.spreads = [layout.spread[k] if is_whole else layout.spread[k][:, entries] for k in levels]
        self.touched = [layout.on_level(k)[entries] for k in levels]
        """For each level, this flags the entries that give it a value."""
        self.constant = all(own.load.linear for own in self.loads) and all(n.quadratic for n in self.norms)
        self._gauge = None if problem.gauge is None else 2**0.5 * problem.gauge.root[:, entries]
        fields = [unknown for unknown in layout.unknowns if unknown.nodes[0] >= 0]
        self._stacked = any(len(unknown.levels) > 1 for unknown in fields)
        """Whether the levels are tied at every node."""
        count = len(levels) if fields else 0
        if self._stacked and all(len(unknown.levels) > 1 for unknown in fields):
            count = int(np.clip((_BUDGET / problem.nodes) ** 0.5, 1, len(levels)))
        parts = np.array_split(range(len(levels)), count) if count else []
        self._groups = [sorted(part, key=lambda k: -self.norms[k].mesh.area) for part in parts]
        """Each is summed on the mesh of its first."""
        self._kept = [self.norms[group[0]] for group in self._groups]
        self._dense_rows = 0 if fields else len(self.nodes)
        self._plain_rows = self._dense_rows + (0 if self._gauge is None else self._gauge.shape[0])
        self.matrix = self._diagonal([norm.matrix for norm in self._kept])
        """C."""
        self.root = self._diagonal([norm.root for norm in self._kept])
        """E, with C = EEᵀ."""
        self.lost = np.zeros(len(self.nodes))
        """What summing the levels takes from the curvature along a number that only one of them has."""

    def _diagonal(self, blocks: list[sp.csr_array]) -> sp.csr_array:
        if self._plain_rows:
            blocks = [*blocks, sp.eye_array(self._plain_rows, format="csr")]
        return blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, format="csr")

    def linearise(self, x: Array) -> tuple[sp.csr_array, list[sp.csr_array]]:
        """Return B, and the rows that each level alone would have."""
        pairs = zip(self.loads, self.spreads, strict=True)
        jacobians = [block.load.jacobian(spread @ x[self._entries]) for block, spread in pairs]
        weights = [norm.weights(x) for norm in self.norms]

        def rows(k: int, on: NormModel) -> sp.csr_array:
            own = self._rows(jacobians[k], k, on)
            own.data *= np.repeat(np.repeat(weights[k], len(on.mesh.poisson.unknowns)), np.diff(own.indptr))
            return own

        levels = [rows(k, norm) for k, norm in enumerate(self.norms)]
        parts = [sp.csr_array(self._dense_root(levels))] if self._dense_rows else []
        self.lost[:] = 0
        for first, *others in self._groups:
            alike = [levels[first], *(rows(k, self.norms[first]) for k in others)]
            parts.append(self._summed([first, *others], alike, levels) if others else levels[first])
        return self._with_gauge(parts), levels

    def pattern(self, x: Array) -> sp.csr_array:
        """Return a matrix that is positive wherever B can be non-zero at any x."""
        parts = [sp.csr_array(np.ones((self._dense_rows, len(self.nodes))))] if self._dense_rows else []
        for group, on in zip(self._groups, self._kept, strict=True):
            patterns = {k: self.loads[k].load.pattern(self.spreads[k] @ x[self._entries]) for k in group}
            first, *others = (self._rows(pattern, k, on) for k, pattern in patterns.items())
            parts.append(sum(others, first))
        return self._with_gauge(parts)

    def _with_gauge(self, parts: list[sp.csr_array]) -> sp.csr_array:
        if self._gauge is not None:
            parts = [*parts, self._gauge]
        return parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr")

    def _rows(self, jacobian: sp.csr_array, k: int, on: NormModel) -> sp.csr_array:
        """Make a matrix from the entries of ξ to the unknowns of the force functions ``on`` some level."""
        rows, spread = jacobian[on.unknowns], self.spreads[k]
        is_identity = len(self.loads) == 1 and spread.shape[0] == spread.shape[1] == spread.nnz
        return rows if is_identity else rows @ spread

    def _summed(
        self, group: list[int], alike: list[sp.csr_array], levels: list[sp.csr_array]
    ) -> sp.csr_array:
        """Sum the levels with the weights that lose nothing if the levels' rows differ only by a factor."""
        maps = [rows[:, self.nodes >= 0] for rows in alike]
        shares = np.array([np.copysign(np.linalg.norm(own.data), (own * maps[0]).sum()) for own in maps])
        shares /= np.linalg.norm(shares) or 1.0
        own_numbers = (self.nodes < 0) & (np.sum(self.touched, axis=0) == 1)
        for k, share in zip(group, shares, strict=True):
            for entry in np.flatnonzero(own_numbers & self.touched[k]):
                load = levels[k][:, [entry]].toarray().ravel()
                self.lost[entry] = (1 - share**2) * self.norms[k].energy(load).sum()
        first, *others = (share * rows for share, rows in zip(shares, alike, strict=True))
        return sum(others, first)

    def _dense_root(self, levels: list[sp.csr_array]) -> Array:
        gram = np.zeros((len(self.nodes), len(self.nodes)))
        for norm, rows, touched in zip(self.norms, levels, self.touched, strict=True):
            gram[np.ix_(touched, touched)] += norm.gram(rows[:, touched].toarray().T)
        scales = np.sqrt(np.diag(gram)) + np.finfo(float).tiny ** 0.5
        values, vectors = np.linalg.eigh(gram / scales / scales[:, None])
        return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scales

    def positions(self) -> tuple[Array, Array]:
        """Return the grid's row and column of each entry of ξ, then of each row of B; or −1 for none.

        Levels that only numbers tie together are laid side by side, so that the dissection parts them first.
        """
        mesh = self.norms[0].mesh
        apart = 0 if self._stacked else mesh.size
        points = [np.where(self.nodes < 0, -1, self.nodes + apart * np.argmax(self.touched, axis=0))]
        points += [norm.unknowns % mesh.size + apart * k for k, norm in enumerate(self._kept)]
        points.append(np.full(self._plain_rows, 0 if self._dense_rows else -1))
        return mesh.position(np.concatenate(points))

    def noise(self) -> Iterator[Array]:
        """Draw errors in the data that are white in the norm, as Ez."""
        plain = repeat(np.zeros(self._plain_rows))
        for parts in zip(*(norm.probes() for norm in self._kept), plain, strict=False):
            yield self.root @ np.concatenate(parts)

    def energies(self, load: Array) -> Array:
        """Return, for each level, every point's share of bᵀC⁻¹b."""
        energies, start = np.zeros((len(self.norms), self.norms[0].mesh.size)), 0
        for group, norm in zip(self._groups, self._kept, strict=True):
            energies[group[0]] = norm.energy(load[start : start + len(norm.unknowns)])
            start += len(norm.unknowns)
        return energies
