"""A sparse stand-in for any norm, for the preconditioner.

If the norm is dᵀNd and d = A⁻¹b, then as a function of the load b it is bᵀC⁻¹b with C = AN⁻¹A:

    order 1, ∫|∇d|²:  C = A        order 2, ∫d²:  C = AM⁻¹A        order 3, ∫d·z:  C = AM⁻¹AM⁻¹A

with M the lumped mass. A norm is not asked which it resembles: it is tried on a long wave and a short
one. A poor match slows the optimiser, but cannot change the minimum.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ..._solve.tape.problem import TapedProblem
from ..._support.errors import InputError
from ..._support.types import Array


class NormModel:
    """A stand-in for the norm for the targets that one level forces, represented by the largest of them.

    Vectors and matrices on ``unknowns`` hold each of the level's tracers in turn.
    """

    def __init__(self, problem: TapedProblem, level: int) -> None:
        targets, self._tracers = problem.observations.targets, problem.observations.tracers
        forced = [i for i, target in enumerate(targets) if level in target.couplings]
        self._forced = forced
        self._index = max(forced, key=lambda i: targets[i].mesh.area)
        self._problem, self._target = problem, targets[self._index]
        self._distance = problem.distances[self._index]
        self._couplings = np.bincount(
            [targets[i].tracer for i in forced], [targets[i].couplings[level] ** 2 for i in forced]
        )
        self.mesh, self.quadratic = self._target.mesh, self._distance.integral.quadratic
        self.unknowns = (
            self.mesh.size * np.arange(self._tracers)[:, None] + self.mesh.poisson.unknowns
        ).ravel()
        """The entries of the level's loads that reach a force function."""

        self._amplitude = 0.1 * max(target.weight * np.abs(target.force_function).max() for target in targets)
        orders = [2, *[1] * self._distance.has_gradient, *[3] * bool(self._distance.sources)]
        self._local: Array = np.ones(self.mesh.size)
        self.order = min(orders, key=lambda order: np.ptp(np.log(self._ratios(order)))) if orders[1:] else 2
        if problem.plugins.signature.norm_fields and self.order < 3:
            self._local = self._local_weights()

    def weights(self, x: Array) -> Array:
        """Return the weights on B's rows with which BᵀC⁻¹B is near the misfit's Gauss–Newton Hessian."""
        if not self.quadratic:  # its curvature then depends on the size of the mismatch
            mismatch = self._problem.fits(x)[self._index] - self._target.force_function
            self._amplitude = self._target.weight * np.abs(mismatch).max() or self._amplitude
        scales = 2 * self._couplings * np.exp(np.log(self._ratios(self.order)).mean())
        return np.sqrt(scales)

    @cached_property
    def root(self) -> sp.csr_array:
        """Return E, with C = EEᵀ."""
        return self._shared("root", self._root)

    def _shared(self, name: str, build: Callable[[], sp.csr_array]) -> sp.csr_array:
        if self._problem.plugins.signature.norm_fields:
            return build()
        return self.mesh.kept(f"norm's {name}", (self.order, self._tracers), build)

    def _root(self) -> sp.csr_array:
        mesh, inside, unknowns = self.mesh, self.mesh.interior, self.mesh.poisson.unknowns
        if self.order == 1:
            root = mesh.gradient.T.tocsr()[unknowns] @ sp.diags_array(mesh.at_gradients(self._local) ** -0.5)
        elif self.order == 2:
            mass = (mesh.lumped_mass * self._local)[inside]
            root = mesh.stiffness[unknowns][:, inside] @ sp.diags_array(mass**-0.5)
        else:
            root = mesh.stiffness[unknowns][:, inside] @ sp.diags_array(1 / mesh.lumped_mass[inside])
            root = root @ mesh.gradient.T.tocsr()[inside]
        return sp.block_diag([root] * self._tracers, format="csr") if self._tracers > 1 else root.tocsr()

    def energy(self, load: Array) -> Array:
        """Return each point's share of bᵀC⁻¹b."""
        poisson, loads = self.mesh.poisson, np.split(load, self._tracers)
        return np.sum([self.density(poisson(poisson.completed(b))) for b in loads], axis=0)

    def gram(self, loads: Array) -> Array:
        """Return bᵀC⁻¹b′ for each pair of these loads, from the energies of their sums."""
        sizes = np.sqrt([self.energy(load).sum() for load in loads])
        units = loads / np.where(sizes > 0, sizes, 1.0)[:, None]
        cosines = np.eye(len(loads))
        for i, j in combinations(range(len(loads)), 2):
            cosines[i, j] = cosines[j, i] = self.energy(units[i] + units[j]).sum() / 2 - 1
        return cosines * np.outer(sizes, sizes)

    def on_mesh(self, values: Array) -> Array:
        """Spread values on the unknowns into a field for each tracer."""
        fields = np.zeros((self._tracers, self.mesh.size))
        fields.ravel()[self.unknowns] = values
        return fields

    def probes(self) -> Iterator[Array]:
        """Return vectors of ±1 for the columns of E.

        Their signs follow the rank of Ψe and not the numbering of the points, so that turning the grid, or
        reordering or scaling the tracers, does not change what they measure.
        """
        targets, points = self._problem.observations.targets, self.mesh.poisson.unknowns
        own = [targets[i] for i in self._forced] if self._tracers > 1 else [self._target]
        ranks = [np.argsort(np.argsort(target.force_function[self.mesh.active])) for target in own]
        places = np.concatenate([rank[np.cumsum(self.mesh.active)[points] - 1] for rank in ranks])
        signs, generator = self.root.sign().T, np.random.default_rng(0)
        while True:
            yield np.copysign(1.0, np.sin(signs @ generator.uniform(0, 1e3, len(ranks[0]))[places]))

    @cached_property
    def matrix(self) -> sp.csr_array:
        """Return C."""
        return self._shared("matrix", lambda: self.root @ self.root.T.tocsr())

    @cached_property
    def _waves(self) -> list[Array]:
        return self.mesh.kept("waves", None, lambda: [self.mesh.wave(count) for count in (2, 12)])

    def density(self, mismatch: Array, order: int | None = None) -> Array:
        """Return each node's share of the stand-in's squared norm."""
        mesh, order = self.mesh, order or self.order
        if order == 2:
            return mesh.lumped_mass * self._local * mismatch**2
        field = mismatch if order == 1 else mesh.poisson(mesh.lumped_mass * mismatch)
        return self._local * mesh.dirichlet_density(field)

    def _ratios(self, order: int) -> Array:
        """Return the ratio of the norm to its stand-in, on each wave."""
        waves = [self._amplitude * wave for wave in self._waves]
        ratios = [self._distance.value(wave) / self.density(wave, order).sum() for wave in waves]
        if not all(0 < ratio < np.inf for ratio in ratios):
            name = self._problem.plugins.norm.name
            raise InputError(f"the norm {name} is not positive and finite on these data.")
        return np.array(ratios)

    def _local_weights(self) -> Array:
        """Find how a norm that reads the data varies in space, from the diagonal of its Hessian."""
        mesh = self.mesh
        hessian = self._distance.integral.hessian(self._distance.arguments(self._amplitude * self._waves[0]))
        plain = mesh.stiffness.diagonal() if self.order == 1 else mesh.lumped_mass
        weights = np.abs(hessian.diagonal()[: mesh.size]) / np.where(mesh.active, plain, 1)
        return np.maximum(weights / weights.max(), 1e-8) if weights.max() > 0 else np.ones(mesh.size)
