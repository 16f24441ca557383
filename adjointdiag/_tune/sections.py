"""The transports by which a modeller judges the circulation. Each is the flow through a set of faces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._grid.cells import connected_parts
from .._grid.plane import Plane
from .._support import units
from .._support.errors import InputError
from .._support.types import HEAT_CAPACITY, SVERDRUP, Array
from .dynamics.grid import OceanGrid

_ATLANTIC = (-100.0, 26.5, -5.0, 26.5)  # from Mexico to the Sahara, along the RAPID array
_DRAKE = (-70.0, -46.0, -66.0, -76.0)
NAMED = "amoc", "drake", "atlantic-heat", "throughflow"
_HEAT = HEAT_CAPACITY * SVERDRUP / 1e15  # the petawatts that a sverdrup carries for each kelvin
_BELOW_THE_WIND = 500.0  # metres: above this lie the wind's shallow cells
_BASINS = -33.0, 64.0  # the latitudes between which land parts the Atlantic from the other oceans


@dataclass(frozen=True)
class Section:
    """The resolved flow through some faces: northward if the section runs more along x, and else eastward."""

    name: str
    weights: Array
    """On the east and the north face of each column, as (2, y, x)."""
    depth: float = np.inf
    """Only the water above this counts."""

    @property
    def units(self) -> str:
        return "PW" if self.name == "atlantic-heat" else "Sv"

    def on_level(self, flow: Array, temperature: Array, beyond: Array) -> float:
        """Return one level's transport. ``beyond`` is the flat index of the cell across each face."""
        if self.units == "PW":
            flow = flow * _HEAT * (temperature + temperature.ravel()[beyond]) / 2
        return float(np.nansum(self.weights * flow)) / SVERDRUP

    def shares(self, profile: Array, thickness: Array) -> Array:
        """Return how much of each level counts. The overturning is taken down to where it is greatest."""
        bottoms = thickness.cumsum()
        if self.name == "amoc":
            deep = bottoms >= min(_BELOW_THE_WIND, bottoms[-1])
            return 1.0 * (np.arange(len(profile)) <= np.where(deep, profile.cumsum(), -np.inf).argmax())
        return np.clip(1 + (self.depth - bottoms) / np.maximum(thickness, 1e-9), 0.0, 1.0)

    def linearised(self, grid: OceanGrid, transport: Array, temperature: Array) -> tuple[float, Array, Array]:
        """Return its value in a run, and its derivatives by the temperature and by the faces' transports."""
        level, weights = grid.level[grid.faces.start], grid.on_faces(self.weights) / SVERDRUP
        profile = np.bincount(level, weights * transport, len(grid.depth))
        weights = weights * self.shares(profile, grid.level_thickness)[level]
        by_temperature = np.zeros(grid.size)
        if self.units == "PW":
            by_temperature = _HEAT * (grid.faces.mean.T @ (weights * transport))
            weights = _HEAT * weights * (grid.faces.mean @ temperature)
        return float(weights @ transport), by_temperature, weights


def sections_of(plane: Plane, sea: Array, own: Mapping[str, Sequence[float]]) -> dict[str, Section]:
    """Return the named transports that this grid has, and those of the user's that cross its water."""
    found, beyond = {}, plane.cell_grid.beyond()
    passable = sea & (beyond >= 0) & sea.ravel()[beyond]
    if plane.spherical:
        for name, ends in (("amoc", _ATLANTIC), ("drake", _DRAKE), ("atlantic-heat", _ATLANTIC)):
            if _is_by_land(plane, sea, *ends[:2]) and _is_by_land(plane, sea, *ends[2:]):
                found[name] = Section(name, passable * _crossed(plane, *ends))
    if plane.periodic[1] and "drake" not in found and passable[0].any(axis=0).all():
        eastward = np.array([1 / sea.shape[1], 0])[:, None, None]
        found["throughflow"] = Section("throughflow", passable * eastward)
    for name, (x0, y0, x1, y1, *depth) in own.items():
        scale = 1.0 if plane.spherical else metres_in_a_unit(plane)
        found[name] = Section(name, passable * _crossed(plane, *scale * np.array([x0, y0, x1, y1])), *depth)
    return {name: each for name, each in found.items() if each.weights.any()}


def metres_in_a_unit(plane: Plane) -> float:
    """Return the length of the unit in which a plane's files give their coordinates."""
    return units.of(plane.frame.coordinates[plane.frame.position[1]]).factor


