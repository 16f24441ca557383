"""Where each control of each level lies in the one vector that the optimiser sees."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._grid.cells import connected_parts
from ..._plugins import Control, is_field, is_shared
from ..._support.types import Array
from ..mesh.observations import Level


class Unknown(NamedTuple):
    """One field or one number."""

    control: int
    levels: Sequence[int]
    """The levels that it serves."""
    nodes: Array
    """Where any of them is wet; or −1 for a number."""
    entries: slice


class Layout:
    """Level after level, and control after control. What the levels share comes last."""

    def __init__(self, levels: Sequence[Level], controls: Sequence[Control]) -> None:
        self.levels, self.controls, self.size = levels, controls, 0
        self.unknowns: list[Unknown] = []
        shared = [c for c, control in enumerate(controls) if is_shared(control) and len(levels) > 1]
        own = [(c, [k]) for k in range(len(levels)) for c in range(len(controls)) if c not in shared]
        for c, served in own + [(c, list(range(len(levels)))) for c in shared]:
            wet = np.any([levels[k].mesh.active for k in served], axis=0)
            nodes = np.flatnonzero(wet) if is_field(controls[c]) else np.array([-1])
            self.unknowns.append(Unknown(c, served, nodes, slice(self.size, self.size + len(nodes))))
            self.size += len(nodes)
        self.nodes = np.concatenate([unknown.nodes for unknown in self.unknowns])
        """The node of each entry; −1 for a number."""
        self.spread = [self._spread(k) for k in range(len(levels))]
        """For each level, a matrix from the vector to the nodal values of its controls, end to end."""

    @cached_property
    def groups(self) -> Array:
        """Return a number for each entry, shared by those of one unknown in one basin."""
        groups, count = np.empty(self.size, int), 0
        for unknown in self.unknowns:
            groups[unknown.entries] = count + self._basins(unknown)
            count = groups[unknown.entries].max() + 1
        return groups

    def _basins(self, unknown: Unknown) -> Array:
        """Label an unknown's basins. A shared map is connected wherever any level is."""
        first, *others = meshes = [self.levels[k].mesh for k in unknown.levels]
        basin = first.basin
        if others and is_field(self.controls[unknown.control]):
            basin = connected_parts(np.concatenate([mesh.links for mesh in meshes], axis=1), first.size)
        return np.unique(basin[unknown.nodes], return_inverse=True)[1]

    @cached_property
    def control_indices(self) -> Array:
        """Return the closure's control that each entry belongs to."""
        return np.concatenate([np.full(len(unknown.nodes), unknown.control) for unknown in self.unknowns])

    @cached_property
    def blocks(self) -> list[tuple[list[int], slice]]:
        """Return the sets of levels that share no entry with the rest, and their entries."""
        if any(len(unknown.levels) > 1 for unknown in self.unknowns):
            return [(list(range(len(self.levels))), slice(0, self.size))]
        ends = [unknown.entries.start for unknown in self.unknowns[:: len(self.controls)]] + [self.size]
        return [([k], slice(ends[k], ends[k + 1])) for k in range(len(self.levels))]

    def on_level(self, level: int) -> Array:
        """Flag the entries that give that level a value."""
        return np.bincount(self.spread[level].indices, minlength=self.size) > 0

    def fields(self, x: Array) -> Array:
        """Return the controls' values with shape (level, control, node)."""
        return np.array([(spread @ x).reshape(len(self.controls), -1) for spread in self.spread])

    def vector(self, fields: Array) -> Array:
        """Undo :meth:`fields`. A last axis of length 1 gives constants."""
        x = np.empty(self.size)
        fields = np.broadcast_to(fields, (len(self.levels), len(self.controls), self.levels[0].mesh.size))
        for spread, own in zip(self.spread, fields, strict=True):
            x[spread.indices] = own.ravel()[np.diff(spread.indptr) > 0]
        return x

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Flag each basin but a field's largest that ``step`` moves by over the fraction ``settled``."""
        groups, moving = self.groups, np.zeros(self.size, bool)
        counts = np.maximum(np.bincount(groups), 1)
        size, move = (np.sqrt(np.bincount(groups, values**2) / counts) for values in (x, step))
        for unknown in self.unknowns:
            own = groups[unknown.entries]
            if own.min() < own.max():
                largest = own[np.argmax(counts[own])]
                # A basin's own ξ may be heading for zero.
                scale = np.maximum(size[own], 0.1 * size[own].mean())
                moving[unknown.entries] = (move[own] > settled * scale) & (own != largest)
        return moving

    def regularisation(self) -> tuple[sp.csr_array, sp.csr_array, Array]:
        """Return G and K = GᵀG with xᵀKx = Σ w∫|∇ξ|², and the diagonal of Σ w∫ξ² / area."""
        roots, matrices, masses = zip(*map(self._regularisation, self.unknowns), strict=True)
        if len(roots) == 1:
            return roots[0], matrices[0], masses[0]
        return sp.block_diag(roots, "csr"), sp.block_diag(matrices, "csr"), np.concatenate(masses)

    def _regularisation(self, unknown: Unknown) -> tuple[sp.csr_array, sp.csr_array, Array]:
        control, nodes = self.controls[unknown.control], unknown.nodes
        if not is_field(control):
            return sp.csr_array((0, 1)), sp.csr_array((1, 1)), np.zeros(1)
        roots, matrices, mass = [], [], np.zeros(len(nodes))
        for k in unknown.levels:
            mesh, weight = self.levels[k].mesh, self.levels[k].weight * control.weight
            gradient, stiffness = mesh.gradient, mesh.stiffness
            if len(nodes) < mesh.size:
                gradient, stiffness = gradient[:, nodes], stiffness[nodes][:, nodes]
            roots.append(_times(weight**0.5, gradient))
            matrices.append(_times(weight, stiffness))
            mass += weight * mesh.lumped_mass[nodes] / mesh.area
        root = roots[0] if len(roots) == 1 else sp.vstack(roots, format="csr")
        return root, sum(matrices[1:], matrices[0]), mass

    def means_of(self, controls: Sequence[int]) -> sp.csr_array:
        """Return a row for each of these numbers, which gives its mean over the levels, by their weights."""
        means = sp.lil_array((len(controls), self.size))
        total = sum(level.weight for level in self.levels)
        for control, levels, _, entries in self.unknowns:
            if control in controls:
                means[controls.index(control), entries.start] = (
                    sum(self.levels[k].weight for k in levels) / total
                )
        return means.tocsr()

    def _spread(self, level: int) -> sp.csr_array:
        mesh, rows, columns = self.levels[level].mesh, [], []
        wet = np.flatnonzero(mesh.active)
        for control, levels, nodes, entries in self.unknowns:
            if level in levels:
                rows.append(control * mesh.size + wet)
                columns.append(entries.start + np.searchsorted(nodes, wet).clip(max=len(nodes) - 1))
        places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
        shape = len(self.controls) * mesh.size, self.size
        return sp.csr_array((np.ones(len(places[0])), places), shape=shape)


def _times(factor: float, matrix: sp.csr_array) -> sp.csr_array:
    """Scale a matrix, without a copy if there is nothing to do."""
    return matrix if factor == 1 else factor * matrix
