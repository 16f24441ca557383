"""The Gauss–Newton preconditioner, without which J looks converged while κ is still far off.

On each level P = R + BᵀC⁻¹B. B is the Jacobian of the load, C⁻¹ stands for the norm between two Poisson
solves, and R is 2εK plus a diagonal. P is dense, but P⁻¹r is the first block of the solution of

    [[R, Bᵀ], [B, −C]] (x, y) = (r, 0),

which is sparse. With R = SᵀS and C = EEᵀ, P = FFᵀ for F = [Sᵀ, BᵀC⁻¹E], and the same factor applies
P⁻¹F to (z₁, z₂) by way of the right side (Sᵀz₁, Ez₂).
"""

from collections import Counter
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._sparse import Dissection, Factor, NotQuasiDefiniteError
from .._tape.problem import TapedProblem
from .._types import Array
from .norm_model import NormModel

_TRACE = 1e-3  # of ∫ξ²/area beside ∫|∇ξ|², which makes R definite; K's least other eigenvalue is about 10


class Preconditioner:
    """A :class:`Metric` with one block for each level. GM's levels are coupled only weakly."""

    def __init__(self, problem: TapedProblem, counts: Counter[str]) -> None:
        self._problem, self._counts = problem, counts
        self.blocks = [Block(problem, level) for level in range(len(problem.loads))]
        self.epsilon = np.nan
        """At which the present factors were made."""
        self._last = np.empty(0), np.empty(0)

    def refresh(self, x: Array, diagonal: Array) -> None:
        """Factor at x, where the gradient of J must just have been taken, with ``diagonal`` added to P."""
        self._counts["factorisations"] += 1
        self.epsilon = self._problem.epsilon
        self._last = np.empty(0), np.empty(0)
        for block in self.blocks:
            block.refresh(x, diagonal[block.entries])

    def solve(self, gradient: Array) -> Array:
        if not np.array_equal(gradient, self._last[0]):
            self._last = (
                gradient,
                np.concatenate([block.solve(gradient[block.entries])[0] for block in self.blocks]),
            )
        return self._last[1]

    def to_white(self, gradient: Array) -> Array:
        return np.concatenate([block.to_white(gradient[block.entries]) for block in self.blocks])

    def from_white(self, z: Array) -> Array:
        parts = np.split(z, np.cumsum([block.white_size for block in self.blocks])[:-1])
        return np.concatenate(
            [block.from_white(part) for block, part in zip(self.blocks, parts, strict=True)]
        )

    def noise(self, generator: np.random.Generator) -> Array:
        return np.concatenate([block.noise(generator) for block in self.blocks])


class Block:
    """One level's part of P."""

    def __init__(self, problem: TapedProblem, level: int) -> None:
        self._problem, self._load = problem, problem.loads[level]
        self.entries = problem.layout.of_level(level)
        self._spread = problem.layout.spread[level][:, self.entries]
        self._stiffness = problem.penalty.matrix[self.entries, self.entries]
        self._nodes = problem.layout.nodes[self.entries]
        self.norm = NormModel(problem, level)
        self._factor: Factor | None = None

    def refresh(self, x: Array, diagonal: Array) -> None:
        problem, load = self._problem, self._load.load
        self._weight = 2 * problem.epsilon
        self._scale = self.norm.scale(x)
        jacobian = load.jacobian(self._spread @ x[self.entries])[self.norm.unknowns]
        coupling, lower = jacobian @ self._spread, self.norm.matrix / self._scale
        if not load.linear:
            diagonal = diagonal + self._curvature()
        # Nothing smooths a scalar, so its trace is a fraction of what the data say of it.
        trace = _TRACE * self._weight * problem.control_mass[self.entries]
        if (scalar := self._nodes < 0).any():
            trace[scalar] = (
                1e-6 * (coupling[:, scalar].power(2).T @ (1 / lower.diagonal())) + np.finfo(float).tiny
            )

        for boost in (1.0, 1e3, 1e6, 1e9):  # round-off can spoil a pivot when ε is very small
            self._diagonal = diagonal + boost * trace
            matrix = _saddle(
                self._weight * self._stiffness + sp.diags_array(self._diagonal), coupling, -lower
            )
            try:
                if self._factor is None:
                    self._factor = Factor(
                        self._dissection(matrix if load.linear else self._pattern(jacobian))
                    )
                self._factor.update(matrix)
                return
            except NotQuasiDefiniteError:
                lower = lower + boost * 1e-15 * sp.diags_array(lower.diagonal())
        raise NotQuasiDefiniteError("the preconditioner is singular to working precision")

    def solve(self, first: Array, second: Array | None = None) -> list[Array]:
        assert self._factor is not None
        second = np.zeros(len(self.norm.unknowns)) if second is None else second
        return np.split(self._factor.solve(np.concatenate([first, second])), [len(first)])

    @property
    def white_size(self) -> int:
        return self._root.shape[0] + len(self._nodes) + self.norm.root.shape[1]

    def to_white(self, gradient: Array) -> Array:
        x, y = self.solve(gradient)
        parts = (
            self._weight**0.5 * (self._root @ x),
            self._diagonal**0.5 * x,
            self.norm.root.T @ y / self._scale**0.5,
        )
        return np.concatenate(parts)

    def from_white(self, z: Array) -> Array:
        prior, data = np.split(z, [self._root.shape[0] + len(self._nodes)])
        return self.solve(self._prior_root(prior), self.norm.root @ data / self._scale**0.5)[0]

    def noise(self, generator: np.random.Generator) -> Array:
        return self._prior_root(generator.standard_normal(self._root.shape[0] + len(self._nodes)))

    def response_to_noise(self, generator: np.random.Generator) -> Array:
        """How ξ would move for an error in the data that is white in the norm."""
        white = generator.standard_normal(self.norm.root.shape[1])
        return self.solve(np.zeros(len(self._nodes)), self.norm.root @ white / self._scale**0.5)[0]

    def _prior_root(self, z: Array) -> Array:
        """Sᵀz."""
        slopes, values = np.split(z, [self._root.shape[0]])
        return self._weight**0.5 * (self._root.T @ slopes) + self._diagonal**0.5 * values

    @cached_property
    def _root(self) -> sp.csr_array:
        root = self._problem.penalty.root[:, self.entries]
        return root[np.diff(root.indptr) > 0]

    def _curvature(self) -> Array:
        """The positive part of the closure's second-derivative term, lumped."""
        diagonal = (self._spread.T @ self._load.curvature() @ self._spread).diagonal()
        return np.maximum(diagonal, 0) * np.where(
            self._nodes < 0, 1, 2
        )  # a mass matrix's diagonal is half its row

    def _pattern(self, jacobian: sp.csr_array) -> sp.csr_array:
        """Every entry that can be non-zero at any ξ."""
        full = sp.csr_array((np.ones(jacobian.nnz), jacobian.indices, jacobian.indptr), shape=jacobian.shape)
        return _saddle(self._stiffness, full @ self._spread, self.norm.matrix)

    def _dissection(self, pattern: sp.csr_array) -> Dissection:
        rows, columns = self.norm.mesh.position(np.concatenate([self._nodes, self.norm.unknowns]))
        return Dissection.of(pattern, rows, columns, np.arange(len(rows)) < len(self._nodes))


def _saddle(upper: sp.csr_array, coupling: sp.csr_array, lower: sp.csr_array) -> sp.csr_array:
    return sp.block_array([[upper.tocsr(), coupling.T.tocsr()], [coupling, lower.tocsr()]], format="csr")
