"""The Gauss–Newton preconditioner, without which J looks converged while κ is still far off.

On each level P = R + BᵀC⁻¹B. B is the Jacobian of the load, C⁻¹ stands for the norm between two Poisson
solves, and R is 2εK plus a diagonal. P is dense, but P⁻¹r is the first block of the solution of

    [[R, Bᵀ], [B, −C]] (x, y) = (r, 0),

which is sparse. With R = SᵀS and C = EEᵀ, P = FFᵀ for F = [Sᵀ, BᵀC⁻¹E], and the same factor applies
P⁻¹F to (z₁, z₂) by way of the right side (Sᵀz₁, Ez₂).
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..._solve.optimise.objective import Reduced
from ..._solve.sparse import Bordered, Dissection, Factor, NotQuasiDefiniteError, saddle_pattern
from ..._solve.tape.problem import TapedProblem
from ..._support.types import Array
from .data_term import DataTerm
from .offsets import Offsets

_TRACE = 1e-3  # of ∫ξ²/area beside ∫|∇ξ|², which makes R definite; K's least other eigenvalue is about 10
_OF_A_NUMBER = 1e-9


class Preconditioner:
    """A :class:`Metric` with one block for each level, unless they share controls.

    Layered GM's levels are also coupled through the force functions, but only weakly.
    """

    def __init__(self, problem: TapedProblem, counts: Counter[str]) -> None:
        self._problem, self._counts = problem, counts
        self.blocks = [BlockMetric(problem, levels, entries) for levels, entries in problem.layout.blocks]
        self.epsilon = np.nan
        """The ε at which the present factors were made."""

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        """Factor at x, where the gradient of J must just have been taken.

        P gains ``diagonal`` and the closure's own curvature. With None it is the plain Gauss–Newton Hessian.
        An entry whose diagonal is infinite is held: no step moves it, and its gradient counts for nothing.
        """
        if self._problem.functional is not self._problem.fast_functional:  # the blocks read the fast tape
            Reduced(self._problem.fast_functional, Counter()).gradient(x)
        self._counts["factorisations"] += 1
        self.epsilon = self._problem.epsilon
        for block in self.blocks:
            block.refresh(x, None if diagonal is None else diagonal[block.entries])
        self._find_offsets()

    def hold(self, held: Array) -> bool:
        """Hold these entries in place of the factors' own. If they differ too much, refresh instead."""
        if not all(block.hold(held[block.entries]) for block in self.blocks):
            return False
        self._find_offsets()
        return True

    def _find_offsets(self) -> None:
        roots = [block.hidden_offsets() for block in self.blocks]
        self._offsets = roots[0] if len(roots) == 1 else sp.block_diag(roots, format="csc")
        self._transposed = self._offsets.T

    def solve(self, gradient: Array) -> Array:
        step = np.concatenate([block.apply(gradient[block.entries])[0] for block in self.blocks])
        return step + self._offsets @ (self._transposed @ gradient) if self._offsets.nnz else step

    def squared(self, gradient: Array) -> float:
        """Return gᵀP⁻¹g, which round-off in the factors cannot make look small."""
        parts = [block.squared(gradient[block.entries]) for block in self.blocks]
        return sum(parts) + float(np.sum((self._transposed @ gradient) ** 2))

    def to_white(self, gradient: Array) -> Array:
        parts = [block.to_white(gradient[block.entries]) for block in self.blocks]
        return np.concatenate([*parts, self._transposed @ gradient])

    def from_white(self, z: Array) -> Array:
        *parts, offsets = np.split(z, np.cumsum([block.white_size for block in self.blocks]))
        steps = [block.from_white(part) for block, part in zip(self.blocks, parts, strict=True)]
        return np.concatenate(steps) + self._offsets @ offsets

    def noise(self, generator: np.random.Generator) -> Array:
        return np.concatenate([block.noise(generator) for block in self.blocks])

    @property
    def unseen(self) -> Array:
        """Flag the entries to which a constant can be added without changing any force function."""
        return np.concatenate([block.offsets.unseen for block in self.blocks])


