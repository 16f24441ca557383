"""Everything that one inverse problem knows of the data, on its mesh.

A *level* carries a κ, and a *layer* carries a force function. For diffusion within a layer there is one
of each. For GM the levels are the interfaces, and each forces the two layers beside it:

    weight_i · Ψp_i = Poisson_i(Σ_k coupling_ik · ∫∇φ·κ_k ∇mean_k).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array
from .coarsening import Coarsening
from .force_function import diffusive_load, grounded
from .triangulation import Triangulation


@dataclass(frozen=True)
class Level:
    mesh: Triangulation
    wet: Array
    """The nodes that the input calls wet. The mesh may leave some out."""
    mean: Array
    """q̄, or the jump in the mean stream function across an interface."""
    fields: dict[str, Array]
    weight: float = 1.0
    """Of its term in the regularisation and in the roughness."""
    thickness: Array | None = None
    """At the nodes, relative to its mean, if it varies. The transport is then thickness · κ∇mean."""

    @cached_property
    def conductance(self) -> Array | None:
        """The thickness on each triangle. A thin cell throttles the flow, so the mean is harmonic."""
        if self.thickness is None:
            return None
        return 1 / np.mean(1 / self.thickness[self.mesh.triangles], axis=1)

    def load(self, kappa: Array) -> Array:
        """From the mean of κ on each triangle."""
        return diffusive_load(
            self.mesh, kappa if self.conductance is None else kappa * self.conductance, self.mean
        )


@dataclass(frozen=True)
class Layer:
    mesh: Triangulation
    force_function: Array
    fields: dict[str, Array]
    couplings: dict[int, float]
    """The levels that force this layer, and the factor on each one's load."""
    weight: float = 1.0
    """Of its mismatch."""


@dataclass(frozen=True)
class Observations:
    levels: tuple[Level, ...]
    layers: tuple[Layer, ...]

    @property
    def nodes(self) -> int:
        """The size of the largest level."""
        return max(int(level.mesh.active.sum()) for level in self.levels)

    @property
    def meshes(self) -> list[Triangulation]:
        """Of each level, then of each layer. Those with the same coast share one."""
        return [level.mesh for level in self.levels] + [layer.mesh for layer in self.layers]

    def coarsened(self, by: Coarsening, *, keeping: float = 0.0) -> Observations | None:
        """Sampled at the nodes that ``by`` keeps; None unless every mesh keeps over that part of its area."""
        meshes = {mesh: by.mesh(mesh) for mesh in set(self.meshes)}
        if any(coarse.area <= keeping * fine.area for fine, coarse in meshes.items()):
            return None
        levels, layers = [], []
        for level in self.levels:
            mesh = meshes[level.mesh]
            fields = {name: mesh.as_field(by.sample(values)) for name, values in level.fields.items()}
            mean = mesh.as_field(by.sample(level.mean))
            thickness = None if level.thickness is None else by.sample(level.thickness)
            levels.append(Level(mesh, by.sample(level.wet), mean, fields, level.weight, thickness))
        for layer in self.layers:
            mesh = meshes[layer.mesh]
            fields = {name: mesh.as_field(by.sample(values)) for name, values in layer.fields.items()}
            psi = grounded(mesh, mesh.as_field(by.sample(layer.force_function)))
            layers.append(replace(layer, mesh=mesh, force_function=psi, fields=fields))
        return Observations(tuple(levels), tuple(layers))

    def fit(self, kappas: Sequence[Array]) -> list[Array]:
        """Ψp in each layer, from the mean of κ on each triangle of each level."""
        pairs = zip(self.levels, kappas, strict=True)
        return self.response([level.load(kappa) for level, kappa in pairs])

    def response(self, loads: Sequence[Array]) -> list[Array]:
        """Ψp in each layer, from each level's ∫∇φ·κ∇mean."""
        return [
            layer.mesh.poisson(
                sum((c * loads[k] for k, c in layer.couplings.items()), np.zeros(layer.mesh.size))
            )
            / layer.weight
            for layer in self.layers
        ]

    @property
    def targets(self) -> list[Array]:
        """Ψe in each layer."""
        return [layer.force_function for layer in self.layers]

    def level_maps(self, fields: Sequence[Array] | Array) -> Array:
        return np.array([level.mesh.as_map(field) for level, field in zip(self.levels, fields, strict=True)])

    def layer_maps(self, fields: Sequence[Array]) -> Array:
        return np.array([layer.mesh.as_map(field) for layer, field in zip(self.layers, fields, strict=True)])

    def mismatches(self, fits: Sequence[Array]) -> list[Array]:
        """Ψp − Ψe in each layer."""
        return [fit - layer.force_function for layer, fit in zip(self.layers, fits, strict=True)]

    def errors(self, fits: Sequence[Array]) -> Array:
        """‖Ψp − Ψe‖ / ‖Ψe‖ in each layer."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._norms(self.mismatches(fits)) / self._sizes

    def relative_size(self, fields: Sequence[Array] | Array) -> float:
        """The L2 norm of a field in each layer over that of Ψe, with the layers weighted as they are in J."""
        weights = [layer.weight for layer in self.layers]
        return float(np.linalg.norm(weights * self._norms(fields)) / np.linalg.norm(weights * self._sizes))

    @cached_property
    def _sizes(self) -> Array:
        return self._norms(self.targets)

    def _norms(self, fields: Sequence[Array] | Array) -> Array:
        return np.array([layer.mesh.norm(field) for layer, field in zip(self.layers, fields, strict=True)])
