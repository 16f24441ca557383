"""One inverse problem on one mesh: its tape, and what can be read off a value of ξ."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._mesh.observations import Observations
from .._plugins import Closure, Norm
from .._types import Array
from . import fast, stock
from .blocks import LoadBlock, Penalty
from .fast import Distance
from .forms import ClosureForm, NormForm, Variables
from .layout import Layout
from .operators import Load
from .signature import Signature
from .space import Space


@dataclass(frozen=True)
class Model:
    """The parts of a problem that do not depend on the data's values or the mesh."""

    closure: Closure
    norm: Norm
    signature: Signature
    stock_tape: bool = False

    @property
    def regularised(self) -> bool:
        """False if every control is a scalar: ε then has nothing to act on."""
        return not all(control.scalar for control in self.closure.controls)


class TapedProblem:
    """It owns its tape and its DOLFIN objects, so any number can be alive at once."""

    def __init__(self, observations: Observations, model: Model) -> None:
        self.observations, self.model = observations, model
        self.layout = Layout(observations.levels, model.closure.controls)
        root, matrix, self.control_mass = self.layout.regularisation()
        self.penalty = Penalty(root, matrix, self.layout.groups)

        space = cache(Space)
        self._closures = [
            ClosureForm(model.closure, space(level.mesh), level, self._variables(level.fields))
            for level in observations.levels
        ]
        self.loads = [LoadBlock(Load(form.space, form.density, form.controls)) for form in self._closures]
        distance = cache(lambda mesh: Distance(NormForm(model.norm, space(mesh), self._variables({}))))
        self.distances = [
            Distance(NormForm(model.norm, space(layer.mesh), self._variables(layer.fields)))
            if model.signature.norm_fields
            else distance(layer.mesh)
            for layer in observations.layers
        ]
        self.fast_functional: Any = None
        self.functional: Any = None
        """The ``ReducedFunctional``, once :meth:`record` has been called."""

    def _variables(self, fields: dict[str, Array]) -> Variables:
        return Variables(self.model.signature.available.__contains__, fields.__getitem__)

    def record(self, start: Array) -> None:
        """Tape J where it is finite. The preconditioner reads the fast tape, so there always is one."""
        layers = self.observations.layers
        self.fast_functional = fast.record(
            start, self.layout, self.loads, layers, self.distances, self.penalty
        )
        self.functional = self.fast_functional
        if self.model.stock_tape:
            model = self.model
            self.functional, self._set_stock_epsilon = stock.record(
                start, self.layout, self.observations, model.closure, model.norm, self._variables
            )

    @property
    def epsilon(self) -> float:
        return self.penalty.epsilon

    def set_epsilon(self, epsilon: float) -> None:
        """It takes effect when J is next evaluated."""
        self.penalty.epsilon = epsilon
        if self.model.stock_tape:
            self._set_stock_epsilon(epsilon)

    def fits(self, x: Array) -> list[Array]:
        """Ψp in each layer, off the tape."""
        return self.observations.response(self.load_values(x))

    def load_values(self, x: Array) -> list[Array]:
        return [
            block.load.value(spread @ x) for block, spread in zip(self.loads, self.layout.spread, strict=True)
        ]

    @property
    def perfect(self) -> float:
        """The first term of J with no mismatch."""
        return sum(distance.perfect for distance in self.distances)

    def size(self, fields: list[Array]) -> float:
        """The first term of J for these mismatches, less that."""
        parts = zip(self.observations.layers, self.distances, fields, strict=True)
        return sum(distance.value(layer.weight * field) for layer, distance, field in parts)

    def misfit(self, x: Array) -> float:
        return self.size(self.observations.mismatches(self.fits(x)))

    def nodal_kappa(self, x: Array) -> list[Array]:
        return [form.nodal_kappa() for form in self._closures_at(x)]

    def triangle_kappa(self, x: Array) -> list[Array]:
        return [np.array(form.triangle_kappa()) for form in self._closures_at(x)]

    def roughness(self, x: Array) -> float:
        """area · Σ w∫|∇u|² / Σ w∫u², where u is κ or ξ, as the closure has it."""
        levels, controls = self.observations.levels, self.layout.controls
        if self.model.signature.roughness_of_kappa:
            terms = [
                (lv.mesh, lv.weight, kappa) for lv, kappa in zip(levels, self.nodal_kappa(x), strict=True)
            ]
        else:
            terms = [
                (level.mesh, level.weight * control.weight, field)
                for level, fields in zip(levels, self.layout.fields(x), strict=True)
                for control, field in zip(controls, fields, strict=True)
                if not control.scalar
            ]
        slope = sum(weight * mesh.area * mesh.dirichlet_energy(u) for mesh, weight, u in terms)
        size = sum(weight * mesh.inner(u, u) for mesh, weight, u in terms)
        return slope / size if size > 0 else 0.0

    def _closures_at(self, x: Array) -> list[ClosureForm]:
        for block, spread in zip(self.loads, self.layout.spread, strict=True):
            block.load.assign(spread @ x)
        return self._closures
