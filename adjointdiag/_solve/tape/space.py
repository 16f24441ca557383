"""What a discretisation must do with a plugin's UFL."""

from collections.abc import Sequence
from typing import Protocol

from ..._plugins import Expression
from ..._support.types import Array
from ..mesh.mesh import Mesh
from ..mesh.observations import Level
from .operators import Functional, Load


class Functions(Protocol):
    """All that it takes to call a plugin."""

    def function(self, field: Array | None = None) -> Expression:
        """A UFL coefficient with a value at each point."""

    def constant(self, value: float) -> Expression: ...

    def assign(self, function: Expression, field: Array) -> None: ...

    def nodal(self, expression: Expression) -> Array:
        """The values of a scalar at the points."""


class Space(Functions, Protocol):
    @property
    def mesh(self) -> Mesh: ...

    def diffusion(
        self, kappa: Expression, mean: Expression, level: Level, controls: Sequence[Expression]
    ) -> Load:
        """∫∇φ·κ∇q̄ for each tracer of the level. ``mean`` is the function that holds the first."""

    def source(self, density: Expression, variables: Sequence[Expression]) -> Load:
        """∫φ density."""

    def functional(self, density: Expression, variables: Sequence[Expression]) -> Functional:
        """∫ density."""

    def at_quadrature(self, expression: Expression) -> Array:
        """A component of κ, as :meth:`Mesh.diffusion` takes it."""
