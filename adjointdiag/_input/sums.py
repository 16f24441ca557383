"""Sum one tracer's records as they go by, and bring each into the form that `means` describes."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._grid.stencils import AXES, X, Y, first_finite, velocity
from .._models import Form
from .._support.lazy import Described, load
from .._support.types import Array, Arrays
from . import checks, faces, pairing
from .faces import open_edges, without_ghosts
from .moments import Moments
from .ocean import FIELD
from .vocabulary import (
    EDDY_FLUX,
    FACE_AREA,
    FLOW,
    FORCINGS,
    ON_NODES,
    SQUARES,
    STREAM,
    STRESS,
    TOTAL_FLUX,
    TRANSPORT,
    VELOCITY,
)

_COVARIANCES = (*EDDY_FLUX, *STRESS, "eddy_energy")
_LAND = ("mask", "some_tracer", "open_edge", *faces.SIZES)
_READ = {*ON_NODES, *_COVARIANCES, *FLOW, *TOTAL_FLUX, *SQUARES, *STREAM, *TRANSPORT, *VELOCITY, *FACE_AREA}
_PROFILES = ("thickness", "coupling")
_JUMPS = ("jump_below", "jump_above")
"""The jumps in psi across a layer's two interfaces, scaled so that their squares are its potential energy."""
_CUBE = ("z", "y", "x")


def groups(ocean: xr.Dataset, blocks: int) -> list[Array]:
    """Share the records among so many time blocks, unless they already are time blocks."""
    count = ocean.sizes.get("time", 1)
    return np.array_split(
        np.arange(count), count if blocks > 1 and ocean.is_in_blocks else min(blocks, count)
    )


def is_layered(ocean: xr.Dataset) -> bool:
    return all(role in ocean.variables for role in ("psi", *_PROFILES)) and ocean.vertical.count > 1


