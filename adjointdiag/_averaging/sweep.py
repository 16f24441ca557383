"""One pass through time, for a slab of levels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._grid.seams import to_cells
from .._grid.stencils import AXES, first_finite
from .._reading.reader import Reader
from .._reading.sheet import RecordSheet, Sheet
from .._reading.vocabulary import FLOW
from .._types import Array
from .gaps import Gaps
from .moments import Moments, Pair
from .recipe import Recipe

COMPONENTS = dict(zip(AXES, FLOW, strict=True))


class Sweep:
    """On a C-grid the moments are those of transports, so that a thickness that varies is accounted for."""

    def __init__(self, reader: Reader, recipe: Recipe, blocks: list[Array], tick: Callable[[], None]) -> None:
        self._reader, self._recipe = reader, recipe
        self._blocks = blocks
        self._tick: Callable[[], None] | None = tick

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_tick": None}

    def __call__(self, start: int, stop: int) -> dict[str, Array]:
        """The output variables for these levels, with the blocks first in those of the blocks."""
        slab, recipe = slice(start, stop), self._recipe
        fixed, gaps = Sheet(self._reader, slab), Gaps(self._reader, recipe, slab)
        whole, parts = Moments(self._pairs()), []
        for block in self._blocks:
            part = Moments(whole.pairs)
            for record in block:
                fields = {role: self._reader.field(role).at(int(record)) for role in recipe.series}
                sample = self._sample(RecordSheet(fixed, fields.get))
                gaps.add(fields, sample)
                part.add(recipe.weights[record], sample)
                if self._tick:
                    self._tick()
            whole.add(part.weight, part.means, part.covariances)
            parts.append(part)
        gaps.review()

        result = self._statistics(whole, whole)
        if len(parts) > 1:
            each = [self._statistics(parts.pop(0), whole) for _ in self._blocks]
            result |= {f"block_{name}": np.stack([part.pop(name) for part in each]) for name in list(result)}
        return result | {name: values for name, values in whole.means.items() if "thickness" in name}

    def _pairs(self) -> list[Pair]:
        pairs = [(flow, other) for d, flow in COMPONENTS.items() for other in (flow, f"q_{d}")]
        pairs += [("jump", "jump")] * self._recipe.layered
        return pairs + [(f"between_{flow}", "jump") for flow in FLOW] * self._recipe.stress

    def _sample(self, sheet: Sheet) -> dict[str, Array]:
        recipe = self._recipe
        sample: dict[str, Array] = {
            role: sheet.masked(role) for role in ("q", "psi") if role in recipe.series
        }
        sample |= zip(FLOW, sheet.flow, strict=True)
        sample |= zip(("q_x", "q_y"), sheet.carried(sample["q"]), strict=True)
        if recipe.flux:
            sample |= zip(("flux_x", "flux_y"), sheet.eddy_flux, strict=True)
        if recipe.flux and recipe.energy:
            sample["eddy_energy"] = np.where(sheet.wet, sheet.energy(), np.nan)
        if recipe.on_faces:
            faces = sheet.faces
            sample["cell_thickness"] = np.where(sheet.wet, faces.cell_thickness, np.nan)
            for direction, axis in AXES.items():
                sample[f"face_thickness_{direction}"] = sheet.between_wet(faces.thickness(direction), axis)
        if recipe.layered:
            sample["jump"] = sample["psi"][:-1] - sample["psi"][1:]
        if recipe.stress:
            sample |= {f"between_{name}": (sample[name][:-1] + sample[name][1:]) / 2 for name in FLOW}
            if recipe.flux:
                sample |= {f"stress_{direction}": sheet.read(f"stress_{direction}") for direction in AXES}
        return sample

    def _statistics(self, moments: Moments, whole: Moments) -> dict[str, Array]:
        reader, recipe, means, covariances = self._reader, self._recipe, moments.means, moments.covariances
        result: dict[str, Array] = {name: means[name] for name in ("q", "psi") if name in means}
        energy = means.get("eddy_energy", 0 * means["q"])
        for direction, flow in COMPONENTS.items():
            per_area: Array | float = 1.0
            if recipe.on_faces:
                area = reader.metrics.widths[direction] * whole.means[f"face_thickness_{direction}"]
                per_area = np.divide(1.0, area, out=np.zeros_like(area), where=area != 0)
            flux = covariances[flow, f"q_{direction}"] + means.get(f"flux_{direction}", 0.0)
            result[flow], result[f"flux_{direction}"] = means[flow] * per_area, flux * per_area
            variance = covariances[flow, flow] * per_area**2
            if recipe.on_faces:
                variance = first_finite(to_cells(variance, AXES[direction]), 0.0)
            energy = energy + variance / 2

        if recipe.layered:
            coupling, thickness = (
                np.reshape(reader.profile(role), (-1, 1, 1)) for role in ("coupling", "thickness")
            )
            # Half of an interface's ½c(Δψ′)² goes to the layer on each side.
            shared = np.pad(
                coupling * first_finite(covariances["jump", "jump"], 0.0) / 4, [(1, 1), (0, 0), (0, 0)]
            )
            energy = energy + (shared[:-1] + shared[1:]) / thickness
            sign = -1 if reader.layout.vertical.bottom_first else 1  # a stress is that of upper less lower
            for direction, flow in COMPONENTS.items() if recipe.stress else ():
                stress = coupling * covariances[f"between_{flow}", "jump"]
                result[f"stress_{direction}"] = sign * (stress + means.get(f"stress_{direction}", 0.0))
        return result | {"eddy_energy": energy} if recipe.energy else result
