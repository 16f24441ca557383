"""Everything that one inverse problem knows of the data, on its mesh.

A ``Level`` carries a κ, and a ``TargetFlux`` is a force function that it must match. Diffusion of one tracer
has one of each. Several tracers have a target each. In a layered GM the levels are the interfaces, and each
forces the layers on both sides of it:

    weight_i · Ψp_i = Poisson_i(Σ_k coupling_ik · ∫∇φ·κ_k ∇mean_k).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._plugins import FieldName
from ..._support.types import Array
from .mesh import Mesh


@dataclass(frozen=True)
class Level:
    mesh: Mesh
    wet: Array
    """The points that the input calls wet. The mesh may leave some out."""
    means: Array
    """A row for each tracer: q̄, or on an interface b̄ or the jump in the mean stream function."""
    eddies: Array
    """A row for each tracer: the load of its eddy flux, on the coast too; NaN if that is not known."""
    fields: dict[FieldName, Array] = field(default_factory=dict)
    weight: float = 1.0
    """The weight of its term in the regularisation and in the roughness."""
    thickness: Array | None = None
    """The thickness at the points, relative to its mean, if it varies."""
    conductance: Array | None = None
    """Where the mesh takes gradients. The transport is conductance · κ∇mean."""
    fluxes: Array | None = None
    """(tracer, x or y, point): the eddy fluxes of several tracers, rotational part and all."""
    operator: Callable[[int], list[sp.csr_array]] | None = None
    """It maps each component of κ in the cells to the load, in place of the conductance."""
    stratification: float | None = None
    """The one N² by which the loads have been divided, if they are those of a flux of buoyancy."""

    def of_tracers(self, rows: list[int]) -> Level:
        fluxes = None if self.fluxes is None else self.fluxes[rows]
        return replace(self, means=self.means[rows], eddies=self.eddies[rows], fluxes=fluxes)

    def loads(self, kappa_at_quadrature: Array) -> Array:
        """Return the loads of a κ on each tracer, end to end."""
        if self.operator is not None:
            parts = zip(self.operator(len(kappa_at_quadrature)), kappa_at_quadrature, strict=True)
            return np.sum([matrix @ kappa for matrix, kappa in parts], axis=0)
        return np.concatenate(
            [self.mesh.diffusion(kappa_at_quadrature, q, self.conductance) for q in self.means]
        )


@dataclass(frozen=True)
class TargetFlux:
    mesh: Mesh
    force_function: Array
    fields: dict[FieldName, Array]
    couplings: dict[int, float]
    """The levels that force it, and the factor on each one's load."""
    weight: float = 1.0
    """The weight of its mismatch."""
    tracer: int = 0

    @property
    def entries(self) -> slice:
        """Return this target's part of a level's loads."""
        return slice(self.tracer * self.mesh.size, (self.tracer + 1) * self.mesh.size)

    def scaled(self, factor: float) -> TargetFlux:
        """Return the same force functions, with ``factor`` on their mismatch."""
        couplings = {level: factor * coupling for level, coupling in self.couplings.items()}
        return replace(self, couplings=couplings, weight=factor * self.weight)


@dataclass(frozen=True)
class Observations:
    levels: tuple[Level, ...]
    targets: tuple[TargetFlux, ...]

    @classmethod
    def joined(cls, parts: Sequence[Observations], thicknesses: Sequence[float]) -> Observations:
        """Join problems of one level into one, whose cost is the sum of theirs, weighted by thickness."""
        levels: list[Level] = []
        targets: list[TargetFlux] = []
        weights = np.divide(thicknesses, np.mean(thicknesses))
        for k, (part, weight) in enumerate(zip(parts, weights, strict=True)):
            levels.append(replace(part.levels[0], weight=weight))
            targets += [replace(t, couplings={k: t.couplings[0]}).scaled(weight**0.5) for t in part.targets]
        return cls(tuple(levels), tuple(targets))

    @property
    def nodes(self) -> int:
        """Return the size of the largest level."""
        return max(int(level.mesh.active.sum()) for level in self.levels)

    @property
    def area(self) -> float:
        """Return the area of all the levels together."""
        return sum(level.mesh.area for level in self.levels)

    @property
    def footprint(self) -> Array:
        """Return the area of each point that is wet on any level."""
        return np.max([level.mesh.lumped_mass for level in self.levels], axis=0)

    @property
    def cell_size(self) -> float:
        return (self.area / sum(int(level.mesh.active.sum()) for level in self.levels)) ** 0.5

    @property
    def meshes(self) -> list[Mesh]:
        """Return the meshes of each level, then of each target. Those with the same coast share one."""
        return [level.mesh for level in self.levels] + [target.mesh for target in self.targets]

    @property
    def tracers(self) -> int:
        return len(self.levels[0].means)

    def of_tracers(self, chosen: Sequence[int]) -> Observations:
        rows = list(chosen)
        levels = (level.of_tracers(rows) for level in self.levels)
        targets = (replace(t, tracer=rows.index(t.tracer)) for t in self.targets if t.tracer in rows)
        return Observations(tuple(levels), tuple(targets))

    def without_tracer(self, left_out: int) -> Observations:
        return self.of_tracers([k for k in range(self.tracers) if k != left_out])

    def fit(self, kappa_at_quadrature: Sequence[Array]) -> list[Array]:
        """Return Ψp for each target, from each level's κ at its mesh's points of quadrature."""
        return self.response(list(map(Level.loads, self.levels, kappa_at_quadrature)))

    def response(self, loads: Sequence[Array]) -> list[Array]:
        """Return Ψp for each target, from each level's loads."""
        forces = (
            np.sum([c * loads[k][t.entries] for k, c in t.couplings.items()], axis=0) for t in self.targets
        )
        return [t.mesh.poisson(force) / t.weight for t, force in zip(self.targets, forces, strict=True)]

    @property
    def force_functions(self) -> list[Array]:
        """Return Ψe for each target."""
        return [target.force_function for target in self.targets]

    def level_maps(self, fields: Sequence[Array] | Array) -> Array:
        return np.array([level.mesh.as_map(field) for level, field in zip(self.levels, fields, strict=True)])

    def target_maps(self, fields: Sequence[Array]) -> Array:
        return np.array([t.mesh.as_map(field) for t, field in zip(self.targets, fields, strict=True)])

    def mismatches(self, fits: Sequence[Array]) -> list[Array]:
        """Return Ψp − Ψe for each target."""
        return [fit - target.force_function for target, fit in zip(self.targets, fits, strict=True)]

    def errors(self, fits: Sequence[Array]) -> Array:
        """Return ‖Ψp − Ψe‖ / ‖Ψe‖ for each target."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._norms(self.mismatches(fits)) / self._sizes

    def flux_errors(self, fits: Sequence[Array]) -> Array:
        """Return the relative error of each target's divergent flux, ∇Ψ."""
        pairs = zip(self.targets, self.mismatches(fits), strict=True)
        energies = [[t.mesh.dirichlet_energy(u) for u in (d, t.force_function)] for t, d in pairs]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(np.divide(*np.transpose(energies)))

    def relative_size(self, fields: Sequence[Array] | Array) -> float:
        """Return the L2 norm of a field for each target over that of Ψe, with the weights of J."""
        weights = [target.weight for target in self.targets]
        return float(np.linalg.norm(weights * self._norms(fields)) / np.linalg.norm(weights * self._sizes))

    @cached_property
    def _sizes(self) -> Array:
        return self._norms(self.force_functions)

    def _norms(self, fields: Sequence[Array] | Array) -> Array:
        return np.array([t.mesh.norm(field) for t, field in zip(self.targets, fields, strict=True)])
