"""The fast tape: J(ξ) = Σ‖Poisson(load(ξ)) − Ψe‖² + ε Σ w∫|∇ξ|², from blocks that keep their factors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._mesh.observations import Layer
from .._stack import pyadjoint, recording
from .._types import Array
from .blocks import FunctionalBlock, JoinBlock, LoadBlock, MatrixBlock, Penalty, PoissonBlock
from .expressions import differentiates
from .forms import NormForm
from .layout import Layout
from .operators import Functional, Load
from .vector import Vector


class Distance:
    """A norm on one layer, ready to be evaluated or recorded."""

    def __init__(self, form: NormForm) -> None:
        space, variables = form.space, form.variables
        self.mesh = space.mesh
        self.sources = [
            Load(space, source * space.test, variables[: k + 1])
            for k, (source, _) in enumerate(form.potentials)
        ]
        self.integral = Functional(space, form.density, variables)
        self.has_gradient = differentiates(form.density, form.mismatch)

    def arguments(self, mismatch: Array) -> Array:
        """The mismatch, followed by the solution of each Poisson equation that the norm asked for."""
        for source in self.sources:
            mismatch = np.append(mismatch, self.mesh.poisson(source.value(mismatch)))
        return mismatch

    def value(self, mismatch: Array) -> float:
        """Less that of no mismatch."""
        return self.integral.value(self.arguments(mismatch)) - self.perfect

    @cached_property
    def perfect(self) -> float:
        """A plugin's norm of no mismatch need not be zero."""
        return (
            0.0 if self.integral.quadratic else self.integral.value(self.arguments(np.zeros(self.mesh.size)))
        )

    def record(self, mismatch: Vector) -> Any:
        for source in self.sources:
            mismatch = JoinBlock()([mismatch, PoissonBlock(self.mesh.poisson)(LoadBlock(source)(mismatch))])
        return FunctionalBlock(self.integral)(mismatch)


def record(
    start: Array,
    layout: Layout,
    loads: Sequence[LoadBlock],
    layers: Sequence[Layer],
    distances: Sequence[Distance],
    penalty: Penalty,
) -> Any:
    """Evaluate J once on a tape of its own, and return the ``ReducedFunctional``."""
    tape, xi = pyadjoint.Tape(), Vector(start)
    with recording(tape):
        control = pyadjoint.Control(xi)
        forces = [load(MatrixBlock(spread)(xi)) for load, spread in zip(loads, layout.spread, strict=True)]
        cost = FunctionalBlock(penalty)(xi)
        for layer, distance in zip(layers, distances, strict=True):
            force = JoinBlock()([forces[k] for k in layer.couplings])
            if list(layer.couplings.values()) != [1.0]:
                identity = sp.eye_array(layer.mesh.size)
                force = MatrixBlock(
                    sp.hstack([c * identity for c in layer.couplings.values()], format="csr")
                )(force)
            mismatch = PoissonBlock(layer.mesh.poisson, layer.weight * layer.force_function)(force)
            cost = cost + distance.record(mismatch)
    return pyadjoint.ReducedFunctional(cost, control, tape=tape)