class BlockMetric:
    """The part of P for one level, or for several that share controls."""

    def __init__(self, problem: TapedProblem, levels: list[int], entries: slice) -> None:
        self._problem, self.entries, layout = problem, entries, problem.layout
        self._stiffness = problem.penalty.matrix
        if len(layout.blocks) > 1:
            self._stiffness = self._stiffness[entries, entries]
        self._term, self._nodes = DataTerm(problem, levels, entries), layout.nodes[entries]
        self.offsets = Offsets(layout.groups[entries], layout.control_indices[entries], self._term)
        self._diagonals = self._stiffness.diagonal(), self._term.matrix.diagonal()
        self._root_transposed = self._term.root.T
        self._compact = all(norm.order < 3 for norm in self._term.norms) and problem.plugins.regularised
        self._analysed = False

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        term = self._term
        if not (self._analysed and term.constant):
            self._coupling, by_level = term.linearise(x)
            self._transposed = self._coupling.T.tocsr()
            self.offsets.measure(by_level)
            # Nothing smooths a scalar, so its trace is a fraction of what the data say of it.
            scalars = self._transposed[self._nodes < 0]
            self._scalar_trace = _OF_A_NUMBER * (scalars.power(2) @ (1 / self._diagonals[1]))
        if not self._analysed:
            self._factor, self._analysed = Factor(self._dissection(x), compact=self._compact), True

        self._weight = 2 * self._problem.epsilon
        self._added = np.zeros(len(self._nodes)) if diagonal is None else diagonal + self._curvature()
        self._factorise()

    def hold(self, held: Array) -> bool:
        if not self._bordered.hold(held):
            return False
        self._added = np.where(held, np.inf, 0.0)
        self._forget()
        return True

    def _factorise(self) -> None:
        trace = _TRACE * self._weight * self._problem.control_mass[self.entries]
        trace[self._nodes < 0] = self._scalar_trace + self._term.lost[self._nodes < 0] + np.finfo(float).tiny
        upper, lower = self._weight * self._diagonals[0], self._diagonals[1]
        for boost in (1.0, 1e3, 1e6, 1e9):  # round-off can spoil a pivot when ε is very small
            self._trace = boost * trace
            self._forget()
            try:
                self._factor.update(
                    self._stiffness,
                    self._coupling,
                    self._term.matrix,
                    weight=self._weight,
                    diagonal=np.append(upper + self._added + self._trace, lower),
                    transposed=self._transposed,
                )
            except NotQuasiDefiniteError:
                lower = (1 + 1e-15 * boost) * lower
                continue
            blocks = self._stiffness, self._transposed
            self._bordered = Bordered(self._factor, *blocks, self._weight, upper + self._trace)
            return
        raise NotQuasiDefiniteError("the preconditioner is singular to working precision")

    def _forget(self) -> None:
        """Forget the last solve, since P has changed."""
        self._last = np.zeros_like(self._trace), [np.zeros_like(part) for part in self._diagonals]
        self._free = np.isfinite(self._added)
        self._diagonal = np.where(self._free, self._added + self._trace, 0.0)

    def hidden_offsets(self) -> sp.csc_array:
        return self.offsets.root(self._trace, self._added)

    def solve(self, first: Array, second: Array | None = None) -> list[Array]:
        second = np.zeros(len(self._diagonals[1])) if second is None else second
        solution = self._bordered.solve(np.concatenate([first, second]))
        return [solution[: len(first)], solution[len(first) :]]

    def apply(self, gradient: Array) -> list[Array]:
        """Solve for (g, 0), and remember that, since CG's last residual is often the next gradient."""
        gradient = self._free * gradient
        if not np.abs(gradient - self._last[0]).max() <= 1e-8 * np.abs(gradient).max():
            self._last = gradient, self.solve(gradient)
        return self._last[1]

    def squared(self, gradient: Array) -> float:
        """Return gᵀx. If it differs from the sum of squares, single precision was not enough."""
        direct, white = float(gradient @ self.apply(gradient)[0]), self.to_white(gradient)
        squares = float(white @ white)
        if abs(direct - squares) <= 0.02 * squares or not (self._compact or len(self._bordered.changed)):
            return max(direct, squares)
        if not len(self._bordered.changed):  # or else the border may be at fault
            del self._bordered  # which would keep the old factor in memory beside the new
            self._compact, self._factor = False, Factor(self._factor.whole)
        self._factorise()
        return self.squared(gradient)

    @property
    def white_size(self) -> int:
        return self._root.shape[0] + len(self._nodes) + self._term.root.shape[1]

    def to_white(self, gradient: Array) -> Array:
        x, y = self.apply(gradient)
        slopes = self._weight**0.5 * (self._root @ x)
        return np.concatenate([slopes, self._diagonal**0.5 * x, self._root_transposed @ y])

    def from_white(self, z: Array) -> Array:
        prior, data = np.split(z, [self._root.shape[0] + len(self._nodes)])
        return self.solve(self._prior_root(prior), self._term.root @ data)[0]

    def noise(self, generator: np.random.Generator) -> Array:
        return self._prior_root(generator.standard_normal(self._root.shape[0] + len(self._nodes)))

    def responses_to_noise(self) -> Iterator[tuple[Array, Array]]:
        """Yield how ξ moves for white errors in the data, with each point's share of their term in δξᵀPδξ."""
        for noise in self._term.noise():
            step = self.solve(np.zeros(len(self._nodes)), noise)[0]
            yield step, self._term.energies(self._coupling @ step)

    def _prior_root(self, z: Array) -> Array:
        """Return Sᵀz."""
        slopes, values = np.split(z, [self._root.shape[0]])
        return self._weight**0.5 * (self._root.T @ slopes) + self._diagonal**0.5 * values

    @cached_property
    def _root(self) -> sp.csr_array:
        root = self._problem.penalty.root
        if root.shape[1] == len(self._nodes):
            return root
        root = root[:, self.entries]
        return root[np.diff(root.indptr) > 0]

    def _curvature(self) -> Array:
        """Lump the closure's second-derivative term: for a field its positive part, or else its size."""
        diagonal, numbers = np.zeros(len(self._nodes)), self._nodes < 0
        term = self._term
        for block, spread, touched in zip(term.loads, term.spreads, term.touched, strict=True):
            if block.load.linear:
                continue
            curvature = block.curvature()
            diagonal += np.where(numbers, 0.0, spread.T @ curvature.diagonal())
            for number in np.flatnonzero(numbers & touched):
                everywhere = spread[:, [number]].toarray().ravel()
                diagonal[number] += everywhere @ (curvature @ everywhere)
        return np.where(numbers, np.abs(diagonal), self._term.norms[0].mesh.lumping * np.maximum(diagonal, 0))

    def _dissection(self, x: Array) -> Dissection:
        """Dissect the pattern of all entries that any ξ can make non-zero. Resamplings share it."""
        term, coupling, transposed = self._term, self._coupling, self._transposed
        if not term.constant:
            coupling = term.pattern(x)
            transposed = coupling.T.tocsr()
        pattern = saddle_pattern(self._stiffness, coupling, transposed, term.matrix)
        positions = term.positions()
        digest = hashlib.sha256()
        for part in (pattern.indptr, pattern.indices, *positions):
            digest.update(part.data)
        build = partial(Dissection.of, pattern, *positions, len(self._nodes))
        return term.norms[0].mesh.kept("dissection", (digest.digest(), len(self._nodes)), build)
