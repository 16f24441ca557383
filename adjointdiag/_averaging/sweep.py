"""One pass through time, for a slab of levels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._grid.seams import to_cells
from .._grid.stencils import AXES, first_finite
from .._reading.levels.edges import open_edges, without_ghosts
from .._reading.levels.view import LevelView, RecordView
from .._reading.vocabulary import EDDY_FLUX, FLOW, STRESS, VELOCITY
from .._support.types import Array
from .gaps import Gaps
from .moments import Moments, Pair
from .recipe import Recipe

COMPONENTS = dict(zip(AXES, FLOW, strict=True))


class Sweep:
    """Averages every tracer in one pass. The first also gives whatever belongs to none."""

    def __init__(self, recipes: list[Recipe], blocks: list[Array], tick: Callable[[], None]) -> None:
        self._recipes, self._blocks = recipes, blocks
        self._tick: Callable[[], None] | None = tick

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_tick": None}

    def __call__(self, start: int, stop: int) -> list[dict[str, Array]]:
        """For each tracer, the output on these levels by role, with the blocks first in the blocks' roles."""
        tallies = [_Tally(recipe, slice(start, stop), not n) for n, recipe in enumerate(self._recipes)]
        for block in self._blocks:
            for record in block:
                shared: dict[str, Array] = {}
                for tally in tallies:
                    tally.add(int(record), shared, new_block=record == block[0])
                if self._tick:
                    self._tick()
        return [tally.result() for tally in tallies]


class _Tally:
    """On a C-grid the moments are those of transports, so that a thickness that varies is accounted for."""

    def __init__(self, recipe: Recipe, slab: slice, first: bool) -> None:
        self._recipe, self._reader, self._first = recipe, recipe.reader, first
        self._fixed, self._gaps = LevelView(recipe.reader, slab), Gaps(recipe, slab)
        self._parts: list[Moments] = []
        self._open_edge: Array | bool = False
        self._pairs: list[Pair] = [(flow, f"q_{d}") for d, flow in COMPONENTS.items() if "q" in recipe.series]
        if first:
            self._pairs += [(flow, flow) for flow in FLOW] + [("jump", "jump")] * recipe.layered
            self._pairs += [(f"between_{flow}", "jump") for flow in FLOW] * recipe.stress

    def add(self, record: int, shared: dict[str, Array], new_block: bool) -> None:
        fields = {role: self._reader.field(role).at(record) for role in self._recipe.series}
        view = RecordView(self._fixed, fields.get, shared)
        sample = self._sample(view) | (self._common(view) if self._first else {})
        self._gaps.add(fields, sample)
        if new_block:
            self._parts.append(Moments(self._pairs))
        self._parts[-1].add(self._recipe.weights[record], sample)

    def _sample(self, view: LevelView) -> dict[str, Array]:
        sample = dict(zip(FLOW, view.flow, strict=True))
        if "q" in self._recipe.series:
            sample["q"] = view.masked("q")
            sample |= zip(("q_x", "q_y"), view.carried(sample["q"]), strict=True)
        if self._recipe.flux:
            sample |= zip(EDDY_FLUX, view.eddy_flux, strict=True)
        for direction, axis in AXES.items() if self._recipe.on_faces else ():
            sample[f"face_thickness_{direction}"] = view.between_wet(view.faces.thickness(direction), axis)
        return sample

    def _common(self, view: LevelView) -> dict[str, Array]:
        recipe = self._recipe
        sample = {role: view.raw(role) for role in VELOCITY if role in recipe.series}
        if "psi" in recipe.series:
            sample["psi"] = view.masked("psi")
        if recipe.flux and recipe.energy:
            sample["eddy_energy"] = np.where(view.wet, view.energy(), np.nan)
        if recipe.on_faces:
            thickness, flux = view.faces.cell_thickness, bool(recipe.flux)
            # A layer that has vanished for a while has a mean thickness all the same.
            sample["cell_thickness"] = np.where(view.wet, first_finite(thickness, 0.0), np.nan)
            wet = without_ghosts(view, view.wet & np.isfinite(sample["cell_thickness"]), flux)
            self._open_edge = self._open_edge | open_edges(view, wet, flux)
        if recipe.layered:
            sample["jump"] = sample["psi"][:-1] - sample["psi"][1:]
        if recipe.stress:
            sample |= {
                f"between_{name}": (u[:-1] + u[1:]) / 2 for name, u in zip(FLOW, view.flow, strict=True)
            }
            sample |= {role: view.read(role) for role in STRESS if recipe.flux}
        return sample

    def result(self) -> dict[str, Array]:
        self._gaps.review()
        whole = Moments(self._pairs)
        for part in self._parts:
            whole.add(part.weight, part.means, part.covariances)
        result = self._statistics(whole, whole)
        if len(self._parts) > 1:
            each = [self._statistics(self._parts.pop(0), whole) for _ in range(len(self._parts))]
            result |= {f"block_{name}": np.stack([part.pop(name) for part in each]) for name in list(result)}
        sizes = {name: values for name, values in whole.means.items() if "thickness" in name}
        return result | sizes | {"open_edge": np.asarray(self._open_edge, dtype=float)}

    def _statistics(self, moments: Moments, whole: Moments) -> dict[str, Array]:
        reader, recipe, means, covariances = self._reader, self._recipe, moments.means, moments.covariances
        result: dict[str, Array] = {name: means[name] for name in ("q", "psi", *VELOCITY) if name in means}
        energy = means.get("eddy_energy", 0 * means.get("q", means.get("cell_thickness", np.zeros(1))))
        for direction, flow in COMPONENTS.items():
            per_area: Array | float = 1.0
            if recipe.on_faces:
                width, thickness = reader.metrics.widths[direction], f"face_thickness_{direction}"
                area = width * whole.means[thickness]
                per_area = np.divide(1.0, area, out=np.zeros_like(area), where=area != 0)
                if VELOCITY[0] in means:
                    result[f"face_area_{direction}"] = width * means[thickness]
            if "q" in means:
                flux = covariances[flow, f"q_{direction}"] + means.get(f"flux_{direction}", 0.0)
                result[f"flux_{direction}"] = flux * per_area
            if self._first:
                result[flow], variance = means[flow] * per_area, covariances[flow, flow] * per_area**2
                if recipe.on_faces:
                    variance = first_finite(to_cells(variance, AXES[direction]), 0.0)
                energy = energy + variance / 2
        if self._first and recipe.layered:
            potential, stresses = self._between_layers(moments)
            energy, result = energy + potential, result | stresses
        return result | {"eddy_energy": energy} if self._first and recipe.energy else result

    def _between_layers(self, moments: Moments) -> tuple[Array, dict[str, Array]]:
        """The eddies' potential energy, and their stresses."""
        reader, covariances = self._reader, moments.covariances
        coupling, thickness = (
            np.reshape(reader.profile(role), (-1, 1, 1)) for role in ("coupling", "thickness")
        )
        # Half of an interface's ½c(Δψ′)² goes to the layer on each side.
        shared = np.pad(
            coupling * first_finite(covariances["jump", "jump"], 0.0) / 4, [(1, 1), (0, 0), (0, 0)]
        )
        sign = -1 if reader.domain.vertical.bottom_first else 1  # a stress is that of upper less lower
        stresses = {
            role: sign * (coupling * covariances[f"between_{flow}", "jump"] + moments.means.get(role, 0.0))
            for role, flow in zip(STRESS, FLOW, strict=True)
            if self._recipe.stress
        }
        return (shared[:-1] + shared[1:]) / thickness, stresses
