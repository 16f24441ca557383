"""The interfaces that a closure or a norm implements. The built-in ones use nothing else."""

from __future__ import annotations

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from ._support.errors import InputError

Expression: TypeAlias = Any
"""A UFL expression."""


Varies: TypeAlias = Literal["xyz", "xy", "z", "none"]
VARIES: tuple[Varies, ...] = "xyz", "xy", "z", "none"


class DepthIntegral(NamedTuple):
    name: str
    above: float
    """Metres."""
    mean: bool

    def __str__(self) -> str:
        return f"the depth {'mean' if self.mean else 'integral'} of {self.name!r}"


FieldName: TypeAlias = str | DepthIntegral


class Fields(Protocol):
    """The input as UFL coefficients: on the mesh, in SI units, with ``grad`` in metres."""

    def __getitem__(self, name: str) -> Expression:
        """Return a variable of the input, or a derived field such as "stratification" or "eady_growth_rate".

        On an interface, a variable is the thickness-weighted mean of the two layers.
        """

    def __contains__(self, name: str) -> bool:
        """Tell whether the input has that variable."""

    def depth_integral(self, name: str, above: float | None = None) -> Expression:
        """Integrate a field over the water column, or over its top so many metres."""

    def depth_mean(self, name: str, above: float | None = None) -> Expression:
        """Return the depth integral, divided by the thickness of that water."""

    @property
    def mean(self) -> Expression:
        """Return what κ mixes, for closures: q̄; for GM it is b̄, or the jump in ψ̄ between QG layers."""

    def inverse_laplacian(self, source: Expression) -> Expression:
        """Return, for norms, the z with −∇²z = ``source`` that vanishes on the boundary."""


@dataclass(frozen=True)
class Control:
    """One unknown of a closure: a smooth field or a number, for each level or for them all."""

    name: str = "xi"
    _: KW_ONLY
    units: str | None = None
    scalar: bool = False
    """The same as ``varies="z"``."""
    initial: float | None = None
    """Where the optimiser starts. By default a value of the right size is searched for."""
    weight: float = 1.0
    """The weight on this field's ∫|∇ξ|², which matters when there are several fields of different sizes."""
    varies: Varies | None = field(default=None, repr=False)
    """A field on each level ("xyz", the default), one map ("xy"), a profile ("z") or one number ("none")."""
    published: float | None = field(default=None, repr=False)
    """The usual value of one number, which a result shows beside the fitted one."""
    setting: str = field(default="", repr=False)
    """Where that number goes in a model's GM scheme."""


def axes(control: Control) -> Varies:
    return control.varies or ("z" if control.scalar else "xyz")


def is_field(control: Control) -> bool:
    return axes(control) in ("xyz", "xy")


def are_controls(controls: object) -> bool:
    return isinstance(controls, tuple | list) and all(isinstance(each, Control) for each in controls)


def is_shared(control: Control) -> bool:
    """Tell whether all the levels have the same values."""
    return axes(control) in ("xy", "none")


class Closure(ABC):
    """A rule for the diffusivity κ in F = −κ∇q̄. Write :meth:`diffusivity`; derivatives are automatic."""

    controls: Sequence[Control] = (Control(),)
    roughness_of: Literal["kappa", "xi"] | None = None
    """Which sets ε. By default κ if it is a function of one ξ alone, and otherwise ξ."""

    @abstractmethod
    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        """Return κ in m² s⁻¹, as a scalar or a 2 × 2 matrix. With several controls, ``xi`` is a tuple."""

    @property
    def name(self) -> str:
        """Return the name by which tables and results call the closure."""
        return type(self).__name__


class Norm(ABC):
    """A measure of the mismatch d = Ψp − Ψe. Write :meth:`density`; derivatives are automatic."""

    @abstractmethod
    def density(self, mismatch: Expression, fields: Fields) -> Expression:
        """Return the scalar whose integral is ‖d‖²."""

    @property
    def name(self) -> str:
        """Return the name by which tables and results call the norm."""
        return type(self).__name__


def axes_named(vary: object) -> Varies:
    """Read the axes, in any case and order, with or without commas."""
    letters = re.sub(r"[,\s]", "", vary.lower()) if isinstance(vary, str) else ""
    for known in VARIES:
        if sorted(letters) == sorted(known):
            return known
    raise InputError(
        f"vary must be xyz (a field on each level), xy (one map), z (a profile) or none, not {vary!r}."
    )


def varying(formula: Closure, vary: Varies) -> Closure:
    """Return the same formula, with every control varying along those axes."""
    controls = formula.controls
    if not are_controls(controls):
        return formula  # which is refused when it is tried
    other = copy.copy(formula)
    object.__setattr__(other, "controls", tuple(replace(c, scalar=False, varies=vary) for c in controls))
    return other
