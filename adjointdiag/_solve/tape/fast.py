"""The fast tape: J(ξ) = Σ‖A⁻¹load(ξ) − target‖² + penalty(ξ), from blocks that keep their factors.

For `invert`, A is the Laplacian and the target the eddy force function. For `tune`, A is the coarse model's
linearised equations, and the target the mean state that it should have.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._support.types import Array
from ..compat import pyadjoint, recording
from .blocks import Constraint, Differentiable, FunctionalBlock, JoinBlock, LoadBlock, MatrixBlock, SolveBlock
from .expressions import differentiates
from .forms import NormForm
from .vector import Vector


class Distance:
    """A norm for one target, ready to be evaluated or recorded."""

    def __init__(self, form: NormForm) -> None:
        space, variables = form.space, form.variables
        self.mesh = space.mesh
        self.sources = [space.source(own, variables[: k + 1]) for k, (own, _) in enumerate(form.potentials)]
        self.integral = space.functional(form.density, variables)
        self.has_gradient = differentiates(form.density, form.mismatch)

    def arguments(self, mismatch: Array) -> Array:
        """Return the mismatch, followed by the solution of each Poisson equation that the norm asked for."""
        for source in self.sources:
            mismatch = np.append(mismatch, self.mesh.poisson(source.value(mismatch)))
        return mismatch

    def value(self, mismatch: Array) -> float:
        """Return the squared norm of a mismatch, less that of no mismatch."""
        return self.integral.value(self.arguments(mismatch)) - self.perfect

    @cached_property
    def perfect(self) -> float:
        """Return the norm of no mismatch, which for a plugin need not be zero."""
        if self.integral.quadratic:
            return 0.0
        return self.integral.value(self.arguments(np.zeros(self.mesh.size)))

    def record(self, mismatch: Vector) -> Any:
        for source in self.sources:
            mismatch = JoinBlock()([mismatch, SolveBlock(self.mesh.poisson)(LoadBlock(source)(mismatch))])
        return FunctionalBlock(self.integral)(mismatch)


@dataclass(frozen=True)
class Misfit:
    """One term of J: the distance from its target of the state that some of the loads force."""

    loads: Sequence[int]
    forcing: sp.csr_array | None
    """It maps the loads, end to end, to the constraint's right side. It is None if they are that already."""
    constraint: Constraint
    target: Array
    distance: Callable[[Vector], Any]
    """Records the size of a mismatch."""


def record(
    start: Array,
    spreads: Sequence[sp.csr_array],
    loads: Sequence[LoadBlock],
    misfits: Sequence[Misfit],
    *penalties: Differentiable,
) -> Any:
    """Evaluate J once on a tape of its own, and return the ``ReducedFunctional``.

    Each of ``spreads`` takes ξ to the variables of its load.
    """
    tape, xi = pyadjoint.Tape(), Vector(start)
    with recording(tape):
        control = pyadjoint.Control(xi)
        forces = [load(MatrixBlock(spread)(xi)) for load, spread in zip(loads, spreads, strict=True)]
        cost, *others = (FunctionalBlock(penalty)(xi) for penalty in penalties)
        cost = sum(others, cost)
        for misfit in misfits:
            force = JoinBlock()([forces[k] for k in misfit.loads])
            if misfit.forcing is not None:
                force = MatrixBlock(misfit.forcing)(force)
            cost = cost + misfit.distance(SolveBlock(misfit.constraint, misfit.target)(force))
    return pyadjoint.ReducedFunctional(cost, control, tape=tape)
