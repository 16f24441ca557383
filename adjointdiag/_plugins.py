"""The interfaces that a closure or a norm implements. The built-in ones use nothing else."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Protocol, TypeAlias

Expression: TypeAlias = Any
"""A UFL expression."""


class Fields(Protocol):
    """The input as UFL coefficients: on the mesh, in SI units, with ``grad`` in metres."""

    def __getitem__(self, name: str) -> Expression:
        """Any variable of the input. On an interface, the thickness-weighted mean of the two layers."""

    def __contains__(self, name: str) -> bool:
        """Whether the input has that variable."""

    @property
    def mean(self) -> Expression:
        """For closures: what κ mixes. That is q̄, or ψ̄ above an interface less ψ̄ below it."""

    def inverse_laplacian(self, source: Expression) -> Expression:
        """For norms: the z with −∇²z = ``source`` that vanishes on the boundary."""


@dataclass(frozen=True)
class Control:
    """One unknown of a closure: a smooth field, or one number for each level."""

    name: str = "xi"
    _: KW_ONLY
    units: str | None = None
    scalar: bool = False
    initial: float | None = None
    """Where the optimiser starts. By default a value of the right size is searched for."""
    weight: float = 1.0
    """On this field's ∫|∇ξ|², which matters when there are several fields of different sizes."""


class Closure(ABC):
    """A rule for the diffusivity κ in F = −κ∇q̄. Write :meth:`diffusivity`; derivatives are automatic."""

    controls: Sequence[Control] = (Control(),)
    roughness_of: Literal["kappa", "xi"] | None = None
    """Which sets ε. By default κ if it is a function of one ξ alone, and otherwise ξ."""

    @abstractmethod
    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        """κ in m² s⁻¹, a scalar or a 2 × 2 matrix. With several controls, ``xi`` is a tuple of them."""

    @property
    def name(self) -> str:
        """What tables and results call it."""
        return type(self).__name__


class Norm(ABC):
    """A measure of the mismatch d = Ψp − Ψe. Write :meth:`density`; derivatives are automatic."""

    @abstractmethod
    def density(self, mismatch: Expression, fields: Fields) -> Expression:
        """The scalar whose integral is ‖d‖²."""

    @property
    def name(self) -> str:
        """What tables and results call it."""
        return type(self).__name__