def _crossed(plane: Plane, x0: float, y0: float, x1: float, y1: float) -> Array:
    """Return ±1 on each face whose two cells lie on either side of the line."""
    (y, x), beyond = plane.points, plane.cell_grid.beyond()
    (x0, y0), (x1, y1) = sorted(
        [(x0, y0), (x1, y1)], key=lambda end: end[0] if abs(x1 - x0) >= abs(y1 - y0) else -end[1]
    )
    step_x, step_y = x.ravel()[beyond] - x, y.ravel()[beyond] - y
    if plane.spherical:
        x, step_x = (x - (x0 + x1) / 2 + 180) % 360 - 180 + (x0 + x1) / 2, (step_x + 180) % 360 - 180
    for face, axis in ((0, 1), (1, 0)):  # a periodic seam is one step wide, however far its coordinates jump
        last, inner = ((face, *[slice(None)] * axis, index) for index in (-1, -2))
        jumps = np.hypot(step_x[last], step_y[last]) > 2 * np.hypot(step_x[inner], step_y[inner])
        for step in (step_x, step_y) if plane.periodic[axis] else ():
            step[last] = np.where(jumps, step[inner], step[last])
    with np.errstate(invalid="ignore", divide="ignore"):
        dx, dy = x1 - x0, y1 - y0
        before, after = (dx * (y + k * step_y - y0) - dy * (x + k * step_x - x0) for k in (0, 1))
        share = before / (before - after)
        along = ((x + share * step_x - x0) * dx + (y + share * step_y - y0) * dy) / (dx**2 + dy**2)
    return (1.0 * (after > 0) - (before > 0)) * (along >= 0) * (along < 1)


def _is_by_land(plane: Plane, sea: Array, lon: float, lat: float) -> bool:
    y, x = plane.points
    distance = np.hypot(((x - lon + 180) % 360 - 180) * np.cos(np.radians(lat)), y - lat)
    return bool(np.nanmin(distance[~sea], initial=np.inf) < max(3.0, np.nanmedian(abs(np.diff(y, axis=0)))))


def checked_sections(given: object) -> dict[str, tuple[float, ...]]:
    if not isinstance(given, Mapping | None):
        raise InputError("section must map names to their ends, as in {'strait': (x0, y0, x1, y1)}.")
    found = {}
    for name, ends in (given or {}).items():
        try:
            numbers = tuple(map(float, ends.split(",") if isinstance(ends, str) else ends))
        except (TypeError, ValueError):
            numbers = ()
        is_a_line = len(numbers) in (4, 5) and np.isfinite(numbers).all() and numbers[:2] != numbers[2:4]
        if not is_a_line or min(numbers[4:], default=1) <= 0:
            raise InputError(
                f"cannot read the section {name}={ends}. Write NAME=X0,Y0,X1,Y1, and then any depth in "
                "metres."
            )
        if name in NAMED:
            raise InputError(f"{name} is built in. Give your section another name.")
        found[str(name)] = numbers
    return found


def overturning(
    plane: Plane, grid: OceanGrid, transport: Array, sections: Mapping[str, Section]
) -> dict[str, Array]:
    """Return each basin's northward flow above the bottom of each level, across each row, in Sv."""
    flow, masks = np.zeros(grid.open.shape), {"global": np.ones(plane.shape, bool)}
    flow[grid.open] = transport * ~grid.folded / SVERDRUP
    if "amoc" in sections:
        latitude = plane.points[0]
        band = ((latitude > _BASINS[0]) & (latitude < _BASINS[1]) & grid.wet.any(axis=0)).ravel()
        start, end = grid.column[grid.faces.start], grid.column[grid.faces.end]
        inside = band[start] & band[end]
        seas = connected_parts((start[inside], end[inside]), band.size)
        atlantic = band & np.isin(seas, seas[sections["amoc"].weights.any(axis=0).ravel()])
        masks["Atlantic"] = atlantic.reshape(plane.shape)
        masks["Indo-Pacific"] = (band & ~atlantic).reshape(plane.shape)
    return {
        name: np.where(
            (grid.open[:, 1] & mask).any(axis=-1), (flow[:, 1] * mask).sum(axis=-1).cumsum(axis=0), np.nan
        )
        for name, mask in masks.items()
    }


def transports_through(
    sections: Mapping[str, Section], grid: OceanGrid, flow: Array, tracers: Mapping[str, Array]
) -> dict[str, float]:
    return {name: each.linearised(grid, flow, tracers["temperature"])[0] for name, each in sections.items()}
