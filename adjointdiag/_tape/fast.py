"""The fast tape: J(ξ) = Σ‖Poisson(load(ξ)) − Ψe‖² + ε Σ w∫|∇ξ|², from blocks that keep their factors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._mesh.observations import Target
from .._stack import pyadjoint, recording
from .._types import Array
from .blocks import FunctionalBlock, JoinBlock, LoadBlock, MatrixBlock, Penalty, PoissonBlock
from .expressions import differentiates
from .forms import NormForm
from .layout import Layout
from .vector import Vector


class Distance:
    """A norm for one target, ready to be evaluated or recorded."""

    def __init__(self, form: NormForm) -> None:
        space, variables = form.space, form.variables
        self.mesh = space.mesh
        self.sources = [
            space.source(source, variables[: k + 1]) for k, (source, _) in enumerate(form.potentials)
        ]
        self.integral = space.functional(form.density, variables)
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
    targets: Sequence[Target],
    distances: Sequence[Distance],
    penalty: Penalty,
) -> Any:
    """Evaluate J once on a tape of its own, and return the ``ReducedFunctional``."""
    tape, xi = pyadjoint.Tape(), Vector(start)
    with recording(tape):
        control = pyadjoint.Control(xi)
        forces = [load(MatrixBlock(spread)(xi)) for load, spread in zip(loads, layout.spread, strict=True)]
        cost = FunctionalBlock(penalty)(xi)
        for target, distance in zip(targets, distances, strict=True):
            force, size = JoinBlock()([forces[k] for k in target.couplings]), target.mesh.size
            if list(target.couplings.values()) != [1.0] or len(force.array) > size:
                own = sp.eye_array(size, len(forces[0].array), k=target.entries.start)
                force = MatrixBlock(sp.hstack([c * own for c in target.couplings.values()], format="csr"))(
                    force
                )
            mismatch = PoissonBlock(target.mesh.poisson, target.weight * target.force_function)(force)
            cost = cost + distance.record(mismatch)
    return pyadjoint.ReducedFunctional(cost, control, tape=tape)
