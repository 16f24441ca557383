"""One inverse problem on one mesh: its tape, and what can be read off a value of ξ."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._plugins import Closure, FieldName, Norm, is_field, is_shared
from ..._support.errors import InputError
from ..._support.types import Array
from ..mesh.mesh import Mesh
from ..mesh.observations import Observations, TargetFlux
from . import fast
from .blocks import LoadBlock, Penalty, Squares
from .fast import Distance, Misfit
from .forms import ClosureForm, NormForm, Variables
from .layout import Layout
from .signature import Signature, space_on


@dataclass(frozen=True)
class Plugins:
    """The parts of a problem that do not depend on the data's values or the mesh."""

    closure: Closure
    norm: Norm
    signature: Signature
    stock_tape: bool = False

    @property
    def fields(self) -> int:
        return sum(map(is_field, self.closure.controls))

    def field_areas(self, observations: Observations) -> list[float]:
        """Return the area of each smooth field. A shared map counts once."""
        own = [level.mesh.area for level in observations.levels]
        shared = [float(observations.footprint.sum())]
        fields = filter(is_field, self.closure.controls)
        return [area for control in fields for area in (shared if is_shared(control) else own)]

    @property
    def regularised(self) -> bool:
        """Tell whether any control is a field. If all are numbers, ε has nothing to act on."""
        return self.fields > 0


_FIRMLY = 100  # times the whole misfit, for a normalised number that is off by its own size


