"""Where each control of each level lies in the one vector that the optimiser sees."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._mesh.observations import Level
from .._plugins import Control
from .._support.types import Array


class Layout:
    """Level after level, and control after control: a field's values on its wet nodes, or one number."""

    def __init__(self, levels: Sequence[Level], controls: Sequence[Control]) -> None:
        self.levels, self.controls = levels, controls
        wet = [np.flatnonzero(level.mesh.active) for level in levels]
        self.nodes = np.concatenate(
            [[-1] if control.scalar else nodes for nodes in wet for control in controls]
        )
        """The node of each entry; −1 for a scalar."""
        sizes = np.array([[1 if control.scalar else len(nodes) for control in controls] for nodes in wet])
        self.size = int(sizes.sum())
        self._ends = np.append(0, np.cumsum(sizes))
        self.spread = [self._spread(k, nodes) for k, nodes in enumerate(wet)]
        """For each level, from the vector to the nodal values of its controls, end to end."""

    @cached_property
    def groups(self) -> Array:
        """A number for each entry, shared by those of one control in one basin of one level."""
        groups, count = np.empty(self.size, int), 0
        for k, level in enumerate(self.levels):
            basins = np.unique(level.mesh.basin[level.mesh.active], return_inverse=True)[1]
            for c, control in enumerate(self.controls):
                groups[self.of_control(k, c)] = count + (0 if control.scalar else basins)
                count = groups[self.of_control(k, c)].max() + 1
        return groups

    @cached_property
    def control_indices(self) -> Array:
        """Which of the closure's controls each entry belongs to."""
        return np.repeat(np.tile(np.arange(len(self.controls)), len(self.levels)), np.diff(self._ends))

    def of_level(self, level: int) -> slice:
        return slice(self._ends[level * len(self.controls)], self._ends[(level + 1) * len(self.controls)])

    def of_control(self, level: int, control: int) -> slice:
        k = level * len(self.controls) + control
        return slice(self._ends[k], self._ends[k + 1])

    def fields(self, x: Array) -> Array:
        """With shape (level, control, node)."""
        return np.array([(spread @ x).reshape(len(self.controls), -1) for spread in self.spread])

    def vector(self, fields: Array) -> Array:
        """The inverse of :meth:`fields`. A last axis of length 1 gives constants."""
        x = np.empty(self.size)
        fields = np.broadcast_to(fields, (len(self.levels), len(self.controls), self.levels[0].mesh.size))
        for k, level in enumerate(self.levels):
            for c, control in enumerate(self.controls):
                values = fields[k, c][level.mesh.active]
                x[self.of_control(k, c)] = values[:1] if control.scalar else values
        return x

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Flags each basin, but a level's largest, that ``step`` moves by over the fraction ``settled``."""
        groups, moving = self.groups, np.zeros(self.size, bool)
        counts = np.maximum(np.bincount(groups), 1)
        size, move = (np.sqrt(np.bincount(groups, values**2) / counts) for values in (x, step))
        for level in range(len(self.levels)):
            for control in range(len(self.controls)):
                entries = self.of_control(level, control)
                own = groups[entries]
                if own.min() < own.max():
                    largest = own[np.argmax(counts[own])]
                    # A basin's own ξ may be heading for zero.
                    scale = np.maximum(size[own], 0.1 * size[own].mean())
                    moving[entries] = (move[own] > settled * scale) & (own != largest)
        return moving

    def regularisation(self) -> tuple[sp.csr_array, sp.csr_array, Array]:
        """G and K = GᵀG with xᵀKx = Σ w∫|∇ξ|², and the diagonal of the matching Σ w∫ξ² / area."""
        roots, matrices, masses = [], [], []
        for level in self.levels:
            mesh = level.mesh
            gradient, stiffness = mesh.gradient, mesh.stiffness
            if not mesh.active.all():
                gradient, stiffness = gradient[:, mesh.active], stiffness[mesh.active][:, mesh.active]
            for control in self.controls:
                weight = level.weight * control.weight
                roots.append(sp.csr_array((0, 1)) if control.scalar else _times(weight**0.5, gradient))
                matrices.append(sp.csr_array((1, 1)) if control.scalar else _times(weight, stiffness))
                masses.append([0.0] if control.scalar else weight * mesh.lumped_mass[mesh.active] / mesh.area)
        if len(roots) == 1:
            return roots[0], matrices[0], np.concatenate(masses)
        return (
            sp.block_diag(roots, format="csr"),
            sp.block_diag(matrices, format="csr"),
            np.concatenate(masses),
        )

    def _spread(self, level: int, wet: Array) -> sp.csr_array:
        count, size = len(self.controls), self.levels[level].mesh.size
        rows = np.concatenate([c * size + wet for c in range(count)])
        entries = (np.arange(self.size)[self.of_control(level, c)] for c in range(count))
        columns = np.concatenate([np.broadcast_to(entry, wet.shape) for entry in entries])
        return sp.csr_array(
            (np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))),
            shape=(count * size, self.size),
        )


def _times(factor: float, matrix: sp.csr_array) -> sp.csr_array:
    """Without a copy if there is nothing to do."""
    return matrix if factor == 1 else factor * matrix
