"""Call a closure or a norm on a mesh, and check what it returns. This is the only caller of plugin code."""

import math
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..._plugins import Closure, DepthIntegral, Expression, FieldName, Norm
from ..._support.errors import InputError
from ..._support.types import Array
from ..compat import ufl
from ..mesh.observations import Level
from .expressions import lowered, with_constants
from .operators import Functions, Load, Space

_LIBRARY = re.compile(r"/(adjointdiag/_solve/tape|ufl|ufl_legacy|dolfin|numpy)/|/contextlib.py$")


@dataclass(frozen=True)
class Variables:
    """What a plugin may ask for: the names that the input has, and how to get the values of one."""

    has: Callable[[str], bool]
    values: Callable[[FieldName], Array]


class _Fields:
    """Implements :class:`adjointdiag.Fields`, making each function when it is first asked for."""

    def __init__(self, space: Functions, variables: Variables, mean: Expression = None) -> None:
        self._space, self._variables, self._mean = space, variables, mean
        self.read: dict[FieldName, Expression] = {}
        self.potentials: list[tuple[Expression, Expression]] = []

    def __getitem__(self, name: FieldName) -> Expression:
        if name not in self.read:
            self.read[name] = self._space.function(self._variables.values(name))
        return self.read[name]

    def __contains__(self, name: str) -> bool:
        return self._variables.has(name)

    def depth_integral(self, name: str, above: float | None = None) -> Expression:
        return self[_over_depth(name, above, mean=False)]

    def depth_mean(self, name: str, above: float | None = None) -> Expression:
        return self[_over_depth(name, above, mean=True)]

    @property
    def mean(self) -> Expression:
        if self._mean is None:
            raise InputError("fields.mean is for closures. In a norm, ask for a variable by its name.")
        return self._mean

    def inverse_laplacian(self, source: Expression) -> Expression:
        if self._mean is not None:
            raise InputError("fields.inverse_laplacian is for norms; a closure is a local formula.")
        self.potentials.append((_prepared(source, self._space), self._space.function()))
        return self.potentials[-1][1]


def _over_depth(name: object, above: object, *, mean: bool) -> DepthIntegral:
    if not isinstance(name, str):
        raise InputError(
            "a depth integral takes the name of a field, as in fields.depth_mean('eddy_energy')."
        )
    if above is not None and not (isinstance(above, Real) and float(above) > 0):
        raise InputError(f"above is a depth in metres, so it must be positive, and not {above!r}.")
    return DepthIntegral(name, math.inf if above is None else float(above), mean)


def call_closure(
    closure: Closure, space: Functions, variables: Variables, mean: Array
) -> tuple[list[Expression], _Fields, Expression]:
    """Return the closure's controls, the fields that it read, and κ."""
    controls = [space.function() for _ in closure.controls]
    fields = _Fields(space, variables, space.function(mean))
    with blaming(closure, "closure"):
        xi = controls[0] if len(controls) == 1 else tuple(controls)
        return controls, fields, _prepared(closure.diffusivity(xi, fields), space)


class ClosureForm:
    """κ(ξ) on one level, and the load ∫∇φ·κ∇q̄ that it puts on the Poisson equation."""

    def __init__(self, closure: Closure, space: Space, level: Level, variables: Variables) -> None:
        self.space, self._level = space, level
        self.controls, self.fields, self.kappa = call_closure(closure, space, variables, level.means[0])
        if self.kappa.ufl_shape not in ((), (2, 2)):
            raise InputError(
                f"the closure {closure.name} returned shape {self.kappa.ufl_shape}; "
                "κ is a scalar or a 2 × 2 matrix."
            )

    def load(self) -> Load:
        return self.space.diffusion(self.kappa, self.fields.mean, self._level, self.controls)

    def nodal_kappa(self) -> Array:
        """Return κ at the controls' present values. For a tensor, half the trace."""
        return self.space.nodal(ufl.tr(self.kappa) / 2 if self.kappa.ufl_shape else self.kappa)

    @property
    def components(self) -> list[Expression]:
        """Return κ's one component, or its four: xx, xy, yx and yy."""
        return [self.kappa[i, j] for i in (0, 1) for j in (0, 1)] if self.kappa.ufl_shape else [self.kappa]


class NormForm:
    """The density of ‖d‖² in one layer, and the Poisson solves (source, solution) that it asked for."""

    def __init__(self, norm: Norm, space: Space, variables: Variables) -> None:
        self.space = space
        self.mismatch = space.function()
        self.fields = _Fields(space, variables)
        with blaming(norm, "norm"):
            self.density = _prepared(norm.density(self.mismatch, self.fields), space)
        self.potentials = self.fields.potentials
        if self.density.ufl_shape or any(source.ufl_shape for source, _ in self.potentials):
            raise InputError(f"the norm {norm.name} must work with scalars; use ufl.dot to square a vector.")

    @property
    def variables(self) -> list[Expression]:
        return [self.mismatch, *(solution for _, solution in self.potentials)]


def _prepared(expression: Any, space: Functions) -> Expression:
    if not isinstance(expression, ufl.classes.Expr | int | float):
        raise TypeError(f"it returned {type(expression).__name__}, not a UFL expression")
    expression = lowered(ufl.as_ufl(expression))
    if ufl.algorithms.analysis.has_type(expression, ufl.classes.GeometricQuantity):
        raise TypeError("it uses the mesh's own geometry; take positions from fields['x'] and fields['y']")
    return with_constants(expression, space.constant)


@contextmanager
def blaming(plugin: Closure | Norm, kind: str) -> Iterator[None]:
    """Turn whatever a plugin raises into one message that points to its line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the {kind} {plugin.name} cannot run: {error}") from error
    except (Exception, SystemExit, ufl.log.UFLException) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if not _LIBRARY.search(f.filename)]
        where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        raise InputError(
            f"the {kind} {plugin.name} failed{where}: {type(error).__name__}: {error}. "
            "Build it from UFL operations, such as ad.ufl.sqrt and ad.ufl.conditional."
        ) from error
