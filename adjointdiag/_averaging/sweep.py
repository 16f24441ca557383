"""One pass through time, for a slab of levels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._grid.seams import to_cells
from .._grid.stencils import AXES, first_finite
from .._reading.levels.edges import open_edges, without_ghosts
from .._reading.levels.moments import (
    Arrays,
    Moments,
    interfacial_stress,
    merged,
    on_interface,
    potential_energy,
    tracer_flux,
)
from .._reading.levels.view import LevelView, RecordView
from .._reading.vocabulary import EDDY_FLUX, FLOW, STRESS, VELOCITY
from .._support.types import Array
from .gaps import Gaps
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
        self._blocks: list[Moments] = []
        self._open_edge: Array | bool = False
        if recipe.layered:
            self._coupling, self._thickness = (
                np.reshape(self._reader.profile(role), (-1, 1, 1)) for role in ("coupling", "thickness")
            )

    def add(self, record: int, shared: dict[str, Array], new_block: bool) -> None:
        fields = {role: self._reader.field(role).at(record) for role in self._recipe.series}
        view = RecordView(self._fixed, fields.get, shared)
        sample = self._of_the_tracer(view, self._recipe.weights[record])
        if self._first:
            self._add_the_rest(view, sample)
        self._gaps.add(fields, sample.means | sample.covariances)
        if new_block:
            self._blocks.append(Moments())
        self._blocks[-1].add(sample, self._products)

    def _of_the_tracer(self, view: LevelView, duration: float) -> Moments:
        sample = Moments(duration, dict(zip(FLOW, view.flow, strict=True)))
        if "q" in self._recipe.series:
            sample.means["q"] = view.masked("q")
        if self._recipe.flux:
            sample.covariances |= zip(EDDY_FLUX, view.eddy_flux, strict=True)
        if self._recipe.on_faces:
            for direction, axis in AXES.items():
                thickness = view.between_wet(view.faces.thickness(direction), axis)
                sample.means[f"face_thickness_{direction}"] = thickness
        return sample

    def _add_the_rest(self, view: LevelView, sample: Moments) -> None:
        """What belongs to no tracer."""
        recipe, means = self._recipe, sample.means
        means |= {role: view.raw(role) for role in VELOCITY if role in recipe.series}
        if "psi" in recipe.series:
            means["psi"] = view.masked("psi")
        if recipe.flux and recipe.energy:
            means["eddy_energy"] = np.where(view.wet, view.energy(), np.nan)
        if recipe.on_faces:
            thickness, flux = view.faces.cell_thickness, bool(recipe.flux)
            # A layer that has vanished for a while has a mean thickness all the same.
            means["cell_thickness"] = np.where(view.wet, first_finite(thickness, 0.0), np.nan)
            wet = without_ghosts(view, view.wet & np.isfinite(means["cell_thickness"]), flux)
            self._open_edge = self._open_edge | open_edges(view, wet, flux)
        if recipe.layered:
            means["jump"] = means["psi"][:-1] - means["psi"][1:]
        if recipe.stress:
            means |= on_interface(means["jump"], [u[:-1] for u in view.flow], [u[1:] for u in view.flow])
        if recipe.stress and recipe.flux:
            sample.covariances |= {role: view.read(role) for role in STRESS}

    def _products(self, departures: Arrays) -> Arrays:
        products = tracer_flux(departures, self._fixed.carried) if "q" in departures else {}
        if not self._first:
            return products
        products |= {f"variance_{flow}": departures[flow] ** 2 for flow in FLOW}
        if self._recipe.layered:
            products["potential_energy"] = potential_energy(departures["jump"], self._coupling)
        if self._recipe.stress:
            products |= interfacial_stress(departures, self._coupling)
        return products

    def result(self) -> dict[str, Array]:
        self._gaps.review()
        whole = merged(self._blocks, self._products)
        result = self._statistics(whole, whole)
        if len(self._blocks) > 1:
            each = [self._statistics(self._blocks.pop(0), whole) for _ in range(len(self._blocks))]
            result |= {f"block_{name}": np.stack([part.pop(name) for part in each]) for name in list(result)}
        sizes = {name: values for name, values in whole.means.items() if "thickness" in name}
        return result | sizes | {"open_edge": np.asarray(self._open_edge, dtype=float)}

    def _statistics(self, moments: Moments, whole: Moments) -> dict[str, Array]:
        """By role, with transports turned back into fluxes and velocities."""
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
                result[f"flux_{direction}"] = covariances[f"flux_{direction}"] * per_area
            if self._first:
                result[flow], variance = means[flow] * per_area, covariances[f"variance_{flow}"] * per_area**2
                if recipe.on_faces:
                    variance = first_finite(to_cells(variance, AXES[direction]), 0.0)
                energy = energy + variance / 2
        if "potential_energy" in covariances:
            shared = np.pad(covariances["potential_energy"], [(1, 1), (0, 0), (0, 0)])
            energy = energy + (shared[:-1] + shared[1:]) / self._thickness
        sign = -1 if reader.domain.vertical.bottom_first else 1  # a stress is that of upper less lower
        result |= {role: sign * covariances[role] for role in STRESS if role in covariances}
        return result | {"eddy_energy": energy} if self._first and recipe.energy else result
