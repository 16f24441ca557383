"""How the numbers in the cost respond to whatever is tuned."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._support.types import Array
from .coarse_model import CoarseModel, Kappa
from .cost import Judge
from .dynamics.physics import MeanState

_SAME = 1e-4  # the relative difference within which two runs were given the same


class Finished(NamedTuple):
    """What a run was given, and the mean that it had."""

    kappa: Kappa
    mean: MeanState


class _Secant(NamedTuple):
    along: Array
    """Gives the share of the way to another run that a change goes."""
    observed: Array
    state: Array
    """By how much the prediction missed that run: in what is observed, and in its tracers and transports."""


class Response:
    """A `Constraint` from the changes in ``names``, end to end, to those in the tracers and the transports.

    Broyden's update makes it exact for each of the ``other`` runs in turn, and so above all for the nearest.
    """

    def __init__(
        self, model: CoarseModel, judge: Judge, names: Sequence[str], others: Sequence[Finished] = ()
    ) -> None:
        self.model, self.names, self.now = model, names, judge.observe(model.mean)
        grid, mean, linear = model.run.grid, model.mean, model.linear
        slopes = (
            each.linearised(grid, mean.transport, mean.tracers["temperature"])[1:]
            for each in judge.sections.values()
        )
        self._rows = sp.vstack(
            [sp.csr_array((0, linear.size)), *(linear.row(*each) for each in slopes)], format="csr"
        )

        self._secants: list[_Secant] = []
        relative = [self._relative(other.kappa).reshape(len(names), -1) for other in others]
        moved = [np.mean(each**2, axis=1) > _SAME**2 for each in relative]
        self.tried = {name for flags in moved for name in compress(names, flags)}
        """Those that a finished run has changed."""
        for k in np.argsort([np.linalg.norm(each) for each in relative])[::-1]:
            if moved[k].any():
                self._learn(others[k], relative[k].ravel(), judge)

    def _relative(self, kappa: Kappa) -> Array:
        typical = [
            (kappa[name] + self.model.kappa(name)) / 2 + self.model.kind(name).tiny for name in self.names
        ]
        return self.change(kappa) / np.concatenate(typical)

    def _learn(self, other: Finished, relative: Array, judge: Judge) -> None:
        """Share the blame for a miss among the things that changed, by the squares of their effects."""
        change, count = self.change(other.kappa), len(self.names)
        apart = self.solve(np.repeat(np.eye(count), len(change) // count, axis=0) * change[:, None])
        blame = judge.cost.weights @ apart**2 + 1e-300
        along = np.divide(relative**2, change, out=0 * change, where=change != 0).reshape(count, -1)
        along *= self.model.run.grid.volume
        whole_way = np.sum(along * change.reshape(count, -1), axis=1)
        along *= (blame / blame.sum() / np.maximum(whole_way, 1e-300))[:, None]
        observed = judge.observe(other.mean) - self.now - apart.sum(axis=1)
        state = _state(other.mean) - _state(self.predict(other.kappa))
        self._secants.append(_Secant(along.ravel(), observed, state))

    def change(self, kappa: Kappa) -> Array:
        return np.concatenate(list(self.model.changes({name: kappa[name] for name in self.names}).values()))

    def solve(self, load: Array) -> Array:
        """Return the response to a change, or to several changes that stand side by side."""
        changes = dict(zip(self.names, np.split(load, len(self.names)), strict=True))
        found = self.model.linear.solve(self.model.load(changes), self._rows)
        for secant in self._secants:
            found += np.multiply.outer(secant.observed, secant.along @ load)
        return found

    def solve_adjoint(self, load: Array) -> Array:
        model, state = self.model, self.model.linear.solve_adjoint(load, self._rows)

        def by(name: str) -> Array:
            effects = model.effects(name).items()
            parts = ((effect * (model.linear.forcing(acting).T @ state).T).T for acting, effect in effects)
            return reduce(np.add, parts)

        found = np.concatenate([by(name) for name in self.names])
        for secant in self._secants:
            found += np.multiply.outer(secant.along, secant.observed @ load)
        return found

    def predict(self, kappa: Kappa) -> MeanState:
        mean = self.model.predict(kappa)
        state = _state(mean) + sum(each.state * (each.along @ self.change(kappa)) for each in self._secants)
        *tracers, transport = np.split(state, self.model.run.grid.size * (1 + np.arange(len(mean.tracers))))
        return replace(mean, tracers=dict(zip(mean.tracers, tracers, strict=True)), transport=transport)


def _state(mean: MeanState) -> Array:
    return np.concatenate([*mean.tracers.values(), mean.transport])
