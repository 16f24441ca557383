"""One step of tuning on the tape: J(x) = cost(mean + A⁻¹B δκ(x)) + ε (ℓ²⟨|∇x|²⟩ + ⟨(x − x₀)²⟩).

The gradient is a difference between neighbouring cells, ℓ is in cells, and the means are over cells.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._solve.sparse import Dissection, Factor
from .._solve.tape import fast
from .._solve.tape.blocks import FunctionalBlock, LoadBlock, Squares
from .._support.types import Array
from .coarse_model import CoarseModel
from .controls import Controls
from .cost import Cost, smoothing_cells
from .dynamics import OceanGrid

_ACROSS_LEVELS = 0.7  # the weight of a difference between levels, beside one along them


class TuningProblem:
    """A `Problem` whose constraint is the coarse model's linearised equations."""

    convex = even = False
    perfect = 0.0

    def __init__(self, model: CoarseModel, controls: Mapping[str, Controls], cost: Cost) -> None:
        self._model, self._controls, self._cost = model, controls, cost
        self._grid = model.run.grid if model.lumping_of_kappa is None else model.lumping_of_kappa.grid
        """The grid on which the variables lie."""
        self.start = np.concatenate([own.start for own in controls.values()])
        self.nodes, self.no_fit = len(self.start), cost(model.mean.tracers)
        ends = np.cumsum([len(own.start) for own in controls.values()])
        self._picks = [
            sp.eye_array(len(own.start), self.nodes, k=end - len(own.start), format="csr")
            for own, end in zip(controls.values(), ends, strict=True)
        ]
        self._slopes, values = _slopes_and_values(self._grid, _lengths(model), controls)
        centre = np.append(np.zeros(self._slopes.shape[0]), values @ self.start)
        self.penalty = Squares(sp.vstack([self._slopes, values], format="csr"), centre)
        self.functional: Any = None

    def record(self, start: Array) -> None:
        linear, physics, cost = self._model.linear, self._model.physics, self._cost
        forcing, *more = map(linear.forcing, self._controls)
        if more:
            forcing = sp.hstack([forcing, *more], format=forcing.format)
        # The state is A⁻¹Bκ less that for the run's own κ, which therefore joins the target.
        target = linear.solve(forcing @ np.concatenate([physics.kappa(name) for name in self._controls]))
        target += cost.goal - np.concatenate(list(self._model.mean.tracers.values()))
        distance = Squares(sp.diags_array(cost.weights**0.5, format="csr"))
        misfit = fast.Misfit(range(len(self._controls)), forcing, linear, target, FunctionalBlock(distance))
        spreads = [own.spread @ pick for own, pick in zip(self._controls.values(), self._picks, strict=True)]
        loads = [LoadBlock(own.load) for own in self._controls.values()]
        self.functional = fast.record(start, spreads, loads, [misfit], self.penalty)

    @property
    def epsilon(self) -> float:
        return self.penalty.weight

    def set_epsilon(self, epsilon: float) -> None:
        self.penalty.weight = epsilon

    def kappa(self, x: Array) -> dict[str, Array]:
        return {
            name: own.kappa(pick @ x)
            for (name, own), pick in zip(self._controls.items(), self._picks, strict=True)
        }

    def at_limits(self, kappa: Mapping[str, Array]) -> float:
        """The share of the water in which κ has begun to level off towards a limit."""
        shoulders = {name: own.window.shoulders for name, own in self._controls.items()}
        held = [(kappa[name] < low) | (kappa[name] > high) for name, (low, high) in shoulders.items()]
        return float(np.average(np.any(held, axis=0), weights=self._model.run.grid.volume))

    def roughness(self, x: Array) -> float:
        return float(np.sum((self._slopes @ x) ** 2))

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Every cell counts alike in the penalty, so none is lost in J."""
        return np.zeros(len(x), bool)

    def places(self) -> tuple[Array, Array]:
        """The row and column of each variable; a row of −1 if it has no one place."""
        grid, rows, columns = self._grid, [], []
        for own in self._controls.values():
            for part, smoothed in zip(own.parts, own.smoothed, strict=True):
                row, column = np.divmod(grid.column[part.argmax(axis=0).ravel()], grid.plane.shape[1])
                rows.append(row if smoothed else np.full_like(row, -1))
                columns.append(column)
        return np.concatenate(rows), np.concatenate(columns)


def _lengths(model: CoarseModel) -> tuple[float, float]:
    """Return the lengths of the smoothing, along the levels and across them: in cells, or in lumps."""
    length, lumping = smoothing_cells(model.run.grid), model.lumping_of_kappa
    across, down = (1, 1) if lumping is None else (lumping.across, lumping.down)
    return length / across, _ACROSS_LEVELS * length / down


def _slopes_and_values(
    grid: OceanGrid, lengths: tuple[float, float], controls: Mapping[str, Controls]
) -> tuple[sp.csr_array, sp.csr_array]:
    differences = sp.vstack([lengths[0] * grid.faces.difference, lengths[1] * grid.lids.difference])
    parts = [pair for own in controls.values() for pair in zip(own.parts, own.smoothed, strict=True)]
    slopes = [
        differences @ part if smoothed else sp.csr_array((0, part.shape[1])) for part, smoothed in parts
    ]
    values = sp.diags_array(np.concatenate([part.sum(axis=0) for part, _ in parts]) ** 0.5, format="csr")
    return sp.block_diag(slopes, format="csr") / grid.size**0.5, values / grid.size**0.5


class PenaltyMetric:
    """A `RenewedMetric`: the Hessian of the penalty alone.

    The data add to it in only a few hundred directions, which the optimiser finds. Since they only add, a
    small decrement in this metric means a small one in J's own.
    """

    def __init__(self, problem: TuningProblem) -> None:
        self._problem, self._root, self.epsilon = problem, problem.penalty.root, np.nan
        self._factor = Factor(Dissection.of(problem.penalty.matrix, *problem.places(), problem.nodes))
        self._factor.update(problem.penalty.matrix)

    def refresh(self, x: Array, diagonal: Array | None) -> None:
        """With no bound to add a diagonal, only the scale changes."""
        self.epsilon = self._problem.epsilon

    def solve(self, gradient: Array) -> Array:
        return self._factor.solve(gradient) / (2 * self._problem.epsilon)

    def squared(self, gradient: Array) -> float:
        return float(gradient @ self.solve(gradient))

    def to_white(self, gradient: Array) -> Array:
        return (2 * self._problem.epsilon) ** 0.5 * (self._root @ self.solve(gradient))

    def from_white(self, z: Array) -> Array:
        return self.solve((2 * self._problem.epsilon) ** 0.5 * (self._root.T @ z))

    def noise(self, generator: np.random.Generator) -> Array:
        return (2 * self._problem.epsilon) ** 0.5 * (
            self._root.T @ generator.standard_normal(self._root.shape[0])
        )