class Sum:
    """The moments of one tracer's records, as they go by."""

    def __init__(self, ocean: xr.Dataset, blocks: int | None, snapshots: bool) -> None:
        self._ocean, self._keeps_blocks, self._snapshots = ocean, blocks is not None, snapshots
        self._seams, self._on_c_grid = ocean.plane.seams, ocean.on_c_grid
        self._speed = ("speed_x", "speed_y") if ocean.on_c_grid else FLOW  # which is a transport on a C-grid
        self.durations = ocean.variables["duration"].values if "time" in ocean.dims else np.ones(1)
        self._blocks = {int(group[0]): Moments() for group in groups(ocean, blocks or 1)}
        wanted = {
            str(name): variable
            for name, variable in ocean.data_vars.variables.items()
            if ocean.is_averaged or name in (*_READ, *_LAND, *_PROFILES) or str(name).startswith(FIELD)
        }
        self._varying = {name: variable for name, variable in wanted.items() if "time" in variable.dims}
        self._fixed = {name: self._read(name, own) for name, own in wanted.items() if "time" not in own.dims}
        self._sizes, self._review = Moments(), None if ocean.is_averaged else checks.Review(ocean, snapshots)
        self._wet: Array | bool = True
        self._whole_energy: Array | None = None
        self._current = self._blocks[0]

    def _read(self, name: str, variable: xr.Variable) -> Array:
        if self._ocean.is_averaged:
            return variable.values
        values = load(variable, *_CUBE, copy=False)
        shape = self._ocean.sizes["z"], *self._ocean.plane.shape
        return values if name in _PROFILES else np.broadcast_to(values, shape)

    def add(self, record: int, shared: dict[object, Array]) -> None:
        ocean, values = self._ocean, dict(self._fixed)
        for name, variable in self._varying.items():
            origin = ocean.origins.get(name.removeprefix(FIELD))
            key = (origin.name, origin.conversion, origin.vertical) if self._review and origin else object()
            if key not in shared:
                shared[key] = self._read(name, variable[record]) if self._review else variable.values[record]
            values[name] = shared[key]
        if self._review is None:
            means = {name: values[name] for name in self._varying}
        else:
            water = self._review.water(values)
            wet = water & ocean.plane.usable
            self._review.add(record, values, wet)
            means, self._wet = self._converted(values, wet), self._wet & water
            sizes = {role: values[role] for role in faces.SIZES if role in self._varying}
            self._sizes.add(Moments(self.durations[record], sizes))
        covariances = {name: means.pop(name) for name in _COVARIANCES if name in means}
        if self._snapshots:
            covariances |= {name: np.zeros(()) for name in _COVARIANCES if name not in covariances}
        elif "eddy_energy" in self._fixed and "time" in ocean.dims and self._review:
            self._whole_energy = covariances.pop("eddy_energy")
        self._current = self._blocks.get(record) or self._current
        part = Moments(self.durations[record], means, covariances)
        self._current.add(part, partial(self._products, covariances.keys()))

    def _vector(self, values: Arrays, pair: tuple[str, ...], wet: Array) -> list[Array]:
        """Return transports on a C-grid. They are NaN where they touch land."""
        if not faces.lies_on_faces(self._ocean, pair):
            on_nodes = (
                self._seams.to_nodes(values[role], self._ocean.origins[role].on_faces) for role in pair
            )
            return [np.where(wet, each, np.nan) for each in on_nodes]
        parts = []
        for role, (direction, axis) in zip(pair, AXES.items(), strict=True):
            part, form = values[role], self._ocean.origins[role].form
            if form is not Form.TRANSPORT:
                area = faces.face_area(self._ocean, values, direction, form)
                part = np.where(area == 0, 0.0, part * area)
            parts.append(np.where(self._seams.between(wet, axis), part, np.nan))
        return parts

    def _carried(self, tracer: Array) -> list[Array]:
        """Put the tracer where u and v carry it."""
        return [self._seams.mean(tracer, axis) if self._on_c_grid else tracer for axis in (X, Y)]

    def _kinetic(self, squares: list[Array]) -> Array:
        if self._on_c_grid:
            squares = [first_finite(own, 0.0) for own in map(self._seams.to_cells, squares, (X, Y))]
        return (squares[0] + squares[1]) / 2

    def _converted(self, values: Arrays, wet: Array) -> Arrays:
        """Turn one record, as its model wrote it, into the form that a mean has."""
        ocean, seams = self._ocean, self._seams
        found = {
            key: own for key, own in values.items() if key.startswith(FIELD) or key in VELOCITY + FACE_AREA
        }
        for role in (*ON_NODES, "eddy_energy", *STRESS):
            if role in values:
                on_nodes = seams.to_nodes(values[role], ocean.origins[role].on_faces)
                found[role] = on_nodes if role in _COVARIANCES else _at_sea(on_nodes, wet)
        for pair in (FLOW, TRANSPORT, *FORCINGS[:2]):
            if {*pair} <= values.keys() and (
                pair in (FLOW, ocean.forcing) or faces.lies_on_faces(ocean, pair)
            ):
                found |= zip(pair, self._vector(values, pair, wet), strict=True)
        if "u" not in found and "psi" in found and "time" in ocean.dims:
            found |= zip(FLOW, velocity(found["psi"], ocean.plane.grid), strict=True)
        if "uq" in found:
            totals = [found.pop(role) for role in TOTAL_FLUX]
            found |= zip(EDDY_FLUX, self._less_the_mean_flow(totals, found), strict=False)
        if {*STREAM} <= values.keys():
            for role, width in zip(STREAM, ocean.plane.cell_grid.width, strict=True):
                found[role] = values[role] * (1.0 if ocean.origins[role].form is Form.TRANSPORT else width)
        if faces.lies_on_faces(ocean, VELOCITY) and VELOCITY[0] in found and FACE_AREA[0] not in found:
            found |= {f"face_area_{d}": faces.face_area(ocean, values, d) for d in AXES}
        if "u" in found and (self._snapshots or "eddy_energy" in found or {*SQUARES} <= values.keys()):
            found |= self._for_the_energy(values, found, wet)
        return found

    def _less_the_mean_flow(self, totals: list[Array], found: Arrays) -> list[Array]:
        if "q" not in found or "u" not in found:
            return []
        flow, tracer = [found[role] for role in FLOW], self._carried(found["q"])
        eddy: list[Array] = [total - u * q for total, u, q in zip(totals, flow, tracer, strict=True)]
        if offset := pairing.temperature_offset(self._ocean, eddy, flow, found["q"]):
            eddy = [rest - offset * u for rest, u in zip(eddy, flow, strict=True)]
        pairing.review_scale(self._ocean, eddy, [u * (q + offset) for u, q in zip(flow, tracer, strict=True)])
        return eddy

    def _for_the_energy(self, values: Arrays, found: Arrays, wet: Array) -> Arrays:
        """Return the record's eddy energy, and the means whose changes between records add to it."""
        ocean, speeds = self._ocean, [found[role] for role in FLOW]
        if self._on_c_grid:
            speeds = list(map(faces.per_area, speeds, (faces.face_area(ocean, values, d) for d in AXES)))
        more = dict(zip(self._speed, speeds, strict=True)) if "time" in ocean.dims else {}
        if more and is_layered(ocean):  # the layers on both sides share an interface's ½c(Δψ′)²
            coupling, thickness = (np.reshape(values[role], (-1, 1, 1)) for role in ("coupling", "thickness"))
            jump = coupling**0.5 / 2 * (found["psi"] - _below(found["psi"]))
            for name, own in zip(_JUMPS, (jump, np.roll(jump, 1, axis=0)), strict=True):
                more[name] = own / thickness**0.5
        if "eddy_energy" not in found and {*SQUARES} <= values.keys():
            variances = [values[role] - u**2 for role, u in zip(SQUARES, speeds, strict=True)]
            more["eddy_energy"] = np.where(wet, np.maximum(self._kinetic(variances), 0.0), np.nan)
        return more

    def _products(self, wanted: Collection[str], departures: Arrays) -> Arrays:
        """Return the products of departures from the means, whose time means are the covariances."""
        found: dict[str, Any] = {}
        if "flux_x" in wanted:
            found = dict.fromkeys(EDDY_FLUX, 0.0) if not self._snapshots else {}
            if {"q", "u"} <= departures.keys():
                tracer = self._carried(departures["q"])
                found = {flux: departures[u] * q for flux, u, q in zip(EDDY_FLUX, FLOW, tracer, strict=True)}
        if "eddy_energy" in wanted:
            squares = [departures[name] ** 2 for name in self._speed if name in departures]
            found["eddy_energy"] = self._kinetic(squares) if squares else 0.0
            for name in filter(departures.__contains__, _JUMPS):
                found["eddy_energy"] += first_finite(departures[name] ** 2, 0.0)
        is_coupled = is_layered(self._ocean) and "psi" in departures
        if "stress_x" in wanted and (is_coupled or not self._snapshots):
            found |= dict.fromkeys(STRESS, 0.0)
            if is_coupled and not self._on_c_grid and "u" in departures:  # on the interface under each level
                half = np.reshape(self._fixed["coupling"], (-1, 1, 1)) / 2
                stretch = half * (departures["psi"] - _below(departures["psi"]))
                for stress, flow in zip(STRESS, FLOW, strict=True):
                    found[stress] = stretch * (departures[flow] + _below(departures[flow]))
        return found

    def result(self) -> xr.Dataset:
        ocean, blocks = self._ocean, list(self._blocks.values())
        fixed = self._fixed if self._review is None else self._shape(self._review)
        variables: dict[str, Any] = {
            name: (_CUBE[: np.ndim(values)], values) for name, values in fixed.items()
        }
        coordinates = {"level": ocean.variables["level"]}
        parts = [block.means | block.covariances for block in blocks]
        if self._keeps_blocks:
            for name in list(parts[0]):
                variables[name] = ("time", *_CUBE), np.array([part.pop(name) for part in parts])
            coordinates["duration"] = xr.Variable("time", [block.duration for block in blocks])
        else:
            variables |= {name: (_CUBE, values) for name, values in parts[0].items()}
        mean = Described(variables, coordinates, ocean.attrs | {"is_averaged": True, "is_in_blocks": True})
        mean.encoding = ocean.encoding
        if self._review is not None:
            self._review.conclude(mean)
        return mean

    def _shape(self, review: checks.Review) -> Arrays:
        """Return what all the time blocks share: the land, the thicknesses and the open edges."""
        ocean, sizes = self._ocean, self._fixed | self._sizes.means
        water = np.broadcast_to(self._wet, (ocean.sizes["z"], *ocean.plane.shape))
        wet, thickness = water & ocean.plane.usable, faces.cell_thickness(ocean, sizes)
        found = {"wet": wet, "cell_thickness": np.broadcast_to(thickness, wet.shape)}
        found |= {role: np.resize(sizes[role], ocean.sizes["z"]) for role in _PROFILES if role in sizes}
        if self._whole_energy is not None:
            found["eddy_energy"] = self._whole_energy
        if not self._on_c_grid:
            return found
        cells = wet & np.isfinite(thickness)
        has_flux = len(ocean.forcing) == 2 and ocean.forcing[0] in ocean
        if has_flux and not {"q", "some_tracer", "mask"} & ocean.variables.keys():  # only the faces can tell
            east, north = (np.isfinite(review.peaks[role]) for role in ocean.forcing)
            cells &= east | north | self._seams.behind(east, X, False) | self._seams.behind(north, Y, False)
        cells = without_ghosts(ocean, cells, review.peaks)
        if ocean.plane.fold is not None:
            cells &= ~ocean.plane.fold.duplicates(ocean.plane.shape)
        found |= {"wet_cell": cells, "open_edge": open_edges(ocean, water, cells, review.peaks)}
        for d in AXES:
            found[f"face_thickness_{d}"] = np.broadcast_to(faces.face_thickness(ocean, sizes, d), wet.shape)
        return found


def _at_sea(values: Array, wet: Array) -> Array:
    """Put NaN on land. Most files have that already, and are spared a copy."""
    return values if (wet | np.isnan(values)).all() else np.where(wet, values, np.nan)


def _below(values: Array) -> Array:
    return np.concatenate([values[1:], np.full_like(values[:1], np.nan)])
