"""One step of tuning on the tape. With ξ = x − x₀, the whole change since the first run,

    J(x) = cost(mean + A⁻¹B δκ(x)) + ε ⟨L² |∇ξ|² + H² (∂ξ/∂z)² + ξ²/4 + 3 (x − x_run)²/4⟩.

H grows in proportion to 200 m + depth, as the ocean's own scales do, and the mean is over the area and the
logarithm of that.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._models.coefficient import COEFFICIENTS
from .._solve.sparse import Dissection, Factor
from .._solve.tape import fast
from .._solve.tape.blocks import FunctionalBlock, LoadBlock, Squares
from .._support.types import Array
from .controls import Controls
from .cost import Cost, smoothing_cells
from .dynamics.grid import OceanGrid
from .response import Response

_SHALLOW, _REFERENCE = 200.0, 1000.0  # metres
_WHOLE = 0.25  # the share of the damping that acts on the whole change, and not on this step
_OF_A_CONSTANT = 0.01  # of a field's damping, so that a constant takes up all that it can


class Lengths(NamedTuple):
    """The lengths over which κ is smoothed, in metres."""

    along: float
    across: float
    """At a depth of 1000 m."""

    @classmethod
    def usual(cls, grid: OceanGrid) -> "Lengths":
        return cls(smoothing_cells(grid) * cell_size(grid), 380.0)


def cell_size(grid: OceanGrid) -> float:
    return float(np.mean(grid.plane.area[grid.wet.any(axis=0)]) ** 0.5)


class TuningProblem:
    """A `Minimisable` whose constraint is the coarse model's linearised equations."""

    convex = even = False
    perfect = 0.0

    def __init__(
        self, response: Response, controls: Mapping[str, Controls], cost: Cost, lengths: Lengths
    ) -> None:
        self.response, self.controls, self.cost, self.lengths = response, controls, cost, lengths
        self.model = model = response.model
        self._grid = model.run.grid if model.lumping_of_kappa is None else model.lumping_of_kappa.grid
        """The grid on which the variables lie."""
        self.start = np.concatenate([own.start for own in controls.values()])
        self.nodes, self.no_fit = len(self.start), cost(response.now)
        ends = np.cumsum([len(own.start) for own in controls.values()])
        self.picks = [
            sp.eye_array(len(own.start), self.nodes, k=end - len(own.start), format="csr")
            for own, end in zip(controls.values(), ends, strict=True)
        ]
        self._slopes, values = _slopes_and_values(self._grid, lengths, controls)
        origin = np.concatenate([own.origin for own in controls.values()])
        centre = np.append(self._slopes @ origin, values @ (_WHOLE * origin + (1 - _WHOLE) * self.start))
        self.penalty = Squares(sp.vstack([self._slopes, values], format="csr"), centre)
        self.functional: Any = None

    def record(self, start: Array) -> None:
        units = np.repeat([own.window.unit for own in self.controls.values()], self.model.run.grid.size)
        # The state is A⁻¹Bκ less that for the run's own κ, which therefore joins the target.
        own_kappa = np.concatenate([self.model.kappa(name) for name in self.controls])
        target: Array = self.response.solve(own_kappa) + self.cost.goal - self.response.now
        misfit = fast.Misfit(
            range(len(self.controls)),
            sp.diags_array(units, format="csr"),
            self.response,
            target,
            FunctionalBlock(self.cost),
        )
        spreads = [own.spread @ pick for own, pick in zip(self.controls.values(), self.picks, strict=True)]
        loads = [LoadBlock(own.load) for own in self.controls.values()]
        self.functional = fast.record(start, spreads, loads, [misfit], self.penalty)

    @property
    def epsilon(self) -> float:
        return self.penalty.weight

    def set_epsilon(self, epsilon: float) -> None:
        self.penalty.weight = epsilon

    def kappa(self, x: Array) -> dict[str, Array]:
        return {
            name: own.kappa(pick @ x)
            for (name, own), pick in zip(self.controls.items(), self.picks, strict=True)
        }

    def logarithms(self, x: Array) -> sp.csr_array:
        """Return the derivative by x of the logarithms of all that is tuned, as if there were no limits."""
        pairs = zip(self.controls.values(), self.picks, strict=True)
        return sp.vstack([own.sensitivity(pick @ x) @ pick for own, pick in pairs], format="csr")

    def at_limits(self, kappa: Mapping[str, Array]) -> float:
        """Return the share of the water in which κ has begun to level off towards a limit, on average."""
        held = [
            (kappa[name] < own.window.unit * own.window.shoulders[0])
            | (kappa[name] > own.window.unit * own.window.shoulders[1])
            for name, own in self.controls.items()
        ]
        return float(np.average(np.mean(held, axis=0), weights=self.model.run.grid.volume))

    def roughness(self, x: Array) -> float:
        return float(np.sum((self._slopes @ x) ** 2))

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Flag nothing: every cell counts alike in the penalty, so none is lost in J."""
        return np.zeros(len(x), bool)

    def places(self) -> Iterator[tuple[Array, Array]]:
        """Yield the row and the column of the variables of each control; a row of −1 if it is no field."""
        for own in self.controls.values():
            for part, smoothed in zip(own.parts, own.smoothed, strict=True):
                cells = part.tocsc()
                first = cells.indices[cells.indptr[:-1]]
                row, column = np.divmod(self._grid.column[first], self._grid.plane.shape[1])
                yield row if smoothed else np.full_like(row, -1), column


def _slopes_and_values(
    grid: OceanGrid, lengths: Lengths, controls: Mapping[str, Controls]
) -> tuple[sp.csr_array, sp.csr_array]:
    height = _SHALLOW + grid.depth[grid.level]
    share = grid.in_cells(grid.plane.area) * grid.level_thickness[grid.level] / height
    share /= share.sum()
    across = lengths.across * (grid.lids.mean @ height) / (_SHALLOW + _REFERENCE)
    differences = sp.vstack(
        [
            sp.diags_array(length * (links.mean @ share) ** 0.5) @ links.gradient
            for links, length in ((grid.faces, lengths.along), (grid.lids, across))
        ]
    )
    parts = [pair for own in controls.values() for pair in zip(own.parts, own.smoothed, strict=True)]
    slopes = [
        differences @ part if smoothed else sp.csr_array((0, part.shape[1])) for part, smoothed in parts
    ]
    weights = [
        part.T @ share * (1.0 if name in COEFFICIENTS else _OF_A_CONSTANT)
        for name, own in controls.items()
        for part in own.parts
    ]
    values = sp.diags_array(np.concatenate(weights) ** 0.5, format="csr")
    return sp.block_diag(slopes, format="csr"), values


class PenaltyMetric:
    """A `RenewedMetric`: the Hessian of the penalty alone.

    The data add to it in only a few hundred directions, which the optimiser finds. Since they only add, a
    small decrement in this metric means a small one in J's own.
    """

    def __init__(self, problem: TuningProblem) -> None:
        self.problem, self.epsilon = problem, np.nan
        self._blocks: list[tuple[slice, Factor]] = []
        factors: dict[bytes, Factor] = {}
        first = 0
        for rows, columns in problem.places():  # controls that vary alike share one factor
            own = slice(first, first := first + len(rows))
            block = sp.csr_array(problem.penalty.matrix[own, own])
            if (key := block.data.tobytes() + block.indices.tobytes()) not in factors:
                factors[key] = Factor(Dissection.of(block, rows, columns, len(rows)), compact=True)
                factors[key].update(block)
            self._blocks.append((own, factors[key]))

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        """Renew the scale alone, since there is no bound to add a diagonal."""
        self.epsilon = self.problem.epsilon

    def whitened(self, gradient: Array) -> Array:
        """Return L⁻¹g, where LLᵀ is the penalty's matrix."""
        return np.concatenate([each.forward(each.permuted(gradient[own])) for own, each in self._blocks])

    def coloured(self, z: Array) -> Array:
        """Return L⁻ᵀz, whose penalty is |z|²."""
        return np.concatenate([each.backward(z[own].astype(float)) for own, each in self._blocks])

    def to_white(self, gradient: Array) -> Array:
        return self.whitened(gradient) / (2 * self.problem.epsilon) ** 0.5

    def from_white(self, z: Array) -> Array:
        return self.coloured(z) / (2 * self.problem.epsilon) ** 0.5

    def solve(self, gradient: Array) -> Array:
        return self.from_white(self.to_white(gradient))

    def squared(self, gradient: Array) -> float:
        return float(np.sum(self.to_white(gradient) ** 2))

    def noise(self, generator: np.random.Generator) -> Array:
        step = self.from_white(generator.standard_normal(self.problem.nodes))
        return 2 * self.problem.epsilon * (self.problem.penalty.matrix @ step)
