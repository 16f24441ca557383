"""A sparse stand-in for any norm, for the preconditioner.

If the norm is dᵀNd and d = A⁻¹b, then as a function of the load b it is bᵀC⁻¹b with C = AN⁻¹A:

    order 1, ∫|∇d|²:  C = A        order 2, ∫d²:  C = AM⁻¹A        order 3, ∫d·z:  C = AM⁻¹AM⁻¹A

with M the lumped mass. A norm is not asked which it resembles: it is tried on a long wave and a short
one. A poor match slows the optimiser, but cannot change the minimum.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._tape.problem import TapedProblem
from .._types import Array


class NormModel:
    """For the layers that one level forces, represented by the largest of them."""

    def __init__(self, problem: TapedProblem, level: int) -> None:
        layers = problem.observations.layers
        forced = [i for i, layer in enumerate(layers) if level in layer.couplings]
        self._index = max(forced, key=lambda i: layers[i].mesh.area)
        self._problem, self._layer, self._distance = (
            problem,
            layers[self._index],
            problem.distances[self._index],
        )
        self._coupling = sum(layers[i].couplings[level] ** 2 for i in forced)
        self.mesh, self.quadratic = self._layer.mesh, self._distance.integral.quadratic
        self.unknowns = self.mesh.poisson.unknowns

        self._amplitude = 0.1 * max(layer.weight * np.abs(layer.force_function).max() for layer in layers)
        orders = [2] + [1] * self._distance.has_gradient + [3] * bool(self._distance.sources)
        self._local: Array = np.ones(self.mesh.size)
        self.order = min(orders, key=lambda order: np.ptp(np.log(self._ratios(order)))) if orders[1:] else 2
        if problem.model.signature.norm_fields and self.order < 3:
            self._local = self._local_weights()

    def scale(self, x: Array) -> float:
        """The Gauss–Newton Hessian of J's first term is close to scale · BᵀC⁻¹B."""
        if not self.quadratic:  # its curvature then depends on the size of the mismatch
            mismatch = self._problem.fits(x)[self._index] - self._layer.force_function
            self._amplitude = self._layer.weight * np.abs(mismatch).max() or self._amplitude
        return 2 * self._coupling * float(np.exp(np.log(self._ratios(self.order)).mean()))

    @cached_property
    def root(self) -> sp.csr_array:
        """E, with C = EEᵀ."""
        mesh, inside = self.mesh, self.mesh.interior
        if self.order == 1:
            weights = np.tile(mesh.average @ self._local, 2)
            return (mesh.gradient.T.tocsr()[self.unknowns] @ sp.diags_array(weights**-0.5)).tocsr()
        laplacian = mesh.stiffness[self.unknowns][:, inside]
        if self.order == 2:
            return laplacian @ sp.diags_array((mesh.lumped_mass * self._local)[inside] ** -0.5, format="csr")
        return (
            laplacian
            @ sp.diags_array(1 / mesh.lumped_mass[inside], format="csr")
            @ mesh.gradient.T.tocsr()[inside]
        )

    @cached_property
    def matrix(self) -> sp.csr_array:
        """C."""
        return self.root @ self.root.T.tocsr()

    @cached_property
    def _waves(self) -> list[Array]:
        return [self.mesh.wave(count) for count in (2, 12)]

    def density(self, mismatch: Array, order: int | None = None) -> Array:
        """Each node's share of the stand-in's squared norm."""
        mesh, order = self.mesh, order or self.order
        if order == 2:
            return mesh.lumped_mass * self._local * mismatch**2
        field = mismatch if order == 1 else mesh.poisson(mesh.lumped_mass * mismatch)
        return self._local * mesh.dirichlet_density(field)

    def _ratios(self, order: int) -> Array:
        """Of the norm to its stand-in, on each wave."""
        waves = [self._amplitude * wave for wave in self._waves]
        ratios = [self._distance.value(wave) / self.density(wave, order).sum() for wave in waves]
        if not all(0 < ratio < np.inf for ratio in ratios):
            raise InputError(
                f"the norm {self._problem.model.norm.name} is not positive and finite on these data."
            )
        return np.array(ratios)

    def _local_weights(self) -> Array:
        """How a norm that reads the data varies from place to place, from the diagonal of its Hessian."""
        mesh = self.mesh
        hessian = self._distance.integral.hessian(self._distance.arguments(self._amplitude * self._waves[0]))
        plain = mesh.stiffness.diagonal() if self.order == 1 else mesh.lumped_mass
        weights = np.abs(hessian.diagonal()[: mesh.size]) / np.where(mesh.active, plain, 1)
        return np.maximum(weights / weights.max(), 1e-8) if weights.max() > 0 else np.ones(mesh.size)
