"""Merge time blocks exactly.

Each block holds covariances about its own means. The covariance of a union is their weighted mean, plus
the covariance of the blocks' means: F = Σ w_b [F_b + (ū_b − ū)(q̄_b − q̄)].
"""

from functools import cached_property

import numpy as np

from .._errors import InputError
from .._types import Array
from .faces import Faces
from .reader import Reader
from .sheet import Sheet
from .stencils import AXES, X, Y, first_finite, to_nodes, velocity
from .vocabulary import BLOCKED

_FLUX, _FLOW = ("block_flux_x", "block_flux_y"), ("block_u", "block_v")


def check_blocks(reader: Reader) -> None:
    """Fail unless the blocks hold all that is needed to merge whatever the whole record has."""
    needed = ["block_q", *_FLUX] if reader.has("q") else []
    if reader.has("stress_x"):
        needed += ["block_psi", "block_stress_x", "block_stress_y"] if reader.has("block_stress_x") else []
    on_faces = all(map(reader.has, _FLUX)) and reader.on_faces(_FLUX)
    needed += _FLOW if on_faces or reader.has("block_u") or not reader.has("block_psi") else ["block_psi"]
    if missing := [role for role in needed if not reader.has(role)]:
        raise InputError(
            f"the time blocks of {reader.name} lack {', '.join(missing)}. "
            "Make them again with adjointdiag average --blocks N."
        )
    if reader.has("block_u") and reader.has("block_flux_x") and reader.on_faces(_FLOW) != on_faces:
        raise InputError("block_u and block_flux_x must lie on the same points.")


class MergedSheet(Sheet):
    """One level, or one interface, of the union of some blocks."""

    def __init__(self, reader: Reader, level: int, chosen: Array, weights: Array) -> None:
        super().__init__(reader, level)
        self._level, self._chosen, self._weights = level, chosen, weights
        self.forcing = _FLUX

    def read(self, name: str) -> Array:
        role = self.reader.role(name)
        if role not in BLOCKED or (
            role in ("u", "v", "eddy_energy") and not self.reader.has(f"block_{role}")
        ):
            return super().read(name)
        mean = self._mean(self._blocks(f"block_{role}"))
        if role in ("flux_x", "flux_y"):
            return self._flux(role[-1])
        if role in ("stress_x", "stress_y"):
            return mean + self._stress_between_blocks(role[-1])
        return mean + self._energy_between_blocks() if role == "eddy_energy" else mean

    def eddy_flux(self, faces: Faces | None) -> list[Array]:
        if faces is None:
            return [np.where(self.wet, self._flux(direction), np.nan) for direction in AXES]
        return [self.between_wet(faces.transport(self._flux(d), d), axis) for d, axis in AXES.items()]

    def review_fill(self, role: str, wet: Array, witness: str | None = None) -> None:
        """The whole record has the same land, and is reviewed when it is read."""

    def _blocks(self, role: str) -> Array:
        """Every block of a role, with the block first."""
        return self.reader.remember(role, self._level, lambda: Sheet(self.reader, self._level).read(role))

    def _mean(self, blocks: Array) -> Array:
        return np.tensordot(self._weights, blocks[self._chosen], axes=1)

    def _deviation(self, blocks: Array) -> Array:
        return blocks - self._mean(blocks)

    def _below(self, step: int = 1) -> "MergedSheet":
        return MergedSheet(self.reader, self._level + step, self._chosen, self._weights)

    @property
    def _psi(self) -> Array:
        return self.reader.remember(
            "psi", self._level, lambda: Sheet(self.reader, self._level).masked("block_psi")
        )

    @cached_property
    def _on_faces(self) -> bool:
        return self.reader.has("block_u") and self.reader.on_faces(_FLOW)

    @cached_property
    def _flow(self) -> dict[str, Array]:
        """Each block's mean flow less that of the union."""

        def compute() -> Array:
            return np.stack(velocity(self._psi, self.reader.grid))

        if self.reader.has("block_u"):
            flow = [self._blocks(role) for role in _FLOW]
        else:
            flow = list(self.reader.remember("flow", self._level, compute))
        return {direction: self._deviation(part) for direction, part in zip(AXES, flow, strict=True)}

    def _flux(self, direction: str) -> Array:
        tracer = self.carried(self._deviation(self._blocks("block_q")), self._on_faces)[direction == "y"]
        return self._mean(self._blocks(f"block_flux_{direction}") + self._flow[direction] * tracer)

    def _stress_between_blocks(self, direction: str) -> Array:
        below = self._below()
        flow = (self._flow[direction] + below._flow[direction]) / 2
        coupling = self.reader.field("coupling").read(self._level)
        return coupling * self._mean(flow * self._deviation(self._psi - below._psi))

    def _energy_between_blocks(self) -> Array:
        reader, energy = self.reader, np.zeros(self.reader.layout.shape)
        for direction, axis in (("x", X), ("y", Y)):
            variance = self._mean(self._flow[direction] ** 2)
            if self._on_faces:
                variance = first_finite(to_nodes(self.between_wet(variance, axis), axis, reader.grid), 0.0)
            energy += variance / 2
        if all(map(reader.has, ("block_psi", "coupling", "thickness"))):
            thickness = reader.field("thickness").read(self._level)
            for step in (-1, 1):
                if 0 <= self._level + step < reader.layout.vertical.count:
                    coupling = reader.field("coupling").read(self._level + min(step, 0))
                    variance = self._mean(self._deviation(self._psi - self._below(step)._psi) ** 2)
                    energy += coupling * first_finite(variance, 0.0) / (4 * thickness)
        return energy
