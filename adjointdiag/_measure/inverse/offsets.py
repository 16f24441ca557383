"""The constant that can be added to one field in one basin. Only the data decide it.

The smoothing does not see such an offset, so the preconditioner needs a trace of mass to be definite. Where
the data say little of an offset (a small lake, a weak control, a very large ε) that trace would hide it from
the optimiser and from the decrement alike. Each of those gets its own term in P⁻¹.
"""

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from .data_term import DataTerm


class Offsets:
    """The offsets of one block of levels."""

    def __init__(self, groups: Array, controls: Array, term: DataTerm) -> None:
        """Take the control of each entry of ξ, and its group, which is that control in one basin."""
        self._groups = np.unique(groups, return_inverse=True)[1]
        self._controls, self._nodes, self._term = controls, term.nodes, term
        self._curvature = np.zeros(self._groups.max() + 1)
        self._none = sp.csc_array((len(groups), 0))
        self.unseen: Array = np.zeros(len(groups), bool)
        """The entries whose offset changes no force function at all."""

    def measure(self, couplings: list[sp.csr_array]) -> None:
        """Find the data's curvature along each offset. One solve serves all the basins of a control."""
        fields = self._nodes >= 0
        curvature, net, gross = np.zeros((3, len(self._nodes)))
        for norm, touched, coupling in zip(self._term.norms, self._term.touched, couplings, strict=True):
            for control in np.unique(self._controls[fields]):
                own = touched & (self._controls == control)
                load, nodes = coupling @ own, self._nodes[own]
                curvature[own] += norm.energy(load)[nodes]
                net[own] += norm.on_mesh(abs(load)).sum(axis=0)[nodes]
                gross[own] += norm.on_mesh(abs(coupling) @ own).sum(axis=0)[nodes]
        seen = self._totals(net) > 1e-10 * self._totals(gross)
        self._curvature = np.where(seen, self._totals(curvature), 0.0)
        self.unseen = ~seen[self._groups] & fields

    def root(self, trace: Array, diagonal: Array) -> sp.csc_array:
        """Return Z, where ZZᵀ restores the offsets that ``trace`` damps. ``diagonal`` is added to P."""
        curvature, damping = self._curvature + self._totals(diagonal), self._totals(trace)
        hidden = (curvature < 10 * damping) & (self._curvature > 1e-22 * damping)  # the rest is round-off
        if not hidden.any():
            return self._none
        entries = np.flatnonzero(hidden[self._groups])
        groups = self._groups[entries]
        places = entries, (np.cumsum(hidden) - 1)[groups]
        return sp.csc_array((curvature[groups] ** -0.5, places), shape=(len(self._nodes), hidden.sum()))

    def _totals(self, values: Array) -> Array:
        return np.bincount(self._groups, values)
