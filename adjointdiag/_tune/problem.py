"""One step of tuning on the tape. With ξ = x − x₀, the whole change since the first run,

    J(x) = cost(mean + A⁻¹B δκ(x)) + ε ⟨L² |∇ξ|² + H² (∂ξ/∂z)² + ξ²/4 + 3 (x − x_run)²/4⟩.

H grows in proportion to 200 m + depth, as the ocean's own scales do, and the mean is over the area and the
logarithm of that.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._solve.sparse import Dissection, Factor
from .._solve.tape import fast
from .._solve.tape.blocks import FunctionalBlock, LoadBlock, Squares
from .._support.types import Array
from .coarse_model import CoarseModel
from .controls import Controls
from .cost import Cost, Judge, smoothing_cells
from .dynamics import OceanGrid

_SHALLOW, _REFERENCE = 200.0, 1000.0  # metres
_WHOLE = 0.25  # the share of the damping that acts on the whole change, and not on this step


class Lengths(NamedTuple):
    """Those of the smoothing, in metres."""

    along: float
    across: float
    """At a depth of 1000 m."""

    @classmethod
    def usual(cls, grid: OceanGrid) -> "Lengths":
        return cls(smoothing_cells(grid) * cell_size(grid), 380.0)


def cell_size(grid: OceanGrid) -> float:
    return float(np.mean(grid.plane.area[grid.wet.any(axis=0)]) ** 0.5)


class Observed:
    """The linear model as a `Constraint` that gives the transports too. They cost no further solve."""

    def __init__(self, model: CoarseModel, judge: Judge) -> None:
        self._linear, mean = model.linear, model.mean
        slopes = (
            each.linearised(model.run.grid, mean.transport, mean.tracers["temperature"])[1:]
            for each in judge.sections.values()
        )
        self._rows = sp.vstack(
            [sp.csr_array((0, self._linear.size)), *(self._linear.row(*each) for each in slopes)],
            format="csr",
        )
        self.now = judge.observe(mean)

    def solve(self, load: Array) -> Array:
        return self._linear.solve(load, self._rows)

    def solve_adjoint(self, load: Array) -> Array:
        return self._linear.solve_adjoint(load, self._rows)


class TuningProblem:
    """A `Minimisable` whose constraint is the coarse model's linearised equations."""

    convex = even = False
    perfect = 0.0

    def __init__(
        self,
        model: CoarseModel,
        observed: Observed,
        controls: Mapping[str, Controls],
        cost: Cost,
        lengths: Lengths,
    ) -> None:
        self._model, self.observed, self.controls, self.cost = model, observed, controls, cost
        self._grid = model.run.grid if model.lumping_of_kappa is None else model.lumping_of_kappa.grid
        """The grid on which the variables lie."""
        self.start = np.concatenate([own.start for own in controls.values()])
        self.nodes, self.no_fit = len(self.start), cost(observed.now)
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
        linear, physics = self._model.linear, self._model.physics
        forcing, *more = (
            linear.forcing(name) if own.window.unit == 1 else own.window.unit * linear.forcing(name)
            for name, own in self.controls.items()
        )
        if more:
            forcing = sp.hstack([forcing, *more], format=forcing.format)
        # The state is A⁻¹Bκ less that for the run's own κ, which therefore joins the target.
        own_kappa = np.concatenate(
            [physics.kappa(name) / own.window.unit for name, own in self.controls.items()]
        )
        target: Array = self.observed.solve(forcing @ own_kappa) + self.cost.goal - self.observed.now
        misfit = fast.Misfit(
            range(len(self.controls)), forcing, self.observed, target, FunctionalBlock(self.cost)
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

    def at_limits(self, kappa: Mapping[str, Array]) -> float:
        """Return the share of the water in which κ has begun to level off towards a limit, on average."""
        held = [
            (kappa[name] < own.window.unit * own.window.shoulders[0])
            | (kappa[name] > own.window.unit * own.window.shoulders[1])
            for name, own in self.controls.items()
        ]
        return float(np.average(np.mean(held, axis=0), weights=self._model.run.grid.volume))

    def roughness(self, x: Array) -> float:
        return float(np.sum((self._slopes @ x) ** 2))

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        """Every cell counts alike in the penalty, so none is lost in J."""
        return np.zeros(len(x), bool)

    def places(self) -> tuple[Array, Array]:
        """The row and column of each variable; a row of −1 if it has no one place."""
        grid, rows, columns = self._grid, [], []
        for own in self.controls.values():
            for part, smoothed in zip(own.parts, own.smoothed, strict=True):
                row, column = np.divmod(grid.column[part.argmax(axis=0).ravel()], grid.plane.shape[1])
                rows.append(row if smoothed else np.full_like(row, -1))
                columns.append(column)
        return np.concatenate(rows), np.concatenate(columns)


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
    values = sp.diags_array(np.concatenate([part.T @ share for part, _ in parts]) ** 0.5, format="csr")
    return sp.block_diag(slopes, format="csr"), values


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