class TapedProblem:
    """It owns its tape and its functions, so any number can be alive at once."""

    def __init__(self, observations: Observations, plugins: Plugins) -> None:
        self.observations, self.plugins = observations, plugins
        self.layout = Layout(observations.levels, plugins.closure.controls)
        root, matrix, self.control_mass = self.layout.regularisation()
        self.penalty = Penalty(root, matrix, self.layout.groups)

        space = cache(space_on)
        self._closures = [
            ClosureForm(plugins.closure, space(level.mesh), level, self._variables(level.fields))
            for level in observations.levels
        ]
        self.loads = [LoadBlock(form.load()) for form in self._closures]

        @cache
        def distance(mesh: Mesh) -> Distance:
            plain = Distance(NormForm(plugins.norm, space(mesh), self._variables({})))
            plain.integral.share(partial(mesh.kept, "norm's Hessian", plugins.signature.digest))
            return plain

        self.distances = [
            Distance(NormForm(plugins.norm, space(target.mesh), self._variables(target.fields)))
            if plugins.signature.norm_fields
            else distance(target.mesh)
            for target in observations.targets
        ]
        if observations.tracers > 1:
            targets = tuple(map(self._unit, observations.targets, self.distances))
            self.observations = replace(observations, targets=targets)
        self.gauge = self._gauge()
        self.fast_functional: Any = None
        self.functional: Any = None
        """The ``ReducedFunctional``, once :meth:`record` has been called."""

    def _unit(self, target: TargetFlux, distance: Distance) -> TargetFlux:
        """Weigh a target so that κ = 0 scores its level's weight, whatever the tracer's amplitude."""
        (level,) = target.couplings
        size = distance.value(-target.weight * target.force_function) / self.observations.levels[level].weight
        return target.scaled(size**-0.5) if 0 < size < np.inf else target

    def _gauge(self) -> Squares | None:
        """Hold the mean of each normalised number at its initial value, which leaves κ free."""
        normalised = self.plugins.signature.normalised
        if not normalised:
            return None
        means = np.array([self.layout.controls[c].initial or 1.0 for c in normalised])
        scale = (_FIRMLY * self.no_fit) ** 0.5
        return Squares(sp.csr_array(sp.diags_array(scale / means) @ self.layout.means_of(normalised)), scale)

    def _variables(self, fields: dict[FieldName, Array]) -> Variables:
        return Variables(self.plugins.signature.available.__contains__, fields.__getitem__)

    def record(self, start: Array) -> None:
        """Tape J where it is finite. The preconditioner reads the fast tape, so there always is one."""
        misfits = list(map(self._misfit, self.observations.targets, self.distances))
        penalties = (self.penalty,) if self.gauge is None else (self.penalty, self.gauge)
        self.fast_functional = fast.record(start, self.layout.spread, self.loads, misfits, *penalties)
        self.functional = self.fast_functional
        if self.plugins.stock_tape:
            from . import stock

            plugins = self.plugins
            if self.gauge is not None:
                raise InputError("the stock tape cannot normalise a profile. Use the fast tape.")
            self.functional, self._set_stock_epsilon = stock.record(
                start, self.layout, self.observations, plugins.closure, plugins.norm, self._variables
            )

    def _misfit(self, target: TargetFlux, distance: Distance) -> Misfit:
        forcing, size, tracers = None, target.mesh.size, self.observations.tracers
        if list(target.couplings.values()) != [1.0] or tracers > 1:
            own = sp.eye_array(size, tracers * size, k=target.entries.start)
            forcing = sp.hstack([coupling * own for coupling in target.couplings.values()], format="csr")
        goal = target.weight * target.force_function
        return Misfit(list(target.couplings), forcing, target.mesh.poisson, goal, distance.record)

    @property
    def convex(self) -> bool:
        return self.plugins.signature.linear

    @property
    def even(self) -> bool:
        return self.plugins.signature.even

    @property
    def nodes(self) -> int:
        return self.observations.nodes

    def unsettled(self, x: Array, step: Array, settled: float) -> Array:
        return self.layout.unsettled(x, step, settled)

    @cached_property
    def no_fit(self) -> float:
        """Return the first term of J for κ = 0, less that of no mismatch."""
        size = self.size([-psi for psi in self.observations.force_functions])
        if not 0 < size < np.inf:
            raise InputError(f"the norm {self.plugins.norm.name} is not positive and finite on these data.")
        return size

    @property
    def epsilon(self) -> float:
        return self.penalty.epsilon

    def set_epsilon(self, epsilon: float) -> None:
        """Set ε, which takes effect when J is next evaluated."""
        self.penalty.epsilon = epsilon
        if self.plugins.stock_tape:
            self._set_stock_epsilon(epsilon)

    def fits(self, x: Array) -> list[Array]:
        """Return Ψp for each target, off the tape."""
        return self.observations.response(self.load_values(x))

    def load_values(self, x: Array) -> list[Array]:
        return [
            own.load.value(spread @ x) for own, spread in zip(self.loads, self.layout.spread, strict=True)
        ]

    @property
    def perfect(self) -> float:
        """Return the first term of J with no mismatch."""
        return sum(distance.perfect for distance in self.distances)

    def size(self, fields: list[Array]) -> float:
        """Return the first term of J for these mismatches, less that of no mismatch."""
        parts = zip(self.observations.targets, self.distances, fields, strict=True)
        return sum(distance.value(target.weight * field) for target, distance, field in parts)

    def misfit(self, x: Array) -> float:
        return self.size(self.observations.mismatches(self.fits(x)))

    def nodal_kappa(self, x: Array) -> list[Array]:
        return [form.nodal_kappa() for form in self._closures_at(x)]

    def nodal_components(self, x: Array) -> list[Array]:
        return [np.array([*map(form.space.nodal, form.components)]) for form in self._closures_at(x)]

    def kappa_at_quadrature(self, x: Array) -> list[Array]:
        """Return κ as :meth:`Observations.fit` takes it."""
        return [np.array([*map(form.space.at_quadrature, form.components)]) for form in self._closures_at(x)]

    def error_on(self, other: Observations, x: Array) -> float:
        """Return the error in the fitted norm on other data with the same coast. Tracers count alike."""
        fits = other.mismatches(other.fit(self.kappa_at_quadrature(x)))
        norms = dict(
            zip((tuple(t.couplings) for t in self.observations.targets), self.distances, strict=True)
        )
        parts = ((t, norms[tuple(t.couplings)], miss) for t, miss in zip(other.targets, fits, strict=True))
        sizes = np.array([[d.value(t.weight * u) for u in (miss, -t.force_function)] for t, d, miss in parts])
        ratios = np.divide(*sizes.T) if other.tracers > 1 else np.divide(*sizes.sum(axis=0))
        return float(np.sqrt(np.mean(ratios)))

    def roughness(self, x: Array) -> float:
        """Return area · Σ w∫|∇u|² / Σ w∫u², where u is κ or ξ, as the closure has it."""
        levels, controls = self.observations.levels, self.layout.controls
        if self.plugins.signature.roughness_of_kappa:
            terms = [(lv.mesh, lv.weight, u) for lv, u in zip(levels, self.nodal_kappa(x), strict=True)]
        else:
            terms = [
                (level.mesh, level.weight * control.weight, field)
                for level, fields in zip(levels, self.layout.fields(x), strict=True)
                for control, field in zip(controls, fields, strict=True)
                if is_field(control)
            ]
        slope = sum(weight * mesh.area * mesh.dirichlet_energy(u) for mesh, weight, u in terms)
        size = sum(weight * mesh.inner(u, u) for mesh, weight, u in terms)
        return slope / size if size > 0 else 0.0

    def _closures_at(self, x: Array) -> list[ClosureForm]:
        for block, spread in zip(self.loads, self.layout.spread, strict=True):
            block.load.assign(spread @ x)
        return self._closures
