"""The transport check: what the eddies do to the mean tracer, beside what κ does.

∫F·∇q̄ is the rate at which a flux changes the mean tracer's variance. Between closed coasts it ignores the
rotational flux, as does the transport across any coast-to-coast section. A κ that does not reproduce them
is not to be trusted, whatever its error.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .._solve.mesh.observations import Level, Observations
from .._support.types import Array


def missed(shares: Array) -> Array:
    """Flag the shares of ∫F·∇q̄ that are too far from the whole."""
    return (shares < 0.8) | (shares > 1.25)


def is_aimed_at(boundary: object) -> bool:
    """Tell whether the fit aims at ∫F·∇q̄. With Ψ = 0 on the coast, it does not."""
    return boundary == "no-flux"


def check(observations: Observations, loads: Sequence[Array], *, every_row: bool = False) -> dict[str, Array]:
    """Check the transport of each level and tracer, from the closure's ``loads``."""
    found = defaultdict(list)
    for level, fitted in zip(observations.levels, loads, strict=True):
        mesh = level.mesh
        unit = level.loads(mesh.at_quadrature(mesh.active[None] * 1.0))
        by_tracer = (each.reshape(level.means.shape) for each in (level.eddies, fitted, unit))
        for mean, *three in zip(level.means, *by_tracer, strict=True):
            eddy, fit, diffusive = map(mesh.budget, three)
            anomaly = mesh.as_field(mean - mean[mesh.active].mean())
            with np.errstate(divide="ignore", invalid="ignore"):
                found["transport_share"].append((fit @ anomaly) / (eddy @ anomaly))
                found["bulk_kappa"].append((eddy @ anomaly) / (diffusive @ anomaly))
            for axis, direction in ((1, "y"), (0, "x")):
                if mesh.periodic[axis] or (every_row and direction == "y"):
                    for name, load in (("eddy", eddy), ("fitted", fit)):
                        passing = np.cumsum(load.reshape(mesh.shape).sum(axis))
                        if level.stratification is not None:
                            passing *= level.stratification / _between_lines(level, axis)
                        # Round a torus, no divergence tells of a uniform transport.
                        passing -= passing.mean() * mesh.periodic[1 - axis]
                        found[f"{name}_transport_{direction}"].append(passing)
    return {name: np.array(values) for name, values in found.items()}


def _between_lines(level: Level, axis: int) -> Array:
    """Average N² beside each line of faces. The transport of buoyancy over it is the overturning."""
    area = level.mesh.lumped_mass
    total, size = np.reshape([area * level.fields["stratification"], area], (2, *level.mesh.shape)).sum(
        axis + 1
    )
    total, size = total + np.roll(total, -1), size + np.roll(size, -1)
    return np.divide(total, size, out=np.full(len(size), np.inf), where=size > 0)
